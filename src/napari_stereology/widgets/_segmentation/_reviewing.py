"""The review queue: one key for each proposal."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtWidgets import QWidget

from ..._common.errors import StereologyError
from ...segmentation._queue import meeting, why_stop
from .._dock.bricks import boxes_to_check
from .._dock.dock import Dock
from .._files.next_review import review_next
from .._parts.controls import WARNING_STYLE, column, row, text
from ._classing import Classing
from ._mending import Mending
from ._strip import Strip


class Reviewing(QWidget):
    def __init__(
        self, dock: Dock, classing: Classing, mending: Mending, sweep: Callable[[bool], None]
    ) -> None:
        """``sweep`` opens the Sweep tab, with or without the audit."""
        super().__init__()
        self._dock, self._session, self._classing = dock, dock.session, classing
        self._skipped: list[int] = []
        #: The proposal on show, which is the chosen object.
        self.current: int | None = None
        self._head: int | None = None
        self._mends = 0
        self.left, self.note = text(style="font-weight: bold;"), text(style=WARNING_STYLE)
        self.strip = Strip(dock)
        tip = "Accept it, in the class that it has. 8, 9 and 0 give it one, and Q rejects it."
        self.accept = dock.button("Accept (W)", tip, self._accept)
        self.skip = dock.button("Skip (N)", "Leave it for the end of the queue.", self.put_off)
        tip = "Remove all unreviewed proposals."
        self.discard = dock.button("Drop the rest", tip, self._discard)
        self.advice = text(style=WARNING_STYLE)
        self.sweep = dock.button("Sweep", "Look for what was missed.", lambda: sweep(False))
        self.audit = dock.button("Audit", "Correct a few random tiles.", lambda: sweep(True))
        tip = "Go on with the next sample of the study that needs a review."
        self.next = dock.button("Next sample", tip, partial(review_next, dock.session))
        self._stopping = column(self.advice, row(self.sweep, self.audit, self.next))
        buttons = row(self.accept, self.skip, self.discard)
        column(self.left, self._stopping, self.note, self.strip, buttons, mending, on=self)
        self._drawing = dock.soon(self._draw)
        dock.key("W", self._accept)
        classing.decided.connect(dock.guarded(self._decided))
        dock.listen(self._session.objects_changed, self._refresh)
        dock.listen(self._session.inputs_changed, self._refresh)
        dock.listen(self._session.review_asked, self._begin)
        dock.listen(self._session.selection_changed, self._drawing.start)
        dock.listen(dock.viewer.dims.events.point, self._drawing.start)

    def showEvent(self, event: Any) -> None:
        self._dock.guarded(self._advance)()

    def _begin(self) -> None:
        """The head of another sample's queue may have the same number."""
        self._skipped, self._head = [], None
        self._refresh()

    def _waiting(self) -> tuple[list[int], list[int]]:
        """The proposals that the count needs, and the others. An audit's tile needs no others."""
        objects = self._session.objects
        waiting = [] if objects is None or objects.tracker.runs is None else objects.unreviewed
        if not (objects and waiting and (boxes := boxes_to_check(self._session))):
            return waiting, []
        needed = meeting(objects.runs, waiting, boxes)
        others = (
            []
            if self._session.audited_tile
            else sorted(set(waiting) - set(needed), key=waiting.index)
        )
        return needed, others

    def _next(self) -> int | None:
        for part in self._waiting():
            if part:
                fresh = (n for n in part if n not in self._skipped)
                return next(fresh, None) or next(n for n in self._skipped if n in part)
        return None

    def _refresh(self) -> None:
        """After an undo or a new search, the queue has another head."""
        if not self.isVisible():
            return
        objects = self._session.objects
        # A mend may take a proposal out of the brick, and the next key is still meant for it.
        is_mended = objects and objects.mends != self._mends and objects.tracker.runs is not None
        stays = objects and is_mended and self._head in objects.unreviewed
        if not stays and self._next() != self._head:
            self._go_to_head()
        self._drawing.start()

    def _decided(self) -> None:
        self._advance()
        if self.isVisible() and self._head is None:
            self._session.need_objects().select([])  # One key too many must not overrule the last.

    def _advance(self) -> None:
        if self.isVisible():
            self._go_to_head()
            self._draw()

    def _go_to_head(self) -> None:
        self._head = self._next()
        self.strip.clear()
        if self._head is not None:
            objects = self._session.need_objects()
            objects.select([self._head])
            self._mends = objects.mends
            self.strip.fly_to(objects, self._head)

    def _draw(self) -> None:
        self._drawing.stop()
        if not self.isVisible():
            return
        objects, (needed, others) = self._session.objects, self._waiting()
        is_read = objects is not None and objects.tracker.runs is not None
        chosen = objects.selected if objects and is_read else ()
        is_proposal = objects and len(chosen) == 1 and chosen[0] in objects.unreviewed
        self.current = chosen[0] if is_proposal else None
        self.left.setText(self._count(needed, others))
        self.advice.setText(self._advice(needed, others) if is_read else "")
        self._stopping.setVisible(bool(self.advice.text()))
        self.note.hide()
        if objects is None or self.current is None:
            return self.strip.clear()
        if beside := self._classing.neighbour(self.current):
            what = (
                "Accepting joins them" if beside.is_sure else "If they are one, Shift+W joins them"
            )
            self.note.setText(f"Object {beside.label} lies beside it. {what}.")
            self.note.show()
        self.strip.draw(objects, self.current, beside.label if beside else None)

    def _count(self, needed: list[int], others: list[int]) -> str:
        if not needed and self._session.audited_tile is not None:
            return "No proposals are waiting in the audit's tile."
        if not needed + others:
            return "No proposals are waiting. 'Find more' makes some."
        left = f"{len(needed)} left" + f" in the brick, {len(others)} outside" * bool(others)
        if self.current is None:
            return f"{left}. N goes back to them."
        score = self._session.need_objects().table.reindex(columns=["score"])["score"][self.current]
        return f"{left}. Score {score:.2f}."

    def _advice(self, needed: list[int], others: list[int]) -> str:
        table = self._session.need_objects().table
        if self._session.audited_tile is not None:
            return "Now sweep the tile for what was missed." * (not needed)
        if not needed and (others or "decided" in table):
            return "The count needs no more of these. Now look for what was missed."
        why = why_stop(table, needed)
        return f"{why} Stop here, and look for what was missed." if why else ""

    def _accept(self) -> None:
        objects, labels = self._classing.chosen()
        if not set(labels) & set(objects.unreviewed):
            raise StereologyError("The chosen object is not a proposal.")
        self._classing.set_class(None)

    def put_off(self) -> None:
        if self.current is not None:
            self._skipped = [n for n in self._skipped if n != self.current] + [self.current]
        self._advance()

    def _discard(self) -> None:
        objects = self._session.need_objects()
        rest = objects.runs.only(objects.unreviewed)
        message = f"{len(rest.values)} proposals removed. U brings them back."
        objects.write_many(self._dock.jobs, rest.only([]), rest, lambda: self._dock.say(message))
