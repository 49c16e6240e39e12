"""IMOD models and ImageJ ROIs, by their file's name."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..._common.errors import StereologyError
from .drawing import POINTS, Drawing
from .imagej_rois import ROI_SUFFIXES, read_rois
from .imod import read_imod
from .swc import ZYX_UM

DRAWING_SUFFIXES = (".mod", *ROI_SUFFIXES)


def read_drawing(path: Path) -> Drawing:
    drawing = (read_rois if path.suffix.lower() in ROI_SUFFIXES else read_imod)(path)
    if not any(len(own.voxels) for own in drawing.contours):
        raise StereologyError(f"{path.name} holds no outlines and no points.")
    return drawing


def drawn_points(path: Path, spacing_um: Sequence[float] | None) -> pd.DataFrame:
    """The scattered points. Without any: each ROI's middle, or every point of a model."""
    drawing = read_drawing(path)
    if None in (sides := spacing_um or drawing.known_um):
        raise StereologyError(f"{path.name} counts in pixels. Give spacing=(z, y, x).")
    scattered, is_model = drawing.of_kind(POINTS), drawing.shape is not None
    contours = scattered or [own for own in drawing.contours if len(own.voxels)]
    parts = [n.voxels if scattered or is_model else n.voxels.mean(axis=0)[None] for n in contours]
    points = pd.DataFrame(np.vstack(parts) * np.array(sides), columns=ZYX_UM)
    for name in ("object", "name"):
        points[name] = np.repeat([getattr(own, name) for own in contours], [*map(len, parts)])
    what = "corners of its contours" if is_model else "middles of its ROIs"
    warning = f"{path.name} has no scattered points. These are the {what}."
    points.attrs["warnings"] = drawing.warnings + (() if scattered else (warning,))
    return points
