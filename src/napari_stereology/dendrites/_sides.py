"""Which side of a synapse is the presynaptic one, by its vesicles."""

import numpy as np

from .._blocks.arrays import Array, Indices, Triple, bounding_box, box_start, padded, read
from .._blocks.blur import blur

#: Vesicles are looked for this far from the middle of the junction.
_NEAR_UM, _FAR_UM = 0.05, 0.17
#: Each of these is one point for a side: so many times as grainy, and so many SDs darker.
_GRAINIER, _DARKER = 1.25, 0.4
_COARSEST_PIXEL_UM = 0.015


def toward_vesicles(image: Array, synapse: Indices, spacing: Triple) -> np.ndarray | None:
    """A unit vector, as z, y and x. None where the image does not show it."""
    if max(spacing[1:]) > _COARSEST_PIXEL_UM or len(synapse[0]) < 10:
        return None
    sides = np.array(spacing)
    box = padded(bounding_box(synapse), np.ceil(_FAR_UM / sides).astype(int), image.shape)[0]
    points = (np.transpose(synapse) - box_start(box)) * sides
    middle = points.mean(axis=0)
    spread, axes = np.linalg.eigh(np.cov(points.T) + np.diag(sides**2 / 12))
    grey = np.nan_to_num(read(image, box)).astype(np.float32)
    grain = _vesicle_grain(grey, sides)
    offsets = np.moveaxis(np.indices(grain.shape, np.float32), 0, -1) * sides - middle
    height, across = offsets @ axes[:, 0], offsets @ axes[:, 1:] / np.sqrt(spread[1:])
    is_near = (np.linalg.norm(across, axis=-1) < 1.5) & (
        np.abs(height) < _FAR_UM + 2 * spread[0] ** 0.5
    )
    above, below = (is_near & (sign * height > _NEAR_UM + spread[0] ** 0.5) for sign in (1, -1))
    if min(above.sum(), below.sum()) < 50 or not min(np.median(grain[n]) for n in (above, below)):
        return None
    # Medians, since a membrane may cross either side.
    grainier = np.log(np.median(grain[above]) / np.median(grain[below])) / np.log(_GRAINIER)
    darker = (np.median(grey[below]) - np.median(grey[above])) / grey.std() / _DARKER
    # A mitochondrion is dark too, but is less grainy than vesicles.
    sign = np.sign(grainier + darker)
    is_plain = abs(grainier + darker) > 1.5 and min(sign * grainier, sign * darker) > -0.3
    return sign * axes[:, 0] if is_plain else None


def _vesicle_grain(block: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """How much the grey varies over the width of a vesicle, in each section."""
    fine, coarse, around = (np.array([0, *(um / sides[1:])]) for um in (0.005, 0.015, 0.012))
    return blur(np.abs(blur(block, fine) - blur(block, coarse)), around)
