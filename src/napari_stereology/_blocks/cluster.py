"""Send blocks of work to a dask.distributed cluster, if one is in use, and else to threads."""

import io
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from .. import __version__
from .._common.errors import StereologyError
from .arrays import ON_WORKER, Array, Progress, in_threads, no_progress
from .lazy import ingredients, is_in_memory, zarr_folders

T = TypeVar("T")
R = TypeVar("R")

CONNECT_S = 10.0
_POLL_S = 0.5
_PATIENCE_S = 20.0
# Work that is larger than this carries voxels, which are quicker to go through than to send.
_MOST_SENT_BYTES = 2**26
_KILLED = (
    "ended every worker that took it, most likely for lack of memory. Give each worker more, or "
    "fewer threads."
)


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Work inside this goes to the scheduler at an address. With None, nothing changes."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise StereologyError(
            "A cluster needs dask.distributed, which is not installed. Install it with "
            'pip install "napari-stereology[cluster]", or leave out --scheduler.'
        ) from error
    try:
        client = Client(address, timeout=CONNECT_S)
    except (OSError, ValueError, RuntimeError) as error:
        raise StereologyError(
            f"No dask scheduler answers at {address} ({error}). Start one with 'dask scheduler' "
            "and give the address that it prints, or leave out --scheduler."
        ) from error
    with client:
        yield


def on_workers(
    work: Callable[[T], R],
    items: Sequence[T],
    stack: Array,
    progress: Progress | None = None,
    *,
    folders: Sequence[Path] = (),
) -> Iterator[R]:
    """``work(item)`` for each item in order, where it reads ``stack`` and writes in ``folders``.

    An item may be worked on twice, if a worker dies. A stack in memory stays with this process.
    """
    client = _client_for(stack)
    packed = None if client is None else _packed(work)
    if packed is None:
        return in_threads(work, items, progress)
    return _submitted(client, packed, items, [*zarr_folders(stack), *folders], progress)


def in_turn_or_on_workers(
    work: Callable[..., T], items: Sequence[T], lost: Callable[[T, str], T], progress: Progress
) -> Iterator[T]:
    """For large items, such as samples. Here, ``work`` also gets the keyword ``progress``.

    ``lost`` gives the result for an item that has ended every worker that took it.
    """
    client = _client()
    if (packed := None if client is None else _packed(work)) is not None:
        yield from _submitted(client, packed, items, [], progress, lost)
        return
    for done, item in enumerate(items):
        yield work(item, progress=lambda *_, done=done: progress(done, len(items)))
        progress(done + 1, len(items))


def _client() -> Any:
    if "distributed" not in sys.modules or ON_WORKER.get():
        return None
    from dask.base import get_scheduler
    from distributed import Client

    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, Client) else None


def _client_for(stack: Array) -> Any:
    if (client := _client()) is None or is_in_memory(stack):
        return None
    from distributed import futures_of

    # A task could not reach chunks that the cluster already holds. They are fetched from it.
    is_held = any(futures_of(part) for part in ingredients(stack) if hasattr(part, "dask"))
    return None if is_held else client


class _Limited(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + memoryview(data).nbytes > _MOST_SENT_BYTES:
            raise OverflowError("it is held in memory")
        return super().write(data)


def _packed(work: Callable[..., Any]) -> bytes | None:
    import cloudpickle

    try:
        cloudpickle.dump(work, file := _Limited())
    except Exception as error:
        warnings.warn(
            f"The stack cannot go to the cluster ({error}). It is read here.", stacklevel=2
        )
        return None
    return file.getvalue()


def _unpacked(packed: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(packed)


def _run(work: Callable[[T], R], item: T, folders: Sequence[Path], version: str) -> R:
    if version != __version__:
        raise StereologyError(
            f"A worker runs napari-stereology {__version__}, not {version}. Install one version "
            "on all machines."
        )
    # zarr takes a chunk that it cannot find for an empty one, which would count as no objects.
    if unseen := [folder for folder in folders if not folder.is_dir()]:
        raise StereologyError(
            f"A worker cannot see {unseen[0]}. Use a full path, on storage that all machines share."
        )
    token = ON_WORKER.set(True)
    try:
        return work(item)
    finally:
        ON_WORKER.reset(token)


def _submitted(
    client: Any,
    packed: bytes,
    items: Sequence[T],
    folders: list[Path],
    progress: Progress | None,
    lost: Callable[[T, str], Any] | None = None,
) -> Iterator[Any]:
    from distributed import KilledWorker

    report = progress or no_progress
    pending: deque[Any] = deque()
    with _explained():
        # As a task, unlike scattered data, this is made again if the worker that holds it dies.
        work = client.submit(_unpacked, packed, pure=False)
        sent, threads, asked_s = 0, 0, -float("inf")
        try:
            for done in range(len(items)):
                if time.monotonic() > asked_s + 5:  # Workers come and go.
                    threads, asked_s = sum(client.nthreads().values()), time.monotonic()
                while sent < min(done + 4 * max(threads, 1), len(items)):
                    given = (work, items[sent], folders, __version__)
                    pending.append(client.submit(_run, *given, pure=False))
                    sent += 1
                _wait(client, pending[0], partial(report, done, len(items)))
                try:
                    result = pending.popleft().result()
                except KilledWorker:
                    if lost is None:
                        raise
                    result = lost(items[done], f"It {_KILLED}")
                report(done + 1, len(items))
                yield result
        finally:
            for future in (*pending, work):
                with suppress(Exception):  # The scheduler may be gone.
                    future.release()


def _wait(client: Any, future: Any, may_cancel: Callable[[], None]) -> None:
    """A cluster without workers is no error, since they may be waiting in a batch queue."""
    from distributed import wait

    warn_at_s = time.monotonic() + _PATIENCE_S
    while not future.done():
        try:
            wait(future, timeout=_POLL_S)
        except TimeoutError:
            may_cancel()
        if time.monotonic() > warn_at_s and not client.nthreads():
            warnings.warn("The cluster has no workers. Waiting for one to start.", stacklevel=2)
            warn_at_s = float("inf")


@contextmanager
def _explained() -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise StereologyError(f"One block {_KILLED}") from error
    except (CancelledError, ClosedClientError, CommClosedError) as error:
        raise StereologyError(
            "The scheduler dropped the work, or has stopped. Check that it runs and has "
            "napari-stereology installed, and start again."
        ) from error
    except ModuleNotFoundError as error:
        raise StereologyError(
            f"The cluster lacks {error.name}. Start the scheduler and every worker from the "
            "environment that napari-stereology is installed in."
        ) from error
