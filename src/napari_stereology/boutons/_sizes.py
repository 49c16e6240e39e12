"""Weights against sizes that were measured in EM, as in Figure 4 of Gala et al."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._common.errors import StereologyError, first_few
from .._common.intervals import Z

ZYX = ["z_um", "y_um", "x_um"]
# A place that is read off the image is much less sure along the optical axis.
_REACH_UM = np.array([3.0, 1.0, 1.0])
_LEAST_BOUTONS = 4
_FIT = ["boutons", "r", "low", "high", "p", "slope", "intercept"]


@dataclass(frozen=True, eq=False)
class Related:
    #: The boutons that have a row in the table, with its sizes.
    boutons: pd.DataFrame
    #: By size: Pearson's r with its 95% interval and p, and the line from weight to size.
    fits: pd.DataFrame
    warnings: tuple[str, ...]


def size_columns(table: pd.DataFrame) -> list[str]:
    """Those that are headed as a volume or an area. They must hold numbers."""
    named = [n for n in table.columns if re.search(r"vol|area|surface|size", str(n), re.IGNORECASE)]
    found = [name for name in named if table[name].notna().any()]
    if not found:
        raise StereologyError(
            "The table has no sizes. Fill in a column whose heading has 'volume' or 'area' in it."
        )
    for name in found:
        numbers = pd.to_numeric(table[name], errors="coerce")
        if (is_bad := table[name].notna() & ~numbers.between(0, np.inf, "left")).any():
            raise StereologyError(
                f"The column {name!r} holds {table.loc[is_bad, name].iloc[0]!r}. Give a size "
                "without its unit, or leave the cell empty."
            )
    return found


def relate(boutons: pd.DataFrame, sizes: pd.DataFrame) -> Related:
    """Relate the weights of one time point to a table of volumes or areas.

    Both have the columns z_um, y_um and x_um, in that time's stack. Each row of ``sizes`` goes to
    one bouton within 1 µm, or 3 µm in z. Its columns with "volume" or "area" in their names are
    related, each in its own unit.
    """
    from scipy.optimize import linear_sum_assignment

    if lacking := [name for name in ZYX if name not in sizes]:
        raise StereologyError(f"The table of sizes needs the column {lacking[0]}.")
    columns = size_columns(sizes)
    sizes = sizes.dropna(subset=columns, how="all")
    offsets = sizes[ZYX].to_numpy(float)[:, None] - boutons[ZYX].to_numpy(float)
    gaps = np.fmin(np.linalg.norm(offsets / _REACH_UM, axis=2), 1)
    rows, peaks = linear_sum_assignment(gaps)
    rows, peaks = (own[gaps[rows, peaks] < 1] for own in (rows, peaks))
    if len(rows) < _LEAST_BOUTONS:
        raise StereologyError(
            f"Only {len(rows)} of the table's {len(sizes)} sizes lie at a bouton: too few. "
            "Check the time point, and that places are in µm in the light stack."
        )
    found = boutons.iloc[peaks].assign(**{n: sizes[n].to_numpy(float)[rows] for n in columns})
    fits = {name: _fit(*found[["weight", name]].dropna().to_numpy().T) for name in columns}
    astray = sizes.iloc[np.setdiff1d(np.arange(len(sizes)), rows)]
    places = [f"x {n.x_um:.1f}, y {n.y_um:.1f}" for n in astray[ZYX].itertuples()]
    warning = f"Left out, as no bouton lies there: the sizes at {first_few(places, 3)} µm."
    return Related(
        found.reset_index(drop=True),
        pd.DataFrame.from_dict(fits, "index", float, _FIT).rename_axis("size"),
        (warning,) if places else (),
    )


def _fit(weights: np.ndarray, sizes: np.ndarray) -> tuple[float, ...]:
    from scipy import stats

    if len(sizes) < _LEAST_BOUTONS or not (np.ptp(weights) and np.ptp(sizes)):
        return len(sizes), *[np.nan] * (len(_FIT) - 1)
    line, half = stats.linregress(weights, sizes), Z / np.sqrt(len(sizes) - 3)
    ends = np.tanh(
        np.arctanh(np.clip(line.rvalue, -1 + 1e-12, 1 - 1e-12)) + np.array([-half, half])
    )
    return len(sizes), line.rvalue, *ends, line.pvalue, line.slope, line.intercept
