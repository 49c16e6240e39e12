"""The sections between two outlines."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from .._blocks.arrays import (
    Array,
    Indices,
    Progress,
    Triple,
    bounding_box,
    box_start,
    box_stop,
    check_same_shape,
    in_threads,
    padded,
    read,
)
from .._blocks.blur import blur, shrink
from ..calibration._spacing import check_spacing
from ..objects import scan
from ._indices import joined

#: Profiles are of one branch if it need lean no more than this, sideways over depth.
_LEAN = 1.5
#: The tissue's movement is measured at this pixel size, and so far around the outlines.
_FLOW_PIXEL_UM, _AROUND_UM = 0.024, 0.25
#: How much the outlines that move with the tissue count, against those that move evenly.
_WITH_TISSUE = 0.6


def fill_between(
    mask: Array,
    *,
    spacing: Sequence[float],
    image: Array | None = None,
    progress: Progress | None = None,
) -> np.ndarray:
    """A copy of a mask or labels, with the sections between each object's outlines filled in.

    A profile may branch or end in between. With ``image``, the outlines also move with its
    tissue from section to section.
    """
    runs, voxel_um, filled = scan(mask), check_spacing(spacing), np.array(mask)
    if image is not None:
        check_same_shape(mask, image, "outlines")

    def between(label: int) -> Indices:
        voxels = runs.indices(label)
        profiles = [tuple(n[voxels[0] == z] for n in voxels) for z in np.unique(voxels[0])]
        return joined(
            [n for ends in pairwise(profiles) for n in blended(*ends, voxel_um, runs.shape, image)]
        )

    labels = runs.labels.tolist()
    for label, voxels in zip(labels, in_threads(between, labels, progress), strict=True):
        filled[tuple(axis[filled[voxels] == 0] for axis in voxels)] = label
    return filled


def blended(
    first: Indices, last: Indices, spacing: Triple, shape: Sequence[int], image: Array | None = None
) -> Iterator[Indices]:
    """The profile in each section between those of two others."""
    low, high = int(first[0][0]), int(last[0][0])
    if high - low < 2:
        return
    around = [0, *(round(_AROUND_UM / side) + 2 for side in spacing[1:])]
    box = padded(bounding_box(joined([first, last])), around, shape)[0]
    corner, size = box_start(box)[1:, None], (box_stop(box) - box_start(box))[1:]
    # The rim lets a profile at the stack's edge have an outside.
    ends = np.zeros((2, *(size + 4)), bool)
    for end, voxels in zip(ends, (first, last), strict=True):
        end[tuple(voxels[1:] - corner + 2)] = True
    planes = np.zeros((high - low - 1, *ends.shape[1:]), bool)
    for branch in _branches(ends, _LEAN * (high - low) * spacing[0], spacing[1:]):
        for n, plane in enumerate(planes, start=1):
            branch.draw(plane, n / (high - low))
    ends, planes = ends[:, 2:-2, 2:-2], planes[:, 2:-2, 2:-2]
    if image is not None and size.min() * spacing[2] > 8 * _FLOW_PIXEL_UM:
        planes = _with_tissue(ends, planes, _flows(read(image, box), spacing[2]), spacing[1:])
    for z, plane in enumerate(planes, start=low + 1):
        y, x = np.nonzero(plane) + corner
        yield np.full(len(y), z), y, x


def _flows(sections: np.ndarray, pixel_um: float) -> list[np.ndarray]:
    """For each section but the first, the way from each pixel to its place in the one before."""
    from skimage.registration import optical_flow_ilk

    factor = max(round(_FLOW_PIXEL_UM / pixel_um), 1)
    grey = blur(np.nan_to_num([shrink(own, factor) for own in sections]), (0, 0.7, 0.7))
    grey -= blur(grey, (0, 8, 8))
    grey *= 25 / np.maximum(grey.std(axis=(1, 2), keepdims=True), 1e-9)
    places = np.ix_(
        *(
            np.minimum(np.arange(n) // factor, k - 1)
            for n, k in zip(sections.shape[1:], grey.shape[1:], strict=True)
        )
    )
    small = (
        optical_flow_ilk(after, before, radius=7, num_warp=3) for before, after in pairwise(grey)
    )
    return [factor * own.clip(-8, 8)[:, *places] for own in small]


def _with_tissue(
    ends: np.ndarray, even: np.ndarray, flows: list[np.ndarray], sides_um: Sequence[float]
) -> np.ndarray:
    grid = np.indices(ends.shape[1:], np.float32)

    def depth(mask: np.ndarray) -> np.ndarray:
        return (
            _signed_depth(mask, sides_um).clip(min=-_AROUND_UM) if mask.any() else mask - _AROUND_UM
        )

    def moved(depths: np.ndarray, flow: np.ndarray) -> np.ndarray:
        return ndimage.map_coordinates(depths, grid + flow, order=1, mode="nearest")

    onward = list(accumulate(flows[:-1], moved, initial=depth(ends[0])))[1:]
    back = list(accumulate((-own for own in flows[:0:-1]), moved, initial=depth(ends[1])))[:0:-1]
    shares = np.arange(1, len(flows))[:, None, None] / len(flows)
    carried = (1 - shares) * onward + shares * back
    depths = _WITH_TISSUE * carried + (1 - _WITH_TISSUE) * np.array(list(map(depth, even)))
    depths = blur(depths, (0, 1.5, 1.5))
    # Where the movement is lost, as across a blank section, so would the profile be.
    is_lost = (depths > 0).sum(axis=(1, 2)) < even.sum(axis=(1, 2)) / 2
    # Outlines that disagree have a smaller mean, so the tissue gives the shape but not the area.
    levels = [np.quantile(own, 1 - plane.mean()) for own, plane in zip(depths, even, strict=True)]
    return np.where(is_lost[:, None, None], even, depths > np.reshape(levels, (-1, 1, 1)))


class _Branch:
    """Profiles in two sections that become each other. One section may have none."""

    def __init__(self, ends: np.ndarray, sides_um: Sequence[float]) -> None:
        (box,) = ndimage.find_objects(ends.any(axis=0).view(np.uint8))
        self._box = tuple(slice(side.start - 2, side.stop + 2) for side in box)
        ends = ends[(slice(None), *self._box)]
        self._depths = [_signed_depth(end, sides_um) if end.any() else None for end in ends]
        self._move = _move(*ends) if all(map(np.any, ends)) else np.zeros(2)

    def draw(self, plane: np.ndarray, share: float) -> None:
        a, b = self._depths
        if a is None or b is None:
            # It ends half way, in a dome.
            own, away = (b, 1 - share) if a is None else (a, share)
            assert own is not None
            plane[self._box] |= own > own.max() * (2 * away) ** 2
            return
        first, last = (
            ndimage.shift(own, np.round(self._move * part), order=0, mode="nearest")
            for own, part in ((a, share), (b, share - 1))
        )
        plane[self._box] |= (1 - share) * first + share * last > 0


def _signed_depth(mask: np.ndarray, sides_um: Sequence[float]) -> np.ndarray:
    inside, outside = (ndimage.distance_transform_edt(own, sides_um) for own in (mask, ~mask))
    return inside - outside


def _move(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """From the one to the other. What they have in common holds them in place."""
    step = np.argwhere(b).mean(axis=0) - np.argwhere(a).mean(axis=0)
    return step * (1 - 0.5 * np.sum(a & b) / min(a.sum(), b.sum()))


def _branches(ends: np.ndarray, reach_um: float, sides_um: Sequence[float]) -> Iterator[_Branch]:
    """Profiles that overlap belong together. Any other goes with the nearest that is left over."""
    (a, count), (b, more) = (ndimage.label(end, np.ones((3, 3))) for end in ends)
    b = np.where(b, b + count, 0)
    links = np.unique([a[ends.all(axis=0)], b[ends.all(axis=0)]], axis=1).T.tolist()
    linked = {n for pair in links for n in pair}
    gaps = []
    for n in set(range(1, count + 1)) - linked:
        others = [k for k in range(count + 1, count + more + 1) if k not in linked]
        away_um = ndimage.distance_transform_edt(a != n, sides_um) if others else None
        gaps += [(away_um[b == k].min(), n, k) for k in others if away_um is not None]
    for gap_um, n, k in sorted(gaps):
        if not {n, k} & linked and (gap_um <= reach_um or count == more == 1):
            links.append([n, k])
            linked |= {n, k}
    size, pairs = count + more + 1, np.reshape(links, (-1, 2)).astype(int)
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(size, size))
    groups = csgraph.connected_components(graph, directed=False)[1]
    for group in np.unique(groups[1:]):
        yield _Branch(np.array([groups[a] == group, groups[b] == group]), sides_um)
