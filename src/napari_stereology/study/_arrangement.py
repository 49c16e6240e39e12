"""Tables 1 and 2 and Figures 2 to 5 of Merchán-Pérez and others, over all samples."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._blocks.arrays import Progress, no_progress
from .._common.errors import StereologyError
from ..spatial import Pattern, SizeFit, fit_sizes, nearest_neighbours
from ..spatial._drawing import draw_sizes
from ..spatial._kolmogorov import SIMULATIONS, WEAKNESS, PaperCurves, paper_curves
from ..spatial._models import Model
from ._analyses.count import DENSITY
from ._analyses.points import chosen_layer, point_set
from ._cautions import is_half_reviewed
from ._study import Sample, Study, measures_of

_Curves = dict[str, dict[str, PaperCurves]]
_AXES = {"G": "G", "F": "F", "K": "K (µm³)"}


@dataclass(frozen=True, eq=False)
class Arrangement:
    """From :func:`arrangement`.

    Attributes
    ----------
    table_1 : DataFrame
        For each sample and for all: the density, and the mean and SD of the distance to the
        nearest neighbour and of the diameter.
    table_2 : DataFrame
        For each sample, the p-values of G, F and K against random points and random spheres.
    size_fit : spatial.SizeFit
        Of all samples' diameters. The spheres are drawn from it.
    """

    table_1: pd.DataFrame
    table_2: pd.DataFrame
    size_fit: SizeFit
    seed: int
    warnings: tuple[str, ...]
    _curves: list[tuple[str, _Curves]] = field(repr=False)

    @property
    def method(self) -> str:
        return (
            "The arrangement was analysed as by Merchán-Pérez and others. Nearest neighbours "
            "leave out points that were nearer to the border. A log-normal distribution was fitted "
            f"to the diameters of all samples (μ = {self.size_fit.mu + np.log(1000):.3f} and σ = "
            f"{self.size_fit.sigma:.3f}, in ln nm). G, F and K were compared by Kolmogorov–Smirnov "
            f"tests with those of random points, and with the mean of {SIMULATIONS} simulations of "
            f"random spheres from that distribution (seed {self.seed})."
        )

    def drawings(self) -> Iterator[tuple[str, Callable[[Any], object], tuple[float, float]]]:
        """Internal: each figure's caption, what draws it, and its size in inches."""
        yield "Diameters of all samples", partial(draw_sizes, self.size_fit), (3.5, 2.6)
        for name, curves in self._curves:
            yield f"G, F and K of {name}", partial(_draw, curves), (7, 2.3)


def arrangement(whole: Study, *, seed: int = 0, progress: Progress | None = None) -> Arrangement:
    """The paper's analysis of an analysed study. A sample that cannot take part gives a warning."""
    report, warnings, found = progress or no_progress, [WEAKNESS], []
    for sample in whole.samples:
        try:
            found.append((sample, _pattern(sample, lambda *_: report(0, 1))))
        except StereologyError as error:
            warnings.append(f"{sample.name} is not in the tables of Merchán-Pérez. {error}")
    if not found:
        raise StereologyError(" ".join(["No sample has points with diameters.", *warnings[1:3]]))
    fit = fit_sizes(np.concatenate([pattern.diameters_um for _, pattern in found]))
    models = {"points": Model(), "spheres": Model(fit.diameters_um, "lognormal", "redraw")}
    curves = []
    for done, (sample, pattern) in enumerate(found):
        try:
            own = {name: paper_curves(pattern, n, seed=seed) for name, n in models.items()}
            curves.append((sample.name, own))
        except StereologyError as error:
            warnings.append(f"{sample.name} is not in Table 2. {error}")
        report(done + 1, len(found))
    tables = _table_1(found), _table_2(curves)
    return Arrangement(*tables, fit, seed, (*warnings, *fit.warnings), curves)


def _pattern(sample: Sample, progress: Progress) -> Pattern:
    if is_half_reviewed(sample):
        raise StereologyError("Its review is not finished.")
    if (layer := chosen_layer(work := sample.read_work())) is None:
        raise StereologyError("It has no objects or points.")
    return point_set(work, layer).pattern(progress, with_sizes=True).pattern


def _table_1(found: list[tuple[Sample, Pattern]]) -> pd.DataFrame:
    parts: list[tuple[Any, ...]] = []
    for sample, pattern in found:
        counted = [(n.count, n.size) for n in measures_of(sample) if n.quantity == DENSITY]
        near = nearest_neighbours(pattern)
        lengths = near["distance_um"][near["kept"]].to_numpy(), pattern.diameters_um
        sums = counted[0] if counted else (len(pattern), pattern.window.volume_um3)
        parts.append((*sums, *lengths))
    counts, volumes, distances, diameters = zip(*parts, strict=True)
    parts.append((sum(counts), sum(volumes), np.concatenate(distances), np.concatenate(diameters)))
    names = [*((n.name, n.animal, n.group) for n, _ in found), ("All samples", "", "")]
    rows = [
        (*words, count, size, count / size, *_nm(near), *_nm(wide))
        for words, (count, size, near, wide) in zip(names, parts, strict=True)
    ]
    columns = ["sample", "animal", "group", "count", "volume_um3", "density_per_um3"]
    columns += ["distance_nm", "distance_sd_nm", "diameter_nm", "diameter_sd_nm"]
    return pd.DataFrame(rows, columns=columns)


def _nm(lengths_um: np.ndarray) -> tuple[float, float]:
    known = 1000 * pd.Series(lengths_um[lengths_um > 0])
    return known.mean(), known.std()


def _table_2(curves: list[tuple[str, _Curves]]) -> pd.DataFrame:
    return pd.DataFrame(
        {"sample": name}
        | {f"{f}_against_{m}": n.comparison[1] for m, each in own.items() for f, n in each.items()}
        for name, own in curves
    )


def _draw(curves: _Curves, figure: Any) -> None:
    for axes, (function, title) in zip(figure.subplots(1, 3), _AXES.items(), strict=True):
        points, spheres = curves["points"][function], curves["spheres"][function]
        axes.plot(spheres.r, spheres.model.T, color="#c4e8d7", lw=0.4)
        lines = [
            *axes.plot(points.r, points.observed, color="#2b6cee", zorder=5),
            *axes.plot(points.r, points.model.mean(axis=0), "--", color="#f03b30", lw=1.2),
            *axes.plot(spheres.r, spheres.model.mean(axis=0), color="#0f8a5f", lw=1.2),
        ]
        axes.set(xlabel="distance r (µm)", ylabel=title, xlim=(0, points.r[-1]))
    names = ["data", "random points", "random spheres: mean, and each simulation"]
    figure.legend(lines, names, loc="outside upper center", ncols=3)
