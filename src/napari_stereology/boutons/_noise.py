"""A microscope's noise constant, from stacks repeated with no true change."""

from dataclasses import dataclass, field
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._common.errors import StereologyError
from ._repeats import Checks, checked
from ._turnover import checked_weights

_EDGES = (0, 1, 1.5, 2, 2.5, 3, 4, 6, np.inf)
# Peaks below the shaft's own brightness are ripples whose size the fit bounds, and so vary less.
_LEAST_WEIGHT = 1.0
_LEAST_SITES, _RELIABLE_SITES, _RESAMPLES = 5, 100, 1000


@dataclass(frozen=True, eq=False)
class Noise:
    alpha: float
    #: 95%, by resampling sites.
    interval: tuple[float, float]
    sites: int
    #: By weight: how many peaks the first stack has, and the repeats' precision and recall.
    agreement: pd.DataFrame
    seed: int
    warnings: tuple[str, ...]
    #: Whether the repeats bear out the model of which α is the constant.
    checks: Checks = field(default_factory=Checks, repr=False)


def noise(weights: Any, detected: Any = None, *, seed: int = 0) -> Noise:
    """Estimate α as the mean of (w₁ − w₂)² over the mean weight, for peaks found in both stacks.

    Pairs with a mean weight under 1 are left out.
    ``weights`` and ``detected`` are sites by repeats, as from :func:`follow`.
    """
    weights = checked_weights(weights)
    detected = np.ones(weights.shape, bool) if detected is None else np.asarray(detected, bool)
    a, b = np.array(list(combinations(range(weights.shape[1]), 2))).T
    means = (weights[:, a] + weights[:, b]) / 2
    is_pair = detected[:, a] & detected[:, b] & (means >= _LEAST_WEIGHT)
    ratios = is_pair * (weights[:, a] - weights[:, b]) ** 2 / np.where(is_pair, means, 1)
    sums, pairs = (values.sum(axis=1)[is_pair.any(axis=1)] for values in (ratios, is_pair))
    if len(sums) < _LEAST_SITES:
        raise StereologyError(
            f"Only {len(sums)} boutons were found in two repeats, too few for α. Trace more axons."
        )
    if sums.sum() < 1e-6 * pairs.sum():
        raise StereologyError("The repeats are the same image. Choose stacks taken separately.")
    rng = np.random.default_rng(seed)
    draws = (rng.integers(len(sums), size=len(sums)) for _ in range(_RESAMPLES))
    low, high = np.quantile([sums[n].sum() / pairs[n].sum() for n in draws], (0.025, 0.975))
    few = f"α rests on only {len(sums)} sites. Trace more axons, for {_RELIABLE_SITES} or more."
    checks = checked(weights, detected, _LEAST_WEIGHT)
    return Noise(
        float(sums.sum() / pairs.sum()),
        (float(low), float(high)),
        len(sums),
        _agreement(weights, detected),
        seed,
        (few, *checks.warnings) if len(sums) < _RELIABLE_SITES else tuple(checks.warnings),
        checks,
    )


def _agreement(weights: np.ndarray, detected: np.ndarray) -> pd.DataFrame:
    """The first stack is the standard, as in the paper."""
    is_shared, rows = detected[:, :1] & detected[:, 1:], {}
    for low, high in pairwise(_EDGES):
        here = detected & (weights >= low) & (weights < high)
        precision, recall = is_shared[here[:, 1:]], is_shared[here[:, 0]]
        shares = [found.mean() if found.size else np.nan for found in (precision, recall)]
        rows[f"{low:g} to {high:g}" if high < np.inf else f"over {low:g}"] = len(recall), *shares
    table = pd.DataFrame.from_dict(rows, "index", columns=["peaks", "precision", "recall"])
    return table.rename_axis("weight")
