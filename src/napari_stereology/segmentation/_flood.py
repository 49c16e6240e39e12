"""A priority flood: one pass yields the region around a seed for every tolerance."""

import heapq
from dataclasses import dataclass

import numba
import numpy as np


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
    grey: np.ndarray, seed: np.ndarray, *, top: float, most: int, open_sides: np.ndarray
) -> Flood:
    """Flood face-connected voxels of ``grey`` up to the level ``top``.

    Infinite voxels are walls. ``open_sides``, shape (2, 3), marks the low and high sides beyond
    which the image goes on: reaching one cuts the flood, as does holding ``most`` voxels.
    """
    start = int(np.ravel_multi_index(tuple(seed), grey.shape))
    return Flood(*_flood(grey, start, float(top), min(most, grey.size), open_sides))


@numba.njit(cache=True, nogil=True)
def _flood(
    grey: np.ndarray, start: int, top: float, most: int, open_sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, bool]:
    queued, taken = 1, 2
    _, height, width = grey.shape
    strides = (height * width, width, 1)
    flat = grey.ravel()
    state = np.zeros(flat.size, np.uint8)
    order, levels, edges = np.empty(most, np.int64), np.empty(most), np.empty(most, np.float32)
    # Voxels at or below the level need no sorting, and a plain queue spreads evenly over them.
    below, next_below = [start], 0
    above = [(np.float32(0), 0) for _ in range(0)]
    level, step_sum, faces, n = float(flat[start]), 0.0, 0, 0
    while True:
        if next_below < len(below):
            i = below[next_below]
            next_below += 1
        elif above and above[0][0] <= top:
            i = heapq.heappop(above)[1]
            level = float(flat[i])
        else:
            return order[:n], levels[:n], edges[:n], np.inf, False
        if n == most:
            return order, levels, edges, level, False
        state[i] = taken
        position = (i // strides[0], i // width % height, i % width)
        for side in range(2):
            for axis in range(3):
                if position[axis] == side * (grey.shape[axis] - 1):
                    if open_sides[side, axis]:
                        return order[:n], levels[:n], edges[:n], level, True
                    continue
                j = i + (2 * side - 1) * strides[axis]
                if flat[j] == np.inf:
                    continue
                # Steps between sections say more about the cutting than about the object.
                if axis > 0:
                    step_sum += flat[j] - flat[i]
                    faces += -1 if state[j] == taken else 1
                if state[j] == 0:
                    state[j] = queued
                    if flat[j] <= level:
                        below.append(j)
                    else:
                        heapq.heappush(above, (flat[j], j))
        order[n], levels[n], edges[n] = i, level, step_sum / max(faces, 1)
        n += 1
