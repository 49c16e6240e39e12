"""Each analysis as words, a table and a figure: what the dock, the command and a study show."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._blocks.arrays import Progress
from .._common.errors import StereologyError, first_few
from .._common.figures import figure_file
from .._common.finding import Measure
from . import _drawing
from ._classes import class_counts, cross_k_test, neighbour_table
from ._distance import CORRECTED, PAPERS, mean_nearest_distance
from ._envelope import (
    EnvelopeTest,
    estimators_for_test,
    lattice_note,
    pooled_test,
    simulated_curves,
)
from ._functions import CORRECTION_NAMES, Estimator, weighted_mean
from ._kolmogorov import SIMULATIONS, VALUES, ks_comparison
from ._models import NULLS, RULES, SIZES, Model
from ._nearest import default_grid, nearest_neighbours
from ._pairs import kernel_width_um
from ._pattern import AXES, Pattern
from ._replicates import compare_groups, pool
from ._sizes import fit_sizes, lognormal_moments
from ._wording import leanings, p_text

_FEW_FOR_K = 50
_POOLING = (
    " Samples were averaged with weights n for G and V for F. Pairs were normalised by n(n − 1), "
    "with weights n(n − 1)/V. Pointwise 95% bands are from a jackknife over the animals, with "
    "Student's t. A sample without an animal counted as one of its own."
)


@dataclass(frozen=True)
class NamedPattern:
    name: str
    pattern: Pattern
    #: Sentences on where the points came from, with their calibration.
    origin: str
    group: str = ""
    animal: str = ""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Options:
    function: str = "G"
    correction: str | None = None
    r_max_um: float | None = None
    null: str = "csr"
    sizes: str = "lognormal"
    rule: str = "keep"
    simulations: int = 999
    seed: int = 0
    #: The two classes of cross K. By default, the rarest and the commonest.
    first: str | None = None
    second: str | None = None


@dataclass(frozen=True, eq=False)
class Report:
    title: str
    headline: str
    summary: str
    method: str
    #: All the numbers, for export.
    table: pd.DataFrame
    draw: Callable[[Any], object] | None = None
    #: A few rows to read.
    brief: pd.DataFrame = field(default_factory=pd.DataFrame)
    measures: tuple[Measure, ...] = ()
    warnings: tuple[str, ...] = ()
    #: Each point's place on the figure's horizontal axis, if it has one.
    marks: np.ndarray | None = None
    width_in: float = 3.5

    def figure(self, kind: str = "png", dpi: int = 200) -> bytes:
        if self.draw is None:
            raise StereologyError("This result has no figure. Export it as CSV.")
        return figure_file(self.draw, kind, size_in=(self.width_in, 2.6), dpi=dpi)


def _first(samples: Sequence[NamedPattern]) -> Pattern:
    if len(samples) > 1:
        raise StereologyError("This analysis takes one sample at a time.")
    return samples[0].pattern


def _patterns(samples: Sequence[NamedPattern]) -> list[Pattern]:
    return [sample.pattern for sample in samples]


def _estimator_text(estimator: Estimator, patterns: Sequence[Pattern]) -> str:
    name, detail = estimator.function, ""
    if name == "pcf":
        widths = " or ".join(dict.fromkeys(f"{kernel_width_um(p):.3g}" for p in patterns if len(p)))
        name, detail = "the pair correlation", f", an Epanechnikov kernel of half-width {widths} µm"
    elif name == "F":
        grids = dict.fromkeys("×".join(map(str, default_grid(p))) for p in patterns)
        detail = f", on a grid of {' or '.join(grids)}"
    return (
        f"{name} ({CORRECTION_NAMES[estimator.correction]} edge correction{detail}, "
        f"{len(estimator.r)} distances from 0 to {estimator.r[-1]:.3g} µm)"
    )


def _model_text(options: Options) -> str:
    if options.null == "csr":
        return NULLS["csr"]
    return f"{NULLS['rsa']} (diameters were {SIZES[options.sizes]}; {RULES[options.rule]})"


def _test_report(title: str, headline: str, test: EnvelopeTest, method: str) -> Report:
    return Report(
        title,
        f"{headline if test.rejects else 'No departure found'}, {p_text(test.p_value)}",
        str(test),
        f"{method} The global rank envelope test, by extreme rank length, was at the "
        f"{test.alpha:.0%} level, with seed {test.seed}.",
        test.table,
        partial(_drawing.draw_test, test),
        warnings=test.warnings,
        width_in=7 if len(set(test.functions)) > 1 else 3.5,
    )


def _kind(test: EnvelopeTest, null: str) -> str:
    kinds = list(leanings(test.table))
    if len(kinds) != 1:
        return "Not random" if null == "csr" else "Unlike the spheres"
    return kinds[0].capitalize() if null == "csr" else f"More {kinds[0]} than spheres"


def _test(samples: Sequence[NamedPattern], options: Options, progress: Progress | None) -> Report:
    patterns, o = _patterns(samples), options
    names = ("null", "function", "simulations", "seed", "sizes", "rule", "correction")
    chosen = {name: getattr(o, name) for name in names}
    test = pooled_test(patterns, r=o.r_max_um, progress=progress, **chosen)
    estimators = estimators_for_test(o.function, o.correction, o.r_max_um, patterns)
    method = (
        f"The points were compared with {o.simulations} simulations of {_model_text(o)}, with as "
        f"many points in the same window, by "
        f"{' and '.join(_estimator_text(e, patterns) for e in estimators)}."
    )
    if len(patterns) > 1:
        method += " Curves were pooled over the samples in each round."
    method = " ".join([method, *lattice_note(patterns)])
    return _test_report(f"Test of {NULLS[o.null]}", _kind(test, o.null), test, method)


def _ks(samples: Sequence[NamedPattern], options: Options, progress: Progress | None) -> Report:
    chosen = {name: getattr(options, name) for name in ("null", "sizes", "rule", "seed")}
    is_simulated = options.null != "csr" or _first(samples).lattice is not None
    table = ks_comparison(_first(samples), r_max_um=options.r_max_um, progress=progress, **chosen)
    reference = f"the mean of {SIMULATIONS} simulations (seed {options.seed})"
    return Report(
        "Kolmogorov–Smirnov comparison",
        "The paper's comparison",
        f"Against {NULLS[options.null]}: "
        f"{'; '.join(f'{name}, {p_text(p)}' for name, p in table['p_value'].items())}.",
        f"Uncorrected G and F at {VALUES['G']} distances, and translation-corrected K at "
        f"{VALUES['K']}, were compared by two-sample Kolmogorov–Smirnov tests with "
        f"{reference if is_simulated else 'the curves'} of {_model_text(options)}.",
        table.reset_index(),
        brief=table,
        warnings=table.attrs["warnings"],
    )


def _curves(samples: Sequence[NamedPattern], options: Options, progress: Progress | None) -> Report:
    patterns, o = _patterns(samples), options
    estimator = Estimator.of(o.function, o.correction, o.r_max_um, patterns)
    name = "Pair correlation" if o.function == "pcf" else f"{o.function} function"
    # Tuples keep a sample without an animal apart from any animal of the same name.
    animals = [(s.animal,) if s.animal else (n,) for n, s in enumerate(samples)]
    chosen: dict[str, Any] = {"function": o.function, "correction": o.correction, "seed": o.seed}
    chosen |= {"r": estimator.r, "animals": animals}
    groups = _groups(samples)
    random, where = _random_curve(estimator, patterns, o.seed, progress)
    method = f"The curve is {_estimator_text(estimator, patterns)}."
    method += f" That of random points is for points {where}."
    if len(set(groups)) > 1:
        test = compare_groups(
            patterns, groups, permutations=o.simulations, progress=progress, **chosen
        )
        pooled, warnings, summary = test.groups, test.warnings, str(test)
        found = "The groups differ" if test.p_value <= 0.05 else "No difference found"
        headline = f"{found}, {p_text(test.p_value)}"
        method += (
            f" Groups were compared by a studentised statistic, with {o.simulations} "
            f"permutations of whole animals (seed {o.seed})."
        )
    else:
        curve = pool(patterns, **chosen)
        pooled = {"observed" if len(samples) == 1 else "pooled": curve}
        warnings, headline = curve.warnings + _few_for_pairs(estimator, patterns), name
        summary = (
            f"With {CORRECTION_NAMES[estimator.correction]} edge correction. The dashed curve is "
            f"that of random points {where}. Only a test tells a difference from chance."
        )
    if len(samples) > 1:
        method += _POOLING
    table = pd.DataFrame({"r_um": estimator.r, "random": random})
    table = pd.concat([table, *_curve_columns(o.function, pooled, samples)], axis=1)
    draw = partial(_drawing.draw_curves, o.function, pooled, random)
    return Report(name, headline, summary, method, table, draw, warnings=warnings)


def _few_for_pairs(estimator: Estimator, patterns: Sequence[Pattern]) -> tuple[str, ...]:
    if len(patterns) > 1 or not estimator.is_of_pairs or (n := len(patterns[0])) >= _FEW_FOR_K:
        return ()
    return (
        f"One sample's K and pair correlation are normalised by n², as in spatstat, so with {n} "
        f"points they are {1 / n:.0%} too low. Tests and pooled curves allow for that.",
    )


def _curve_columns(
    function: str, pooled: Mapping[str, Any], samples: Sequence[NamedPattern]
) -> Iterator[pd.DataFrame]:
    """For each group, its mean, its band and the curves of its samples."""
    for group, curve in pooled.items():
        columns = {function: curve.mean}
        if len(samples) > 1:
            names = [s.name for s in samples if len(pooled) == 1 or s.group == group]
            columns = {f"{group}: {k}": getattr(curve, k) for k in ("mean", "low", "high")}
            for n, (sample, values) in enumerate(zip(names, curve.curves, strict=True), start=1):
                columns[f"{group} {n}: {sample}"] = values
        yield pd.DataFrame(columns)


def _random_curve(
    estimator: Estimator, patterns: Sequence[Pattern], seed: int, progress: Progress | None
) -> tuple[np.ndarray, str]:
    """The curve to compare with, and where its points lie."""
    if all(found.lattice is None for found in patterns):
        return estimator.under_randomness(patterns), "in boundless space"
    models = [Model()] * len(patterns)
    curves = simulated_curves(patterns, models, [estimator], SIMULATIONS, seed, progress)[1:]
    where = f"on the same lattice (the mean of {SIMULATIONS} simulations, seed {seed})"
    return weighted_mean(curves, np.ones(curves.shape)), where


def _groups(samples: Sequence[NamedPattern]) -> list[str]:
    groups = [sample.group for sample in samples]
    if any(groups) and not all(groups):
        raise StereologyError(
            f"{samples[groups.index('')].name!r} has no group. Give every sample one, or none."
        )
    return groups


def _mean(quantity: str, values: np.ndarray) -> Measure:
    return Measure(quantity, "µm", float(values.mean()), None, float(values.sum()), len(values))


def _nearest(samples: Sequence[NamedPattern], _: Options, __: Progress | None) -> Report:
    found = _first(samples)
    near, mean = nearest_neighbours(found), mean_nearest_distance(found)
    kept = near["distance_um"][near["kept"]].to_numpy()
    table = near.assign(neighbour=found.rows[near["neighbour"]] + 1)
    table.insert(0, "point", found.rows + 1)
    corrected = Measure(CORRECTED, "µm", mean.mean_um, None, mean.mean_um * len(found), len(found))
    return Report(
        "Nearest neighbours",
        f"{_nm(mean.mean_um)} ± {_nm(mean.sd_um)} nm",
        "Mean ± SD of the distance to the nearest neighbour, corrected for the edges. "
        f"{_papers_rule(kept, len(found))} Over all points the mean is "
        f"{_nm(near['distance_um'].mean())} nm, which favours long ones.",
        f"The {CORRECTED.lower()} is the mean of the Kaplan–Meier distribution, censored at the "
        "window's border. At distances at which few points were clear of the border, every point "
        f"counted by the share of its sphere in the window. The plain {PAPERS.lower()} is that of "
        "Merchán-Pérez and others: it leaves out points that were nearer to the border than to "
        "any other point, and depends on the window's size.",
        table,
        partial(_drawing.draw_distances, kept, mean.mean_um) if len(kept) else None,
        measures=(corrected, _mean(PAPERS, kept)) if len(kept) > 1 else (corrected,),
        warnings=mean.warnings,
        marks=near["distance_um"].where(near["kept"]).to_numpy(),
    )


def _papers_rule(kept_um: np.ndarray, count: int) -> str:
    rule = (
        f"The paper's rule keeps the {len(kept_um):,} of {count:,} points that are no nearer to "
        "the border than to a neighbour"
    )
    if len(kept_um) < 2:
        return f"{rule}, which favours short distances and leaves too few for a mean."
    mean = f"{_nm(kept_um.mean())} ± {_nm(kept_um.std(ddof=1))} nm"
    return f"{rule}, and gives {mean}. It favours short distances."


def _nm(length_um: float) -> str:
    return f"{length_um * 1000:,.0f}" if length_um >= 0.1 else f"{length_um * 1000:.3g}"


def _sizes(samples: Sequence[NamedPattern], _: Options, __: Progress | None) -> Report:
    found = _first(samples)
    fit = fit_sizes(found.diameters_um)
    sizes_um, fitted_um = fit.diameters_um, lognormal_moments(fit.mu, fit.sigma)[0]
    worse = (fit.table["aic"] - fit.table["aic"].min()).round(1)
    return Report(
        "Sizes",
        f"{_nm(sizes_um.mean())} ± {_nm(sizes_um.std(ddof=1))} nm",
        f"Mean ± SD of {len(sizes_um):,} diameters. The log-normal fit has μ = "
        f"{fit.mu + np.log(1000):.3f} and σ = {fit.sigma:.3f} (ln nm), and a mean of "
        f"{_nm(fitted_um)} nm. Of the three, the {fit.best} fits best"
        f"{', but not clearly' if worse.nsmallest(2).iloc[1] < 2 else ''}.",
        "Log-normal, gamma and Weibull distributions were fitted to the diameters by maximum "
        "likelihood, and compared by AIC.",
        fit.table.reset_index(),
        partial(_drawing.draw_sizes, fit),
        pd.DataFrame({"AIC over best": worse, "KS distance": fit.table["ks_distance"].round(3)}),
        (_mean("Diameter", sizes_um),),
        fit.warnings,
        found.diameters_um,
    )


def _neighbours(
    samples: Sequence[NamedPattern], options: Options, progress: Progress | None
) -> Report:
    test = neighbour_table(
        _patterns(samples), permutations=options.simulations, seed=options.seed, progress=progress
    )
    cells = {"observed": test.observed.stack(), "expected": test.expected.stack()}
    table = pd.DataFrame(cells).rename_axis(["class", "neighbour"]).reset_index()
    found = "Not mixed at random" if test.p_value <= 0.05 else "No departure found"
    return Report(
        "Classes of nearest neighbours",
        f"{found}, {p_text(test.p_value)}",
        f"{test} Fisher's test, as in the paper, gives {p_text(test.fisher_p_value)}, but it "
        "rejects too often, since many neighbours are mutual.",
        "The class of each point was tabulated against that of its nearest neighbour (the earliest "
        "of equally near ones), unless the border was nearer. Pearson's χ² was compared with "
        f"{test.permutations} shuffles of the classes within each sample, with seed {test.seed}.",
        table,
        partial(_drawing.draw_neighbours, test.observed, test.expected),
        table.round(2),
        warnings=test.warnings,
    )


def _cross(
    difference: bool, samples: Sequence[NamedPattern], options: Options, progress: Progress | None
) -> Report:
    found, o = _first(samples), options
    names = class_counts([found]).index.tolist()
    first = o.first or next(name for name in names if name != o.second)
    second = o.second or next(name for name in reversed(names) if name != first)
    chosen: dict[str, Any] = {"permutations": o.simulations, "seed": o.seed, "r": o.r_max_um}
    test = cross_k_test(found, first, second, difference=difference, progress=progress, **chosen)
    curve = f"K of {first!r} less its cross K" if difference else f"Cross K of {first!r}"
    method = (
        f"{curve} with {second!r} (translation edge correction, up to {test.r[-1]:.3g} µm) was "
        f"compared with {o.simulations} shuffles of the two classes."
    )
    report = _test_report(f"{curve} with {second!r}", "Not mixed at random", test, method)
    return replace(report, summary=f"{report.title}. {report.summary}")


ANALYSES: dict[str, Callable[..., Report]] = {
    "test": _test,
    "ks": _ks,
    "curves": _curves,
    "nearest": _nearest,
    "sizes": _sizes,
    "neighbours": _neighbours,
    "cross-k": partial(_cross, False),
    "k-difference": partial(_cross, True),
}


def provenance(sample: NamedPattern) -> str:
    where = sample.pattern.window
    sides = zip(AXES, where.start, where.stop, strict=True)
    box = ", ".join(f"{axis[0]} {low:.6g} to {high:.6g}" for axis, low, high in sides)
    mask = f", less a mask of {where.mask.volume_um3:.4g} µm³" if where.mask else ""
    return f"{sample.origin} The window was the box {box} µm{mask}: {sample.pattern}"


def analyse(
    analysis: str,
    samples: Sequence[NamedPattern],
    options: Options,
    progress: Progress | None = None,
) -> Report:
    """One of ``ANALYSES``, with the samples' origin and warnings."""
    report = ANALYSES[analysis](samples, options, progress)
    own: dict[str, list[str]] = {}
    for sample in samples:
        for warning in (*sample.warnings, *sample.pattern.warnings):
            own.setdefault(warning, []).append(sample.name)
    named = list(own)
    others = [warning for warning in report.warnings if warning not in own]
    method = " ".join([*map(provenance, samples), report.method])
    if len(samples) > 1:
        named = [f"{first_few(names, 5)}: {warning}" for warning, names in own.items()]
        title, summary = f"{report.title}, pooled", f"{len(samples)} samples. {report.summary}"
        report = replace(report, title=title, summary=summary)
    return replace(report, method=method, warnings=(*others, *named))
