"""One undo history for all docks, in the order in which the user worked."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ..._common.errors import StereologyError

_MOST_STEPS = 500


@dataclass
class _Step:
    name: str
    #: (undo, redo) for each part.
    parts: list[tuple[Callable[[], None], Callable[[], None]]]
    topic: Hashable


class History:
    def __init__(self) -> None:
        self._done: list[_Step] = []
        self._undone: list[_Step] = []
        self._open: _Step | None = None
        self.is_replaying = False

    @contextmanager
    def step(self, name: str, topic: Hashable = None) -> Iterator[None]:
        """Whatever is recorded inside is undone together.

        Successive steps on one ``topic``, such as the moves of a slider, join the first.
        """
        if self._open is not None:
            yield
            return
        self._open = step = _Step(name, [], topic)
        try:
            yield
        finally:
            self._open = None
            self._keep(step)

    def _keep(self, step: _Step) -> None:
        if not step.parts:
            return
        self._undone.clear()
        if step.topic is not None and self._done and self._done[-1].topic == step.topic:
            self._done[-1].parts += step.parts
        else:
            self._done = [*self._done[-_MOST_STEPS:], step]

    def record(self, name: str, undo: Callable[[], None], redo: Callable[[], None]) -> None:
        with self.step(name):
            assert self._open is not None
            self._open.parts.append((undo, redo))

    @property
    def is_used(self) -> bool:
        return bool(self._done or self._undone)

    @property
    def mark(self) -> object:
        """It changes with each edit, and comes back when that is undone."""
        return self._done[-1].parts[-1] if self._done else None

    @property
    def last_name(self) -> str:
        return self._done[-1].name if self._done else ""

    def clear(self) -> None:
        self._done, self._undone = [], []

    @contextmanager
    def paused(self) -> Iterator[None]:
        """What happens inside is not the user's doing."""
        before, self.is_replaying = self.is_replaying, True
        try:
            yield
        finally:
            self.is_replaying = before

    def _replay(self, actions: Iterable[Callable[[], None]]) -> None:
        with self.paused():
            for action in actions:
                action()

    def undo(self) -> str:
        if not self._done:
            raise StereologyError("There is nothing to undo.")
        step = self._done.pop()
        self._replay(undo for undo, _ in reversed(step.parts))
        self._undone.append(step)
        return f"Undone: {step.name}."

    def redo(self) -> str:
        if not self._undone:
            raise StereologyError("There is nothing to redo.")
        step = self._undone.pop()
        self._replay(redo for _, redo in step.parts)
        self._done.append(step)
        return f"Done again: {step.name}."
