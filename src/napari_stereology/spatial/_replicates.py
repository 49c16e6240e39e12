"""Several samples. Their curves are averaged; their coordinates are never merged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, compress
from math import factorial, prod
from typing import Any

import numpy as np
import pandas as pd

from .._blocks.arrays import Progress
from .._common.errors import StereologyError, first_few
from ._bands import band
from ._classes import permutation_p
from ._envelope import repeat
from ._functions import Estimator, weighted_mean
from ._pattern import Pattern, as_patterns, lattice_text
from ._wording import p_text


@dataclass(frozen=True, eq=False)
class PooledCurve:
    """The pooled ``mean``, and each sample's own curve in ``curves``.

    ``low`` and ``high`` bound a pointwise 95% band from the scatter between the ``units``, which
    are the animals if those are given. With two units they are the range, and with one NaN.
    """

    r: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    curves: np.ndarray
    units: int
    seed: int
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class GroupTest:
    """Each group's pooled curve, and a permutation test. ``str()`` gives a sentence."""

    p_value: float
    statistic: float
    groups: dict[str, PooledCurve]
    function: str
    permutations: int
    seed: int
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        name = "the pair correlation" if self.function == "pcf" else self.function
        if self.p_value <= 0.05:
            return f"The groups differ in {name} ({p_text(self.p_value)})."
        return (
            f"No difference in {name} was found between the groups ({p_text(self.p_value)}). "
            "That does not prove them alike."
        )


def _names(names: Sequence[Any] | None, samples: Sequence[Pattern], what: str) -> np.ndarray:
    if names is not None and len(names) != len(samples):
        raise StereologyError(
            f"There are {len(samples)} samples but {len(names)} {what}. Give one for each sample."
        )
    return np.array([str(name) for name in (range(len(samples)) if names is None else names)])


def _by_unit(parts: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's values and weights, from those of its samples, shape (sample, 2, r).

    A unit without any weight, as one without a pair of points for K, is left out.
    """
    own = [parts[units == unit] for unit in pd.unique(units[parts[:, 1].any(axis=1)])]
    if not own:
        raise StereologyError(
            "Too few points: nothing in these samples, or in one of their groups, counts towards "
            "the curve. Add samples, or use larger boxes or shorter distances."
        )
    return (
        np.array([weighted_mean(part[:, 0], part[:, 1]) for part in own]),
        np.array([part[:, 1].sum(axis=0) for part in own]),
    )


def _pool(
    estimator: Estimator, samples: Sequence[Pattern], units: np.ndarray, seed: int
) -> PooledCurve:
    curves = np.array([estimator.alone(found) for found in samples])
    if len(samples) == 1:
        nothing = np.full(len(estimator.r), np.nan)
        return PooledCurve(estimator.r, curves[0], nothing, nothing, curves, 1, seed, ())
    values, weights = _by_unit(np.array([estimator.parts(found) for found in samples]), units)
    mean = estimator.finish(weighted_mean(values, weights))
    low, high = band(estimator, samples, values, weights)
    narrow = "The band of two animals or samples is only their range, and no 95% band."
    warnings = (narrow,) if len(values) == 2 else ()
    return PooledCurve(estimator.r, mean, low, high, curves, len(values), seed, warnings)


def pool(
    patterns: Sequence[Pattern],
    *,
    function: str = "K",
    correction: str | None = None,
    r: Any = None,
    animals: Sequence[Any] | None = None,
    seed: int = 0,
) -> PooledCurve:
    """Average a function over samples: K and the pair correlation by n(n - 1)/V, G by n, F by V.

    Pairs are pooled over n(n - 1), so that few points a sample leave no bias. Each sample's own
    curve, and the ``mean`` of a single one, are over n², like :func:`k_function`.

    ``animals`` names each sample's animal. Without it, the samples count as independent.
    """
    samples = as_patterns(patterns)
    estimator = Estimator.of(function, correction, r, samples)
    curve = _pool(estimator, samples, _names(animals, samples, "animals"), seed)
    warnings = curve.warnings + _step_warnings(samples) + estimator.warnings(samples)
    return replace(curve, warnings=warnings)


def _step_warnings(samples: Sequence[Pattern]) -> tuple[str, ...]:
    found = lattice_text(samples)
    return (f"{found} That shapes the curves at short distances.",) if found else ()


def _studentised(values: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> float:
    """Hahn's (2012) statistic, summed over all pairs of groups."""
    moments = []
    for group in range(groups.max() + 1):
        own, shares = values[groups == group], weights[groups == group]
        shares = shares / shares.sum(axis=0)
        mean = (shares * own).sum(axis=0)
        variance = ((shares * (own - mean)) ** 2).sum(axis=0) * len(own) / (len(own) - 1)
        # Equal values leave only rounding, which is no variance to divide by.
        moments.append((mean, np.where(np.ptp(own, axis=0) > 1e-12 * np.abs(mean), variance, 0)))
    return sum(
        float(((a - b)[va + vb > 0] ** 2 / (va + vb)[va + vb > 0]).sum())
        for (a, va), (b, vb) in combinations(moments, 2)
    )


def _unit_groups(groups: np.ndarray, units: np.ndarray) -> np.ndarray:
    table = pd.DataFrame({"group": groups, "unit": units}).drop_duplicates()
    if shared := table["unit"][table["unit"].duplicated()].tolist():
        raise StereologyError(
            f"The animal {first_few(shared, 3)} is in more than one group. This test shuffles "
            "whole animals between groups, so give each animal one group."
        )
    codes = pd.factorize(table["group"])[0]
    if codes.max() < 1 or np.bincount(codes).min() < 2:
        raise StereologyError(
            "Comparing needs at least two groups, each with two or more animals or independent "
            "samples. Add samples, or put all in one group to pool them."
        )
    return codes


def _least_p(codes: np.ndarray) -> float:
    """Exchanging two groups of the same size leaves the statistic as it is."""
    sizes = np.bincount(codes).tolist()
    alike = prod(map(factorial, [*sizes, *np.bincount(sizes).tolist()]))
    return alike / factorial(len(codes))


def _those(samples: Sequence[Pattern], is_chosen: np.ndarray) -> list[Pattern]:
    return list(compress(samples, is_chosen))


def _lattices(samples: Sequence[Pattern]) -> frozenset[str]:
    return frozenset(str(found.lattice) for found in samples if found.lattice is not None)


def compare_groups(
    patterns: Sequence[Pattern],
    groups: Sequence[Any],
    *,
    function: str = "K",
    correction: str | None = None,
    r: Any = None,
    animals: Sequence[Any] | None = None,
    permutations: int = 999,
    seed: int = 0,
    progress: Progress | None = None,
) -> GroupTest:
    """Test whether groups of samples differ, by shuffling whole animals between the groups."""
    samples = as_patterns(patterns)
    names, units = _names(groups, samples, "groups"), _names(animals, samples, "animals")
    _unit_groups(names, units)
    estimator = Estimator.of(function, correction, r, samples)
    parts = np.array([estimator.parts(found) for found in samples])
    values, weights = _by_unit(parts, units)
    values, counts = estimator.accumulated(values), parts[:, 1].any(axis=1)
    codes = _unit_groups(names[counts], units[counts])
    if correction in ("km", "hanisch"):
        # These weights are those of the steps, and run out where the curve is complete.
        weights = np.broadcast_to(weights[:, :1], weights.shape)
    is_defined = np.isfinite(values).all(axis=0)
    values, weights = values[:, is_defined], weights[:, is_defined]
    statistic = _studentised(values, weights, codes)
    shuffles = repeat(
        lambda rng: _studentised(values, weights, rng.permutation(codes)),
        *(permutations, seed, len(codes), progress),
    )
    pooled = {
        str(name): _pool(estimator, _those(samples, names == name), units[names == name], seed)
        for name in pd.unique(names)
    }
    warnings = [*estimator.warnings(samples), *(w for c in pooled.values() for w in c.warnings)]
    if (least := _least_p(codes)) > 0.05:
        warnings.append(f"With so few animals or samples, p cannot fall below {least:.2g}.")
    if len({_lattices(_those(samples, names == name)) for name in pooled}) > 1:
        warnings.append(
            f"{lattice_text(samples)} The groups differ in that, which alone can set their curves "
            "apart. Round all coordinates to the same planes."
        )
    if function in ("G", "F"):
        warnings.append(f"{function} also differs when only the densities do. K does not.")
    p_value = max(permutation_p(statistic, shuffles), least)
    return GroupTest(
        p_value, statistic, pooled, function, permutations, seed, tuple(dict.fromkeys(warnings))
    )
