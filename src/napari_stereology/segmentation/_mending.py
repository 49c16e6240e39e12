"""Small corrections of one object's outline. Each gives the voxels to add, or to take away."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._blocks.arrays import Array, Box, Indices, bounding_box, box_start, padded, read
from .._blocks.blur import blur
from .._common.errors import StereologyError
from ._indices import mask_in

_STEP_UM, _REACH_UM, _BLUR_UM = 0.008, 0.06, 0.015


def _step_um(spacing: Sequence[float]) -> float:
    return 1.01 * max(_STEP_UM, *spacing[1:])


def _placed(mask: np.ndarray, box: Box) -> Indices:
    return tuple((np.argwhere(mask) + box_start(box)).T)


def _gaps_um(profile: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """From each pixel to the profile."""
    if not profile.any():
        return np.full(profile.shape, np.inf)
    return ndimage.distance_transform_edt(~profile, spacing[1:])


def wider(voxels: Indices, shape: Sequence[int], spacing: Sequence[float]) -> Indices:
    margin = int(_step_um(spacing) / min(spacing[1:])) + 1
    box = padded(bounding_box(voxels), (0, margin, margin), shape)[0]
    gaps_um = np.array([_gaps_um(profile, spacing) for profile in mask_in(voxels, box)])
    return _placed((gaps_um > 0) & (gaps_um <= _step_um(spacing)), box)


def narrower(voxels: Indices, shape: Sequence[int], spacing: Sequence[float]) -> Indices:
    """No profile vanishes, as that could change whether the object is counted."""
    box = padded(bounding_box(voxels), (0, 1, 1), shape)[0]
    mask = mask_in(voxels, box)
    rim = mask & (np.array([_gaps_um(~own, spacing) for own in mask]) <= _step_um(spacing))
    rim[~(mask & ~rim).any(axis=(1, 2))] = False
    return _placed(rim, box)


def one_more_section(image: Array, voxels: Indices, near: int, spacing: Sequence[float]) -> Indices:
    """A profile beyond the end that is nearer to the section ``near``, where the grey is alike."""
    first, last = int(voxels[0].min()), int(voxels[0].max())
    end, z = (first, first - 1) if near - first < last - near else (last, last + 1)
    if not 0 <= z < image.shape[0]:
        raise StereologyError("The object reaches the end of the stack on that side.")
    margin = int(_REACH_UM / min(spacing[1:])) + 1
    own = tuple(axis[voxels[0] == end] for axis in voxels)
    box = padded(bounding_box(own), (0, margin, margin), image.shape)[0]
    beyond, profile = (slice(z, z + 1), *box[1:]), mask_in(own, box)[0]
    sigmas = (0, *(_BLUR_UM / side for side in spacing[1:]))
    before, grey = (blur(np.nan_to_num(read(image, n)), sigmas)[0] for n in (box, beyond))
    contrast = (before[profile].mean() - np.median(before)) or 1
    gaps_um = _gaps_um(profile, spacing)
    likeness = np.minimum((grey - np.median(grey)) / contrast, 1) - 0.5 * gaps_um / _REACH_UM
    best = np.argsort(-likeness, axis=None, kind="stable")[: max(int(0.8 * profile.sum()), 1)]
    chosen = np.zeros(profile.size, bool)
    chosen[best] = True
    pieces = ndimage.label(chosen.reshape(profile.shape), np.ones((3, 3)))[0]
    return _placed((pieces == np.bincount(pieces[pieces > 0]).argmax())[None], beyond)
