"""The voxel size in a TIFF file, and the notes that this package saves with labels."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile
from defusedxml import ElementTree

from .._arrays import Triple
from .._errors import StereologyError
from ..calibration._spacing import NO_SHRINKAGE, check_spacing, to_um, um_per_unit
from ._stack import UNKNOWN, Sides

NOTES_VERSION = 1
_NOTES_KEY = "napari_stereology"
_CENTIMETRE = 3
# Resolutions in cm that give coarser pixels than this are a screen's or a printer's.
_COARSEST_PIXEL_UM = 5.0


def voxel_sides(file: tifffile.TiffFile) -> Sides:
    if file.is_ome:
        pixels = _ome_element(file, "Pixels")
        found = {} if pixels is None else pixels.attrib
        return tuple(
            _side_um(found.get(f"PhysicalSize{axis}"), found.get(f"PhysicalSize{axis}Unit", "µm"))
            for axis in "ZYX"
        )
    tags = file.pages.first.tags
    y, x = (_pixel_size(tags.valueof(name)) for name in ("YResolution", "XResolution"))
    imagej = file.imagej_metadata or {}
    units: list[Any]
    if tags.valueof("ResolutionUnit") == _CENTIMETRE:
        y, x = (size and size * 1e4 for size in (y, x))
        if not (y and x and max(y, x) < _COARSEST_PIXEL_UM):
            return UNKNOWN
        units = ["µm", "µm"]
    else:
        units = [imagej.get("yunit", imagej.get("unit")), imagej.get("unit")]
    z = _side_um(imagej.get("spacing"), imagej.get("zunit", imagej.get("unit")))
    return z, _side_um(y, units[0]), _side_um(x, units[1])


def _pixel_size(resolution: tuple[int, int] | None) -> float | None:
    return resolution[1] / resolution[0] if resolution and resolution[0] else None


def _side_um(size: Any, unit: str | None) -> float | None:
    try:
        length = abs(float(size))
    except (TypeError, ValueError):
        return None
    return to_um([length], str(unit))[0] if um_per_unit(unit) and 0 < length < np.inf else None


def _ome_element(file: tifffile.TiffFile, name: str) -> Any:
    return ElementTree.fromstring(file.ome_metadata).find(f"{{*}}Image/{{*}}{name}")


def notes_text(shrinkage: Triple, objects: pd.DataFrame | None) -> str:
    """JSON for an OME-TIFF's description. The format is in docs/formats.md."""
    notes: dict[str, Any] = {_NOTES_KEY: NOTES_VERSION, "shrinkage": list(shrinkage)}
    if objects is not None:
        table = objects.astype(object).where(objects.notna(), None)
        notes["objects"] = {"label": objects.index.tolist()} | table.to_dict("list")
    return json.dumps(notes, default=str)


def saved_notes(file: tifffile.TiffFile, path: Path) -> tuple[Triple, pd.DataFrame | None]:
    """The shrinkage and the table of objects, if this package wrote the file."""
    element = _ome_element(file, "Description") if file.is_ome else None
    if element is None or not (element.text or "").startswith(f'{{"{_NOTES_KEY}"'):
        return NO_SHRINKAGE, None
    notes = json.loads(element.text)
    if notes[_NOTES_KEY] > NOTES_VERSION:
        raise StereologyError(
            f"{path.name} was saved by a newer napari-stereology. Update the plugin to open it."
        )
    objects = pd.DataFrame(notes["objects"]).set_index("label") if "objects" in notes else None
    return check_spacing(notes["shrinkage"]), objects
