"""The voxel size in a TIFF file, and its description."""

from math import prod
from typing import Any

import tifffile
from defusedxml import ElementTree

from .stack import UNKNOWN, Sides, first_known, ome_side_um, side_um
from .tiff_vendors import vendor_sides

_CENTIMETRE = 3
# Resolutions in cm that give coarser pixels than this are a screen's or a printer's.
_COARSEST_PIXEL_UM = 5.0


def voxel_sides(file: tifffile.TiffFile) -> Sides:
    """What a person has set in Fiji holds over what the microscope wrote."""
    if file.is_ome:
        return ome_sides(_ome_element(file, "Pixels"))
    sides = _resolution_sides(file), vendor_sides(file)
    return first_known(*(sides if file.is_imagej else sides[::-1]))


def ome_sides(pixels: Any) -> Sides:
    found = {} if pixels is None else pixels.attrib
    return tuple(
        ome_side_um(found.get(f"PhysicalSize{axis}"), found.get(f"PhysicalSize{axis}Unit", "µm"))
        for axis in "ZYX"
    )


def _resolution_sides(file: tifffile.TiffFile) -> Sides:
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
    z = side_um(imagej.get("spacing"), imagej.get("zunit", imagej.get("unit")))
    return z, side_um(y, units[0]), side_um(x, units[1])


def _pixel_size(resolution: tuple[int, int] | None) -> float | None:
    return resolution[1] / resolution[0] if resolution and resolution[0] else None


def _ome_element(file: tifffile.TiffFile, name: str) -> Any:
    return ElementTree.fromstring(file.ome_metadata).find(f"{{*}}Image/{{*}}{name}")


def description(file: tifffile.TiffFile) -> str | None:
    element = _ome_element(file, "Description") if file.is_ome else None
    return None if element is None else element.text


def ome_pages(file: tifffile.TiffFile) -> int:
    """The pages that the description claims. tifffile would make a list of that length."""
    if not file.is_ome:
        return 0
    images = ElementTree.fromstring(file.ome_metadata).iterfind("{*}Image/{*}Pixels")
    return sum(prod(abs(int(found.get(f"Size{axis}", 1))) for axis in "ZCT") for found in images)
