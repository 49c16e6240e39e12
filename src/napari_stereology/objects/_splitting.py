"""Split one object that should have been several."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._errors import StereologyError


def split_mask(mask: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """Number its connected pieces from 1, or, if it is one piece, the two sides of its neck."""
    from skimage.segmentation import watershed

    corners = np.ones((3, 3, 3))
    pieces, count = ndimage.label(mask, corners)
    if count > 1:
        return pieces
    if mask.sum() < 2:
        raise StereologyError("A single voxel cannot be split.")
    # Smoothed in µm, a neck is where least of the object lies around.
    bulk = ndimage.gaussian_filter(
        mask.astype(float), 3 * min(spacing) / np.array(spacing), mode="constant"
    )
    for level in np.quantile(bulk[mask], np.arange(0.05, 0.9, 0.05)):
        cores, _ = ndimage.label(mask & (bulk > level), corners)
        sizes = np.bincount(cores.ravel())[1:]
        if len(sizes) > 1 and np.sort(sizes)[-2] > 0.1 * sizes.max():
            second, first = np.argsort(sizes)[-2:] + 1
            return watershed(
                -bulk, (cores == first) + 2 * (cores == second), mask=mask, connectivity=3
            )
    raise StereologyError(
        "This object has no neck to split at. Cut it through with napari's eraser, then split."
    )
