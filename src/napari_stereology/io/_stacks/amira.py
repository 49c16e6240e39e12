"""Amira's and Avizo's uniform lattices: plain, zipped, or run-length coded as labels are."""

import re
from dataclasses import dataclass, field
from math import prod
from pathlib import Path

import numpy as np

from ..._blocks.arrays import Array
from ..._blocks.kernels import kernel
from ..._blocks.lazy import lazy_sections
from .._files.foreign import check_not_foreign, unsupported
from .._files.limits import MOST_BYTES, check_limit, check_shape
from .._files.reading import Source, damaged, reading
from .medical import stated_sides
from .notes import checked_origin
from .stack import Stack
from .voxels import Voxels, lazy_voxels

_TYPES = {"byte": "u1", "short": "i2", "ushort": "u2", "int": "i4", "float": "f4", "double": "f8"}
_FIELD = re.compile(r"Lattice\s*\{\s*(\w+)\s+(\w+)\s*\}\s*=?\s*@1(?:\((\w+),\s*(\d+)\))?")
_DATA_MARK = re.compile(rb"\n@1 ?\r?\n")
_MOST_HEADER_BYTES = 2**24


def read_amira(path: Path) -> Stack:
    with reading(path):
        header, start = _header(path)
        lattice, own = re.search(r"define Lattice((?:\s+\d+){3})", header), _FIELD.search(header)
        is_even = not re.search(r'CoordType\s+"(?!uniform)', header)
        if not (lattice and own and own[1] in _TYPES and is_even and "BINARY" in header[:60]):
            what = "an Amira file other than a binary, uniform lattice"
            raise unsupported(path, what, "Export a stack as TIFF, or a skeleton as SWC.")
        shape = tuple(int(n) for n in lattice[1].split()[::-1])
        dtype = np.dtype(("<" if "LITTLE" in header[:60] else ">") + _TYPES[own[1]])
        voxels = Voxels(Source.of(path), start, shape[0], shape[1:], dtype, own[3] == "HxZip")
        data = _coded(voxels, int(own[4])) if own[3] == "HxByteRLE" else lazy_voxels([voxels])
        found = re.search(r"BoundingBox((?:\s+[-+\d.eE]+){6})", header)
        if found is None:
            return Stack(data, is_labels=own[2] == "Labels")
        low, high = np.array(found[1].split(), float).reshape(3, 2)[::-1].T
        sides = np.where(high > low, (high - low) / np.maximum(np.subtract(shape, 1), 1), 1)
        unit = re.search(r'Units\s*\{\s*Coordinates\s+"([^"]+)"', header)
        placing = stated_sides(sides.tolist(), [unit and unit[1]] * 3)
        origin = checked_origin((low / sides).round(4))
        return Stack(data, origin_voxels=origin, is_labels=own[2] == "Labels", **placing)


def _header(path: Path) -> tuple[str, int]:
    """Its text, and where the first field's data starts."""
    with path.open("rb") as file:
        if not _DATA_MARK.search(raw := file.read(2**16)):
            raw += file.read(_MOST_HEADER_BYTES)
    check_not_foreign(path, raw[:32])
    is_amira = re.match(rb"#\s*(AmiraMesh|Avizo|Amira)", raw)
    if not (is_amira and (end := _DATA_MARK.search(raw))):
        raise damaged(path, "it lacks Amira's header, or any data after it")
    return raw[: end.start()].decode("utf-8", "replace"), end.end()


@dataclass(frozen=True, eq=False)
class _Coded:
    voxels: Voxels
    #: For each section, the run that it starts in, and how much of that run comes before it.
    starts: np.ndarray = field(repr=False)

    def __call__(self, z: int) -> np.ndarray:
        (first, before), size = self.starts[z], self.voxels.section_bytes
        with self.voxels.source.reading() as path, path.open("rb") as file:
            file.seek(self.voxels.start + first)
            code = np.frombuffer(file.read(self.starts[z + 1, 0] - first + 130), np.uint8)
        plain = _decoded(code, before + size)[before:]
        return plain.view(self.voxels.dtype).reshape(self.voxels.shape).astype(self.dtype)

    @property
    def dtype(self) -> np.dtype:
        return self.voxels.dtype.newbyteorder("=")


def _coded(voxels: Voxels, size: int) -> Array:
    path, shape = voxels.source.path, (voxels.count, *voxels.shape)
    check_shape(path, shape)
    check_limit(path, size, MOST_BYTES, "bytes")
    with path.open("rb") as file:
        file.seek(voxels.start)
        code = np.frombuffer(file.read(size), np.uint8)
    starts = _section_starts(code, voxels.section_bytes, voxels.count)
    if starts.min() < 0:
        raise damaged(path, f"its data ends before its {prod(shape):,} voxels do")
    load = _Coded(voxels, starts)
    return lazy_sections(load, shape, load.dtype, load.__repr__)


@kernel()
def _section_starts(code: np.ndarray, size: int, count: int) -> np.ndarray:
    """A byte over 127 leads so many more than that, as they are. Another repeats the next one."""
    starts, at, done, z = np.full((count + 1, 2), -1), 0, 0, 0
    while at < len(code):
        length = int(code[at]) & 127
        step = 1 + (length if code[at] > 127 else 1)
        if at + step > len(code):
            break
        while z < count and z * size < done + length:
            starts[z, 0], starts[z, 1] = at, z * size - done
            z += 1
        at, done = at + step, done + length
    if done >= count * size:
        starts[count, 0], starts[count, 1] = at, 0
    return starts


@kernel()
def _decoded(code: np.ndarray, size: int) -> np.ndarray:
    plain, at, done = np.zeros(size, np.uint8), 0, 0
    while done < size and at + 1 < len(code):
        length, is_plain = int(code[at]) & 127, code[at] > 127
        for n in range(min(length, size - done)):
            plain[done + n] = code[min(at + 1 + n * is_plain, len(code) - 1)]
        at, done = at + 1 + (length if is_plain else 1), done + length
    return plain
