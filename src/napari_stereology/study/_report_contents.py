"""What a report says and shows: its sentences, figures and tables."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata
from itertools import cycle
from typing import Any

import pandas as pd

from .. import __version__
from .._blocks.arrays import Progress
from .._common.errors import StereologyError
from .._common.figures import figure_files
from .._common.finding import Finding
from ..io._tables.write import with_named_index
from ._analyses.bouton_figures import single
from ._analyses.sizes import SIZES
from ._arrangement import arrangement
from ._bouton_curves import bouton_curves, draw_curve, draw_weights, first_weights
from ._plot import COLOURS, comparison_text, draw_groups, effect_text, variation_text
from ._pooling import Pooled, names_of, pool
from ._sizes import counted_objects, draw_distribution, sizes
from ._statistics.pairs import CHI_SQUARE
from ._statistics.planning import Variation
from ._study import Study

_DOTS = "Dots are samples, rings are animals, and bars are means of animals with 95% intervals."
#: The difference that the report plans for.
_PLANNED = -0.2
#: A part of a quantity, such as the mean volume of one class, has a figure only if it starts so.
_DRAWN = ("Density", "Proportion", "Per length", "Mean volume", "Mean apposition")


@dataclass
class Section:
    title: str
    unit: str = ""
    sentences: list[str] = field(default_factory=list)
    #: Captions, SVG files, and whether they are wide.
    figures: list[tuple[str, bytes, bool]] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    is_minor: bool = False


@dataclass
class Contents:
    #: The format of the figures that are files of their own.
    kind: str | None
    #: The samples that each holds for, and the text.
    warnings: list[tuple[str, str]]
    methods: list[tuple[str, str]]
    sections: list[Section] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)

    def draw(
        self, name: str, caption: str, draw: Callable[[Any], object], size_in: Any = (3.5, 2.6)
    ) -> None:
        """Add a figure to the last section."""
        found = figure_files(draw, {"svg", self.kind or "svg"}, size_in=size_in)
        self.sections[-1].figures.append((caption, found["svg"], size_in[0] > 4))
        if self.kind:
            stem = re.sub(r"\W+", " ", name).strip()[:60]
            self.files[f"{len(self.files) + 1:02} {stem}.{self.kind}"] = found[self.kind]


def contents_of(study: Study, figures: str | None, progress: Progress) -> Contents:
    pooled = pool(study)
    warnings = [("", text) for text in pooled.warnings] + _shared(study, lambda n: n.warnings)
    found = Contents(figures, warnings, _shared(study, lambda n: filter(None, [n.method])))
    names = (
        "groups",
        "comparisons",
        "animals",
        "samples",
        "levels",
        "contrasts",
        "effects",
        "variance",
    )
    tables = {name.capitalize(): getattr(pooled, name) for name in names}
    found.tables = {name: own for n, (name, own) in enumerate(tables.items()) if n < 4 or len(own)}
    for done, quantity in enumerate(pooled.quantities):
        _add_quantity(found, pooled, quantity)
        progress(done + 1, len(pooled.quantities))
    _add_sizes(found, study)
    _add_boutons(found, study)
    if study.protocol is not None and study.protocol.arrangement:
        _add_arrangement(found, study, progress)
    found.methods.append(("", " ".join(_statistics_text(pooled))))
    for name in ("warnings", "methods"):
        found.tables[name.capitalize()] = pd.DataFrame(
            getattr(found, name), columns=["samples", "text"]
        )
    found.tables |= _details(study)
    return found


def _add_quantity(found: Contents, pooled: Pooled, quantity: str) -> None:
    names = ("Groups", "Levels", "Contrasts", "Animals", "Samples", "Effects", "Variance")
    tables = {
        name: own[own["quantity"] == quantity]
        for name in names
        if (own := found.tables.get(name)) is not None
    }
    effects, variance = (tables.pop(name, pd.DataFrame()) for name in names[-2:])
    unit, is_many = tables["Samples"]["unit"].iloc[0], len(tables["Samples"]) > 1
    shown = {
        name: own.drop(columns=["quantity", "unit"]).dropna(axis=1, how="all")
        for name, own in tables.items()
        if len(own) and (is_many or name == "Samples")
    }
    sentences = comparison_text(pooled, quantity) + (effect_text(effects) if len(effects) else [])
    is_minor = ": " in quantity and (not quantity.startswith(_DRAWN) or ", among " in quantity)
    found.sections.append(Section(quantity, unit, sentences, tables=shown, is_minor=is_minor))
    for cvs in variance.iloc[:, 2:].to_numpy(float):
        sentences.append(variation_text(*cvs))
        if ": " not in quantity and unit.startswith("per "):
            shown["Animals in each group to find a loss of 20%"] = (
                Variation(*cvs).needed(_PLANNED).reset_index()
            )
    for factor in (pooled.factors or [""]) if is_many and not is_minor else ():
        draw = partial(
            _draw,
            pooled,
            quantity,
            factor if tables["Samples"].get(factor, pd.Series()).any() else "",
        )
        found.draw(f"{quantity} {factor}", _DOTS, draw)


def _draw(pooled: Pooled, quantity: str, factor: str, figure: Any) -> None:
    draw_groups(axes := figure.subplots(), pooled, quantity, factor)
    axes.set_ylabel(f"{quantity}\n({axes.get_ylabel()})")


def _add_sizes(found: Contents, study: Study) -> None:
    if (rows := counted_objects(study)).empty:
        return
    found.tables["Sizes"] = table = sizes(study)
    rows = rows.assign(**{"class": rows["class"].str.partition("/")[0]})
    parts = [by for by in ("group", "class") if rows[by].nunique() > 1] or ["group"]
    for column, (word, unit) in SIZES.items():
        if (own := table[table["size"] == word]).empty:
            continue
        shown = {
            "All samples": own[own["of"] == "study"].drop(columns="group"),
            "Groups": own[(own["of"] == "group") & (own["group"] != "")],
        }
        shown = {
            k: n.drop(columns=["size", "unit", "of", "animal", "sample"])
            for k, n in shown.items()
            if len(n)
        }
        found.sections.append(Section(f"Distribution of {word}", unit, tables=shown))
        for by in parts:
            draw = partial(_draw_sizes, rows, column, by)
            found.draw(
                f"Distribution of {word} by {by}", "Dashed curves are log-normal fits.", draw
            )


def _draw_sizes(rows: pd.DataFrame, column: str, by: str, figure: Any) -> None:
    draw_distribution(figure.subplots(), rows, column, by, cycle(COLOURS))


def _add_boutons(found: Contents, study: Study) -> None:
    if (weights := first_weights(study)).empty:
        return
    colours = dict(zip(dict.fromkeys(names_of(study)["group"]), cycle(COLOURS)))
    found.sections.append(Section("Distribution of bouton weights"))
    caption = "All peaks of each sample's first stack."
    found.draw("Bouton weights", caption, *single(draw_weights, weights, colours))
    if (curves := bouton_curves(study)).empty:
        return
    found.tables["Boutons by day"] = curves
    found.sections.append(Section("Boutons over days", tables={"Means of animals": curves}))
    for curve, own in curves.groupby("curve", sort=False):
        caption = "Means of animals with 95% intervals."
        if own["chance"].notna().any():
            caption += " Events are those over 95% certain, and dashes are the level of noise."
        found.draw(f"Boutons by day {curve}", caption, *single(draw_curve, own, colours))


def _add_arrangement(found: Contents, study: Study, progress: Progress) -> None:
    try:
        own = arrangement(study, progress=progress)
    except StereologyError as error:
        return found.warnings.append(("", f"There are no tables of Merchán-Pérez. {error}"))
    tables = {"Table 1": own.table_1, "Table 2": own.table_2}
    found.sections.append(Section("Arrangement, as by Merchán-Pérez and others", tables=tables))
    for caption, draw, size_in in own.drawings():
        found.draw(caption, caption, draw, size_in)
    found.tables |= {f"Arrangement {name}": table for name, table in tables.items()}
    found.warnings += [("", text) for text in own.warnings]
    found.methods.append(("", own.method))


def _shared(study: Study, texts: Callable[[Finding], Iterable[str]]) -> list[tuple[str, str]]:
    """Each text once, with the samples that it holds for."""
    homes: dict[str, list[str]] = {}
    for sample in study.samples:
        for text in dict.fromkeys(n for own in sample.reported.values() for n in texts(own)):
            homes.setdefault(text, []).append(sample.name)
    everyone = len(study.samples)
    return [("" if len(own) == everyone else ", ".join(own), text) for text, own in homes.items()]


def _statistics_text(pooled: Pooled) -> Iterator[str]:
    if len(pooled.animals) > len(pooled.quantities):
        yield (
            "Within an animal, densities, proportions and mean sizes were pooled as sum over sum, "
            "and other values as a mean. The animal was the unit: a group's mean and its 95% t "
            "interval are over animals."
        )
    if len(pooled.comparisons) or len(pooled.contrasts):
        yield (
            "Groups were compared in pairs by t-tests, with Holm's correction over the pairs of "
            "each quantity, but not over quantities. Rank tests were Mann and Whitney's, or "
            "Wilcoxon's for the same animals."
        )
    if len(pooled.effects):
        yield (
            "Mixed models had a random intercept for each animal, and were fitted by REML, with "
            "F-tests on Satterthwaite's degrees of freedom."
        )
    if pooled.comparisons["p_chi_square"].notna().any():
        yield CHI_SQUARE
    libraries = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("napari", "numpy", "scipy")
    )
    yield f"The analysis used napari-stereology {__version__}, with {libraries}."


def _details(study: Study) -> dict[str, pd.DataFrame]:
    details: dict[str, list[pd.DataFrame]] = {}
    for sample in study.samples:
        for kind, finding in sample.reported.items():
            for caption, table in finding.tables.items():
                own = with_named_index(table).rename(columns={"sample": "sample in table"})
                own.insert(0, "sample", sample.name)
                details.setdefault(f"{kind} {caption}", []).append(
                    own.loc[:, ~own.columns.duplicated()]
                )
    return {name: pd.concat(parts, ignore_index=True) for name, parts in details.items()}
