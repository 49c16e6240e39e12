"""DigitalMicrograph's DM3 and DM4: a tree of tags, in which the pixels lie plainly.

The libraries that read both are under the GPL.
"""

from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._files.foreign import check_not_foreign, unsupported
from .._files.limits import MOST_MEMBERS, MOST_NESTING, check_limit
from .._files.reading import Source, damaged, reading
from .stack import NotAStackError, Sides, Stack, side_um
from .voxels import Voxels, lazy_voxels

DM_SUFFIXES = (".dm3", ".dm4")
_TAG_TYPES = dict(enumerate(["i2", "i4", "u2", "u4", "f4", "f8", "u1", "i1", "u1", "i8", "u8"], 2))
_PIXEL_TYPES = {1: "i2", 2: "f4", 6: "u1", 7: "i4", 9: "i1", 10: "u2", 11: "u4", 12: "f8", 14: "u1"}
_GROUP, _STRUCT, _TEXT, _ARRAY = 20, 15, 18, 20
_LONGEST_UNIT = 32


@dataclass(frozen=True)
class _Block:
    """Data that is passed over."""

    start: int
    size: int


class _Tags:
    """Sizes are big-endian, and of 8 bytes in DM4. Values have the file's own byte order."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self._path, self._count = file, path, 0
        if (version := self._number(4)) not in (3, 4):
            check_not_foreign(path)
            raise damaged(path, "it does not start as a DM3 or DM4 file does")
        self._width = 4 if version == 3 else 8
        self._number(self._width)
        self.order = "<" if self._number(4) else ">"

    def _bytes(self, count: int) -> bytes:
        if len(raw := self._file.read(count)) < count:
            raise EOFError("it ends within its tags")
        return raw

    def _number(self, width: int) -> int:
        return int.from_bytes(self._bytes(width), "big")

    def group(self, depth: int = 0) -> dict[Any, Any]:
        """Tags without a name are known by their place."""
        check_limit(self._path, depth, MOST_NESTING, "levels of nesting")
        self._bytes(2)
        found = {}
        for place in range(self._number(self._width)):
            self._count += 1
            check_limit(self._path, self._count, 10 * MOST_MEMBERS, "tags")
            kind, name = self._number(1), self._bytes(self._number(2)).decode("latin-1")
            if self._width == 8:
                self._bytes(8)  # DM4 states each tag's size.
            found[name or place] = self.group(depth + 1) if kind == _GROUP else self._value()
        return found

    def _value(self) -> Any:
        if self._bytes(4) != b"%%%%":
            raise ValueError("a tag is not marked as one")
        kind, *more = (
            self._number(self._width) for _ in range(min(self._number(self._width), 999))
        )
        if kind in _TAG_TYPES:
            dtype = np.dtype(self.order + _TAG_TYPES[kind])
            return np.frombuffer(self._bytes(dtype.itemsize), dtype)[0]
        if kind == _ARRAY and more[0] == 4 and more[1] <= _LONGEST_UNIT:
            start, raw = self._file.tell(), self._bytes(2 * more[1])
            return _Block(start, len(raw)), raw
        size = _size([kind, *more])
        return _Block(self._file.seek(size, 1) - size, size), b""


def _size(kind: list[int]) -> int:
    if kind[0] == _ARRAY:
        return _size(kind[1:-1]) * kind[-1]
    if kind[0] == _STRUCT:
        return sum(_size([part]) for part in kind[4::2])
    return kind[1] if kind[0] == _TEXT else int(_TAG_TYPES[kind[0]][1])


def open_gatan(path: Path) -> tuple[Voxels, list[int], Sides]:
    """The largest grey image, its shape before y and x, and its voxel size."""
    with reading(path), path.open("rb") as file:
        tags = _Tags(file, path)
        images = [own["ImageData"] for own in tags.group()["ImageList"].values()]
        grey = [n for n in images if n["DataType"] in _PIXEL_TYPES and len(n["Dimensions"]) > 1]
        if not grey:
            raise unsupported(path, "a spectrum, or an image that is not grey")
        image = max(grey, key=lambda own: own["Data"][0].size)
        *along, height, width = (int(n) for n in reversed(image["Dimensions"].values()))
        dtype, block = np.dtype(tags.order + _PIXEL_TYPES[image["DataType"]]), image["Data"][0]
        voxels = Voxels(Source.of(path), block.start, prod(along), (height, width), dtype)
        if voxels.nbytes != block.size:
            raise damaged(path, "its image has another size than it states")
        voxels.check()
        axes = image.get("Calibrations", {}).get("Dimension", {})
        return voxels, along, tuple(_side(axes.get(n), tags.order) for n in (2, 1, 0))


def _side(axis: dict[str, Any] | None, order: str) -> float | None:
    if axis is None or "Units" not in axis:
        return None
    unit = axis["Units"][1].decode("utf-16-le" if order == "<" else "utf-16-be", "replace")
    return side_um(f"{axis['Scale']:.7g}", "å" if unit == "A" else unit)


def read_gatan(path: Path) -> Stack:
    voxels, along, sides = open_gatan(path)
    if len(along) > 1:
        raise NotAStackError(f"{path.name} has {len(along) + 2} axes. Save one stack on its own.")
    return Stack(lazy_voxels([voxels]), sides)
