"""The part of an image around a click, prepared for flooding."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._arrays import Array, Box, box_between, box_start, padded, read
from .._blur import blur, blur_radius

_EMPTY_PATCH = (1, 15, 15)


@dataclass(frozen=True)
class Window:
    box: Box
    raw: np.ndarray
    blurred: np.ndarray
    #: Voxels that no region may take.
    walls: np.ndarray


def read_window(
    image: Array, occupied: Array | None, click: np.ndarray, half: np.ndarray, sigmas: np.ndarray
) -> Window:
    """The voxels within ``half`` of a click, blurred just as the whole image would be."""
    box = box_between(click - half, click + half + 1, image.shape)
    outer, inner = padded(box, [blur_radius(sigma) for sigma in sigmas], image.shape)
    raw = read(image, outer).astype(np.float32)
    walls = _without_tissue(raw, click - box_start(outer)) if sigmas.any() else ~np.isfinite(raw)
    if walls.any():
        raw[walls] = 0 if walls.all() else np.median(raw[~walls][::7])
    walls = walls[inner] if occupied is None else walls[inner] | (read(occupied, box) != 0)
    return Window(box, raw[inner], blur(raw, sigmas)[inner], walls)


def _without_tissue(raw: np.ndarray, click: np.ndarray) -> np.ndarray:
    """Missing values, and the black that registration pads with: it is darker than any synapse."""
    missing = ~np.isfinite(raw)
    black = raw == 0
    # In a dark field, or under a saturated object, black is part of the picture.
    if black[tuple(click)] or not 0.005 < black.mean() < 0.7:
        return missing
    return missing | ndimage.grey_opening(black, _EMPTY_PATCH)


def stands_out_unblurred(raw: np.ndarray, object_grey: float, background_grey: float) -> bool:
    """Whether hardly any voxel lies midway between object and background."""
    if object_grey == background_grey:
        return False
    share = (raw[:, ::2, ::2] - object_grey) / (background_grey - object_grey)
    midway = np.count_nonzero((share > 0.35) & (share < 0.65))
    return bool(midway < 0.05 * np.count_nonzero(share <= 0.35))
