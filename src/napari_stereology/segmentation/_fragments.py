"""Proposals that are pieces of another object, and would count it twice."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..objects import Runs
from ..objects._runs import renumbered
from ..objects._voxels import VoxelSet
from ._proposals import Proposals

#: Most objects this near are synapses of their own, so a person must judge.
_NEAR_UM = 0.1
#: Two objects are surely one where this share of the smaller's profile faces the other.
_SURE_SHARE = 0.25


@dataclass(frozen=True)
class Neighbour:
    label: int
    is_sure: bool


def neighbour_of(
    runs: Runs, label: int, among: Iterable[int], spacing: Sequence[float]
) -> Neighbour | None:
    """The nearest of some objects, if it is near enough to be the same one."""
    from scipy.spatial import KDTree

    reach_um = max(_NEAR_UM, 1.5 * spacing[0])
    near = _near(runs, label, reach_um / np.array(spacing)).intersection(list(among))
    if sure := [other for other in near if faces(runs, label, other)]:
        return Neighbour(int(sure[0]), True)
    if not len(near):
        return None
    tree = KDTree(np.transpose(runs.indices(label)) * spacing)

    def gap_um(other: int) -> float:
        points = np.transpose(runs.indices(other)) * spacing
        return float(tree.query(points, distance_upper_bound=reach_um)[0].min())

    least_um, nearest = min((gap_um(other), int(other)) for other in near)
    return Neighbour(nearest, False) if least_um <= reach_um else None


def _near(runs: Runs, label: int, reach: np.ndarray | int) -> pd.Index:
    """The other objects whose boxes come within so many voxels."""
    start, stop = runs.boxes[own := runs.labels.get_loc(label)]
    z, y, x = (np.maximum(runs.boxes[:, 0] - stop, start - runs.boxes[:, 1]) < reach).T
    is_near = z & y & x
    is_near[own] = False
    return runs.labels[is_near]


def faces(runs: Runs, first: int, second: int) -> bool:
    """Whether one goes on in the next section just where the other stops."""
    a, b = runs.only([first]), runs.only([second])
    profiles = (np.bincount(n.rows[:, 0], n.rows[:, 3] - n.rows[:, 2]).max() for n in (a, b))
    facing = VoxelSet.of_runs(a).widened((1, 0, 0)).shared(VoxelSet.of_runs(b))
    return bool(facing >= _SURE_SHARE * min(profiles))


def with_fragments_joined(found: Proposals) -> Proposals:
    """A proposal that is surely a piece of a likelier one becomes part of that."""
    runs, homes = found.runs, dict[int, int]()
    for label in runs.labels:
        likelier = (n for n in _near(runs, label, 1) if n < label and faces(runs, label, n))
        homes[label] = homes.get(next(likelier, 0), label)
    kept, numbers = np.unique(list(homes.values()), return_inverse=True)
    runs = renumbered(runs, numbers + 1)
    return replace(found, runs=runs, table=found.table.loc[kept].set_axis(runs.labels))
