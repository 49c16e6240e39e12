"""The form of a junction, from its apposition surface."""

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from ._apposition import RIM, Sheet
from ._classes import FRAGMENTED, HORSESHOE, MACULAR, PERFORATED

SHAPE_COLUMNS = ["perimeter_um", "curvature", "proposed_shape"]
#: Shares of the area. Anything less is a speck or a pinhole of the outline.
_SMALLEST_FRAGMENT, _SMALLEST_HOLE = 0.1, 0.01
#: A horseshoe's notch is this deep, in radii of the disc that has the area of its hull.
_NOTCH = 0.5


def shape_of(sheet: Sheet) -> tuple[float, float, str]:
    """In the order of ``SHAPE_COLUMNS``."""
    return _perimeter_um(sheet), _curvature(sheet), _kind(sheet)


def _perimeter_um(sheet: Sheet) -> float:
    from skimage.measure import find_contours

    total_um, axes = 0.0, np.moveaxis(sheet.corners, -1, 0)
    for rim in find_contours(sheet.thickness, RIM):
        places = [ndimage.map_coordinates(n, rim.T + 0.5, order=1) for n in axes]
        total_um += np.linalg.norm(np.diff(places, axis=1), axis=0).sum()
    return float(total_um)


def _curvature(sheet: Sheet) -> float:
    """One less the share of its area that it shows from the front."""
    return max(1 - float(np.linalg.norm(sheet.normals.sum(axis=0))) / sheet.area_um2, 0.0)


def _kind(sheet: Sheet) -> str:
    pieces, _ = ndimage.label(sheet.footprint, np.ones((3, 3)))
    cells = np.bincount(pieces.ravel())[1:]
    if np.count_nonzero(cells >= _SMALLEST_FRAGMENT * cells.sum()) > 1:
        return FRAGMENTED
    if np.any(sheet.holes_um2 >= _SMALLEST_HOLE * sheet.area_um2):
        return PERFORATED
    return HORSESHOE if _notch(pieces == cells.argmax() + 1) > _NOTCH else MACULAR


def _notch(piece: np.ndarray) -> float:
    filled = ndimage.binary_fill_holes(piece)
    rim = np.argwhere(ndimage.binary_dilation(filled) & ~filled)
    hull = ConvexHull(rim)
    depths = -(rim @ hull.equations[:, :2].T + hull.equations[:, 2]).max(axis=1)
    return float(depths.max() / np.sqrt(hull.volume / np.pi))
