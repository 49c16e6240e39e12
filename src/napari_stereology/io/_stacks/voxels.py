"""Sections from bare voxels in a file: stored plainly, or as one zlib stream."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from math import prod
from threading import Lock
from typing import Any, BinaryIO
from uuid import uuid4

import numpy as np

from ..._blocks.arrays import Array
from ..._blocks.lazy import cached
from ..._blocks.windows import FIRST_PIXEL, Window, lazy_windows
from .._files.limits import MOST_DEFLATE_RATIO, check_shape
from .._files.reading import Source, damaged
from .plain import read_window
from .stack import as_grey

_MOST_BOOKMARKS = 256
_STEP_BYTES = 2**16
# Up to this size a stream is unpacked once on opening, so that its checksum is tested at once.
_VERIFIED_BYTES = 2**26


@dataclass(frozen=True)
class Voxels:
    """``count`` sections of ``shape``, which may end in a colour axis, from byte ``start`` on."""

    source: Source
    start: int
    count: int
    shape: tuple[int, ...]
    dtype: np.dtype
    is_deflated: bool = False
    #: Of a stream: how much of what it unpacks to comes before the voxels.
    skipped: int = 0
    is_bottom_up: bool = False
    #: Signed bytes are given with 128 added.
    is_raised: bool = False
    key: str = field(default_factory=lambda: uuid4().hex, repr=False)

    @property
    def section_bytes(self) -> int:
        return prod(self.shape) * self.dtype.itemsize

    @property
    def nbytes(self) -> int:
        return self.count * self.section_bytes

    def check(self) -> None:
        path, held = self.source.path, self.source.size - self.start
        if self.start < 0 or self.nbytes > held * (MOST_DEFLATE_RATIO if self.is_deflated else 1):
            raise damaged(path, f"the header claims {self.nbytes:,} bytes, more than it holds")
        check_shape(path, (self.count, *self.shape[:2]))
        if self.is_deflated and self.nbytes <= _VERIFIED_BYTES:
            self(self.count - 1, FIRST_PIXEL)

    def __call__(self, z: int, window: Window) -> np.ndarray:
        if self.is_bottom_up:
            rows = range(self.shape[0])[::-1][window[0]]
            window = slice(rows[-1], rows[0] + 1, -rows.step), window[1]
        part = self._stored(z, window)[:: -1 if self.is_bottom_up else 1]
        return part.view(np.uint8) ^ 128 if self.is_raised else np.ascontiguousarray(part)

    def _stored(self, z: int, window: Window) -> np.ndarray:
        with self.source.reading() as path:
            if self.is_deflated:
                part = cached((self.key, z), lambda: self._inflated(z))[window]
            else:
                at = self.start + z * self.section_bytes
                part = read_window(path, at, self.shape, self.dtype, window)
            return as_grey(part, path).astype(self.dtype.newbyteorder("="), copy=False)

    def _inflated(self, z: int) -> np.ndarray:
        lock, bookmarks = _bookmarks(self.key)
        stride = self.count // _MOST_BOOKMARKS + 1
        with lock, self.source.path.open("rb") as file:
            first = max((n for n in bookmarks if n <= z), default=0)
            position, state = bookmarks.get(first, (self.start, zlib.decompressobj(wbits=47)))
            file.seek(position)
            state = state.copy()
            _inflate(file, state, 0 if first else self.skipped)
            for n in range(first, z + 1):
                raw = _inflate(file, state, self.section_bytes)
                if len(raw) < self.section_bytes:
                    raise damaged(self.source.path, f"its data ends in section {n}")
                if n % stride:
                    bookmarks.pop(n, None)
                bookmarks[n + 1] = file.tell(), state.copy()
            if z == self.count - 1 and (_inflate(file, state, 1) or not state.eof):
                raise damaged(self.source.path, "its data does not end where the header says")
        return np.frombuffer(raw, self.dtype).reshape(self.shape)


@lru_cache(maxsize=8)
def _bookmarks(key: str) -> tuple[Lock, dict[int, tuple[int, Any]]]:
    """Where a stream can be taken up again, by section. Each process keeps its own."""
    return Lock(), {}


def _inflate(file: BinaryIO, state: Any, size: int) -> bytearray:
    raw = bytearray()
    while len(raw) < size and not state.eof:
        packed = state.unconsumed_tail or file.read(_STEP_BYTES)
        more = state.decompress(packed, size - len(raw))
        if not packed and not more:
            break
        raw += more
    return raw


@dataclass(frozen=True)
class _InTurn:
    parts: Sequence[Voxels]

    def __call__(self, z: int, window: Window) -> np.ndarray:
        part, within = divmod(z, self.parts[0].count)
        return self.parts[part](within, window)


def lazy_voxels(parts: Sequence[Voxels], along: Sequence[int] = (-1,)) -> Array:
    """Parts of equal size as one stack. ``along`` is its shape before y and x."""
    for part in parts:
        part.check()
    plane, has_colours = parts[0].shape[:2], len(parts[0].shape) > 2
    # A stack in colour fails now, not when it is first shown.
    first = parts[0](0, np.s_[0 : plane[0] : 1, 0 : plane[1] : 1] if has_colours else FIRST_PIXEL)
    load, numbers = _InTurn(parts), np.arange(len(parts) * parts[0].count).reshape(along)
    return lazy_windows(load, numbers, plane, first.dtype, load.__repr__)
