"""A priority flood: one pass yields the region around a seed for every tolerance."""

from dataclasses import dataclass

import numba
import numpy as np

from ._patches import SHIFT, Patches, fill_patch
from ._window import Window

_QUEUED, _TAKEN = 1, 2
_MORE, _WHOLE, _FULL, _AT_SIDE = range(4)


@dataclass(frozen=True)
class Flood:
    """Voxels in the order in which a rising level reaches them.

    The first n voxels are the region at ``level[n - 1]``, and ``edge[n - 1]`` is the mean step
    in grey across that region's outline.
    """

    order: np.ndarray
    level: np.ndarray
    edge: np.ndarray
    #: Every region below this level is whole. From it on, the flood was cut short.
    cut_at: float
    #: Whether it was cut by a side of the window, rather than by the number of voxels.
    at_side: bool

    def size_at(self, level: float | np.ndarray) -> np.ndarray:
        return np.searchsorted(self.level, level, side="right")


def flood(
    window: Window, sign: int, seed: np.ndarray, *, top: float, most: int, open_sides: np.ndarray
) -> Flood:
    """Flood face-connected voxels, of blurred grey times ``sign``, up to the level ``top``.

    ``open_sides``, shape (2, 3), marks the low and high sides beyond which the image goes on:
    reaching one cuts the flood, as does holding ``most`` voxels.
    """
    walls = window.walls
    start, most = int(np.ravel_multi_index(tuple(seed), walls.shape)), min(most, walls.size)
    level = sign * window.blurred(tuple(slice(n, n + 1) for n in seed)).item()
    given = (window.patches, np.float32(sign), walls.ravel(), start, level, float(top), most)
    order, levels, edges, level, ending = _flood(*given, open_sides)
    return Flood(order, levels, edges, np.inf if ending == _WHOLE else level, ending == _AT_SIDE)


@numba.njit(cache=True, nogil=True)
def _flood(
    patches: Patches,
    sign: np.float32,
    walls: np.ndarray,
    start: int,
    level: float,
    top: float,
    most: int,
    open_sides: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, int]:
    """Patches are blurred out here: a call inside the loop would count references at each voxel."""
    room = min(6 * most + 1, len(walls))
    # Voxels at or below the level need no sorting, and a plain queue spreads evenly over them.
    below, above = np.empty(room, np.int64), np.empty(room, np.int64)
    below[0], state = start, np.zeros(len(walls), np.uint8)
    order, levels, edges = np.empty(most, np.int64), np.empty(most), np.empty(most, np.float32)
    image = (patches.blurred.ravel(), patches.blurred.shape, patches.is_done, sign, walls)
    queues, result = (below, above, state), (order, levels, edges)
    reached = (np.int64(0), np.int64(0), np.int64(1), np.int64(0), np.int64(0), 0.0, level)
    while True:
        ending, patch, reached = _advance(image, queues, result, reached, top, open_sides)
        if ending != _MORE:
            n = reached[0]
            return order[:n], levels[:n], edges[:n], reached[-1], ending
        fill_patch(patches, patch[0], patch[1], patch[2])


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _advance(
    image: tuple, queues: tuple, result: tuple, reached: tuple, top: float, open_sides: np.ndarray
) -> tuple[int, tuple[int, int, int], tuple]:
    """Take voxels until the flood ends, or needs a patch that is not yet blurred."""
    grey, shape, is_done, sign, walls = image
    (below, above, state), (order, levels, edges) = queues, result
    n, next_below, n_below, n_above, faces, step_sum, level = reached
    strides, ending, patch = (shape[1] * shape[2], shape[2], 1), _MORE, (0, 0, 0)
    while True:
        if next_below == n_below:
            if n_above == 0:
                ending = _WHOLE
                break
            below[n_below] = _pop(above, n_above) & 0xFFFFFFFF
            level = float(sign * grey[below[n_below]])
            n_below, n_above = n_below + 1, n_above - 1
        i = below[next_below]
        z, rest = np.uint32(i) // np.uint32(strides[0]), np.uint32(i) % np.uint32(strides[0])
        y, x = rest // np.uint32(shape[2]), rest % np.uint32(shape[2])
        position, patch = (np.int64(z), np.int64(y), np.int64(x)), (-1, 0, 0)
        for side in range(2):
            for axis in range(3):
                if position[axis] != side * (shape[axis] - 1):
                    beside = _patch_beside(position, axis, 2 * side - 1)
                    if not is_done[beside]:
                        patch = beside
                elif open_sides[side, axis]:
                    ending = _AT_SIDE
        ending = _FULL if n == len(order) else ending
        if ending != _MORE or patch[0] >= 0:
            break
        next_below, state[i] = next_below + 1, _TAKEN
        for side in range(2):
            for axis in range(3):
                j = np.uint64(i + (2 * side - 1) * strides[axis])
                if position[axis] == side * (shape[axis] - 1) or walls[j]:
                    continue
                # Steps between sections say more about the cutting than about the object.
                if axis > 0:
                    step_sum += sign * (grey[j] - grey[i])
                    faces += -1 if state[j] == _TAKEN else 1
                if state[j] == 0:
                    state[j] = _QUEUED
                    if sign * grey[j] <= level:
                        below[n_below] = j
                        n_below += 1
                    elif sign * grey[j] <= top:
                        _push(above, n_above, _key(sign * grey[j], np.int64(j)))
                        n_above += 1
        order[n], levels[n], edges[n] = i, level, step_sum / max(faces, 1)
        n += 1
    return ending, patch, (n, next_below, n_below, n_above, faces, step_sum, level)


@numba.njit(cache=True, nogil=True)
def _patch_beside(voxel: tuple[int, int, int], axis: int, step: int) -> tuple[int, int, int]:
    y, x = voxel[1] + step * (axis == 1), voxel[2] + step * (axis == 2)
    return voxel[0] + step * (axis == 0), y >> SHIFT, x >> SHIFT


@numba.njit(cache=True, nogil=True)
def _key(grey: np.float32, index: int) -> int:
    """One integer that sorts as (grey, index) does."""
    bits = np.int64(np.float32(grey).view(np.int32))
    return (bits if bits >= 0 else -(bits & 0x7FFFFFFF)) << 32 | index


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _push(heap: np.ndarray, n: int, key: int) -> None:
    while n > 0 and heap[(n - 1) >> 1] > key:
        heap[n] = heap[(n - 1) >> 1]
        n = (n - 1) >> 1
    heap[n] = key


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _pop(heap: np.ndarray, n: int) -> int:
    """The hole sinks to a leaf without a branch on the keys, and the last key rises from there."""
    lowest, hole = heap[0], 0
    while 2 * hole + 2 < n:
        child = 2 * hole + 1 + (heap[np.uint64(2 * hole + 2)] < heap[np.uint64(2 * hole + 1)])
        heap[np.uint64(hole)] = heap[np.uint64(child)]
        hole = child
    _push(heap, hole, heap[n - 1])
    return lowest
