"""From the two sides of a folded section to its outline, and a stiff elastic field for each."""

import numpy as np
from scipy import ndimage
from skimage.measure import approximate_polygon, find_contours

from . import _transform as tf
from ._blocks import CELLS_PER_BLOCK
from ._fitting import Fit
from ._fold import MARGIN, Fold, nodes_of
from ._pyramid import Level, Pyramid, smooth
from ._seam import Sides

_NODES = 13
#: A bend of one pixel from node to node costs as much as a miss of so many in one match.
_STIFFNESS = 0.2


def unfolded(own: Pyramid, sides: Sides) -> Fold:
    """Flat, the section lies as its neighbour does, in the pose of its own larger side."""
    level, is_swapped = own.middle, sides.second.mean() > 0.5
    fits = sides.fits[::-1] if is_swapped else sides.fits
    pose = tf.fit(fits[0].blocks.moving, fits[0].blocks.fixed, "rigid", fits[0].weights)
    second = sides.second ^ is_swapped
    fields = [
        _field(fit, pose, own.shape, np.argwhere(part & (level.tissue > 0))[::7] * level.factor)
        for fit, part in zip(fits, (~second, second), strict=True)
    ]
    outline, side = (_polygon(mask, level.factor) for mask in (_ribbon(level, sides), second))
    return Fold(own.shape, outline, side, np.array(fields))


def _field(fit: Fit, pose: np.ndarray, shape: tuple[int, ...], tissue: np.ndarray) -> np.ndarray:
    """A rigid move, and a smooth field on top whose mean divergence over the tissue is none."""
    flat, raw = tf.apply(pose, fit.blocks.moving), fit.blocks.fixed
    rigid = tf.fit(flat, raw, "rigid", fit.weights)
    root = np.sqrt(fit.weights / np.percentile(fit.weights, 75).clip(1e-9))[:, None]
    root /= CELLS_PER_BLOCK
    one, first, second = (np.diff(np.eye(_NODES), n, axis=0) for n in range(3))
    bends = np.vstack([np.kron(second, one), np.kron(one, second), 1.4 * np.kron(first, first)])
    design = np.vstack([_shares(flat, shape) * root, _STIFFNESS * bends])
    wanted = np.pad((raw - tf.apply(rigid, flat)) * root, ((0, len(bends)), (0, 0)))
    normal = design.T @ design + 1e-6 * np.eye(_NODES**2)
    free = np.linalg.solve(normal, design.T @ wanted)
    on = tf.apply_inverse(rigid, tissue.astype(float))
    slopes = np.array(
        [(_shares(on + n, shape) - _shares(on, shape)).mean(axis=0) for n in np.eye(2)]
    )
    growth = slopes.T @ rigid[:, 1:3].T
    give = np.linalg.solve(normal, growth)
    elastic = free - give * (growth * free).sum() / (growth * give).sum()
    nodes = np.indices((_NODES, _NODES)).reshape(2, -1).T / (_NODES - 1)
    nodes = (nodes * (1 + 2 * MARGIN) - MARGIN) * shape
    return (tf.apply(rigid, nodes) - nodes + elastic).reshape(_NODES, _NODES, 2).round(3)


def _shares(flat: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each node's share in each point."""
    places = nodes_of(flat, shape, _NODES).clip(0, _NODES - 1)
    rows, columns = np.maximum(1 - np.abs(places.T[:, :, None] - np.arange(_NODES)), 0)
    return (rows[:, :, None] * columns[:, None]).reshape(len(flat), -1)


def _ribbon(level: Level, sides: Sides) -> np.ndarray:
    """The seam, and what is as dark as a fold or as light as a tear along it."""
    on_seam = np.median(smooth(level.grey, 1)[seam := sides.seam])
    least = max(0.6 * abs(on_seam), 0.9)
    here, there = (smooth(n, 1) * np.sign(on_seam) > least for n in (level.grey, sides.expected))
    odd, band = ndimage.binary_opening(here, None, 2), ndimage.binary_dilation(seam)
    # Myelin is as dark as a fold, but shows in the neighbour too. It does not widen the ribbon.
    own = ndimage.binary_opening(odd & ~ndimage.binary_dilation(there), None, 2)
    own = ndimage.binary_propagation(band, mask=band | own)
    is_near = ndimage.distance_transform_edt(~own) <= own.sum() / seam.sum()
    return ndimage.binary_fill_holes(ndimage.binary_propagation(band, mask=band | (odd & is_near)))


def _polygon(mask: np.ndarray, factor: int) -> np.ndarray:
    """Of the largest piece. Where that meets the section's edge, it goes a little beyond."""
    padded = np.pad(np.pad(mask, 2, mode="edge"), 1)
    line = approximate_polygon(max(find_contours(padded, 0.5), key=len), 0.6)
    return (line - 2.5) * factor - 0.5
