"""The reference space: which tissue a density refers to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._blocks.arrays import (
    Array,
    Box,
    Progress,
    box_between,
    box_start,
    box_stop,
    check_same_shape,
    check_stack,
)
from .._blocks.borders import empty_border
from .._blocks.cluster import on_workers
from .._blocks.lazy import section_reader
from .._common.errors import StereologyError
from ..calibration._spacing import check_spacing
from ..objects import Runs, scan
from ..objects._runs import assemble, block_runs
from ..objects._voxels import VoxelSet
from ._placing import GUARD_UM

_NOTHING = VoxelSet(np.empty(0, np.int64), np.empty(0, np.int64))


@dataclass(frozen=True, eq=False)
class Space:
    """From :func:`reference_space`. Its attributes are internal."""

    #: Of the stack, if any array said.
    shape: tuple[int, ...] | None = None
    #: Where objects may lie but are not to be counted.
    barred: VoxelSet = _NOTHING
    #: All that is left out of the volume.
    left_out: VoxelSet = _NOTHING
    mask: VoxelSet = _NOTHING
    #: All that is not the tissue of interest. Guard zones are such tissue.
    foreign: VoxelSet = _NOTHING
    #: What is hidden, or outside the region.
    unseen: VoxelSet = _NOTHING

    def voxels_in(self, box: Box) -> int:
        return _size_without(box, self.left_out)

    def tissue_in(self, box: Box) -> int:
        return _size_without(box, self.foreign)

    def cuts(self, box: Box) -> bool:
        return bool(len(self.barred.starts) and self.barred.shared(VoxelSet.of_box(box)))

    def usable(self, box: Box) -> VoxelSet:
        return ~(self.barred | ~VoxelSet.of_box(box))


WHOLE = Space()


def _size_without(box: Box, voxels: VoxelSet) -> int:
    size = int(np.prod(box_stop(box) - box_start(box)))
    return size - voxels.shared(VoxelSet.of_box(box)) if len(voxels.starts) else size


def reference_space(
    *,
    spacing: Sequence[float],
    mask: Array | None = None,
    hidden: Array | Sequence[Array] | None = None,
    region: Array | None = None,
    guard_um: float = GUARD_UM,
    progress: Progress | None = None,
) -> Space:
    """Say which tissue counts. Each part is a mask, labels or Runs of the stack's shape.

    Parameters
    ----------
    mask : optional
        Cell bodies and vessels. They hold no objects, so their volume is simply subtracted.
    hidden : optional, or a list of several
        Folds and empty borders. They hide tissue as the stack's edge does, so a guard zone
        around them is left out too. A lost section that objects are followed across is neither:
        it stays in the volume.
    region : optional
        Count only here.
    guard_um : float
        The width of that zone. It should be as wide as the largest object.
    """
    if not 0 <= guard_um < 1e4:
        raise StereologyError(f"The guard zone must be 0 µm or more, not {guard_um}.")
    hidden = [] if hidden is None else hidden
    hiding = list(hidden) if isinstance(hidden, list | tuple) else [hidden]
    given: list[Any] = [part for part in (mask, region, *hiding) if part is not None]
    for part in given:
        check_same_shape(part, given[0], "masks")
    if not given:
        return WHOLE

    def voxels(part: Array) -> VoxelSet:
        return VoxelSet.of_runs(scan(part, progress=progress))

    margins = np.minimum(
        np.ceil(guard_um / np.array(check_spacing(spacing)) - 1e-6), given[0].shape
    )
    outside, unseen = _NOTHING if region is None else ~voxels(region), _NOTHING
    for part in hiding:
        unseen |= voxels(part)
    barred = outside | unseen.widened(margins.astype(int).tolist())
    masked = _NOTHING if mask is None else voxels(mask)
    unseen |= outside
    return Space(tuple(given[0].shape), barred, barred | masked, masked, unseen | masked, unseen)


def empty_borders(image: Array, *, progress: Progress | None = None) -> Runs:
    """Each section's own empty border, for ``hidden``.

    Blank sections at either end are part of it. Those between others are lost sections, and not.
    """
    check_stack(image)
    (depth, height, width), section = image.shape, section_reader(image)

    def runs_of(z: int, border: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return block_runs(border[None], box_between((z, 0, 0), (z + 1, height, width), image.shape))

    def border_of(z: int) -> tuple[bool, tuple[np.ndarray, np.ndarray]]:
        border = empty_border(section(z))
        return bool(border.all()), runs_of(z, border)

    is_blank, parts = zip(*on_workers(border_of, range(depth), image, progress), strict=True)
    shown = np.flatnonzero(~np.array(is_blank))
    is_lost = [
        blank and len(shown) and shown[0] < z < shown[-1] for z, blank in enumerate(is_blank)
    ]
    return assemble(
        image.shape, [part for part, lost in zip(parts, is_lost, strict=True) if not lost]
    )
