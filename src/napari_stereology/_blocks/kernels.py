"""Compiled loops, kept on disk wherever there is a place for them."""

from collections.abc import Callable
from contextlib import suppress
from threading import Event
from typing import Any

import numba
from numba.core.caching import FunctionCache

#: While this is set, another process fills the cache, and plain code stands in where there is any.
being_compiled = Event()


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


def is_on_disk(compiled: Any) -> bool:
    with suppress(AttributeError, OSError):  # It has no cache, or numba's is laid out otherwise.
        return bool(compiled._cache._cache_file._load_index())
    return False
