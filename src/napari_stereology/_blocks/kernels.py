"""Compiled loops, kept on disk wherever there is a place for them."""

from collections.abc import Callable
from contextlib import suppress
from threading import Event
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

#: While this is set, another process fills the cache, and plain code stands in where there is any.
being_compiled = Event()
#: Up to this many runs of labels, the interpreter is done sooner than the compiler would be.
_FEW_RUNS = 30_000


class _OptionalCache(FunctionCache):
    """A full disk, or another user's files, must cost only the time to compile."""

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            super().save_overload(*arguments)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """``numba.njit`` with these options, for a loop that threads can run side by side."""

    def compiled(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(nogil=True, **options)(function)
        # numba raises this if it can write neither beside the source nor in the user's home.
        with suppress(RuntimeError):
            dispatcher._cache = _OptionalCache(function)
        return dispatcher

    return compiled


def or_meanwhile(compiled: Any, plain: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that does not make its caller wait for the compiler."""

    def call(*arguments: Any) -> Any:
        return (plain if being_compiled.is_set() else compiled)(*arguments)

    return call


def or_interpreted(compiled: Any) -> Callable[..., Any]:
    """A kernel over runs, whose own source stands in for it on few. No kernel can call this."""

    def meanwhile(*arguments: Any) -> Any:
        runs = max(len(own) for own in arguments if isinstance(own, np.ndarray))
        return (_interpreted(compiled) if runs <= _FEW_RUNS else compiled)(*arguments)

    return or_meanwhile(compiled, meanwhile)


def _interpreted(compiled: Any) -> Callable[..., Any]:
    """With the kernels that it calls, as any one of them would start the compiler."""
    code, names = compiled.py_func.__code__, compiled.py_func.__globals__
    called = {
        name: _interpreted(names[name]) for name in code.co_names if is_jitted(names.get(name))
    }
    return FunctionType(code, names | called)


def is_on_disk(compiled: Any) -> bool:
    with suppress(AttributeError, OSError):  # It has no cache, or numba's is laid out otherwise.
        return bool(compiled._cache._cache_file._load_index())
    return False
