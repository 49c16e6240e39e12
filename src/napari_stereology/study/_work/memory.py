"""Results, kept under a digest of all that they were worked out from. So none can be stale."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from threading import Lock
from typing import Any, Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ...io._stacks.resuming import checksum
from ...objects import Runs

T = TypeVar("T")
_MOST_RESULTS = 256
#: Counts and spaces hold all of a stack's runs, and each edit makes new ones.
_MOST_OF_ONE_KIND = 4
#: Of values that never change and are slow to go through: runs, and results.
_digests: WeakKeyDictionary[Any, str] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Keyed(Generic[T]):
    """A value that is too large to digest, such as an image, with a key that changes with it."""

    key: Any
    value: T


def digest(value: Any) -> str:
    return hashlib.sha256(repr(_plain(value)).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, Keyed):
        return _plain(value.key)
    if is_dataclass(value):
        return _plain_record(value)
    if isinstance(value, np.ndarray):
        is_numbers = value.dtype.kind in "biuf" and value.size
        return value.shape, value.dtype.str, checksum(value) if is_numbers else value.tolist()
    if isinstance(value, pd.DataFrame):
        return [_plain(value.index), *(_plain(column) for _, column in value.items())]
    if isinstance(value, pd.Series):
        return value.name, _plain(value.index), _plain(value.to_numpy())
    if isinstance(value, pd.Index):
        return _plain(value.to_numpy())
    if isinstance(value, Mapping):
        return [(key, _plain(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return sorted(value, key=repr) if isinstance(value, set | frozenset) else value


def _plain_record(value: Any) -> Any:
    if _is_known_by_identity(value) and value in _digests:
        return _digests[value]
    parts = type(value).__name__, [_plain(getattr(value, own.name)) for own in fields(value)]
    return _digests.setdefault(value, digest(parts)) if isinstance(value, Runs) else parts


def _is_known_by_identity(value: Any) -> bool:
    return is_dataclass(value) and type(value).__eq__ is object.__eq__


class Memory:
    """What is read must come in as an argument, or it is not in the digest."""

    def __init__(self) -> None:
        self._results: dict[Any, OrderedDict[str, Any]] = {}
        self._lock = Lock()

    def __call__(
        self, function: Callable[..., T], *inputs: Any, many: bool | int = False, **aids: Any
    ) -> T:
        """``aids``, such as a progress bar, must have no bearing on the result.

        ``many`` is for small results of which a sample needs a lot at once. It may say how many.
        """
        key = digest((function.__module__, function.__qualname__, inputs))
        with self._lock:
            results = self._results.setdefault(function, OrderedDict())
            if key in results:
                results.move_to_end(key)
                return results[key]
        result = function(*inputs, **aids)
        if _is_known_by_identity(result) and not isinstance(result, Runs):
            _digests.setdefault(result, key)
        with self._lock:
            results[key] = result
            if len(results) > (max(many, _MOST_RESULTS) if many else _MOST_OF_ONE_KIND):
                results.popitem(last=False)
        return result
