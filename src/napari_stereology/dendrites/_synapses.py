"""Which dendrite a segmented synapse lies on, and at which origin it counts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._blocks.arrays import Array, Progress, as_triple
from ..calibration._spacing import check_spacing
from ..objects._runs import scan
from ._labels import Dendrite
from ._sides import toward_vesicles

_MOST_VOXELS = 2000


def assign_synapses(
    dendrites: Mapping[Any, Dendrite],
    synapses: Array,
    *,
    spacing: Sequence[float],
    image: Array | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Give each synapse to the dendrite that it touches most.

    With ``image``, a cell that lies on the side of the vesicles gets none, where they are plain.

    Returns
    -------
    DataFrame by label, of the synapses that touch one
        ``dendrite``, its key; ``origin``, the row in its origins, or -1 on the shaft; and
        ``z_um``, ``y_um``, ``x_um``, where it counts: at that origin, or on the shaft.
        ``attrs["presynaptic"]`` lists the synapses that were left out for their vesicles.
    """
    sides, runs = np.array(check_spacing(spacing)), scan(synapses, progress=progress)
    # Touching means lying in a neighbouring voxel or cell, however deep the sections are.
    trees = {key: KDTree(n._body.points / n._body.sides) for key, n in dendrites.items()}
    rows, presynaptic = {}, []
    for done, label in enumerate(runs.labels):
        points = np.transpose(runs.indices(label)) * sides
        points = points[:: -(-len(points) // _MOST_VOXELS)]
        contacts = {key: _touched(trees[key], n, points) for key, n in dendrites.items()}
        if image is not None and any(map(len, contacts.values())):
            toward = toward_vesicles(image, runs.indices(label), as_triple(sides))
            contacts = {
                k: n for k, n in contacts.items() if not _is_on_side(dendrites[k], points, toward)
            }
            if not any(map(len, contacts.values())):
                presynaptic.append(int(label))
        key = max(contacts, key=lambda n: len(contacts[n]), default=None)
        if len(contacts.get(key, ())) and (place := _place(dendrites[key], contacts[key])):
            rows[label] = (key, *place)
        if progress is not None:
            progress(done + 1, len(runs.labels))
    columns = ["dendrite", "origin", "z_um", "y_um", "x_um"]
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="label"), columns)
    table.attrs["presynaptic"] = presynaptic
    return table


def _touched(tree: KDTree, dendrite: Dendrite, points: np.ndarray) -> np.ndarray:
    gaps, cells = tree.query(points / dendrite._body.sides, distance_upper_bound=1.5)
    return cells[np.isfinite(gaps)]


def _is_on_side(cell: Dendrite, synapse_um: np.ndarray, toward: np.ndarray | None) -> bool:
    if toward is None:
        return False
    step = toward * (0.06 + 2 * np.std(synapse_um @ toward))
    ahead, behind = (cell._body.holds(synapse_um + sign * step).mean() for sign in (1, -1))
    return bool(ahead > 2 * behind)


def _place(dendrite: Dendrite, cells: np.ndarray) -> tuple[Any, ...]:
    """Empty for a synapse on a side branch."""
    owner = int(np.bincount(dendrite._owners[cells] + 2).argmax()) - 2
    if owner == -2:
        return ()
    return owner, *(dendrite.origins[owner] if owner >= 0 else dendrite._body.points[cells].mean(0))
