"""NRRD and NIfTI, as 3D Slicer, ITK-SNAP and Fiji write labels. Libraries read the headers."""

import gzip
import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from ..._blocks.arrays import as_triple
from .._files.foreign import check_not_foreign, library, unsupported
from .._files.reading import Source, damaged, reading
from .notes import checked_origin
from .stack import NotAStackError, Stack, side_um
from .voxels import Voxels, lazy_voxels

NRRD_SUFFIXES = (".nrrd", ".nhdr")
_NIFTI_1, _NIFTI_2 = 348, 540


def stated_sides(sides: Sequence[float], units: Sequence[str | None]) -> dict[str, Any]:
    """Programs for medical images write mm whatever is meant, so that is no unit here."""
    sides = [abs(float(f"{side:.7g}")) for side in sides]
    known = tuple(None if u == "mm" else side_um(n, u) for n, u in zip(sides, units, strict=True))
    is_open = not any(known) and all(0 < n < np.inf for n in sides) and set(sides) != {1}
    return {"known_um": known, "unitless": as_triple(sides) if is_open else None}


def _check_three_axes(path: Path, shape: Sequence[int]) -> None:
    if len(shape) != 3:
        raise NotAStackError(
            f"{path.name} has {len(shape)} axes. Save one stack, or one label map, on its own."
        )


def read_nrrd(path: Path) -> Stack:
    nrrd = library("nrrd", path)
    check_not_foreign(path)
    with reading(path), path.open("rb") as file:
        header = nrrd.read_header(file)
        _check_three_axes(path, shape := [int(n) for n in header["sizes"][::-1]])
        if not {*header.get("kinds", ())} <= {"domain", "space", "time", "???", "none"}:
            raise NotAStackError(f"{path.name} has colours or layers as an axis. Save one stack.")
        source, start = _nrrd_voxels(path, header, file.tell())
        dtype, is_deflated = nrrd.reader._determine_datatype(header), header["encoding"] != "raw"
        voxels = Voxels(source, start, shape[0], tuple(shape[1:]), dtype, is_deflated)
        sides, origin = header.get("spacings", np.ones(3)), np.zeros(3)
        if "space directions" in header:
            sides = np.linalg.norm(header["space directions"], axis=1)
            origin = header.get("space origin", origin) @ np.linalg.pinv(header["space directions"])
        units = header.get("space units", header.get("units", [None] * 3))
        return Stack(
            lazy_voxels([voxels]),
            objects=_segments(header),
            origin_voxels=checked_origin(origin[::-1].round(6) + 0.0),
            **stated_sides(sides[::-1], units[::-1]),
        )


def _nrrd_voxels(path: Path, header: dict[str, Any], start: int) -> tuple[Source, int]:
    named = header.get("data file", header.get("datafile"))
    skips = any(header.get(f"{a}{b}skip") for a in ("line", "byte") for b in ("", " "))
    if (
        header["encoding"] not in ("raw", "gzip", "gz")
        or skips
        or re.match("LIST|.*%", named or "")
    ):
        raise unsupported(path, "a rare kind of NRRD", "Save it as one raw or gzip file.")
    if named is None:
        return Source.of(path), start
    return Source.of(path.with_name(PureWindowsPath(named).name)), 0


def _segments(header: dict[str, Any]) -> pd.DataFrame | None:
    """3D Slicer's names."""
    names = {
        int(value): header.get(key.replace("LabelValue", "Name"), "")
        for key, value in header.items()
        if re.fullmatch(r"Segment\d+_LabelValue", key)
    }
    return pd.DataFrame({"name": names}).rename_axis("label") if names else None


def read_nifti(path: Path) -> Stack:
    """With its voxels in their stored order, as ITK and Fiji give them."""
    nibabel, is_packed = library("nibabel", path), path.suffix.lower() == ".gz"
    with reading(path), (gzip.open if is_packed else open)(path, "rb") as file:
        raw = file.read(_NIFTI_2)
        sizes = {int.from_bytes(raw[:4], "big"), int.from_bytes(raw[:4], "little")}
        if not sizes & {_NIFTI_1, _NIFTI_2}:
            check_not_foreign(path, raw)
            raise damaged(path, "it does not start as a NIfTI file does")
        is_first = _NIFTI_1 in sizes
        header = nibabel.Nifti1Header(raw[:_NIFTI_1]) if is_first else nibabel.Nifti2Header(raw)
        stored, dtype = header.get_data_shape(), header.get_data_dtype()
        _check_three_axes(path, shape := [*(n for n in stored[3:] if n > 1), *stored[2::-1]])
        if dtype.kind not in "uif":
            raise NotAStackError(f"{path.name} is in colour or complex. Save it as grey levels.")
        offset = max(header.get_data_offset(), header.single_vox_offset)
        start, skipped = (0, offset) if is_packed else (offset, 0)
        voxels = Voxels(
            Source.of(path), start, shape[0], tuple(shape[1:]), dtype, is_packed, skipped
        )
        data, (slope, intercept) = lazy_voxels([voxels]), header.get_slope_inter()
        if slope is not None and (slope, intercept or 0) != (1, 0):
            data = data * slope + (intercept or 0)
        placing = stated_sides(header.get_zooms()[2::-1], [header.get_xyzt_units()[0]] * 3)
        if header["qform_code"] or header["sform_code"]:
            affine = header.get_best_affine()
            origin = np.linalg.pinv(affine[:3, :3]) @ affine[:3, 3]
            placing["origin_voxels"] = checked_origin(origin[::-1].round(4) + 0.0)
        return Stack(data, **placing)
