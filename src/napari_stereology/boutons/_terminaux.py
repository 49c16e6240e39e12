"""Boutons on stalks, which a person marks and which are counted apart."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._common.errors import StereologyError
from ._profile import Profile
from ._sizes import ZYX

#: A peak this near to a mark (z, y, x) is the marked bouton, seen from the axon.
_SAME_UM = np.array([3.0, 1.2, 1.2])


def without_terminaux(
    sites: pd.DataFrame, profiles: Sequence[Profile], marks: Iterable[tuple[int, Any]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """``Followed.boutons`` without the sites that have been marked, and ``Followed.terminaux``."""
    rows, taken = [], set()
    for time, point in marks:
        if not 0 <= time < len(profiles) or np.shape(point) != (3,):
            raise StereologyError("Give each terminaux bouton as a time and a point (z, y, x).")
        rows.append((time, *point, profiles[time].locate(np.asarray(point))))
        peaks = sites[(sites["time"] == time) & (sites["origin"] != "filled")]
        gaps = np.linalg.norm((peaks[ZYX].to_numpy() - point) / _SAME_UM, axis=1)
        if (gaps < 1).any():
            taken.add(peaks["site"].iloc[gaps.argmin()])
    kept = sites[~sites["site"].isin(taken)].reset_index(drop=True)
    marked = pd.DataFrame(rows, columns=["time", *ZYX, "position_um"])
    return kept.assign(site=np.arange(len(kept)) // len(profiles)), marked
