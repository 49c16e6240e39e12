"""An OME-TIFF whose planes lie in several files of one folder."""

from dataclasses import dataclass
from math import prod
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ..._blocks.windows import FIRST_PIXEL, Window, lazy_windows
from ..._common.errors import first_few
from .._files.limits import MOST_SECTIONS, check_limit
from .._files.reading import damaged, reading
from .._files.system import is_file
from .._files.text import parse_xml, read_bytes
from .axes import in_order
from .pictures import picture_format
from .stack import NotAStackError, Stack
from .tiff import Pages, ome_text, plain_pages
from .tiff_metadata import ome_sides


@dataclass(frozen=True)
class OmeFiles:
    #: The file that was opened, and the element that describes its image.
    path: Path
    pixels: Any

    @property
    def files(self) -> list[Path]:
        return sorted({_file(self.path, own) for own in self.pixels.iterfind("{*}TiffData")})


@dataclass(frozen=True)
class _Planes:
    planes: tuple[tuple[Pages, int], ...]

    def __call__(self, number: int, window: Window) -> np.ndarray:
        pages, page = self.planes[number]
        return pages(page, window)


def _file(path: Path, data: Any) -> Path:
    """Only a name counts, so that a description leads nowhere else."""
    named = data.find("{*}UUID[@FileName]")
    return path if named is None else path.with_name(PureWindowsPath(named.get("FileName")).name)


def ome_files(path: Path) -> OmeFiles | None:
    """For one of the files, or their companion. None if the image lies in this file alone."""
    if is_companion := path.suffix.lower() == ".ome":
        root = parse_xml(read_bytes(path), path)
    elif picture_format(path) == "TIFF" and (text := ome_text(path)):
        root = parse_xml(text.encode(), path)
    else:
        return None
    with reading(path):
        if (only := root.find("{*}BinaryOnly")) is not None:
            if not is_file(other := path.with_name(PureWindowsPath(only.get("MetadataFile")).name)):
                return None
            raw = read_bytes(other) if other.suffix == ".ome" else (ome_text(other) or "").encode()
            root = parse_xml(raw, other)
        images = [OmeFiles(path, pixels) for pixels in root.iterfind("{*}Image/{*}Pixels")]
        own = next((n for n in images if is_companion or path in n.files), None)
        fewest_files = 2 if only is None and not is_companion else 1
        return own if own and len(own.files) >= fewest_files else None


def read_ome_files(image: OmeFiles) -> Stack:
    path, pixels = image.path, image.pixels
    if missing := [file.name for file in image.files if not is_file(file)]:
        raise NotAStackError(
            f"{path.name} is one of the {len(image.files)} files of a stack, and "
            f"{first_few(missing, 3)} is not beside it. Copy all of them, under their own names."
        )
    with reading(path):
        axes = pixels.get("DimensionOrder")[:1:-1]
        shape = [int(pixels.get(f"Size{axis}")) for axis in axes]
        check_limit(path, prod(shape), MOST_SECTIONS, "sections")
        files = {file: plain_pages(file) for file in image.files}
        planes: dict[int, tuple[Pages, int]] = {}
        for data in pixels.iterfind("{*}TiffData"):
            pages, page = files[_file(path, data)], int(data.get("IFD", 0))
            first = np.ravel_multi_index([int(data.get(f"First{a}", 0)) for a in axes], shape)
            count = int(data.get("PlaneCount", 1 if "IFD" in data.attrib else len(pages.offsets)))
            if not 0 <= page <= len(pages.offsets) - count:
                raise damaged(pages.path, "sections that it declares are not in it")
            planes |= {int(first) + n: (pages, page + n) for n in range(count)}
    if {*range(prod(shape))} - {*planes} or len({(n.plane, n.dtype) for n in files.values()}) > 1:
        raise NotAStackError(
            f"The files of {path.name} do not make a whole stack of like sections, as when an "
            "acquisition is stopped. Open it in Fiji with Bio-Formats, and save what is whole."
        )
    load = _Planes(tuple(planes[n] for n in range(prod(shape))))
    numbers, dtype = np.arange(prod(shape)).reshape(shape), load(0, FIRST_PIXEL).dtype
    numbers = numbers.transpose([axes.index(axis) for axis in "TCZ"])
    warnings: tuple[str, ...] = ()
    if numbers.shape[2] == 1 < numbers.shape[0]:
        numbers = numbers.T
        warnings = (f"{path.name} calls its pages time points. They are read as sections.",)
    data = lazy_windows(load, numbers, pages.plane, dtype, load.__repr__)
    return in_order(Stack(data, ome_sides(pixels), warnings), "TCZYX")
