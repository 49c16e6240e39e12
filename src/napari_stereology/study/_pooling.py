"""Samples pooled within animals, and groups compared with the animal as the unit."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._common.errors import StereologyError
from .._common.finding import Measure
from ..objects._classes import plain
from ._analyses.dendrites import lacks_synapses
from ._analyses.sizes import PROPORTION
from ._cautions import cautions, unfinished
from ._classes import Measures, comparable
from ._spans import by_span
from ._spans import cautions as of_boutons
from ._statistics.mixed import EFFECTS, effects
from ._statistics.pairs import MEANS, TESTS, compared, group_mean
from ._statistics.planning import Variation, variation_of
from ._study import Study, measures_of

_QUANTITY = ["quantity", "unit"]
_NUMBERS = ["value", "low", "high", "count", "size", "error"]
_SAMPLES = [*_QUANTITY, "group", "animal", "sample", *_NUMBERS, "pooled"]
_TAKEN = {*_SAMPLES, *MEANS, "samples"}


@dataclass(frozen=True, eq=False)
class Pooled:
    """DataFrames with a row for each quantity and sample, animal, group, or pair of groups.

    ``low`` and ``high`` are 95% intervals. Those of groups rest on the scatter between animals.
    docs/statistics.md describes the tables, and those that are worked out when first used:
    ``levels``, ``contrasts``, ``effects`` and ``variance``.
    """

    samples: pd.DataFrame
    animals: pd.DataFrame
    groups: pd.DataFrame
    comparisons: pd.DataFrame
    warnings: tuple[str, ...]
    #: The further factors that vary. Each is a column of ``samples``.
    factors: tuple[str, ...] = ()
    paired: bool = field(default=False, repr=False)

    @property
    def quantities(self) -> list[str]:
        return list(self.samples["quantity"].unique())

    def only(self, quantity: str) -> "Pooled":
        if quantity not in self.quantities:
            raise StereologyError(f"The study has no quantity {quantity!r}. See its 'quantities'.")
        names = ("samples", "animals", "groups", "comparisons")
        tables: dict[str, Any] = {name: getattr(self, name) for name in names}
        return replace(self, **{k: own[own["quantity"] == quantity] for k, own in tables.items()})

    def cells(self, factor: str) -> pd.DataFrame:
        """Like ``animals``, with a row for each of an animal's levels of a factor."""
        return _by_animal(self.samples[self.samples[factor] != ""], [factor])

    def _by_factor(self) -> Iterator[tuple[tuple[str, ...], pd.DataFrame]]:
        for factor in self.factors:
            cells = self.cells(factor).rename(columns={factor: "level"})
            yield from (((*key, factor), own) for key, own in cells.groupby(_QUANTITY, sort=False))

    @cached_property
    def levels(self) -> pd.DataFrame:
        rows = [
            (*key, *cell, *group_mean(animals, key[1]))
            for key, own in self._by_factor()
            for cell, animals in own.groupby(["group", "level"], sort=False)
        ]
        return pd.DataFrame(rows, columns=[*_QUANTITY, "factor", "group", "level", *MEANS])

    @cached_property
    def contrasts(self) -> pd.DataFrame:
        rows = [
            (*key, within, *test)
            for key, own in self._by_factor()
            for by, other, paired in (("group", "level", self.paired), ("level", "group", True))
            for within, part in own.groupby(other, sort=False)
            for test in _pairs(part, by, key[1], paired)
        ]
        return pd.DataFrame(rows, columns=[*_QUANTITY, "factor", "within", *TESTS])

    @cached_property
    def effects(self) -> pd.DataFrame:
        alone = self.animals.assign(level="").groupby(_QUANTITY, sort=False)
        many = [((*key, ""), own) for key, own in alone if len(set(own["group"]) - {""}) > 2]
        rows = []
        for key, own in list(self._by_factor()) or many:
            own = own[own["group"] != ""] if own["group"].any() else own
            if self.paired or own.groupby("animal")["group"].nunique().max() == 1:
                cells, terms = own.rename(columns={"level": key[2]}), ["group", key[2]]
                rows += [(*key, *n) for n in effects(cells, terms, on_logs=key[1] != PROPORTION)]
        return pd.DataFrame(rows, columns=[*_QUANTITY, "factor", *EFFECTS])

    @cached_property
    def variance(self) -> pd.DataFrame:
        by_quantity = _known(self.samples).groupby(_QUANTITY, sort=False)
        found = ((key, self._variation(own)) for key, own in by_quantity)
        rows = [(*key, *vars(own).values()) for key, own in found if own is not None]
        return pd.DataFrame(rows, columns=[*_QUANTITY, "cv_animals", "cv_stacks", "cv_counting"])

    def variation(self, quantity: str = "Density") -> Variation:
        """Where a quantity's variance lies, and from that the power of a planned study."""
        if (found := self._variation(_known(self.only(quantity).samples))) is None:
            raise StereologyError(
                f"{quantity} needs values that differ, from two animals of a group."
            )
        return found

    def _variation(self, samples: pd.DataFrame) -> Variation | None:
        samples = samples[np.isfinite(samples["value"])]
        if not self.paired:
            samples = samples.assign(animal=samples.groupby(["group", "animal"]).ngroup())
        options = (["group", *self.factors[:n]] for n in range(len(self.factors), -1, -1))
        found = (variation_of(samples, samples.groupby(by).ngroup().to_numpy()) for by in options)
        return next(filter(None, found), None)


def pool(study: Study) -> Pooled:
    """Pool each animal's samples as sum over sum, and compare groups of animals."""
    by_class = comparable(
        by_span([measures_of(sample) for sample in study.samples]),
        [plain(sample.group) for sample in study.samples],
        [n for n, own in enumerate(study.samples) if lacks_synapses(own.reported.get("dendrite"))],
    )
    names = names_of(study)
    samples, factors = _by_sample(study, names, by_class.measures)
    animals = _by_animal(samples, [])
    by_group = animals.groupby([*_QUANTITY, "group"], sort=False)
    rows = [(*key, *group_mean(own, key[1])) for key, own in by_group]
    tests = [
        (*key, *test)
        for key, own in animals.groupby(_QUANTITY, sort=False)
        for test in _pairs(own, "group", key[1], study.paired)
    ]
    groups = pd.DataFrame(rows, columns=[*_QUANTITY, "group", *MEANS])
    warnings = cautions(study, names, by_class, samples, groups, factors)
    warnings += tuple(of_boutons(study, animals))
    comparisons = pd.DataFrame(tests, columns=[*_QUANTITY, *TESTS])
    return Pooled(samples, animals, groups, comparisons, warnings, factors, study.paired)


def names_of(study: Study) -> pd.DataFrame:
    """A row for each sample, with its group, animal, name and factors."""
    columns = {
        "group": _spelt([sample.group for sample in study.samples]),
        "animal": _spelt([sample.animal for sample in study.samples]),
        "sample": [sample.name for sample in study.samples],
    }
    for name in study.factors:
        levels = _spelt([str(sample.factors.get(name, "")) for sample in study.samples])
        columns[f"{name} (factor)" if name in _TAKEN or name == "level" else name] = levels
    return pd.DataFrame(columns, dtype=object)


def _spelt(words: Sequence[str]) -> list[str]:
    """ "WT " and "wt" are one group, and "M1" and "m1" one animal, under the first spelling."""
    spellings: dict[str, str] = {}
    tidy = [unicodedata.normalize("NFKC", word).strip() for word in words]
    return [spellings.setdefault(a.casefold(), b.strip()) for a, b in zip(tidy, words, strict=True)]


def _by_sample(
    study: Study, names: pd.DataFrame, measures: list[Measures]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    rows = []
    for sample, own, words in zip(study.samples, measures, names.to_dict("records"), strict=True):
        waits = unfinished(sample)
        for measure in own.values():
            ends = dict(zip(("low", "high"), measure.interval or (np.nan,) * 2, strict=True))
            is_pooled = bool(words["animal"]) and not waits(measure.quantity)
            rows.append(
                vars(measure) | words | ends | {"error": _error(measure), "pooled": is_pooled}
            )
    others = list(names.columns[3:])
    table = pd.DataFrame(rows, columns=[*_SAMPLES, *others])
    # A column of remarks or of numbers, in which nothing repeats, is no factor.
    levels = {name: names[name][names[name] != ""] for name in others}
    factors = tuple(name for name, own in levels.items() if 1 < own.nunique() <= 0.75 * len(own))
    return table.astype(dict.fromkeys(_NUMBERS, float) | {"pooled": bool}), factors


def _error(measure: Measure) -> float | None:
    is_count = measure.unit.startswith("per ") and measure.count is not None and measure.size
    if measure.error is None and is_count:
        return np.sqrt(max(measure.count or 0, 0)) / measure.size
    return measure.error


def _known(samples: pd.DataFrame) -> pd.DataFrame:
    has_sums = samples[["count", "size"]].notna().all(axis=1)
    return samples[samples["pooled"] & (np.isfinite(samples["value"]) | has_sums)]


def _by_animal(samples: pd.DataFrame, factors: list[str]) -> pd.DataFrame:
    grouped = _known(samples).groupby([*_QUANTITY, "group", "animal", *factors], sort=False)
    sizes = grouped.size()
    count, size = (grouped[n].sum().where(grouped[n].count() == sizes) for n in ("count", "size"))
    value = (count / size).where((size > 0) & count.notna(), grouped["value"].mean())
    table = pd.DataFrame({"samples": sizes, "value": value, "count": count, "size": size})
    return table[np.isfinite(value)].reset_index()


def _pairs(animals: pd.DataFrame, by: str, unit: str, paired: bool) -> list[tuple[Any, ...]]:
    named = animals[animals[by] != ""].set_index("animal")
    return compared(dict(iter(named.groupby(by, sort=False))), unit, paired)
