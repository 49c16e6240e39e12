"""Cells from clicks: what the membranes around a point enclose."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._blocks.arrays import (
    Array,
    Box,
    Indices,
    Progress,
    bounding_box,
    box_between,
    box_start,
    check_same_shape,
    no_progress,
    padded,
    within,
)
from .._blocks.extremes import highest
from .._common.errors import StereologyError
from ._grow import voxel_inside
from ._indices import joined, mask_in
from ._membranes import MembraneMap, Membranes
from ._partition import Partition

#: Half the side of each window that is tried, in working pixels: in 2D and in 3D.
_REACHES, _SOLID_REACHES = (96, 192, 384), (40, 96)
#: An organelle has this share of its border with its cell.
_ENCLOSED = 0.6
#: How far a profile may move from one section to the next, in working pixels.
_MOVE = 8
#: A carried outline is sure if it overlaps this much with what clicks would give.
_SURE = 0.8
_FOLLOWED_UM = 3.0


@dataclass(frozen=True, eq=False)
class Cell:
    """From :func:`grow_cell`.

    Attributes
    ----------
    indices : tuple of three arrays
        Its voxels, as from ``np.nonzero``.
    leaked : bool
        Whether it seems to have gone through a membrane.
    """

    indices: Indices
    leaked: bool = False
    warnings: tuple[str, ...] = ()


def grow_cell(
    image: Array,
    seed: Sequence[float],
    *,
    spacing: Sequence[float],
    membranes: Membranes | None = None,
    occupied: Array | None = None,
    follow: bool = True,
    progress: Progress | None = None,
) -> Cell:
    """What the dark membranes around a voxel enclose, with its organelles.

    A stack with sections of up to about 15 nm is parted in 3D. In others the clicked profile is
    followed both ways, for as long as each next one is plain.

    Parameters
    ----------
    membranes : optional
        From :func:`learn_membranes`.
    occupied : array, optional
        Its non-zero voxels are not taken.
    follow
        False gives the clicked section's profile alone.
    """
    tracer = Tracer(MembraneMap(image, spacing, membranes), occupied)
    if follow and tracer.found.is_solid:
        return tracer.enclosed(seed, in_3d=True, progress=progress or no_progress)
    cell = tracer.enclosed(seed)
    if not follow or cell.leaked:
        return cell
    return Cell(joined([cell.indices, *tracer.followed(cell.indices, progress or no_progress)]))


@dataclass(frozen=True, eq=False)
class Tracer:
    found: MembraneMap
    occupied: Array | None = None
    #: Added to the height from which a border parts two cells.
    slack: float = 0.0

    def enclosed(
        self, seed: Sequence[float], *, in_3d: bool = False, progress: Progress = no_progress
    ) -> Cell:
        stack = self.found.stack
        voxel = voxel_inside(seed, stack.image.shape)
        if self.occupied is not None:
            check_same_shape(self.occupied, stack.image, "occupied voxels")
        at = np.array(self.found.working(tuple(voxel)))
        for reach in _SOLID_REACHES if in_3d else _REACHES:
            half = np.array([reach * in_3d, reach, reach])
            box = box_between(at - half, at + half + 1, stack.shape)
            heights, place = self.found.heights(box), tuple(at - box_start(box))
            parts = self._parted(heights, 0)
            labels = (parts.absorb_dark() if in_3d else parts).absorb_enclosed(_ENCLOSED).labels
            is_cut = _meets_open_side(region := labels == labels[place], box, stack.shape)
            progress(0, 1)
            if not is_cut:
                break
        mask = self._without_membrane(region, heights)
        if not mask[place] or mask.sum() < 6:
            raise StereologyError("That is on a membrane, or between cells. Click inside a cell.")
        pieces = ndimage.label(mask)[0]
        indices = self._free(self.found.full_size(pieces == pieces[place], box))
        if not len(indices[0]):
            raise StereologyError("All that is enclosed there is taken, or outside the region.")
        leaked = bool(mask.mean() > 0.5 or (is_cut and not in_3d))
        return Cell(indices, leaked, _doubts(leaked, is_cut, reach * stack.pixel_um))

    def _parted(self, heights: np.ndarray, lower: float) -> Partition:
        return Partition(heights).merge_up_to(self.found.level + self.slack - lower)

    def _without_membrane(self, region: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """A region reaches to the middle of its membrane, or to where tracings have taught."""
        if not self.found.is_solid:
            if self.found.is_learnt:
                return region
            region = region & ~(highest(~region, (0, 2, 2)) & (heights > self.found.level + 0.05))
        # A mitochondrion comes in many pieces, none of which shares enough border with its cell.
        return np.array([ndimage.binary_fill_holes(own) for own in region])

    def _free(self, voxels: Indices) -> Indices:
        if self.occupied is None or not len(voxels[0]):
            return voxels
        box = bounding_box(voxels)
        is_free = np.asarray(self.occupied[box])[within(voxels, box)] == 0
        return tuple(axis[is_free] for axis in voxels)

    def carried(self, profile: Indices, z: int) -> tuple[Indices, bool]:
        """An outline, fitted to the membranes of section ``z``; and whether that is sure."""
        stack = self.found.stack
        before = self.found.working((np.full(len(profile[0]), z), *profile[1:]))
        box = padded(bounding_box(before), (0, 48, 48), stack.shape)[0]
        heights, prior = self.found.heights(box), mask_in(before, box)
        parts = self._parted(heights, 0.1)
        fitted = _fitted(prior, heights, parts.labels)
        cells = parts.merge_up_to(self.found.level + self.slack).absorb_enclosed(_ENCLOSED).labels
        is_sure = (
            _overlap(fitted, _mostly_in(cells, fitted)) > _SURE and _overlap(fitted, prior) > 0.5
        )
        _, y, x = found = self.found.full_size(self._without_membrane(fitted, heights), box)
        is_own = found[0] == found[0][:1]
        return self._free((np.full(is_own.sum(), z), y[is_own], x[is_own])), is_sure

    def followed(
        self, profile: Indices, progress: Progress, known: Indices | None = None
    ) -> Iterator[Indices]:
        """The profiles on both sides of one, as far as they are sure and not yet ``known``."""
        start, (depth, *plane) = int(profile[0][0]), self.found.stack.image.shape
        most = max(round(_FOLLOWED_UM / self.found.stack.spacing[0]), 1)
        taken = () if known is None else np.ravel_multi_index(known, (depth, *plane))
        for sections in (range(start + 1, depth), range(start - 1, -1, -1)):
            last = profile
            for z in sections[:most]:
                last, is_sure = self.carried(last, z)
                progress(abs(z - start), most)
                is_known = np.isin(np.ravel_multi_index(last, (depth, *plane)), taken)
                if not is_sure or is_known.sum() >= len(is_known) / 2:
                    break
                yield last

    def piece(self, profile: Indices, seed: np.ndarray) -> Indices:
        """The part of a profile around a voxel that fainter membranes part from the rest."""
        working = self.found.working(profile)
        box = padded(bounding_box(working), (0, 48, 48), self.found.stack.shape)[0]
        parts = self._parted(self.found.heights(box), 0.1).absorb_enclosed(_ENCLOSED).labels
        owners = parts[within(working, box)]
        own = parts[tuple(self.found.working(tuple(seed)) - box_start(box))]
        # Slivers along the outline go with the nearest piece that is no sliver.
        shares = np.bincount(owners, minlength=parts.max() + 1) / np.bincount(parts.ravel())
        is_sliver = (shares[parts] < 0.3) & (parts != own)
        nearest = ndimage.distance_transform_edt(
            is_sliver, return_distances=False, return_indices=True
        )
        return tuple(axis[parts[tuple(nearest)][within(working, box)] == own] for axis in profile)


def _fitted(prior: np.ndarray, heights: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """Whole pieces where they lie plainly in or out, and the highest ridge in between."""
    from skimage.segmentation import watershed

    inside, outside = (ndimage.distance_transform_edt(own[0])[None] for own in (prior, ~prior))
    parts, count = ndimage.label(prior)
    deepest = np.append(0, ndimage.maximum(inside, parts, range(1, count + 1)))[parts]
    markers = 2 * (outside > _MOVE) + (inside > np.minimum(deepest / 2, _MOVE))
    shares = (np.bincount(pieces.ravel(), prior.ravel()) / np.bincount(pieces.ravel()))[pieces]
    markers = np.select([shares > 0.7, (shares < 0.3) & ~prior], [1, 2], markers)
    # Of two like ridges, the one nearer to the earlier outline.
    heights = heights - 0.3 * (inside + outside) / _MOVE
    return ndimage.binary_fill_holes(watershed(heights[0], markers[0]) == 1)[None]


def _mostly_in(labels: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return (np.bincount(labels.ravel(), mask.ravel()) > np.bincount(labels.ravel()) / 2)[labels]


def _overlap(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.sum(a & b) / max(np.sum(a | b), 1))


def _meets_open_side(region: np.ndarray, box: Box, shape: Sequence[int]) -> bool:
    return any(
        is_open and region.shape[axis] > 1 and np.take(region, end, axis).any()
        for axis, side in enumerate(box)
        for end, is_open in ((0, side.start > 0), (-1, side.stop < shape[axis]))
    )


def _doubts(leaked: bool, is_cut: bool, reach_um: float) -> tuple[str, ...]:
    stop = f"It stops {reach_um:.2g} µm from the click."
    if leaked:
        doubt = "That is very large. Unless it is a cell body, it has leaked through a membrane."
        return (f"{doubt} {stop}" if is_cut else doubt,)
    return (f"{stop} Click further on to add more.",) if is_cut else ()
