"""The weight that a brick gives each object, under each counting rule."""

from collections.abc import Sequence

import numpy as np

from .._blocks.arrays import Box, box_start, box_stop
from .._blocks.kernels import kernel, or_interpreted
from .._common.errors import StereologyError
from ..objects import Runs
from ..objects._voxels import VoxelSet, positions
from ._space import Space

METHODS = ("brick", "disector", "fractional", "fractional_sections")
_BRICK, _DISECTOR, _FRACTIONAL = range(3)


def check_method(method: str) -> None:
    if method not in METHODS:
        raise StereologyError(f"There is no method {method!r}. Use one of {', '.join(METHODS)}.")


def weights_in(
    runs: Runs, box: Box, exclude: Sequence[str], method: str, space: Space
) -> np.ndarray:
    """Each object's weight in the part of a brick that may be counted."""
    if not space.cuts(box):
        return brick_weights(runs, box, exclude, method)
    # What is left is no box. But each of its voxels is one, and their weights add up.
    near = np.all((runs.boxes[:, 0] < box_stop(box)) & (runs.boxes[:, 1] > box_start(box)), axis=1)
    some, usable, weights = runs.only(runs.values[near]), space.usable(box), np.zeros(len(near))
    if near.any():
        is_fractional = method == "fractional"
        weights[near] = (
            usable.in_each(some) / some.voxels
            if is_fractional
            else _by_last_voxels(some, usable, exclude, method)
        )
    return weights


def _by_last_voxels(
    runs: Runs, usable: VoxelSet, exclude: Sequence[str], method: str
) -> np.ndarray:
    """A brick of one voxel counts an object, or a profile, whose last voxel it is."""
    sign = np.where(np.array(exclude) == "low", -1, 1)
    z, y, first, stop = runs.rows.T
    ends = np.column_stack([z, y, stop - 1 if sign[2] > 0 else first]) * sign
    starts = runs.offsets[:-1]
    if method == "fractional_sections":
        starts = np.union1d(starts, np.flatnonzero(np.diff(z)) + 1)
    groups = np.searchsorted(starts, np.arange(len(z)), side="right")
    last = np.lexsort((positions(ends), groups))[np.append(starts[1:], len(z)) - 1]
    owners = np.searchsorted(runs.offsets, starts, side="right") - 1
    return np.bincount(owners, usable.holds(ends[last] * sign)) / np.bincount(owners)


def brick_weights(runs: Runs, box: Box, exclude: Sequence[str], method: str) -> np.ndarray:
    """Each object's weight. Over bricks that tile a stack, an object's weights sum to 1."""
    start, stop = box_start(box), box_stop(box)
    near = np.flatnonzero(np.all((runs.boxes[:, 0] < stop) & (runs.boxes[:, 1] > start), axis=1))
    inside = np.all((runs.boxes[near, 0] >= start) & (runs.boxes[near, 1] <= stop), axis=1)
    weights = np.zeros(len(runs.values))
    weights[near[inside]] = 1
    low = np.array([face == "low" for face in exclude])
    for_kernel = (runs.rows, runs.offsets, near[~inside], start, stop, low, METHODS.index(method))
    weights[near[~inside]] = _weights(*for_kernel)
    return weights


@or_interpreted
@kernel()
def _weights(
    rows: np.ndarray,
    offsets: np.ndarray,
    items: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    low: np.ndarray,
    method: int,
) -> np.ndarray:
    weights = np.empty(len(items))
    for n, i in enumerate(items):
        own = rows[offsets[i] : offsets[i + 1]]
        if method == _DISECTOR:
            last = own[0, 0] if low[0] else own[-1, 0]
            first_run, last_run = np.searchsorted(own[:, 0], np.array([last, last + 1]))
            own = own[first_run:last_run]
        weights[n] = _weight(own, start, stop, low, method)
    return weights


@kernel()
def _weight(
    rows: np.ndarray, start: np.ndarray, stop: np.ndarray, low: np.ndarray, method: int
) -> float:
    voxels = voxels_inside = sections = sections_inside = np.int64(0)
    later_section = later_in_slab = False
    for r in range(len(rows)):
        z, y, x0, x1 = rows[r, 0], rows[r, 1], rows[r, 2], rows[r, 3]
        new_section = r == 0 or z != rows[r - 1, 0]
        voxels += x1 - x0
        sections += new_section
        if not start[0] <= z < stop[0]:
            later_section |= (z < start[0]) == low[0]
            continue
        sections_inside += new_section
        if not start[1] <= y < stop[1]:
            later_in_slab |= (y < start[1]) == low[1]
            continue
        later_in_slab |= x0 < start[2] if low[2] else x1 > stop[2]
        voxels_inside += max(min(x1, stop[2]) - max(x0, start[2]), 0)
    if method == _FRACTIONAL:
        return voxels_inside / voxels
    if voxels_inside == 0 or later_in_slab:
        return 0.0
    if method in (_BRICK, _DISECTOR):
        return 0.0 if later_section else 1.0
    return sections_inside / sections
