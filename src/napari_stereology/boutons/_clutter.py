"""Where other axons cross or join the traced one."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ._volume import Volume

_STRIDE = 6
#: Rays leave the axon at these angles, and are read at these distances from it.
_ANGLES = np.radians(np.arange(-60, 61, 15))
_DISTANCES_UM = np.arange(1.25, 4.1, 0.5)
#: What is dimmer than this share of the shaft adds little to a weight.
_LEAST_SHARE, _LEAST_CONTRAST = 0.45, 3.0


def cluttered(
    volume: Volume, nodes_um: np.ndarray, across: np.ndarray, background: float, noise: float
) -> np.ndarray:
    """For each node, the number of sides on which a ray from it is bright all along."""
    nodes, across = nodes_um[::_STRIDE], across[::_STRIDE]
    along = across[:, [0, 2, 1]] * (0, -1, 1)
    # Axes: node, side, angle, distance, and z, y and x.
    sideways = across[:, None, None, None] * np.array([-1, 1])[:, None, None, None]
    ways = sideways + along[:, None, None, None] * np.tan(_ANGLES)[:, None, None]
    points = nodes[:, None, None, None] + ways * _DISTANCES_UM[:, None]
    grey = np.nan_to_num(volume.sample(points) - background)
    grey = ndimage.gaussian_filter(grey, (0.7, 0, 0, 0.7), mode="nearest")
    # A ray that meets the axon again at a bend has found no other.
    is_own = KDTree(nodes).query(points, distance_upper_bound=1.0)[0] < np.inf
    least = np.where(is_own, -np.inf, grey).min(axis=3).max(axis=2)
    shaft = np.nanquantile(volume.sample(nodes) - background, 0.4)
    sides = (least > max(_LEAST_SHARE * shaft, _LEAST_CONTRAST * noise)).sum(axis=1)
    return sides.repeat(_STRIDE)[: len(nodes_um)]
