"""MRC stacks, as IMOD and electron microscopes write them."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._files.foreign import check_not_foreign
from .._files.reading import Source, damaged, reading
from .stack import UNKNOWN, NotAStackError, Sides, Stack, side_um
from .voxels import Voxels, lazy_voxels

MRC_SUFFIXES = (".mrc", ".mrcs", ".rec", ".st", ".ali", ".map")
_HEADER_BYTES = 1024
_RGB = 16
_MODES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2", _RGB: "u1"}
_IMOD_STAMP = 1146047817


def read_mrc(path: Path, first_rules: bool = False) -> Stack:
    """As IMOD shows it: with the first stored row at the bottom, and its signed bytes from 0."""
    with reading(path):
        header, order = _header(path)
        mode = int(header["mode"])
        if mode in (3, 4, 101):
            raise NotAStackError(f"{path.name} has MRC mode {mode}. Convert it to grey levels.")
        dtype = np.dtype(
            "u1" if mode == 0 and _is_unsigned(header, order) else order + _MODES[mode]
        )
        shape = (int(header["ny"]), int(header["nx"])) + ((3,) if mode == _RGB else ())
        if header["nsymbt"] < 0:
            raise damaged(path, "its extended header has a negative size")
        start = _HEADER_BYTES + int(header["nsymbt"])
        voxels = Voxels(Source.of(path), start, int(header["nz"]), shape, dtype)
        if not first_rules:
            is_raised = dtype == "i1" and _imod_flags(header, order) is not None
            voxels = replace(voxels, is_bottom_up=bool(header["mapr"] != -2), is_raised=is_raised)
        sides = _sides(header)
        return Stack(lazy_voxels([voxels]), sides, _warnings(header, sides, voxels))


def _header(path: Path) -> tuple[Any, str]:
    """Only mrcfile's layout is used. Its reader would allocate whatever a header claims."""
    from mrcfile.dtypes import HEADER_DTYPE

    with path.open("rb") as file:
        raw = file.read(_HEADER_BYTES)
    check_not_foreign(path, raw)
    if len(raw) < _HEADER_BYTES:
        raise damaged(path, "it is shorter than an MRC header")
    # Old programs leave the stamp of the byte order empty.
    for order in "><" if raw[212] == 0x11 else "<>":
        header = np.frombuffer(raw, HEADER_DTYPE.newbyteorder(order))[0]
        sides = [int(header[name]) for name in ("nx", "ny", "nz")]
        if header["mode"] in (*_MODES, 3, 4, 101) and all(0 < n < 2**24 for n in sides):
            return header, order
    raise damaged(path, "its header states no possible size and mode")


def _is_unsigned(header: Any, order: str) -> bool:
    """The standard's bytes are signed. IMOD's are not unless flagged, nor are old programs'."""
    flags = _imod_flags(header, order)
    return bool(header["dmax"] > 127 if flags is None else not flags & 1)


def _imod_flags(header: Any, order: str) -> int | None:
    stamp, flags = np.frombuffer(header.tobytes(), f"{order}i4", 2, 152)
    return int(flags) if stamp == _IMOD_STAMP else None


def _sides(header: Any) -> Sides:
    with np.errstate(all="ignore"):
        sizes = [header["cella"][axis] / np.float64(header[f"m{axis}"]) for axis in "xyz"]
    # One ångström is what programs write when they were told nothing.
    if np.allclose(sizes[:2], 1):
        return UNKNOWN
    # Single precision holds seven digits. Any more would be noise.
    sides = [side_um(f"{size:.7g}", "å") if size != 1 else None for size in sizes]
    order = [abs(int(header[name])) for name in ("maps", "mapr", "mapc")]
    return tuple(sides[n - 1] for n in (order if sorted(order) == [1, 2, 3] else (3, 2, 1)))


def _warnings(header: Any, sides: Sides, voxels: Voxels) -> tuple[str, ...]:
    name, found = voxels.source.path.name, []
    if header["ispg"] == 0 and sides[0] is not None and sides[0] == sides[2]:
        found.append(
            f"{name} is marked as a series of images, and its section thickness only repeats the "
            "pixel size. Check the thickness."
        )
    if voxels.source.size - voxels.start - voxels.nbytes >= voxels.section_bytes:
        found.append(f"{name} holds more sections than its header says. They are left out.")
    return tuple(found)
