"""Sections that show nothing, or not what their neighbours show, and what stands in for them."""

from collections.abc import Collection, Sequence

import numpy as np

from .._blocks.arrays import Array, Box, Indices, bounding_box, box_between, read
from .._blocks.blur import shrink
from ..objects._gaps import crossable, crossable_sections, filled_across, gaps_of, without_sections
from ..objects._runs import assemble, block_runs, run_voxels
from ._indices import mask_in

#: A blank section has less than this share of its neighbours' contrast.
_BLANK = 0.15
#: With noise or shading it may have this much, but is then unlike them.
_FAINT = 0.5
_PROBE = 192


def blank_sections(
    image: Array, spacing: Sequence[float], sections: slice | None = None
) -> list[int]:
    """Those among some sections, or all, that are blank and can be crossed."""
    middle = np.array(image.shape[1:]) // 2
    first, stop, _ = (sections or slice(None)).indices(image.shape[0])
    box = box_between(
        (first, *(middle - _PROBE // 2)), (stop, *(middle + _PROBE // 2)), image.shape
    )
    lost = lost_in(image, box, read(image, box), spacing)
    return crossable_sections(lost, image.shape[0], spacing)


def lost_in(
    image: Array,
    box: Box,
    block: np.ndarray,
    spacing: Sequence[float],
    suspect: Collection[int] = (),
) -> list[int]:
    """The lost sections in a block, which was read from a box of the image."""
    first = box[0].start
    lost: set[int] = set()
    for gap, before, after in _flat_stretches(block):
        lost.update(
            first + z for z in gap if _is_blank(image, first + z, first + before, first + after)
        )
    flagged = [z - first for z in {*suspect, *lost} if 0 <= z - first < len(block)]
    for gap in crossable(flagged, len(block), spacing) if suspect else ():
        sides = block[gap.start - 1], block[gap.stop]
        lost.update(z + first for z in gap if is_stranger(block[z], *sides))
    return sorted(lost)


def _levels(planes: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each plane: its median, its contrast, and its contrast without black padding."""
    step = max(min(planes.shape[1:]) // samples, 1)
    greys = np.nan_to_num(planes[:, ::step, ::step].astype(np.float32)).reshape(len(planes), -1)
    greys.sort(axis=1)
    count, rows = greys.shape[1], np.arange(len(greys))
    below, black = (greys < 0).sum(axis=1), (greys == 0).sum(axis=1)
    at = (np.outer((0.1, 0.9), count - black)).astype(int)
    low, high = greys[rows, np.minimum(at + black * (at >= below), count - 1)]
    return greys[:, count // 2], greys[:, 3 * count // 4] - greys[:, count // 4], high - low


def _is_unlike(levels: tuple[np.ndarray, ...], z: int, before: int, after: int) -> bool:
    """An empty section of a clean image is as flat as its neighbours, and of their grey."""
    medians, contrasts, own = levels
    around = min(contrasts[before], contrasts[after], own[before], own[after])
    is_other_grey = own[z] == 0 and medians[z] not in (medians[before], medians[after])
    return bool(own[z] < _BLANK * around or is_other_grey)


def _is_faint(levels: tuple[np.ndarray, ...], z: int, before: int, after: int) -> bool:
    _, contrasts, own = levels
    sides = [before, after]
    return bool(contrasts[sides].all() and own[z] < _FAINT * own[sides].min())


def _flat_stretches(block: np.ndarray) -> list[tuple[range, int, int]]:
    """Planes that look blank, each stretch with the planes on its two sides."""
    levels = medians, _, own = _levels(block, 16)
    is_flat = own < _FAINT * np.median(own[own > 0]) if own.any() else own == 0
    # Where most planes are flat the image is clean, and a blank one has another grey.
    if is_flat.mean() > 0.5:
        is_flat &= medians != np.median(medians)
    found = []
    for gap in gaps_of(np.flatnonzero(is_flat)):
        # At a block's end, one side must do for both.
        sides = [n for n in (gap.start - 1, gap.stop) if 0 <= n < len(block)]
        if sides and any(
            test(levels, gap.start, sides[0], sides[-1]) for test in (_is_unlike, _is_faint)
        ):
            found.append((gap, sides[0], sides[-1]))
    return found


def _is_blank(image: Array, z: int, before: int, after: int) -> bool:
    """All over, since a block may just lie in a section's padding."""
    step = max(min(image.shape[1:]) // 64, 1)
    planes = np.stack([read(image, n)[::step, ::step] for n in (z, before, after)])
    around = _levels(planes, 64), 0, 1, 2
    # With one neighbour, nothing tells how alike sections are here.
    is_faint = before != after and _is_faint(*around) and is_stranger(*planes)
    return _is_unlike(*around) or is_faint


def is_stranger(plane: np.ndarray, before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the planes around a gap are more like each other than like one in it."""
    factor = int(np.clip(min(plane.shape) // 32, 1, 4))
    planes = [shrink(np.nan_to_num(n), factor).ravel() for n in (plane, before, after)]
    centred = np.array(planes) - np.mean(planes, axis=1, keepdims=True)
    centred /= np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-30)
    likeness = centred @ centred.T
    return bool(likeness[0, 1:].mean() < max(likeness[1, 2], 0.1))


def interpolated(indices: Indices, lost: Collection[int], shape: Sequence[int]) -> Indices:
    """An object's voxels, with those in lost sections drawn anew from the sections around."""
    box = bounding_box(indices)
    runs = without_sections(assemble(shape, [block_runs(mask_in(indices, box), box)]), lost)
    return run_voxels(filled_across(runs, lost).rows)
