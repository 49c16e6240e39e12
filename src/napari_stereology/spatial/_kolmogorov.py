"""The Kolmogorov–Smirnov comparison of curves, for reproducing Merchán-Pérez and others."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._blocks.arrays import Progress
from ._envelope import estimators_for_test, lattice_note, simulated_curves
from ._functions import default_range_um
from ._models import Model
from ._pattern import Pattern, need_points

WEAKNESS = (
    "The Kolmogorov–Smirnov comparison is only for reproducing the paper. It treats a curve's "
    "values as independent, so its p-value depends on the distances chosen, and a large one is no "
    "evidence of a fit. Decide by the envelope test."
)
# The paper does not give its distances. The p-values in its Table 2 are those of so many values.
VALUES = {"G": 30, "F": 30, "K": 25}
SIMULATIONS = 100


def compare_values(observed: np.ndarray, reference: np.ndarray) -> tuple[float, float]:
    """The distance and the large-sample p-value, taking two curves' values for two samples."""
    from scipy.special import kolmogorov

    both = np.concatenate([observed, reference])
    a, b = (np.searchsorted(np.sort(curve), both, side="right") for curve in (observed, reference))
    distance = np.abs(a - b).max() / len(observed)
    return float(distance), float(kolmogorov(distance * np.sqrt(len(observed) / 2)))


def ks_comparison(
    pattern: Pattern,
    *,
    null: str = "csr",
    sizes: str = "lognormal",
    rule: str = "redraw",
    r_max_um: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """The paper's test, which is not a valid one: ``attrs["warnings"]`` says why.

    Uncorrected G and F, and translation-corrected K, are compared with the Poisson curves, or with
    the mean of 100 simulations for "rsa" and on a lattice. Returns ``r_max_um``, ``distance`` and
    ``p_value`` by function.
    """
    model = Model.of(null, pattern.diameters_um, sizes, rule)
    curves = paper_curves(pattern, model, r_max_um=r_max_um, seed=seed, progress=progress)
    rows = {name: (own.r[-1], *own.comparison) for name, own in curves.items()}
    index = pd.Index(rows, name="function")
    table = pd.DataFrame(rows.values(), index, ["r_max_um", "distance", "p_value"])
    table.attrs["warnings"] = (WEAKNESS, *lattice_note([pattern]), *model.warnings)
    return table


@dataclass(frozen=True, eq=False)
class PaperCurves:
    r: np.ndarray
    observed: np.ndarray
    #: A row for each simulation, or the one Poisson curve.
    model: np.ndarray

    @property
    def comparison(self) -> tuple[float, float]:
        return compare_values(self.observed, self.model.mean(axis=0))


def paper_curves(
    pattern: Pattern,
    model: Model,
    *,
    r_max_um: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> dict[str, PaperCurves]:
    need_points(pattern, 2)
    found = {}
    for function, count in VALUES.items():
        r = np.linspace(0, r_max_um or default_range_um(function, [pattern]), count)
        (estimator,) = estimators_for_test(function, None, r, [pattern])
        if model.diameters_um is None and pattern.lattice is None:
            curves = estimator.under_randomness([pattern])[None]
        else:
            curves = simulated_curves([pattern], [model], [estimator], SIMULATIONS, seed, progress)
            curves = curves[1:]
        found[function] = PaperCurves(r, estimator.pooled([pattern]), curves)
    return found
