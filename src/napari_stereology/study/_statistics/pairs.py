"""A group's mean, and groups compared in pairs."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._common.intervals import gamma_interval, share_interval

MEANS = ["animals", "mean", "sd", "low", "high"]
TESTS = [
    "group",
    "minus",
    "difference",
    "low",
    "high",
    "p",
    "p_holm",
    "test",
    "p_rank",
    "p_chi_square",
]
CHI_SQUARE = (
    "The chi-square test pools all objects as if they came from one animal. Where animals differ, "
    "it finds differences that are not there. It is given to compare with the literature."
)
#: With fewer objects than this in a group, its animals may well agree by chance.
_FEW_OBJECTS = 30


def group_mean(animals: pd.DataFrame, unit: str) -> tuple[float, ...]:
    """In the order of ``MEANS``. ``animals`` has the columns value, count and size."""
    values = animals["value"].to_numpy()
    # An animal's rate is negative if noise was overcorrected. Raising it would bias the mean.
    floor = 0 if values.min() >= 0 or unit.startswith("per ") else -np.inf
    if len(values) < 2:
        return len(values), max(values.mean(), floor), np.nan, np.nan, np.nan
    mean, sd = values.mean(), values.std(ddof=1)
    half = stats.t.ppf(0.975, len(values) - 1) * sd / np.sqrt(len(values))
    count, size = (animals[name].to_numpy().sum() for name in ("count", "size"))
    least = _counting_interval(count, size, unit)
    low, high = min([mean - half, *least]), max([mean + half, *least])
    most = 1 if unit in ("proportion", "of the reference") else np.inf
    high = max(high, floor + half)
    return len(values), max(mean, floor), sd, max(low, floor), min(high, most)


def _counting_interval(count: float, size: float, unit: str) -> tuple[float, ...]:
    if unit == "proportion" and min(count, size - count) < _FEW_OBJECTS:
        return share_interval(min(count / size, 1), size)
    if unit.startswith("per ") and 0 <= count < _FEW_OBJECTS and size > 0:
        return tuple(end / size for end in gamma_interval(count, count))
    return ()


def compared(groups: Mapping[str, pd.DataFrame], unit: str, paired: bool) -> list[tuple[Any, ...]]:
    """Rows of ``TESTS``. Each group has the columns value, count and size, by animal."""
    found = []
    for first, second in combinations(groups, 2):
        a, b = groups[first], groups[second]
        shared = a.index.intersection(b.index)
        if len(shared) and not paired:
            continue
        a, b = (a.loc[shared], b.loc[shared]) if len(shared) else (a, b)
        if test := _test(a["value"].to_numpy(), b["value"].to_numpy(), len(shared) > 0):
            found.append(
                (second, first, *test, _chi_square(a, b) if unit == "proportion" else np.nan)
            )
    adjusted = holm(np.array([row[5] for row in found]))
    return [(*row[:6], p, *row[6:]) for row, p in zip(found, adjusted, strict=True)]


def _test(a: np.ndarray, b: np.ndarray, paired: bool) -> tuple[Any, ...]:
    if min(len(a), len(b)) < 2:
        return ()
    spreads = (
        [np.var(b - a, ddof=1) / len(a)] if paired else [n.var(ddof=1) / len(n) for n in (a, b)]
    )
    if (error := np.sqrt(sum(spreads))) <= 1e-12 * np.abs([*a, *b]).max():
        return ()
    # Welch's, which for pairs is one less than their number.
    freedom = error**4 / sum(n**2 / (len(own) - 1) for n, own in zip(spreads, (a, b), strict=False))
    difference, half = b.mean() - a.mean(), stats.t.ppf(0.975, freedom) * error
    p = 2 * stats.t.sf(abs(difference) / error, freedom)
    name = f"paired t-test, {len(a)} animals" if paired else "Welch's t-test"
    return difference, difference - half, difference + half, p, name, _rank_p(a, b, paired)


def _rank_p(a: np.ndarray, b: np.ndarray, paired: bool) -> float:
    if not paired:
        return float(stats.mannwhitneyu(b, a).pvalue)
    steps = (b - a)[b != a]
    return float(stats.wilcoxon(steps).pvalue) if len(steps) > 1 else 1.0


def _chi_square(a: pd.DataFrame, b: pd.DataFrame) -> float:
    table = np.array([(n["count"].sum(), (n["size"] - n["count"]).sum()) for n in (a, b)])
    is_sound = table.min() >= 0 and table.sum(axis=0).min() > 0
    return float(stats.chi2_contingency(table, correction=False).pvalue) if is_sound else np.nan


def holm(p: np.ndarray) -> np.ndarray:
    order = np.argsort(p)
    return np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)).clip(max=1)[np.argsort(order)]
