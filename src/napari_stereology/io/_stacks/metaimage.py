"""MetaImage: a text header, with the voxels after it (.mha) or in other files (.mhd)."""

import json
import re
import zlib
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path, PurePosixPath
from typing import BinaryIO

import numpy as np

from ..._blocks.arrays import Array, Progress, Triple, as_triple, read
from ..._common.errors import StereologyError
from .._files.atomic import replacing
from .._files.limits import MOST_BYTES, MOST_SECTIONS, check_limit
from .._files.reading import Source, damaged, reading
from .._files.system import is_file
from .notes import checked_origin, parse_notes
from .resuming import PlainFile, sections_of, write_resumably
from .stack import NotAStackError, Stack
from .voxels import Voxels, lazy_voxels

_TYPES = {
    **{"CHAR": "i1", "UCHAR": "u1", "SHORT": "i2", "USHORT": "u2", "INT": "i4", "UINT": "u4"},
    **{"LONG_LONG": "i8", "ULONG_LONG": "u8", "LONG": "i4", "ULONG": "u4"},
    **{"FLOAT": "f4", "DOUBLE": "f8"},
}
_MOST_HEADER_BYTES = 2**20
_FIELD = re.compile(rb"^(?:\xef\xbb\xbf)?[ \t]*(\w+)[ \t]*[=:]([^\n]*)(?:\n|\Z)", re.MULTILINE)
# Our own lines follow the data. In the header, other programs would copy them to files for
# which they are no longer true.
_OWN_LINES = re.compile(rb"\nStereologySpacingUm = (.*)\r?\nStereologyNotes = (.*)")


@dataclass(frozen=True)
class Header:
    #: By name in lower case.
    fields: dict[str, str]
    #: The first byte after the header.
    end: int

    def get(self, *names: str, default: str = "") -> str:
        return next(filter(None, (self.fields.get(name.lower()) for name in names)), default)

    def is_true(self, *names: str) -> bool:
        return self.get(*names)[:1] in ("T", "t", "1")

    def triple(self, *names: str, default: float) -> Triple:
        """(z, y, x) from x y z. Some programs write decimal commas."""
        numbers = [float(n.rstrip(",").replace(",", ".")) for n in self.get(*names).split()]
        return as_triple([*numbers, *[default] * 3][2::-1])

    @property
    def shape(self) -> tuple[int, ...]:
        """(z, y, x), after the time points if there are any."""
        sides = [int(n) for n in self.get("DimSize").split()]
        if not 2 <= len(sides) <= 4 or len(sides) != int(self.get("NDims", default="3")):
            raise ValueError("NDims and DimSize do not describe a stack")
        if min(sides) < 1:
            raise ValueError("DimSize must be positive")
        return (*[1] * (3 - len(sides)), *sides[::-1])

    @property
    def dtype(self) -> np.dtype:
        name = self.get("ElementType").upper().removeprefix("MET_").removesuffix("_ARRAY")
        if name not in _TYPES:
            raise ValueError(f"the ElementType {name[:30]!r} is not known")
        is_big = self.is_true("BinaryDataByteOrderMSB", "ElementByteOrderMSB")
        return np.dtype((">" if is_big else "<") + _TYPES[name])

    @property
    def sides(self) -> Triple | None:
        """The voxel size, in no stated unit."""
        sides = self.triple("ElementSpacing", "ElementSize", default=0)
        return sides if all(1e-15 < side < 1e15 for side in sides) else None

    @property
    def origin_voxels(self) -> Triple:
        origin = self.triple("Offset", "Position", "Origin", default=0)
        return checked_origin(
            [at / s for at, s in zip(origin, self.sides or (1, 1, 1), strict=True)]
        )


def parse_header(raw: bytes) -> Header:
    fields = {}
    for found in _FIELD.finditer(raw[:_MOST_HEADER_BYTES]):
        name = found[1].decode().lower()
        try:
            fields[name] = found[2].decode().strip()
        except UnicodeDecodeError:
            fields[name] = found[2].decode("cp1252", "replace").strip()
        if name == "elementdatafile":
            return Header(fields, found.end())
    raise ValueError("its header has no line ElementDataFile")


def read_header(path: Path) -> Header:
    with reading(path), path.open("rb") as file:
        return parse_header(file.read(_MOST_HEADER_BYTES))


def read_metaimage(path: Path) -> Stack:
    return open_metaimage(path)[0]


def open_metaimage(path: Path) -> tuple[Stack, bytes]:
    """The stack, and whatever follows the header and the data in its file."""
    header = read_header(path)
    with reading(path):
        parts = _parts(header, path)
        trailer = _trailer(header, parts[0], path)
        if late := re.search(rb"^ElementSpacing *=(.*)", trailer, re.MULTILINE):
            header.fields.setdefault("elementspacing", late[1].decode().strip())
        data, warnings = lazy_voxels(parts, header.shape[:-2]), _warnings(header, parts[0], path)
        stack = Stack(data, warnings=warnings, unitless=header.sides)
        if len(header.shape) == 4:
            stack = replace(stack, axes="TZYX")
        if own := _OWN_LINES.search(trailer):
            stack = replace(stack, **parse_notes(own[2].decode(), path))
            spacing_um = json.loads(own[1])
            if spacing_um is None:
                stack = replace(stack, unitless=None)
            elif header.sides == tuple(spacing_um):
                stack = replace(stack, known_um=header.sides, unitless=None)
        return replace(stack, origin_voxels=header.origin_voxels), trailer


def _is_local(header: Header) -> bool:
    return header.get("ElementDataFile").upper() == "LOCAL"


def data_files(header: Header, path: Path) -> list[Path]:
    if _is_local(header):
        return [path]
    return [_beside(path, name) for name in _names(header, path, prod(header.shape[:-2]))]


def _parts(header: Header, path: Path) -> list[Voxels]:
    if header.get("BinaryData") and not header.is_true("BinaryData"):
        raise NotAStackError(f"{path.name} holds its voxels as text. Save it as binary data.")
    count = prod(header.shape[:-2])
    colours = int(header.get("ElementNumberOfChannels", default="1"))
    if not 1 <= colours <= 4 or colours == 2:
        raise NotAStackError(f"{path.name} has {colours} values in a voxel. Save one channel.")
    files = data_files(header, path)
    if not files or count % len(files) or 1 < len(files) < count / header.shape[-3]:
        raise damaged(path, f"it lists {len(files)} files for {count} sections")
    shape = header.shape[-2:] + ((colours,) if colours > 1 else ())
    is_deflated = header.is_true("CompressedData")
    skipped = int(header.get("HeaderSize", default="0"))
    parts = []
    for source in map(Source.of, files):
        part = Voxels(source, 0, count // len(files), shape, header.dtype, is_deflated)
        start = skipped or (header.end if _is_local(header) else 0)
        if skipped == -1:
            start = source.size - (_packed_bytes(header) if is_deflated else part.nbytes)
        if len(files) == 1 and start + _packed_bytes(header) > source.size:
            raise damaged(source.path, "its data is shorter than the header says")
        parts.append(replace(part, start=start))
    return parts


def _packed_bytes(header: Header) -> int:
    is_stated = header.is_true("CompressedData")
    return max(int(header.get("CompressedDataSize", default="0")), 0) if is_stated else 0


def _names(header: Header, path: Path, count: int) -> list[str]:
    stated = header.get("ElementDataFile")[:1000]
    check_limit(path, count, MOST_SECTIONS, "sections")
    if re.fullmatch(r"LIST( +\dD?)?", stated):
        lines = _rest(path, header.end).decode(errors="replace").splitlines()
        return [line.strip() for line in lines if line.strip()]
    numbered = re.fullmatch(r"([^%]*%0?\d?[di][^%]*?)(?: +(\d+)(?: +(\d+)(?: +(\d+))?)?)?", stated)
    if numbered is None:
        return [stated]
    first, step = int(numbered[2] or 1), int(numbered[4] or 1)
    return [numbered[1] % (first + n * step) for n in range(count)]


def _beside(header: Path, name: str) -> Path:
    """A data file in or below the header's folder. Of any other path, only the name counts."""
    stated = PurePosixPath(name.strip('"').replace("\\", "/"))
    is_below = not stated.is_absolute() and ".." not in stated.parts and ":" not in name
    bare = stated.name.rpartition(":")[2]
    for place in (stated, bare) if is_below else (bare,):
        if is_file(header.parent / place):
            return header.parent / place
    raise StereologyError(
        f"{header.name} keeps its voxels in {stated.name!r}, which is not in the same folder. "
        "Copy that file there."
    )


def _rest(path: Path, start: int) -> bytes:
    with path.open("rb") as file:
        check_limit(path, path.stat().st_size - start, MOST_BYTES, "bytes after its data")
        file.seek(start)
        return file.read()


def _trailer(header: Header, part: Voxels, path: Path) -> bytes:
    part.check()
    if not _is_local(header):
        return _rest(path, header.end)
    if not part.is_deflated:
        return _rest(path, part.start + part.nbytes)
    if packed := _packed_bytes(header):
        return _rest(path, part.start + packed)
    return _rest(path, max(part.start, part.source.size - 2**24))


def _warnings(header: Header, part: Voxels, path: Path) -> tuple[str, ...]:
    warnings = []
    matrix = [float(n) for n in header.get("TransformMatrix", "Rotation", "Orientation").split()]
    if matrix and not np.allclose(matrix, np.eye(round(len(matrix) ** 0.5)).ravel(), atol=1e-6):
        warnings.append(f"{path.name} says that it is turned or mirrored. It is shown as stored.")
    spare = part.source.size - part.start - part.nbytes
    if (
        not part.is_deflated
        and spare > 0
        and (not _is_local(header) or spare >= part.nbytes > 2**16)
    ):
        warnings.append(
            f"{part.source.path.name} holds {spare:,} bytes more than the header describes. "
            "Check DimSize and ElementType."
        )
    return tuple(warnings)


def write_metaimage(
    path: Path,
    data: Array,
    spacing: Triple | None,
    origin_voxels: Triple,
    notes: str,
    is_labels: bool,
    progress: Progress | None,
) -> None:
    """Lengths are in µm. Labels are compressed."""
    is_local = path.suffix.lower() == ".mha"
    voxels = path.with_suffix(".zraw" if is_labels else ".raw")
    if not is_local and voxels.exists() and not _is_header_of(path, voxels):
        raise StereologyError(f"Saving would replace {voxels.name}. Choose another name.")
    dtype = read(data, np.s_[:1, :1, :1]).dtype
    kind = next((name for name, code in _TYPES.items() if dtype == code), None)
    if kind is None:
        raise StereologyError(f"MetaImage cannot hold {dtype}. Convert the data to float32.")
    fields = {
        **{"ObjectType": "Image", "NDims": 3, "BinaryData": True},
        **{"BinaryDataByteOrderMSB": False, "CompressedData": is_labels},
        # The size is known only afterwards, and is written over these digits.
        **({"CompressedDataSize": "0" * 20} if is_labels else {}),
        "Offset": _xyz(np.multiply(origin_voxels, spacing or 1).tolist()),
        **({} if spacing is None else {"ElementSpacing": _xyz(list(spacing))}),
        "DimSize": _xyz([int(n) for n in data.shape]),
        "ElementType": f"MET_{kind}",
        "ElementDataFile": "LOCAL" if is_local else voxels.name,
    }
    head = "".join(f"{name} = {value}\n" for name, value in fields.items()).encode()
    tail = f"\nStereologySpacingUm = {json.dumps(spacing)}\nStereologyNotes = {notes}\n".encode()
    dtype = dtype.newbyteorder("<")
    if not is_labels:
        return _write_plain(path, None if is_local else voxels, data, dtype, head, tail, progress)
    with ExitStack() as files:
        file = body = files.enter_context(files.enter_context(replacing(path)).open("wb"))
        if not is_local:
            body = files.enter_context(files.enter_context(replacing(voxels)).open("wb"))
        file.write(head)
        size = _write_packed(body, sections_of(data, dtype, progress))
        file.write(tail)
        file.seek(0)
        file.write(head.replace(b"0" * 20, b"%-20d" % size, 1))
        file.flush()  # A full disk must show before the voxels take their name.


def _is_header_of(header: Path, voxels: Path) -> bool:
    if not header.is_file():
        return False
    with reading(header), suppress(ValueError), header.open("rb") as file:
        stated = parse_header(file.read(_MOST_HEADER_BYTES)).get("ElementDataFile")
        return voxels.name == stated or voxels.samefile(_beside(header, stated))
    return False


def _write_plain(
    path: Path,
    voxels: Path | None,
    data: Array,
    dtype: np.dtype,
    head: bytes,
    tail: bytes,
    progress: Progress | None,
) -> None:
    section_bytes = data.shape[1] * data.shape[2] * dtype.itemsize

    def write(target: Path, before: bytes, after: bytes) -> None:
        def make(to: Path) -> int:
            with to.open("wb") as file:
                file.write(before)
                file.seek(len(before) + data.shape[0] * section_bytes)
                file.write(after)
            return len(before)

        layout = PlainFile(make, section_bytes)
        write_resumably(target, data, dtype, layout, (before, after), progress)

    if voxels is None:
        return write(path, head, tail)
    with replacing(path) as header:
        header.write_bytes(head + tail)
        write(voxels, b"", b"")


def _xyz(zyx: list[float]) -> str:
    return " ".join(map(repr, zyx[::-1]))


def _write_packed(file: BinaryIO, sections: Iterable[np.ndarray]) -> int:
    packer = zlib.compressobj(3)
    size = sum(file.write(packer.compress(section.data)) for section in sections)
    return size + file.write(packer.flush())
