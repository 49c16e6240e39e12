"""A linear model with a random intercept for each animal, fitted by REML.

statsmodels' MixedLM has only tests for large samples, which reject far too often with a few
animals. The tests hold this fit against it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, stats

EFFECTS = ["effect", "varies", "F", "df_effect", "df_error", "p", "animals", "scale"]


@dataclass(frozen=True, eq=False)
class MixedFit:
    values: np.ndarray
    design: np.ndarray
    #: (n, n): whether two values are of one animal.
    same: np.ndarray
    #: Between two values of one animal. It may be negative, which keeps balanced tests exact.
    correlation: float

    @cached_property
    def _weights(self) -> np.ndarray:
        # Within an animal, the inverse of a constant correlation is known.
        rho, sizes = self.correlation, self.same.sum(axis=1, keepdims=True)
        return (np.eye(len(sizes)) - self.same * rho / (1 + (sizes - 1) * rho)) / (1 - rho)

    @cached_property
    def _spread(self) -> np.ndarray:
        return np.linalg.inv(self.design.T @ self._weights @ self.design)

    @cached_property
    def coefficients(self) -> np.ndarray:
        return self._spread @ self.design.T @ self._weights @ self.values

    @cached_property
    def variance(self) -> float:
        """Of one value: between animals and within them together."""
        left = self.values - self.design @ self.coefficients
        return float(left @ self._weights @ left) / (len(left) - self.design.shape[1])

    @property
    def deviance(self) -> float:
        rho, sizes = self.correlation, self.same.sum(axis=1)
        logs = ((sizes - 1) * np.log1p(-rho) + np.log1p((sizes - 1) * rho)) / sizes
        freedom = len(sizes) - self.design.shape[1]
        return freedom * np.log(self.variance) + logs.sum() - np.linalg.slogdet(self._spread)[1]

    def test(self, columns: slice) -> tuple[float, int, float, float]:
        """F, both degrees of freedom and p, for the hypothesis that these coefficients are 0."""
        variances, axes = np.linalg.eigh(self._spread[columns, columns])
        f = float(np.mean((self.coefficients[columns] @ axes) ** 2 / variances) / self.variance)
        freedom = self._freedom(columns, variances, axes)
        return f, len(variances), freedom, float(stats.f.sf(f, len(variances), freedom))

    def _freedom(self, columns: slice, variances: np.ndarray, axes: np.ndarray) -> float:
        """Satterthwaite's, for several contrasts as by Fai and Cornelius."""
        gain = self._weights @ self.design @ self._spread
        residual = self._weights - gain @ self.design.T @ self._weights
        parts = (self.same.astype(float), np.eye(len(gain)))
        moved = [residual @ part for part in parts]
        information = np.array([[np.sum(a * b.T) / 2 for a in moved] for b in moved])
        contrasts = gain[:, columns] @ axes
        slopes = np.array([np.sum(contrasts * (part @ contrasts), axis=0) for part in parts])
        doubt = np.sum(slopes * (np.linalg.pinv(information, 1e-10) @ slopes), axis=0)
        each = 2 * variances**2 / doubt
        if each.min() <= 2:
            return float(each.min())
        total = np.sum(each / (each - 2))
        return float(2 * total / (total - len(each)))


def fit_mixed(values: np.ndarray, design: np.ndarray, animals: np.ndarray) -> MixedFit | None:
    """None where the values leave nothing to estimate their scatter from."""
    same = animals[:, None] == animals
    if not np.linalg.matrix_rank(design) == design.shape[1] < len(values):
        return None
    plain = MixedFit(values, design, same, 0.0)
    if plain.variance <= 1e-24 * np.mean(values**2):
        return None
    if min(freedoms(design, animals)) < 1:
        return plain
    lowest = -1 / (same.sum(axis=1).max() - 1)
    best = optimize.minimize_scalar(
        lambda rho: MixedFit(values, design, same, rho).deviance,
        bounds=(0.999 * lowest, 1 - 1e-6),
        options={"xatol": 1e-7},
    )
    return MixedFit(values, design, same, float(best.x))


def freedoms(design: np.ndarray, animals: np.ndarray) -> tuple[int, int]:
    """What is left to estimate the scatter between animals, and within them."""
    both = np.linalg.matrix_rank(np.hstack([design, animals[:, None] == np.unique(animals)]))
    return both - np.linalg.matrix_rank(design), len(animals) - both


def effects(cells: pd.DataFrame, factors: list[str], *, on_logs: bool) -> list[tuple]:
    """Rows of ``EFFECTS``. ``cells`` has a value for each animal and combination of levels."""
    values, animals = cells["value"].to_numpy(), pd.factorize(cells["animal"])[0]
    terms = {name: _contrasts(cells[name]) for name in factors if cells[name].nunique() > 1}
    if len(terms) == 2 and pd.crosstab(*(cells[name] for name in terms)).to_numpy().all():
        a, b = terms.values()
        terms[" × ".join(terms)] = (a[:, :, None] * b[:, None]).reshape(len(a), -1)
    on_logs = on_logs and values.min() > 0
    design = np.hstack([np.ones((len(values), 1)), *terms.values()])
    fit = fit_mixed(np.log(values) if on_logs else values, design, animals)
    if fit is None or freedoms(design, animals)[0] < 1:
        return []
    scale = "logarithms" if on_logs else "values"
    return [
        (name, _varies(terms[name], fit.same), *fit.test(columns), animals.max() + 1, scale)
        for name, columns in _columns(terms).items()
    ]


def _contrasts(levels: pd.Series) -> np.ndarray:
    """They sum to zero, so that an effect is the mean over the other factor's levels."""
    codes, names = pd.factorize(levels)
    return np.vstack([np.eye(len(names) - 1), -np.ones(len(names) - 1)])[codes]


def _columns(terms: Mapping[str, np.ndarray]) -> dict[str, slice]:
    ends = np.cumsum([1, *(own.shape[1] for own in terms.values())])
    return {name: slice(ends[n], ends[n + 1]) for n, name in enumerate(terms)}


def _varies(columns: np.ndarray, same: np.ndarray) -> str:
    is_constant = np.array_equal(columns, columns[same.argmax(axis=1)])
    return "between animals" if is_constant else "within animals"
