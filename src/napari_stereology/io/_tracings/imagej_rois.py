"""ImageJ's ROIs, alone or as the ROI Manager's set."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._common.errors import StereologyError, first_few
from .._files.archive import open_archive, read_member
from .._files.foreign import library, unsupported
from .._files.reading import reading
from .._files.text import read_bytes
from .drawing import CLOSED, OPEN, POINTS, Contour, Drawing

ROI_SUFFIXES = (".roi", ".zip")
_LINES = ("LINE", "POLYLINE", "FREELINE", "ANGLE")


def read_rois(path: Path) -> Drawing:
    """Each ROI is an object. ImageJ counts sections from 1."""
    if path.suffix.lower() == ".roi":
        members = [read_bytes(path)]
    else:
        with open_archive(path) as archive:
            names = [n for n in archive.namelist() if n.endswith(".roi") and "__MACOSX" not in n]
            members = [read_member(archive, name, path) for name in names]
    if not members:
        raise unsupported(path, "an archive without ImageJ ROIs", "Unpack it first.")
    roifile = library("roifile", path)
    with reading(path):
        rois = [roifile.ImagejRoi.frombytes(raw) for raw in members]
        # The pages of a stack without a z axis are read as its sections.
        is_flat = all(roi.z_position <= 1 for roi in rois)
        contours = [own for n, roi in enumerate(rois, 1) for own in _contours(n, roi, is_flat)]
    if not is_flat and len({roi.t_position for roi in rois} - {0}) > 1:
        raise StereologyError(f"{path.name} has ROIs of several time points. Save a set for each.")
    loose = [roi.name for roi in rois if not _section(roi, is_flat) and not _has_own_sections(roi)]
    warning = f"These ROIs name no section, and lie on the first section: {first_few(loose, 5)}."
    return Drawing(path, contours, warnings=(warning,) if loose else ())


def _section(roi: Any, is_flat: bool) -> int:
    """Counted from 1, and 0 for a ROI that ImageJ shows on all."""
    named = re.fullmatch(r"(\d{4,6})-\d{4,6}-\d{4,6}(-\d+)?", roi.name)
    stated = (is_flat and roi.t_position) or roi.z_position or roi.position
    return stated or (int(named[1]) if named else 0)


def _has_own_sections(roi: Any) -> bool:
    return roi.counter_positions is not None and bool(np.all(roi.counter_positions > 0))


def _contours(number: int, roi: Any, is_flat: bool) -> Iterator[Contour]:
    """An area's outline runs along the pixels' edges. Points and lines lie on their centres."""
    kind = POINTS if roi.roitype.name == "POINT" else OPEN if roi.roitype.name in _LINES else CLOSED
    section = _section(roi, is_flat) or 1
    for xy in roi.coordinates(multi=True):
        z = np.full(len(xy), section - 1.0)
        if kind == POINTS and roi.counter_positions is not None and not roi.z_position:
            z = np.where(roi.counter_positions > 0, roi.counter_positions - 1.0, z)
        voxels = np.column_stack([z, xy[:, ::-1] - (0.5 if kind == CLOSED else 0.0)])
        if not np.all(np.abs(voxels) < 1e9):
            raise ValueError("a coordinate is not a number")
        yield Contour(number, roi.name, kind, voxels)
