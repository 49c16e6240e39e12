"""Where the variance lies, and how many animals and stacks a difference needs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from ..._common.errors import StereologyError
from .mixed import fit_mixed, freedoms

_MOST_ANIMALS = 1000


@dataclass(frozen=True)
class Variation:
    """Coefficients of variation of one stack's value, whose squares add up.

    With one stack from each animal, ``stacks`` is NaN and is part of ``animals``. ``counting``
    is what larger bricks would lessen. It is NaN where unknown, and is then part of ``stacks``.
    """

    animals: float
    stacks: float
    counting: float

    def power(self, difference: float, *, animals: int, stacks: int = 1) -> float:
        """The chance that Welch's test at 5% finds a difference between two groups.

        ``difference`` is a share of the first group's mean: −0.2 for a loss of a fifth.
        ``animals`` is for each group, and ``stacks`` for each animal.
        """
        if not -1 < difference < np.inf or animals < 2 or stacks < 1:
            raise StereologyError(
                "Power needs a difference above −100%, and at least two animals and one stack."
            )
        between, within, counting = np.nan_to_num([self.animals, self.stacks, self.counting]) ** 2
        means = np.array([1, 1 + difference])
        variances = means**2 * (between + within / stacks) + means * counting / stacks
        return _welch_power(difference, variances / animals, animals - 1)

    def needed(self, difference: float, *, power: float = 0.8) -> pd.DataFrame:
        """``animals`` in each group, and their ``power``, by the ``stacks`` of each."""
        rows = {}
        for stacks in (1,) if np.isnan(self.stacks) else (1, 2, 3, 5, 10):
            low, high = 1, _MOST_ANIMALS
            while high - low > 1:
                middle = (low + high) // 2
                is_enough = self.power(difference, animals=middle, stacks=stacks) >= power
                low, high = (low, middle) if is_enough else (middle, high)
            rows[stacks] = high, self.power(difference, animals=high, stacks=stacks)
        return pd.DataFrame(rows.values(), pd.Index(rows, name="stacks"), ["animals", "power"])


def _welch_power(difference: float, variances: np.ndarray, freedom: int) -> float:
    """Averaged over how the two groups' sample variances may stand to each other."""
    if not variances.sum():
        return float(difference != 0)
    share = stats.beta.ppf((np.arange(32) + 0.5) / 32, freedom / 2, freedom / 2)
    a, b = 2 * variances[0] * share, 2 * variances[1] * (1 - share)
    bound = stats.t.ppf(0.975, freedom * (a + b) ** 2 / (a**2 + b**2))
    bound *= np.sqrt((a + b) / variances.sum())
    shift = min(abs(difference) / np.sqrt(variances.sum()), 30)
    tails = stats.nct.sf(bound, 2 * freedom, shift) + stats.nct.sf(bound, 2 * freedom, -shift)
    return float(np.mean(tails))


def variation_of(samples: pd.DataFrame, cells: np.ndarray) -> Variation | None:
    """From the columns value, error and animal. ``cells`` numbers the samples that share a mean."""
    means = samples["value"].groupby(cells).transform("mean").to_numpy()
    samples, cells, means = samples[means > 0], cells[means > 0], means[means > 0]
    if samples.empty:
        return None
    design, animals = (cells[:, None] == np.unique(cells)) * 1.0, pd.factorize(samples["animal"])[0]
    between, within = freedoms(design, animals)
    fit = fit_mixed(samples["value"].to_numpy() / means, design, animals)
    if fit is None or between < 1:
        return None
    counting = ((samples["error"] / means) ** 2).mean()
    of_animals = max(fit.correlation, 0) * fit.variance
    rest = max(fit.variance - of_animals - np.nan_to_num(counting), 0)
    parts = (of_animals, rest, counting) if within else (rest, np.nan, counting)
    return Variation(*np.sqrt(parts).tolist())
