"""The voxel sizes that microscopes and their programs keep in tags of their own."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import tifffile

from .._files.system import is_file
from .scanimage import scanimage_sides
from .stack import UNKNOWN, Sides, ome_side_um, side_um

_ATLAS, _INCH = 51023, 2
_NUMBER = r"([-+\d.eE]+)"


def vendor_sides(file: tifffile.TiffFile) -> Sides:
    for sides in (_fei, _zeiss, _gatan, _atlas, _mib, scanimage_sides):
        # A tag that is absent, or not as expected, only leaves the size to be asked for.
        with suppress(LookupError, TypeError, ValueError, AttributeError):
            if any(found := sides(file)):
                return found
    return UNKNOWN


def _fei(file: tifffile.TiffFile) -> Sides:
    """An image of another width has been cropped or resized since, and which is not known."""
    scan, image = file.fei_metadata["Scan"], file.fei_metadata.get("Image", {})
    if image.get("ResolutionX") not in (None, file.pages.first.imagewidth):
        return UNKNOWN
    return None, ome_side_um(scan["PixelHeight"], "m"), ome_side_um(scan["PixelWidth"], "m")


def _zeiss(file: tifffile.TiffFile) -> Sides:
    """The stated size is that for an image 1024 pixels wide. One that is not 4 to 3 is a crop."""
    if 3 * file.pages.first.imagewidth != 4 * file.pages.first.imagelength:
        return UNKNOWN
    side = ome_side_um(file.sem_metadata[""][3] * 1024 / file.pages.first.imagewidth, "m")
    return None, side, side


def _gatan(file: tifffile.TiffFile) -> Sides:
    value = file.pages.first.tags.valueof
    return tuple(side_um(value(65009 + n), value(65003 + n)) for n in (2, 1, 0))


def _atlas(file: tifffile.TiffFile) -> Sides:
    """An image that is cropped to its region keeps the tag, so the width in that counts."""
    text = file.pages.first.tags[_ATLAS].value

    def side(axis: str, pixels: str) -> float | None:
        unit, size = re.findall(rf'<FOV_{axis} units="(\w+)">{_NUMBER}', text)[0]
        return side_um(float(size) / int(re.findall(rf"<{pixels}>([1-9]\d*)", text)[0]), unit)

    return None, side("Y", "Height"), side("X", "Width")


def _mib(file: tifffile.TiffFile) -> Sides:
    """The box spans the voxels' centres. It is in µm if the resolution per inch agrees."""
    page = file.pages.first
    box = re.findall("BoundingBox" + rf"\s+{_NUMBER}" * 6, page.description)[0]
    spans = np.diff(np.array(box, float).reshape(3, 2))[::-1, 0]
    counts = len(file.pages), page.imagelength, page.imagewidth
    sides = [
        float(f"{a / (n - 1):.5g}") if n > 1 else None for a, n in zip(spans, counts, strict=True)
    ]
    dots, per = page.tags["XResolution"].value
    is_um = page.resolutionunit == _INCH and abs((sides[2] or 0) * dots - 25400 * per) < 254 * per
    return tuple(side_um(side, "µm") for side in sides) if is_um else UNKNOWN


def prairie_sides(folder: Path) -> Sides:
    """Bruker's Prairie View describes a series in an XML file that is named as its folder."""
    if not is_file(path := folder / f"{folder.name}.xml"):
        return UNKNOWN
    with path.open("rb") as file:
        start = file.read(2**20).decode("utf-8", "replace")
    stated = "".join(re.findall(r'(?s)key="micronsPerPixel">(.*?)</PVStateValue>', start)[:1])
    sides = dict(re.findall(rf'index="([XYZ])Axis" value="{_NUMBER}"', stated))
    return tuple(side_um(sides.get(axis), "µm") for axis in "ZYX")
