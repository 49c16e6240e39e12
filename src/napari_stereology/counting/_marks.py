"""Count marks that a person placed by the rule, with no segmentation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._blocks.arrays import is_inside, nearest_voxels
from .._common.errors import StereologyError
from ._brick import Brick
from ._count import list_labels
from ._result import Count, SampledBricks, summarise
from ._space import WHOLE, Space


def count_marks(
    marks: pd.DataFrame,
    bricks: Brick | Sequence[Brick],
    *,
    spacing: Sequence[float],
    shape: Sequence[int],
    method: str = "disector",
    space: Space = WHOLE,
) -> Count:
    """Count one mark for each object, placed inside the brick.

    Parameters
    ----------
    marks : DataFrame
        ``z_um``, ``y_um``, ``x_um``, and optionally ``class``, ``first_section``, ``last_section``.
    shape : the stack's (Z, Y, X)
    method : "disector" or "fractional_sections"
        For the disector, an object is marked on its last section. For the other, every object in
        the frame is marked, and weighs its sections in the brick over all its sections.
    """
    if method not in ("disector", "fractional_sections"):
        raise StereologyError("Marks are counted as 'disector' or 'fractional_sections'.")
    sample = SampledBricks.of(bricks, spacing, shape, space)
    places = marks.reindex(columns=["z_um", "y_um", "x_um"]).to_numpy(float)
    if not np.isfinite(places).all():
        raise StereologyError("Each mark needs its z_um, y_um and x_um.")
    voxels = nearest_voxels(places / sample.spacing)
    is_usable, per_brick = ~space.barred.holds(voxels), []
    is_counted, warnings = np.zeros(len(marks), bool), sample.edge_warnings()
    for box in sample.boxes:
        items = np.flatnonzero(is_usable & is_inside(tuple(voxels.T), box))
        is_counted[items] = True
        weights = np.ones(len(items))
        if method != "disector":
            first, last = _spans(marks.iloc[items], voxels[items, 0])
            in_brick = np.minimum(last + 1, box[0].stop) - np.maximum(first, box[0].start)
            weights = in_brick / (last + 1 - first)
            if (cut := (first <= 0) | (last >= shape[0] - 1)).any():
                warnings.append(
                    "The stack's edge may cut off the fraction of "
                    f"{list_labels(marks.index[items[cut]])}. Widen the guard margins."
                )
        per_brick.append((items, weights))
    if not is_counted.all():
        warnings.append(f"Marks outside the counted bricks, and left out: {(~is_counted).sum()}.")
    labels = marks.index.rename("label")
    return summarise(sample, labels, per_brick, marks.get("class"), method, tuple(warnings))


def _spans(marks: pd.DataFrame, sections: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first, last = marks.reindex(columns=["first_section", "last_section"]).to_numpy(float).T
    if (wrong := ~((first <= sections) & (sections <= last))).any():
        raise StereologyError(
            "A fractional count needs each mark's first and last section, with the mark between "
            f"them. Set them for {list_labels(marks.index[wrong])}."
        )
    return first, last
