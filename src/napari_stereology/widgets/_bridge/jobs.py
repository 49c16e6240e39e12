"""Work off the GUI thread, one job at a time, with progress and Cancel."""

import time
import traceback
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from threading import Thread
from typing import Any

from qtpy.QtCore import QObject, Qt, Signal

from ..._blocks.arrays import Progress
from ..._common.errors import StereologyError

#: The topic of an edit that Undo takes back even before it shows.
PENDING_EDIT = "edit"


class _Cancelled(BaseException):
    """Not an Exception, so that it passes through code that turns those into messages."""


@dataclass
class _Job:
    title: str
    work: Callable[[Progress], Any]
    then: Callable[[Any], object]
    topic: str | None
    must_end: bool
    cancelled: bool = False


class Jobs(QObject):
    """``work`` runs in a thread and must not touch layers; ``then`` runs on the GUI thread."""

    started = Signal(str)
    progressed = Signal(int, int)
    idle = Signal()
    failed = Signal(str)
    _ended = Signal(object, object)

    def __init__(self) -> None:
        super().__init__()
        self._waiting: deque[_Job] = deque()
        self._running: _Job | None = None
        self._ended.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    @property
    def busy(self) -> bool:
        return self._running is not None or bool(self._waiting)

    def is_doing(self, title: str) -> bool:
        return any(
            n and n.title == title and not n.cancelled for n in (self._running, *self._waiting)
        )

    def submit(
        self,
        title: str,
        work: Callable[[Progress], Any],
        then: Callable[[Any], object],
        *,
        topic: str | None = None,
        must_end: bool = False,
    ) -> None:
        """Queue a job. It replaces any that is still waiting on the same ``topic``.

        A job that ``must_end``, such as one that writes voxels, is never cancelled.
        """
        if topic is not None:
            self._waiting = deque(job for job in self._waiting if job.topic != topic)
        self._waiting.append(_Job(title, work, then, topic, must_end))
        if self._running is None:
            self._start_next()

    def cancel(self, topic: str | None = None) -> None:
        """Stop all jobs, or those on a topic. Their results are never delivered."""
        spared = (job for job in self._waiting if job.must_end or topic not in (None, job.topic))
        self._waiting = deque(spared)
        if self._running is not None and topic in (None, self._running.topic):
            self._running.cancelled = not self._running.must_end

    def withdraw_edit(self) -> bool:
        """Cancel an edit that has yet to show, if there is one."""
        jobs = self._running, *self._waiting
        is_pending = any(job and job.topic == PENDING_EDIT and not job.cancelled for job in jobs)
        self.cancel(PENDING_EDIT)
        return is_pending

    def _start_next(self) -> None:
        self._running = self._waiting.popleft() if self._waiting else None
        if self._running is None:
            self.idle.emit()
            return
        self.started.emit(self._running.title)
        Thread(target=self._run, args=(self._running,), daemon=True).start()

    def _run(self, job: _Job) -> None:
        due_s = 0.0

        def progress(done: int, total: int) -> None:
            nonlocal due_s
            if job.cancelled:
                raise _Cancelled
            if time.monotonic() >= due_s:  # Each step repaints the bar, which holds the work up.
                due_s = time.monotonic() + 0.1
                self.progressed.emit(done, total)

        outcome: tuple[Any, BaseException | None]
        try:
            outcome = (job.work(progress), None)
        except BaseException as error:
            outcome = (None, error)
        with suppress(RuntimeError):  # Qt has gone, as napari is closing.
            self._ended.emit(*outcome)

    def _deliver(self, result: Any, error: BaseException | None) -> None:
        job = self._running
        try:
            if job is None or job.cancelled:
                return
            if error is not None:
                raise error
            job.then(result)
        except StereologyError as problem:
            self.failed.emit(str(problem))
        except MemoryError:
            self.failed.emit(
                "There is not enough memory for this. Crop the stack, or close layers."
            )
        except Exception as fault:
            self.failed.emit(
                f"This is a fault in the plugin: {traceback.format_exception(fault)[-1]}"
            )
            raise
        finally:
            self._start_next()


def jobs_of(owner: QObject) -> Jobs:
    """They end with their owner, so that no result comes to controls that have gone."""
    jobs = Jobs()
    owner.destroyed.connect(lambda: jobs.cancel())
    return jobs
