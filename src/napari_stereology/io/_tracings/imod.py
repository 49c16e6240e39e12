"""IMOD's binary models, after its binspec. x and y count from a pixel's corner, and y points up.

The library imodmodel never returns from a file that is cut short, so it serves only the tests.
"""

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from .._files.foreign import check_not_foreign, unsupported
from .._files.reading import reading
from .._files.text import read_bytes
from .._stacks.stack import UNKNOWN, Sides, ome_side_um, side_um
from .drawing import CLOSED, OPEN, POINTS, Contour, Drawing

_MODEL = struct.Struct(">8s128s4iI4i6f5if2i3f")
_OBJECT = struct.Struct(">64s64xiI2i3fi8B2i")
_CONTOUR = struct.Struct(">iI2i")
_IS_OPEN, _IS_SCATTERED = 1 << 3, 1 << 9
#: The model's z starts from −0.5, and its materials are in bytes, as in today's IMOD.
_FLAGS, _NM = 1 << 10 | 1 << 13, -9


def read_imod(path: Path) -> Drawing:
    if not (raw := read_bytes(path)).startswith(b"IMOD"):
        check_not_foreign(path, raw[:32])
        raise unsupported(path, "no binary IMOD model", "Save it from 3dmod, or with imodtrans.")
    with reading(path):
        head = _MODEL.unpack_from(raw)
        (width, height, depth), z_scale, (pixel, power) = head[2:5], head[16], head[22:24]
        contours, number, name, flags, image = [], 0, "", 0, UNKNOWN
        for kind, data in _chunks(raw):
            if kind == b"OBJT":
                text, _, flags, *_ = _OBJECT.unpack(data)
                number, name = number + 1, text.partition(b"\0")[0].decode("utf-8", "replace")
            elif kind == b"CONT":
                x, y, z = np.frombuffer(data, ">f4", offset=_CONTOUR.size).reshape(-1, 3).T
                voxels = np.column_stack([z, height - 0.5 - y.astype(float), x - 0.5])
                if not np.all(np.abs(voxels) < 1e9):
                    raise ValueError("a coordinate is not a number")
                is_open = (flags | _CONTOUR.unpack_from(data)[1]) & _IS_OPEN or len(x) < 3
                own = POINTS if flags & _IS_SCATTERED or len(x) < 2 else OPEN if is_open else CLOSED
                contours.append(Contour(number, name, own, voxels))
            elif kind == b"MINX":
                sizes = struct.unpack_from(">3f", data, 36)[::-1]
                image = tuple(side_um(f"{n:.7g}", "å") if n != 1 else None for n in sizes)
    return Drawing(path, contours, (depth, height, width), _sides(pixel, power, z_scale, image))


def _chunks(raw: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = _MODEL.size
    while (kind := raw[at : at + 4]) != b"IEOF":
        first, second = struct.unpack_from(">2I", raw, at + 4)
        sizes = {
            b"OBJT": _OBJECT.size,
            b"CONT": 16 + 12 * first,
            b"MESH": 16 + 12 * first + 4 * second,
        }
        start = at + (4 if kind in sizes else 8)
        if (at := start + sizes.get(kind, first)) + 4 > len(raw):
            raise EOFError("it ends within an object")
        yield kind, raw[start:at]


def _sides(pixel: float, power: int, z_scale: float, image: Sides) -> Sides:
    """The unit is a power of ten of the metre, but 1 for the metre itself, and 0 for none."""
    if not -12 <= power < 0:
        return image
    side, thickness = (ome_side_um(f"{n * 10.0**power:.7g}", "m") for n in (pixel, pixel * z_scale))
    # The z scale is 1 until someone sets it.
    return image[0] or thickness if z_scale == 1 else thickness, side, side


def imod_bytes(
    objects: Sequence[tuple[str, Sequence[float], list[np.ndarray]]],
    shape: Sequence[int],
    spacing: Sequence[float],
) -> bytes:
    """Objects are a name, a colour from 0 to 1, and closed outlines as rows of (z, y, x)."""
    sizes, scales = (*shape[::-1], len(objects)), (0, 0, 0, 1, 1, spacing[0] / spacing[2])
    view, unit = (_FLAGS, 1, 2, 0, 255), (1000 * spacing[2], _NM, 0, 0, 0, 0)
    parts = [
        _MODEL.pack(
            b"IMODV1.2", b"napari-stereology", *sizes, *view, *scales, -1, -1, -1, 3, 128, *unit
        )
    ]
    for name, colour, outlines in objects:
        text, look = name.encode()[:63].decode(errors="ignore").encode(), (1, 3, 1, 1, 0, 0, 0, 0)
        parts += [b"OBJT", _OBJECT.pack(text, len(outlines), 0, 0, 1, *colour, 0, *look, 0, 0)]
        for z, y, x in (outline.T for outline in outlines):
            points = np.column_stack([x + 0.5, shape[1] - 0.5 - y, z]).astype(">f4")
            parts += [b"CONT", _CONTOUR.pack(len(points), 0, 0, 0), points.tobytes()]
    return b"".join([*parts, b"IEOF"])
