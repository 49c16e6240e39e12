"""Voxels as ``np.nonzero`` lists them, and as masks in a box."""

from collections.abc import Sequence

import numpy as np

from .._blocks.arrays import Box, Indices, box_start, box_stop, is_inside, within


def joined(parts: Sequence[Indices]) -> Indices:
    if not parts:
        return (np.empty(0, int),) * 3
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def inside(voxels: Indices, box: Box) -> Indices:
    """Those in a box, counted from its corner."""
    keep = is_inside(voxels, box)
    return within(tuple(axis[keep] for axis in voxels), box)


def mask_in(voxels: Indices, box: Box) -> np.ndarray:
    mask = np.zeros(box_stop(box) - box_start(box), bool)
    mask[inside(voxels, box)] = True
    return mask
