"""How many boutons there truly are, and how many truly come and go, from noisy weights.

Each site gets a score whose mean, under the paper's noise, is about 1 for an event and 0 for a
site that has not changed. A score is no probability: it may be negative, or above 1. Only sums
mean anything, and as sums they pool without bias over axons of any length.
"""

from functools import lru_cache, reduce
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtr

from .._common.errors import StereologyError
from .._common.intervals import Z, allow_for_scatter, gamma_interval

#: Fewer than this are none, and have no rates.
LEAST_BOUTONS = 0.5
_SURE_WEIGHT, _LEAST_PAIRS, _LEAST_SHARE, _VARIANCE_WITHIN_THREE = 2.0, 6, 0.01, 0.9733
_PLAINLY_LESS = 0.85

# The rest are in standard deviations of the noise, on the roots of weights.
#: Noise blurs the threshold. A step that overshoots by this much sharpens it again.
_OVERSHOOT = 0.35
#: Differences within about this are taken as a sign of noise.
_NOISE_WIDTH = 1.5
_KNOTS = np.arange(-7, 7.1, 0.7)
_CELL_EDGES = np.linspace(-10, 10, 241)
_RIDGE = 1e-5


class Scores:
    """For ``weights`` of sites by times. ``axons`` names each site's axon, for the intervals."""

    def __init__(
        self, weights: np.ndarray, alpha: float, threshold: float, axons: Any = None
    ) -> None:
        self.alpha = alpha_at_most(weights, alpha)
        self._threshold = threshold
        self._x = _from_threshold(weights, self.alpha, threshold).T
        names = np.zeros(len(weights)) if axons is None else np.asarray(axons)
        if names.shape != (len(weights),):
            raise StereologyError(f"Name an axon for each of the {len(weights)} sites.")
        self._axon = np.unique(names, return_inverse=True)[1]

    def present(self, time: int) -> np.ndarray:
        return _step(self._x[time])

    def gone(self, before: int, after: int) -> np.ndarray:
        return self.present(before) * (1 - self.present(after)) - self._by_noise(before, after)

    def come(self, before: int, after: int) -> np.ndarray:
        return self.gone(after, before)

    def come_and_gone(self, before: int, between: int, after: int) -> np.ndarray:
        # The two terms each take off what noise makes of a site that never changes.
        seen = self.come(before, between) * (1 - self.present(after))
        stayed = (1 - self.present(before)) * self._by_noise(between, after)
        return seen - stayed + self._by_noise(before, between, after)

    def _by_noise(self, *times: int) -> np.ndarray:
        """For each site that noise takes across the threshold, a known number get like weights."""
        x = self._x[list(times)]
        floor = _floor(self.alpha / self._threshold, len(times))
        return _near(x).prod(axis=0) * (_by_knot(x.sum(axis=0), len(times)) @ floor)

    def interval(self, events: np.ndarray, boutons: np.ndarray) -> tuple[float, float]:
        """95%, for the sum of ``events``. It widens where axons differ beyond chance."""
        return self._interval(events, boutons, float(events @ events))

    def share_interval(self, events: np.ndarray, boutons: np.ndarray) -> tuple[float, float]:
        """95%, for events that befall each of the boutons once at most, as a share of these."""
        share = events.sum() / boutons.sum()
        if share > 0.5:
            low, high = self.share_interval(boutons - events, boutons)
            return 1 - high, 1 - low
        ends = self._interval(events, boutons, float(np.sum((events - share * boutons) ** 2)))
        return ends[0] / boutons.sum(), min(ends[1] / boutons.sum(), 1)

    def _interval(
        self, events: np.ndarray, boutons: np.ndarray, variance: float
    ) -> tuple[float, float]:
        counts, sizes = (np.bincount(self._axon, own) for own in (events, boutons))
        variance = allow_for_scatter(variance, counts, np.maximum(sizes, LEAST_BOUTONS))
        # Squares of vanishing scores underflow.
        total, variance = max(round(events.sum(), 9), 0), max(variance, 1e-9)
        low, high = gamma_interval(total, variance)
        if variance <= total:
            return low, high
        # What noise adds to the scatter of a count is not skewed, as the count's own is.
        spread = Z * np.sqrt(variance - total)
        below, above = np.hypot(np.subtract(gamma_interval(total, total), total), spread)
        return min(low, max(total - below, 0)), max(high, total + above)


def stands_out(boutons: Any, noise: Any) -> Any:
    """Whether a sum of scores is plainly more than noise of that variance makes."""
    return boutons >= np.maximum(LEAST_BOUTONS, 3 * np.sqrt(np.maximum(noise, 0)))


def alpha_at_most(weights: np.ndarray, alpha: float) -> float:
    """Less than ``alpha`` if successive stacks plainly differ by less, as noise can only add."""
    middle = (weights[:, 1:] + weights[:, :-1]) / 2
    ratios = np.diff(weights)[middle > _SURE_WEIGHT] ** 2 / middle[middle > _SURE_WEIGHT]
    if len(ratios) < _LEAST_PAIRS:
        return alpha
    own = alpha
    for _ in range(5):  # Differences beyond three standard deviations are true changes.
        if not len(kept := ratios[ratios <= 9 * own]):
            return alpha
        own = max(float(kept.mean()) / _VARIANCE_WITHIN_THREE, _LEAST_SHARE * alpha)
    # Successive differences share a stack, and so tell less than independent ones would.
    freedom = len(kept) / (1 + (weights.shape[1] - 2) / (2 * weights.shape[1] - 2))
    return own if own < alpha * min(chdtri(freedom, 0.995) / freedom, _PLAINLY_LESS) else alpha


def _from_threshold(weights: np.ndarray, alpha: float, threshold: float) -> np.ndarray:
    """The root of a weight has about the same noise at every size."""
    return (np.sqrt(np.maximum(weights, 0)) - np.sqrt(threshold)) / np.sqrt(alpha / 8)


def _step(x: np.ndarray) -> np.ndarray:
    return (x > 0) + _OVERSHOOT * x * np.exp(-x * x / 2)


def _near(x: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (x / _NOISE_WIDTH) ** 2)


def _by_knot(sums: np.ndarray, count: int) -> np.ndarray:
    """Times ``_near`` of each of ``count`` values, this is 1 if they are equal and at a knot."""
    middle = np.clip(sums / np.sqrt(count), -30, 30)[..., None]
    return np.exp(-0.5 * ((middle - _KNOTS) ** 2 - (middle / _NOISE_WIDTH) ** 2))


@lru_cache(32)
def _floor(alpha: float, count: int) -> np.ndarray:
    """By knot, the score of ``count`` like weights, for a threshold of 1.

    For an unchanged site of any weight, its mean is how often noise shows a bouton at one of
    so many times, and at no other.
    """
    roots = 1 + np.sqrt(alpha / 8) * _CELL_EDGES
    true = 1 + np.sqrt(alpha / 8) * np.arange(-6, 6.1, 0.25)
    true = true[true > 0, None] ** 2
    edges = np.where(roots > 0, roots**2, -np.inf)
    chances = np.diff(ndtr((edges - true) / np.sqrt(alpha * true / 2)))
    cells = (_CELL_EDGES[1:] + _CELL_EDGES[:-1]) / 2
    by_sum = np.array([reduce(np.convolve, [own] * count) for own in chances * _near(cells)])
    alike = by_sum @ _by_knot(count * np.linspace(cells[0], cells[-1], by_sum.shape[1]), count)
    seen = chances @ _step(cells)
    normal = alike.T @ alike + _RIDGE * np.eye(len(_KNOTS))
    return np.linalg.solve(normal, alike.T @ (seen * (1 - seen) ** (count - 1)))
