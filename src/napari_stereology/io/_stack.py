"""What every stack reader returns, and what they share."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._arrays import Array, Triple
from .._errors import StereologyError
from ..calibration._spacing import NO_SHRINKAGE

#: (z, y, x) in µm, with None where a file does not say.
Sides: TypeAlias = tuple[float | None, ...]
UNKNOWN: Sides = (None, None, None)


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
        Classes and names, in label files that this package wrote.
    """

    data: Array
    known_um: Sides = UNKNOWN
    warnings: tuple[str, ...] = ()
    shrinkage: Triple = NO_SHRINKAGE
    objects: pd.DataFrame | None = None

    @property
    def spacing(self) -> Triple | None:
        z, y, x = self.known_um
        return None if z is None or y is None or x is None else (z, y, x)


class NotAStackError(StereologyError):
    """A sound file that holds something other than one grey 3D stack."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Decoders fail in many ways. To the user they all mean that this file is unreadable."""
    try:
        yield
    except StereologyError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise StereologyError(f"{path} cannot be opened: {error.strerror}.") from error
    except Exception as error:
        raise damaged(path, str(error) or type(error).__name__) from error


def damaged(path: Path, why: str) -> StereologyError:
    return StereologyError(
        f"{path.name} is truncated or damaged ({why}). Copy or export it again from its source."
    )


class _Sections:
    """Whole sections by index, in the form that dask asks for them."""

    ndim = 3

    def __init__(self, load: Callable[[int], np.ndarray], shape: Sequence[int], dtype: Any) -> None:
        self.load, self.shape, self.dtype = load, tuple(shape), np.dtype(dtype)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        z, *rest = key
        if not isinstance(z, slice):
            return self.load(int(z))[tuple(rest)]
        sections = [self.load(i)[tuple(rest)] for i in range(*z.indices(self.shape[0]))]
        return sections[0][None] if len(sections) == 1 else np.stack(sections)


def lazy_sections(load: Callable[[int], np.ndarray], shape: Sequence[int], dtype: Any) -> Array:
    """A dask array that calls ``load(z)`` for each section that is needed."""
    import dask.array as da

    meta = np.empty((0, 0, 0), dtype)
    return da.from_array(_Sections(load, shape, dtype), chunks=(1, -1, -1), name=False, meta=meta)


def as_grey(section: np.ndarray, path: Path) -> np.ndarray:
    """A section without the colour axis that some programs add to grey images."""
    if section.ndim == 2:
        return section
    if section.shape[-1] > 2 and np.any(section[..., 1:3] != section[..., :1]):
        raise NotAStackError(f"{path.name} is in colour. Save one channel as a grey image.")
    return section[..., 0]
