"""What every dock shows of the study: Save, the offer to recover, and the question on a stack."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QPushButton, QSizePolicy

from ..._common.errors import CancelledError
from .._bridge.session import Session
from .._files.newcomer_question import ANSWERS
from .._files.open_study import open_study_of
from .._parts.controls import WARNING_STYLE, column, row, text
from .._parts.dialogs import ask

_TIPS = (
    "Keep the work so far as its own sample in the study, and go on with this stack.",
    "Another channel, day or mask of the same tissue.",
    "It takes the place of the image or objects. Other work stays if their shapes are the same.",
)


class _Host(Protocol):
    session: Session

    def button(
        self, label: str, tip: str, action: Callable[[], object], *, main: bool = False
    ) -> QPushButton: ...
    def say(self, message: str, warnings: Any = ()) -> None: ...
    def listen(self, signal: Any, action: Callable[[], object]) -> None: ...
    def soon(self, action: Callable[[], object]) -> QTimer: ...
    def on_close(self, action: Callable[[], object]) -> None: ...


class StudyBar:
    def __init__(self, dock: _Host) -> None:
        self._study = study = open_study_of(dock.session)
        tip = "Save the study: the work of all docks, in one file."
        self.save = dock.button("Save", tip, study.save)
        self.save.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self._offered, self._asked = text(style=WARNING_STYLE), text(style=WARNING_STYLE)
        self.recover = dock.button("Recover", "Open that work.", study.recover, main=True)
        self.discard = dock.button("Discard", "Delete that work for good.", self._discard)
        self.offer = column(self._offered, row(self.recover, self.discard))
        self.answers = {
            answer: dock.button(answer, tip, partial(study.answering.answer, answer), main=not n)
            for n, (answer, tip) in enumerate(zip(ANSWERS, _TIPS, strict=True))
        }
        self.question = column(self._asked, row(*self.answers.values()))
        #: The answer waits for the dock's jobs, so the question cannot be put from inside one.
        self.asking = dock.soon(self._ask)
        study.said.connect(dock.say)
        dock.on_close(lambda: study.said.disconnect(dock.say))
        dock.listen(study.changed, self.refresh)
        dock.listen(dock.session.inputs_changed, self.refresh)

    def refresh(self) -> None:
        offer = self._study.offer
        self.offer.setVisible(offer is not None)
        self._offered.setText("" if offer is None else offer.describe())
        self._asked.setText(self._study.question)
        self.question.setVisible(bool(self._asked.text()))

    def _ask(self) -> None:
        # Cancel leaves the question at the top of every dock.
        with suppress(CancelledError):
            self._study.ask_about_newcomer()

    def _discard(self) -> None:
        ask(self.offer, "Delete the unsaved work for good?", "Delete", destroys=True)
        self._study.discard_offer()
