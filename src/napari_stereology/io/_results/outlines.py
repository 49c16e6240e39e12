"""Objects as outlines for PyReconstruct or IMOD, so that the work can go on there."""

import colorsys
import json
from collections.abc import Iterator, Sequence
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile

from ..._blocks.arrays import Array, Progress, Triple, check_same_shape, read
from ..._common.errors import StereologyError
from ...calibration._spacing import check_spacing
from ...objects import Runs, scan
from .._files.atomic import replacing
from .._files.kinds import OUTLINES
from .._tracings.imod import imod_bytes
from .._tracings.reconstruct_frame import signed_area

OUTLINE_SUFFIXES = (".jser", ".mod")


def write_outlines(
    path: str | PathLike[str],
    labels: Array,
    *,
    spacing: Sequence[float],
    objects: pd.DataFrame | None = None,
    image: Array | None = None,
    progress: Progress | None = None,
) -> None:
    """Write objects as a PyReconstruct series (.jser) or an IMOD model (.mod).

    Parameters
    ----------
    objects : DataFrame by label, optional
        An object is called by its ``name``, or else by its ``class`` and label.
    image : optional
        For a series: its sections are written as TIFF files, into a new folder NAME_images.
    """
    path, voxel_um = Path(path), check_spacing(spacing)
    if path.suffix.lower() not in OUTLINE_SUFFIXES:
        raise StereologyError(f"Cannot tell the format of {path.name}. End it in .jser or .mod.")
    if not np.isclose(voxel_um[1], voxel_um[2], rtol=1e-3, atol=0):
        raise StereologyError("PyReconstruct and IMOD need square pixels. Save it as OME-TIFF.")
    OUTLINES.check_replaceable(path)
    runs = scan(labels, progress=progress)
    names = _names(runs, pd.DataFrame() if objects is None else objects)
    traced = [(name, _colour(label), list(_outlines(runs, label))) for label, name in names.items()]
    if path.suffix.lower() == ".mod":
        content = imod_bytes(traced, runs.shape, voxel_um)
    else:
        folder = path.absolute().with_name(f"{path.stem}_images")
        if image is not None:
            check_same_shape(runs, image)
            folder = _written_sections(folder, image, progress)
        content = json.dumps(_series(traced, runs.shape, voxel_um, folder)).encode()
    with replacing(path) as partial:
        partial.write_bytes(content)


def _names(runs: Runs, objects: pd.DataFrame) -> dict[int, str]:
    """Traces of one name are one object, so each needs its own."""
    table = objects.reindex(runs.labels, columns=["name", "class", "review"]).astype(object)
    names = {}
    for label, name, kind, review in table.where(table.notna(), "").itertuples():
        text = str(name or f"{kind or 'object'} {label}")
        if review == "proposed":
            text = f"proposed {text}"
        names[label] = "_".join(text.replace(",", " ").split())
    is_twin = pd.Series(names, dtype=object).duplicated(keep=False)
    return {label: f"{name}_{label}" if is_twin[label] else name for label, name in names.items()}


def _colour(label: int) -> tuple[float, float, float]:
    return colorsys.hsv_to_rgb(label % 1000 * 0.618 % 1, 0.8, 1)


def _outlines(runs: Runs, label: int) -> Iterator[np.ndarray]:
    """Rows of (z, y, x), half way between the pixels. Holes run the other way round."""
    from skimage.measure import find_contours

    mask, box = runs.crop(label)
    for z in np.flatnonzero(mask.any(axis=(1, 2))):
        for line in find_contours(np.pad(mask[z], 1), 0.5, positive_orientation="high"):
            ring = line[:-1]
            turns = np.roll(ring, 1, axis=0) + np.roll(ring, -1, axis=0) - 2 * ring
            corners = ring[turns.any(axis=1)] + (box[1].start - 1, box[2].start - 1)
            yield np.insert(corners, 0, box[0].start + z, axis=1)


def _series(traced: list[Any], shape: Sequence[int], spacing: Triple, folder: Path) -> dict:
    """PyReconstruct fills in the settings that are left out."""
    same = {"mag": spacing[2], "thickness": spacing[0], "tforms": {"default": [1, 0, 0, 0, 1, 0]}}
    sections: list[Any] = [same | {"src": _file(z), "contours": {}} for z in range(shape[0])]
    for name, colour, outlines in traced:
        for outline in outlines:
            xy = np.array([outline[:, 2] + 0.5, shape[1] - 0.5 - outline[:, 1]]) * spacing[2]
            is_hole, rgb = signed_area(outline[:, 1:]) < 0, [round(255 * n) for n in colour]
            trace = [*xy.round(7).tolist(), rgb, True, is_hole, False, ["none", "none"], []]
            sections[int(outline[0, 0])]["contours"].setdefault(name, []).append(trace)
    window = [0, 0, shape[2] * spacing[2], shape[1] * spacing[2]]
    series = {
        "current_section": 1,
        "src_dir": str(folder),
        "window": window,
        "alignment": "default",
    }
    return {"written_by": "napari-stereology", "sections": [None, *sections], "series": series}


def _file(z: int) -> str:
    return f"section_{z + 1:05}.tif"


def _written_sections(wanted: Path, image: Array, progress: Progress | None) -> Path:
    """Always in a new folder, as another series may rest on an earlier one."""
    names = (f"{wanted.name}_{n}" if n > 1 else wanted.name for n in count(1))
    folder = next(n for n in map(wanted.with_name, names) if not n.exists())
    with replacing(folder) as partial:
        partial.mkdir()
        for z in range(image.shape[0]):
            if progress is not None:
                progress(z, image.shape[0])
            tifffile.imwrite(partial / _file(z), read(image, z))
    return folder
