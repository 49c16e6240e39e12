"""Changes over unlike spans of time are different quantities, and are never pooled."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._common.errors import first_few
from .._common.finding import Measure
from ..boutons._days import like_spans
from ._analyses.turnover import EVERY, STEPS
from ._study import Study


def by_span(samples: Sequence[Sequence[Measure]]) -> list[list[Measure]]:
    """Each sample's measures, with the span in the name of those whose spans differ."""
    spans = defaultdict(set)
    for measure in (n for own in samples for n in own):
        spans[measure.quantity].add(measure.span)
    names = {name: _in_words(own) for name, own in spans.items() if len(own) > 1}

    def named(measure: Measure) -> Measure:
        words = names.get(measure.quantity, {})
        if len(set(words.values())) < 2:
            return measure
        return replace(measure, quantity=f"{measure.quantity} over {words[measure.span]}")

    return [list(map(named, own)) for own in samples]


def _in_words(spans: set[tuple[float, str] | None]) -> dict[tuple[float, str] | None, str]:
    words: dict[tuple[float, str] | None, str] = {None: "an unknown span"} if None in spans else {}
    for unit in {span[1] for span in spans if span}:
        own = [span for span in spans if span and span[1] == unit]
        lengths = [length for length, _ in own]
        alike = lengths if unit == STEPS else like_spans(lengths)
        words |= {
            n: f"{at:g} {unit[: -1 if at == 1 else None]}" for n, at in zip(own, alike, strict=True)
        }
    return words


def cautions(study: Study, animals: pd.DataFrame) -> Iterator[str]:
    """What makes the boutons of a study's samples unlike."""
    series = {
        n.name: own for n in study.samples if (own := n.reported.get("turnover")) and own.measures
    }
    spans = {name: own.measures[0].span for name, own in series.items()}
    undated = [name for name, span in spans.items() if span is None or span[1] == STEPS]
    if len(set(_in_words(set(spans.values())).values())) > 1:
        yield (
            "Turnover was measured over unlike spans, which are pooled apart. Compare the rates "
            "per day, or choose like time points in each sample."
        )
    if undated and len(series) > 1:
        yield (
            f"The days of {first_few(undated, 6)} are missing or wrong. It has no rates per day, "
            "and as many steps are taken for as long a span. Enter the days in the Boutons dock."
        )
    steps = [own.facts[EVERY] for own in series.values() if EVERY in (own.facts or {})]
    if len(np.unique(like_spans(steps))) > 1:
        yield (
            f"Stacks were taken every {min(steps):.3g} to {max(steps):.3g} days. Rates per day "
            "allow for that only if all boutons last alike. If new ones are short-lived, longer "
            "steps give lower rates."
        )
    is_negative = (animals["value"] < 0) & animals["quantity"].str.startswith("Bouton")
    if below := list(dict.fromkeys(animals.loc[is_negative, "animal"])):
        yield (
            f"In animal {first_few(below, 6)}, fewer boutons seemed to change than noise alone "
            "gives, so a corrected rate is negative. It is kept so, or the mean would be too high."
        )
    yield from _unlike_settings(study)


def _unlike_settings(study: Study) -> Iterator[str]:
    facts = {
        n.name: own.facts for n in study.samples if (own := n.reported.get("boutons")) and own.facts
    }
    for setting in next(iter(facts.values()), ()):
        values = {name: own[setting] for name, own in facts.items()}
        usual = Counter(values.values()).most_common(1)[0][0]
        for value in sorted(set(values.values()) - {usual}):
            names = first_few([name for name, own in values.items() if own == value], 6)
            yield f"For boutons, the {setting} of {names} is {value}, but of others {usual}."
