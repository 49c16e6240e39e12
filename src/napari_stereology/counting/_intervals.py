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


def scatter_variance(counts: np.ndarray, sizes: np.ndarray) -> float:
    """The variance of the total that the scatter of counts about one density implies."""
    if len(counts) < 2:
        return 0.0
    residuals = counts - sizes * counts.sum() / sizes.sum()
    return float((residuals**2).sum() / (1 - (sizes**2).sum() / sizes.sum() ** 2))


def allow_for_scatter(poisson: float, counts: np.ndarray, sizes: np.ndarray) -> float:
    """The Poisson variance, raised where bricks differ more than it explains.

    Only the excess is uncertain, which sets the degrees of freedom (Satterthwaite). The
    result includes the widening from the normal to the t quantile.
    """
    scatter = scatter_variance(counts, sizes)
    if scatter <= poisson:
        return poisson
    freedom = (len(counts) - 1) * (scatter / (scatter - poisson)) ** 2
    return scatter * float(special.stdtrit(freedom, 0.975) / Z) ** 2


def count_interval(
    weights: np.ndarray, counts: np.ndarray, sizes: np.ndarray
) -> tuple[float, float]:
    """The interval of a total, from each object's weight and each brick's count and size."""
    variance = allow_for_scatter(float((weights**2).sum()), counts, sizes)
    return gamma_interval(float(weights.sum()), variance)
