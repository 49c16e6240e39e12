"""What every stack reader returns, and what they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._blocks.arrays import Array, Triple
from ..._common.errors import StereologyError, first_few
from ...calibration._spacing import NO_SHRINKAGE, to_um, um_per_unit

#: (z, y, x) in µm, with None where a file does not say.
Sides: TypeAlias = tuple[float | None, ...]
UNKNOWN: Sides = (None, None, None)
NO_ORIGIN = (0.0, 0.0, 0.0)
_PREFIXES = {
    **{"y": "yocto", "z": "zepto", "a": "atto", "f": "femto", "p": "pico", "n": "nano"},
    **{"µ": "micro", "m": "milli", "": "", "k": "kilo", "M": "mega", "G": "giga"},
}
_OME_UNITS = {
    name: 1e3 ** (n - 6)
    for n, (short, long) in enumerate(_PREFIXES.items())
    for name in (f"{short}m", f"{long}meter")
} | {
    **{"cm": 1e4, "centimeter": 1e4, "dm": 1e5, "decimeter": 1e5, "dam": 1e7, "hm": 1e8},
    **{"thou": 25.4, "li": 25400 / 12, "pt": 25400 / 72, "in": 25400, "inch": 25400},
    **{"ft": 304800, "foot": 304800, "yd": 914400, "yard": 914400},
}


@dataclass(frozen=True, eq=False)
class Stack:
    """A stack that is read only as its sections are used.

    Attributes
    ----------
    data : dask array, shape (Z, Y, X)
    spacing : (z, y, x) in µm, or None
        None unless all three sizes and their unit are known.
    known_um : (z, y, x)
        The sides that are known, with None for the others.
    shrinkage : (z, y, x)
        The factors that ``spacing`` is already corrected for, in files that this package wrote.
    objects : DataFrame by label, or None
        Classes and names, in label files that this package or ESPINA wrote.
    unitless : (z, y, x) or None
        The voxel size of a file that gives no unit for it, such as MetaImage.
    origin_voxels : (z, y, x)
        Where the file places its first voxel, in voxels.
    levels : tuple of dask arrays
        Coarser copies of ``data``, from a multiscale file.
    """

    data: Array
    known_um: Sides = UNKNOWN
    warnings: tuple[str, ...] = ()
    shrinkage: Triple = NO_SHRINKAGE
    objects: pd.DataFrame | None = None
    unitless: Triple | None = None
    origin_voxels: Triple = NO_ORIGIN
    levels: tuple[Array, ...] = ()
    #: Internal. Readers put T and C before these, and ``read_stack`` picks one of each.
    axes: str = "ZYX"
    #: Internal. The file says that it holds labels, though it has no table of them.
    is_labels: bool = False
    #: Internal. The file says that 0 shows as white.
    is_white_zero: bool = False

    @property
    def spacing(self) -> Triple | None:
        z, y, x = self.known_um
        return None if z is None or y is None or x is None else (z, y, x)


def is_said_to_be_labels(stack: Stack) -> bool:
    """By its file, in so many words or with a table of objects."""
    return stack.is_labels or stack.objects is not None


class NotAStackError(StereologyError):
    """A sound file that holds something other than one grey 3D stack."""


def chosen_dataset(path: Path, names: Sequence[str], wanted: str | None) -> str:
    """Of the stacks that a file holds. None will do only if there is no choice."""
    if wanted is None and len(names) == 1:
        return names[0]
    if wanted is None or wanted not in names:
        raise StereologyError(
            f"{path.name} holds the stacks {first_few(names, 10)}. Choose one, as with "
            f"dataset={names[0]!r}."
        )
    return wanted


def side_um(size: Any, unit: str | None) -> float | None:
    try:
        length = abs(float(size))
    except (TypeError, ValueError):
        return None
    return to_um([length], str(unit))[0] if um_per_unit(unit) and 0 < length < np.inf else None


def ome_side_um(size: Any, unit: str | None) -> float | None:
    """Elsewhere a size in cm or inches is a printer's."""
    if (side := side_um(size, "µm")) is None or (factor := _OME_UNITS.get(str(unit))) is None:
        return side_um(size, unit)
    return float(f"{side * factor:.15g}")


def first_known(*options: Sides) -> Sides:
    return tuple(next(filter(None, sides), None) for sides in zip(*options, strict=True))


def as_grey(section: np.ndarray, path: Path) -> np.ndarray:
    """A section without the colour axis that some programs add to grey images."""
    if section.ndim == 2:
        return section
    if section.shape[-1] > 2 and np.any(section[..., 1:3] != section[..., :1]):
        raise NotAStackError(f"{path.name} is in colour. Save one channel as a grey image.")
    return section[..., 0]
