"""A priority flood: one pass yields the region around a seed for every tolerance."""

from dataclasses import dataclass

import numpy as np

from .._blocks.kernels import kernel, or_meanwhile
from . import _uncompiled
from ._patches import SHIFT, Patches, fill_patch
from ._uncompiled import AT_SIDE, FULL, MORE, WHOLE
from ._window import Window

_QUEUED, _TAKEN = 1, 2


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

    def first(self, count: int) -> np.ndarray:
        """So many of its voxels, in ascending order. Marking them is quicker than sorting."""
        own = self.order[:count]
        is_taken = np.zeros(own.max(initial=0) + 1, bool)
        is_taken[own] = True
        return np.flatnonzero(is_taken)


def flood(
    window: Window, sign: int, seed: np.ndarray, *, top: float, most: int, open_sides: np.ndarray
) -> Flood:
    """Flood face-connected voxels, of blurred grey times ``sign``, up to the level ``top``.

    ``open_sides``, shape (2, 3), marks the low and high sides beyond which the image goes on:
    reaching one cuts the flood, as does holding ``most`` voxels.
    """
    walls = window.walls
    start, most = int(np.ravel_multi_index(tuple(seed), walls.shape)), min(most, walls.size)
    grey, is_done = window.for_flooding
    if window.sigmas.any():
        window.blurred(tuple(slice(n, n + 1) for n in seed))
    level = sign * float(grey[tuple(seed)])
    given = (grey, is_done, np.float32(sign), walls.ravel(), start, level, float(top), most)
    steps = np.outer((-1, 1), (walls[0].size, walls.shape[2], 1))
    order, levels, edges, level, ending = or_meanwhile(_flood, _uncompiled.flood)(
        window.patches, *given, steps.ravel(), open_sides.ravel()
    )
    return Flood(order, levels, edges, np.inf if ending == WHOLE else level, ending == AT_SIDE)


@kernel()
def _flood(
    patches: Patches,
    grey: np.ndarray,
    is_done: np.ndarray,
    sign: np.float32,
    walls: np.ndarray,
    start: int,
    level: float,
    top: float,
    most: int,
    steps: np.ndarray,
    open_sides: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, int]:
    """Patches are blurred out here: a call inside the loop would count references at each voxel."""
    room = min(6 * most + 1, len(walls))
    # Voxels at or below the level need no sorting, and a plain queue spreads evenly over them.
    # After one large block, the allocator keeps a click's pages for the next. After several it
    # gives them back, and fetching them anew takes longer than the flood.
    block = np.empty(3 * room + 3 * most, np.int32)
    above, below = block[: 2 * room].view(np.int64), block[2 * room : 3 * room]
    below[0], state = start, np.zeros(len(walls), np.uint8)
    order, numbers = block[3 * room :][:most], block[3 * room + most :].view(np.float32)
    levels, edges = numbers[:most], numbers[most:]
    image = (grey.ravel(), grey.shape, steps, is_done, sign, walls)
    queues, result = (below, above, state), (order, levels, edges)
    reached = (np.int64(0), np.int64(0), np.int64(1), np.int64(0), np.int64(0), 0.0, level)
    while True:
        ending, patch, reached = _advance(image, queues, result, reached, top, open_sides)
        if ending != MORE:
            n = reached[0]
            taken = order[:n].astype(np.int64)
            return taken, levels[:n].astype(np.float64), edges[:n].copy(), reached[-1], ending
        fill_patch(patches, patch[0], patch[1], patch[2])


@kernel(error_model="numpy")
def _advance(
    image: tuple, queues: tuple, result: tuple, reached: tuple, top: float, open_sides: np.ndarray
) -> tuple[int, tuple[int, int, int], tuple]:
    """Take voxels until the flood ends, or needs a patch that is not yet blurred."""
    grey, shape, steps, is_done, sign, walls = image
    (below, above, state), (order, levels, edges) = queues, result
    n, next_below, n_below, n_above, faces, step_sum, level = reached
    area, ending, patch = shape[1] * shape[2], MORE, (0, 0, 0)
    is_ready = n == 0 and is_done.all()
    while True:
        if next_below == n_below:
            if n_above == 0:
                ending = WHOLE
                break
            below[n_below] = _pop(above, n_above) & 0xFFFFFFFF
            level = float(sign * grey[below[n_below]])
            n_below, n_above = n_below + 1, n_above - 1
        i = np.int64(below[next_below])
        z, rest = np.uint32(i) // np.uint32(area), np.uint32(i) % np.uint32(area)
        y, x = rest // np.uint32(shape[2]), rest % np.uint32(shape[2])
        voxel = (np.int64(z), np.int64(y), np.int64(x))
        has, patch = _neighbours(voxel, shape), (-1, 0, 0)
        if not is_ready:
            patch = _lacking_patch(is_done, voxel, shape)
        for face in range(6):
            ending = AT_SIDE if open_sides[face] & (has >> face & 1 == 0) else ending
        ending = FULL if n == len(order) else ending
        if ending != MORE or patch[0] >= 0:
            break
        next_below, state[i] = next_below + 1, _TAKEN
        for face in range(6):
            j = np.uint64(i + steps[face])
            if not has >> face & 1 or walls[j]:
                continue
            # Steps between sections say more about the cutting than about the object.
            if face % 3:
                step_sum += sign * grey[j] - sign * grey[np.uint64(i)]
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


@kernel()
def _neighbours(voxel: tuple[int, int, int], shape: tuple[int, int, int]) -> int:
    """A bit for each face that has a voxel beyond it: the low z, y and x, then the high ones."""
    (z, y, x), (depth, height, width) = voxel, shape
    low = (z > 0) + 2 * (y > 0) + 4 * (x > 0)
    return low + 8 * (z < depth - 1) + 16 * (y < height - 1) + 32 * (x < width - 1)


@kernel()
def _lacking_patch(
    is_done: np.ndarray, voxel: tuple[int, int, int], shape: tuple[int, int, int]
) -> tuple[int, int, int]:
    """A patch that holds a neighbour and is not yet blurred, or (-1, 0, 0)."""
    (z, y, x), found = voxel, (-1, 0, 0)
    for step in range(-1, 2, 2):
        deeper = (min(max(z + step, 0), shape[0] - 1), y >> SHIFT, x >> SHIFT)
        lower = (z, min(max(y + step, 0), shape[1] - 1) >> SHIFT, x >> SHIFT)
        beside = (z, y >> SHIFT, min(max(x + step, 0), shape[2] - 1) >> SHIFT)
        found = found if is_done[deeper] else deeper
        found = found if is_done[lower] else lower
        found = found if is_done[beside] else beside
    return found


@kernel()
def _key(grey: np.float32, index: np.int64) -> np.int64:
    """One integer that sorts as (grey, index) does."""
    bits = np.int64(np.float32(grey).view(np.int32))
    return (bits if bits >= 0 else -(bits & 0x7FFFFFFF)) << 32 | index


@kernel(error_model="numpy")
def _push(heap: np.ndarray, n: int, key: np.int64) -> None:
    while n > 0 and heap[(n - 1) >> 1] > key:
        heap[n] = heap[(n - 1) >> 1]
        n = (n - 1) >> 1
    heap[n] = key


@kernel(error_model="numpy")
def _pop(heap: np.ndarray, n: int) -> int:
    """The hole sinks to a leaf without a branch on the keys, and the last key rises from there."""
    lowest, hole = heap[0], 0
    while 2 * hole + 2 < n:
        child = 2 * hole + 1 + (heap[np.uint64(2 * hole + 2)] < heap[np.uint64(2 * hole + 1)])
        heap[np.uint64(hole)] = heap[np.uint64(child)]
        hole = child
    _push(heap, hole, heap[n - 1])
    return lowest
