"""A map of membranes, parted into what they enclose."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._blocks.kernels import kernel

_STEP = 0.03


class Partition:
    """Basins of the map, merged in the order of the mean height of the borders between them."""

    def __init__(self, heights: np.ndarray) -> None:
        """``heights`` is 3D, from 0 to 1."""
        heights = np.ascontiguousarray(heights, np.float32)
        self._basins, self._count = _basins(heights)
        pairs, tops = _borders(self._basins, heights)
        self._pairs, self._sums, self._areas = _joined(pairs, tops, np.ones(len(tops)), self._count)
        self._owners, self._level = np.arange(self._count), 0.0

    @property
    def labels(self) -> np.ndarray:
        return self._owners[self._basins]

    def merge_up_to(self, level: float) -> "Partition":
        for own in [*np.arange(level, self._level, -_STEP)[::-1], level, level]:
            means = self._sums / self._areas
            self._merge((means < own) & self._is_best(means).any(axis=1))
        self._level = level
        return self

    def absorb_enclosed(self, share: float) -> "Partition":
        """What has this share of its border with one neighbour lies in it, as organelles do."""
        for _ in range(2):
            rims = np.bincount(self._pairs.ravel(), np.repeat(self._areas, 2), self._count)
            sides = (
                np.take(self.labels, [0, -1], axis=n) for n in range(3) if self._basins.shape[n] > 1
            )
            rims += np.bincount(np.concatenate([n.ravel() for n in sides]), minlength=self._count)
            self._merge(self._areas > share * rims[self._pairs].min(axis=1))
        return self

    def _is_best(self, means: np.ndarray) -> np.ndarray:
        """For both ends of each border: whether it is that region's lowest."""
        lowest = np.full(self._count, np.inf)
        np.minimum.at(lowest, self._pairs.ravel(), np.repeat(means, 2))
        return lowest[self._pairs] == means[:, None]

    def _merge(self, chosen: np.ndarray) -> None:
        if not chosen.any():
            return
        a, b = self._pairs[chosen].T
        links = sparse.coo_array((np.ones(len(a), bool), (a, b)), shape=(self._count,) * 2)
        self._count, new = csgraph.connected_components(links, directed=False)
        self._owners = new[self._owners]
        self._pairs, self._sums, self._areas = _joined(
            new[self._pairs], self._sums, self._areas, self._count
        )


def _joined(
    pairs: np.ndarray, sums: np.ndarray, areas: np.ndarray, count: int
) -> tuple[np.ndarray, ...]:
    """Each pair of different regions once."""
    a, b = pairs.T.astype(np.int64)
    kept = a != b
    keys, places = np.unique(
        (np.minimum(a, b) * count + np.maximum(a, b))[kept], return_inverse=True
    )
    totals = (np.bincount(places, own[kept], len(keys)).astype(float) for own in (sums, areas))
    return np.column_stack(np.divmod(keys, count)), *totals


def _borders(basins: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    pairs, tops = [], []
    for axis in range(3):
        near, far = ((slice(None),) * axis + (side,) for side in (np.s_[:-1], np.s_[1:]))
        differs = basins[near] != basins[far]
        pairs.append(np.column_stack([basins[near][differs], basins[far][differs]]))
        tops.append(np.maximum(heights[near][differs], heights[far][differs]))
    return np.concatenate(pairs), np.concatenate(tops)


@kernel()
def _basins(heights: np.ndarray) -> tuple[np.ndarray, int]:
    """Each voxel belongs where its steepest way down ends. On a level, that way leads back."""
    depth, height, width = heights.shape
    flat, down = heights.ravel(), np.empty(heights.size, np.int32)
    steps, count = (height * width, width, 1), 0
    for n in range(len(flat)):
        place, best = (n // steps[0], n // width % height, n % width), n
        for axis in range(3):
            if place[axis] > 0 and flat[n - steps[axis]] <= flat[best]:
                best = n - steps[axis]
        for axis, side in enumerate((depth, height, width)):
            if place[axis] < side - 1 and flat[n + steps[axis]] < flat[best]:
                best = n + steps[axis]
        down[n] = best
    basins = np.full(len(flat), -1, np.int32)
    for n in range(len(flat)):
        end = n
        while basins[end] < 0 and down[end] != end:
            end = down[end]
        if basins[end] < 0:
            basins[end], count = count, count + 1
        at = n
        while basins[at] < 0:
            basins[at], at = basins[end], down[at]
    return basins.reshape(heights.shape), count
