"""The distribution of diameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._common.errors import StereologyError


@dataclass(frozen=True, eq=False)
class SizeFit:
    """
    Attributes
    ----------
    mu, sigma : float
        The mean and SD of ln(diameter in µm). Add ln 1000 to ``mu`` for nm.
    table : DataFrame by distribution
        ``shape``, ``scale_um``, ``mean_um``, ``sd_um``, ``aic`` (lower is better) and
        ``ks_distance``, the largest gap between the fitted and the measured distribution.
    """

    diameters_um: np.ndarray
    mu: float
    sigma: float
    table: pd.DataFrame
    warnings: tuple[str, ...]

    @property
    def best(self) -> str:
        return str(self.table["aic"].idxmin())

    def density(self, name: str, diameters_um: np.ndarray) -> np.ndarray:
        fit = self.table.loc[name]
        return _families()[name].pdf(diameters_um, fit["shape"], scale=fit["scale_um"])


def _families() -> dict[str, Any]:
    from scipy import stats

    return {"log-normal": stats.lognorm, "gamma": stats.gamma, "Weibull": stats.weibull_min}


def usable_diameters(diameters_um: Any) -> tuple[np.ndarray, tuple[str, ...]]:
    """Those above zero, and a warning if there are others, as for objects of one voxel."""
    if diameters_um is None:
        raise StereologyError("This needs the objects' diameters. Choose a column that holds them.")
    try:
        values = np.asarray(diameters_um, float).ravel()
    except (TypeError, ValueError):
        raise StereologyError("Diameters must be numbers, in µm.") from None
    if np.any(values < 0) or np.isinf(values).any() or not np.any(values > 0):
        raise StereologyError(
            "Diameters must be finite and above zero. Check that the right column was chosen."
        )
    usable = values[values > 0]
    lacking = f"{len(values) - len(usable)} of {len(values)} diameters are missing or zero"
    return usable, (f"{lacking}, and were not used.",) if len(usable) < len(values) else ()


def lognormal_moments(mu: float, sigma: float) -> tuple[float, float]:
    """The mean and variance of a log-normal distribution, in the unit whose logarithm was taken."""
    mean = np.exp(mu + sigma**2 / 2)
    return float(mean), float(mean**2 * np.expm1(sigma**2))


def fit_sizes(diameters_um: Any) -> SizeFit:
    """Fit log-normal, gamma and Weibull distributions by maximum likelihood."""
    from scipy.stats import kstest

    values, warnings = usable_diameters(diameters_um)
    logs = np.log(values)
    if len(values) < 5 or logs.std() < 1e-4:
        raise StereologyError(
            "Too few different diameters to fit a distribution. Measure at least five objects."
        )
    rows, typical = {}, np.exp(logs.mean())
    for name, family in _families().items():
        # The search starts near 1, whatever the size of the objects.
        shape, _, scale = family.fit(values / typical, floc=0)
        fit = family(shape, scale=scale * typical)
        aic, gap = 4 - 2 * fit.logpdf(values).sum(), kstest(values, fit.cdf, method="asymp")[0]
        rows[name] = (shape, scale * typical, fit.mean(), fit.std(), aic, gap)
    columns = ["shape", "scale_um", "mean_um", "sd_um", "aic", "ks_distance"]
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="distribution"), columns)
    return SizeFit(values, float(logs.mean()), float(logs.std()), table, warnings)
