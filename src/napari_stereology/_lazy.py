"""Stacks whose sections are made on demand, and kept a while for neighbouring clicks."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from threading import Lock
from typing import Any

import numpy as np

from ._arrays import Array

_MOST_BYTES = 2**28
_sections: OrderedDict[Hashable, np.ndarray] = OrderedDict()
_lock = Lock()


def cached(key: Hashable, decode: Callable[[], np.ndarray]) -> np.ndarray:
    with _lock:
        if key in _sections:
            _sections.move_to_end(key)
            return _sections[key]
    section = decode()
    section.flags.writeable = False
    with _lock:
        _sections[key] = section
        held = sum(kept.nbytes for kept in _sections.values())
        while held > _MOST_BYTES:
            held -= _sections.popitem(last=False)[1].nbytes
    return section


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
