"""95% intervals for sums of weights."""

import numpy as np
from scipy import special

Z = float(special.ndtri(0.975))


def gamma_interval(total: float, variance: float, next_weight: float = 1.0) -> tuple[float, float]:
    """Fay and Feuer's interval. For whole counts it is the exact Poisson one.

    ``next_weight`` is what one more object could add.
    """
    return (
        _gamma_quantile(0.025, total, variance) if total > 0 else 0.0,
        _gamma_quantile(0.975, total + next_weight, variance + next_weight**2),
    )


def _gamma_quantile(probability: float, mean: float, variance: float) -> float:
    return float(special.gammaincinv(mean**2 / variance, probability) * variance / mean)


def share_interval(share: float, size: float) -> tuple[float, float]:
    """Clopper and Pearson's, for a share of so many objects."""
    hits = share * size
    low = special.betaincinv(hits, size - hits + 1, 0.025) if share > 0 else 0.0
    high = special.betaincinv(hits + 1, size - hits, 0.975) if share < 1 else 1.0
    return float(low), float(high)


def scatter_variance(counts: np.ndarray, sizes: np.ndarray) -> float:
    """The variance of the total that the scatter of counts about one density implies."""
    if np.count_nonzero(sizes) < 2:
        return 0.0
    residuals = counts - sizes * counts.sum() / sizes.sum()
    return float((residuals**2).sum() / (1 - (sizes**2).sum() / sizes.sum() ** 2))


def widened(variance: float, estimated: float, freedom: float) -> float:
    """A variance times (t / z)², where only its ``estimated`` part is uncertain (Satterthwaite)."""
    if estimated <= 0:
        return variance
    return variance * float(special.stdtrit(freedom * (variance / estimated) ** 2, 0.975) / Z) ** 2


def allow_for_scatter(poisson: float, counts: np.ndarray, sizes: np.ndarray) -> float:
    """The Poisson variance, raised where bricks differ more than it explains."""
    variance = max(scatter_variance(counts, sizes), poisson)
    return widened(variance, variance - poisson, int(np.count_nonzero(sizes)) - 1)


def count_interval(
    weights: np.ndarray, counts: np.ndarray, sizes: np.ndarray, *, whole: bool
) -> tuple[float, float]:
    """The interval of a total, from each object's weight and each brick's count and size."""
    poisson = float((weights**2).sum())
    if not poisson:
        return gamma_interval(0, 0)
    variance = allow_for_scatter(poisson, counts, sizes)
    # A few fractions seldom show how large one can be, and in patchy tissue objects come in groups.
    largest = 1.0 if whole else max(weights.max(), weights.max() ** 0.5)
    return gamma_interval(float(weights.sum()), variance, largest * variance / poisson)


def systematic_variance(series: np.ndarray, noise: float) -> float:
    """What the choice of evenly spaced slabs adds to their total (Gundersen and Jensen, m = 1)."""
    if len(series) < 3:
        return 0.0
    a, b, c = (float(series[lag:] @ series[: len(series) - lag]) for lag in range(3))
    return max((3 * (a - noise) - 4 * b + c) / 240, 0.0)
