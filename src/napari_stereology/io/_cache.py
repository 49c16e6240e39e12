"""Decoded sections, kept so that neighbouring clicks need not decode them again."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import Lock

import numpy as np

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
