"""Whether repeated stacks bear out the noise model, as in Figure 5 of Gala et al."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

_LEAST_PAIRS, _PAIRS_IN_BIN, _MOST_BINS = 5, 15, 8
#: Several tests are made, so each must be stricter than usual to be worth a warning.
_LEVEL = 0.01
#: The paper's own repeats differ by 7%.
_NOTABLE_BIAS = 0.1


@dataclass(frozen=True, eq=False)
class Checks:
    #: For each later repeat: its weights over the first's, with the 95% interval, p and R².
    bias: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The weights of the first and a later repeat, for peaks that both have.
    against_first: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: For equal numbers of pairs: their mean weight, and the variance of their differences.
    variance: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Differences over the standard deviation that the model gives them.
    scaled: np.ndarray = field(default_factory=lambda: np.empty(0))
    #: That these are normal (Shapiro and Wilk), and that α is the same at all weights (Bartlett).
    p_normal: float = np.nan
    p_proportional: float = np.nan

    @property
    def warnings(self) -> Iterator[str]:
        is_biased = (self.bias["p"] < _LEVEL) & ((self.bias["ratio"] - 1).abs() > _NOTABLE_BIAS)
        for repeat, ratio in self.bias.loc[is_biased, "ratio"].items():
            yield (
                f"Weights in repeat {repeat} differ from the first's by {ratio - 1:+.0%}, which "
                "passes for change. Check for bleaching, and for a change of offset."
            )
        if self.p_normal < _LEVEL:
            yield "The repeats' differences are not normal. Check the matches of the largest."
        if self.p_proportional < _LEVEL:
            yield "The noise does not grow in step with the weight, so one α does not fit all."


def checked(weights: np.ndarray, detected: np.ndarray, least_weight: float) -> Checks:
    from scipy import stats

    def pair(a: int, b: int) -> np.ndarray:
        both = weights[:, [a, b]]
        return both[detected[:, a] & detected[:, b] & (both.mean(axis=1) >= least_weight)]

    later = {n: pair(0, n) for n in range(1, weights.shape[1])}
    rows = {n: _bias(own) for n, own in later.items() if len(own) >= _LEAST_PAIRS}
    bias = pd.DataFrame.from_dict(
        rows, "index", float, ["peaks", "ratio", "low", "high", "p", "r2"]
    )
    points = [(n, *both) for n, own in later.items() for both in own]
    # Pairs that share a stack are not independent, which the tests need.
    pairs = np.concatenate([pair(n - 1, n) for n in range(1, weights.shape[1], 2)])
    means, changes = pairs.mean(axis=1), pairs[:, 1] - pairs[:, 0]
    scaled = changes / np.sqrt(means)
    is_testable = len(pairs) >= _LEAST_PAIRS and np.ptp(scaled) > 0
    count = int(np.clip(len(pairs) // _PAIRS_IN_BIN, 1, _MOST_BINS))
    bins = np.array_split(np.argsort(means), count) if is_testable else []
    variance = pd.DataFrame(
        [_variance(means[own], changes[own]) for own in bins],
        columns=["pairs", "weight", "variance", "low", "high"],
    )
    can_compare = len(bins) > 1 and all(np.ptp(scaled[own]) for own in bins)
    return Checks(
        bias.rename_axis("repeat"),
        pd.DataFrame(points, columns=["repeat", "first", "weight"]),
        variance,
        scaled / np.sqrt(np.mean(scaled**2)) if is_testable else np.empty(0),
        # The test is made for no more than so many.
        float(stats.shapiro(scaled[:5000]).pvalue) if is_testable else np.nan,
        float(stats.bartlett(*(scaled[own] for own in bins)).pvalue) if can_compare else np.nan,
    )


def _bias(pair: np.ndarray) -> tuple[float, ...]:
    """Sum over sum. A fitted slope would be too flat, as the first weights are noisy too."""
    from scipy import stats

    (first, later), n = pair.T, len(pair)
    ratio = later.sum() / first.sum()
    error = np.sqrt(np.sum((later - ratio * first) ** 2) * n / (n - 1)) / first.sum()
    half = stats.t.ppf(0.975, n - 1) * error
    p = 2 * stats.t.sf(abs(ratio - 1) / max(error, 1e-9), n - 1)
    r2 = np.corrcoef(first, later)[0, 1] ** 2 if np.ptp(pair, axis=0).all() else np.nan
    return n, ratio, ratio - half, ratio + half, p, r2


def _variance(means: np.ndarray, changes: np.ndarray) -> tuple[float, ...]:
    from scipy.special import chdtri

    n, squares = len(means), float(changes @ changes)
    return n, means.mean(), squares / n, squares / chdtri(n, 0.025), squares / chdtri(n, 0.975)
