"""A map of membranes, parted into what they enclose."""

import heapq

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._blocks.kernels import kernel

#: A cell has so many voxels that are lighter than half of the tissue.
_LEAST_LUMEN = 200
_WITHIN_ORGANELLES = 0.92


class Partition:
    """Basins of the map, merged in the order of the mean height of the borders between them."""

    def __init__(self, heights: np.ndarray) -> None:
        """``heights`` is 3D, from 0 to 1."""
        heights = np.ascontiguousarray(heights, np.float32)
        self._basins, self._count = _basins(heights)
        pairs, tops = _borders(self._basins, heights)
        self._pairs, self._sums, self._areas = _joined(pairs, tops, np.ones(len(tops)), self._count)
        self._owners = np.arange(self._count)
        self._lumens = np.bincount(self._basins[heights < 0.5], minlength=self._count)

    @property
    def labels(self) -> np.ndarray:
        return self._owners[self._basins]

    def merge_up_to(self, level: float) -> "Partition":
        return self._link(np.ones(len(self._sums), bool), level)

    def _link(self, is_open: np.ndarray, level: float) -> "Partition":
        borders = (own[is_open] for own in (self._pairs, self._sums, self._areas))
        self._merge(_linked(*borders, self._count, level))
        return self

    def absorb_dark(self) -> "Partition":
        """Mitochondria and clouds of vesicles fall into pieces without a lumen.

        These are joined up, and go to the cell that has most of their border with cells.
        """
        for _ in range(3):
            self._link(self._are_dark().sum(axis=1) == 2, _WITHIN_ORGANELLES)
            are_dark = self._are_dark()
            is_mixed = are_dark.sum(axis=1) == 1
            pairs, areas = self._pairs[is_mixed], self._areas[is_mixed]
            dark = pairs[are_dark[is_mixed]]
            self._merge(pairs[2 * areas > np.bincount(dark, areas, self._count)[dark]])
        return self

    def _are_dark(self) -> np.ndarray:
        """For both ends of each border."""
        return (np.bincount(self._owners, self._lumens, self._count) < _LEAST_LUMEN)[self._pairs]

    def absorb_enclosed(self, share: float) -> "Partition":
        """What has this share of its border with one neighbour lies in it, as organelles do."""
        for _ in range(2):
            rims = np.bincount(self._pairs.ravel(), np.repeat(self._areas, 2), self._count)
            sides = (
                np.take(self.labels, [0, -1], axis=n) for n in range(3) if self._basins.shape[n] > 1
            )
            rims += np.bincount(np.concatenate([n.ravel() for n in sides]), minlength=self._count)
            self._merge(self._pairs[self._areas > share * rims[self._pairs].min(axis=1)])
        return self

    def _merge(self, pairs: np.ndarray) -> None:
        if not len(pairs):
            return
        a, b = pairs.T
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
def _linked(
    pairs: np.ndarray, sums: np.ndarray, areas: np.ndarray, count: int, level: float
) -> np.ndarray:
    """The pairs that average linkage joins. It uses its arguments up.

    One at a time: a small piece that went with two cells at once would join them.
    """
    # Each region has a chain of the ends of its borders. End 2n + k is ``pairs[n, k]``.
    ends, first, degrees = pairs.ravel(), np.full(count, -1), np.zeros(count, np.int64)
    after, between = np.empty(len(ends), np.int64), {}
    for end in range(len(ends)):
        after[end], first[ends[end]] = first[ends[end]], end
        degrees[ends[end]] += 1
        between[ends[end] * count + ends[end ^ 1]] = end // 2
    queue = [(sums[n] / areas[n], n) for n in range(len(sums))]
    heapq.heapify(queue)
    links, found = np.empty((count, 2), np.int64), 0
    while queue and queue[0][0] < level:
        mean, n = heapq.heappop(queue)
        if not areas[n] or mean != sums[n] / areas[n]:
            continue
        small, large = pairs[n] if degrees[pairs[n, 0]] < degrees[pairs[n, 1]] else pairs[n, ::-1]
        links[found], found, areas[n] = (small, large), found + 1, 0
        degrees[large] += degrees[small]
        following = first[small]
        while (end := following) >= 0:
            following, own, other = after[end], end // 2, ends[end ^ 1]
            if not areas[own]:
                continue
            if large * count + other in between:
                twin = between[large * count + other]
                sums[twin], areas[twin] = sums[twin] + sums[own], areas[twin] + areas[own]
                areas[own] = 0
                heapq.heappush(queue, (sums[twin] / areas[twin], twin))
            else:
                ends[end], after[end], first[large] = large, first[large], end
                between[large * count + other] = between[other * count + large] = own
    return links[:found]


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
