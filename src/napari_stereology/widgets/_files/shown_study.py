"""The study of one viewer, which shows one of its samples at a time."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from psygnal import Signal
from qtpy.QtCore import QTimer

from ..._blocks.arrays import Progress
from ..._common.errors import CancelledError
from ...study import Sample, Study
from .._bridge import blind
from .._bridge.findings import Findings
from .._bridge.jobs import Jobs
from .._bridge.saving import note_checksums
from .._bridge.session import Session
from .._parts.dialogs import (
    ask,
    wait_for,
)
from . import newcomer_question
from .answering import Answering
from .gathering import Gathered, gatherer
from .moved_images import SampleOpener
from .naming import named

_NOT_SHOWN = "This sample could not be shown whole, so it is kept as it was before."


class ShownStudy:
    changed = Signal()
    #: A message, and warnings.
    said = Signal(str, tuple)
    #: Another study takes its place.
    left = Signal()

    def __init__(self, session: Session) -> None:
        self._session = session
        self.study = Study((Sample(""),))
        self.path: Path | None = None
        self.jobs, self.findings = Jobs(), Findings(session)
        self.findings.found.connect(self._take_findings)
        self._opener = SampleOpener(self.wait, lambda: self.window)
        self.answering = Answering(session, self)
        #: Whether the viewer has all of the sample on show.
        self.is_whole = True
        #: Counts changes to the list of samples.
        self._revision = 0
        self._is_changing = False
        self._hiding = QTimer(singleShot=True, interval=0)
        self._hiding.timeout.connect(self.apply_blind)
        session.inputs_changed.connect(self._hide_soon)

    @property
    def window(self) -> Any:
        # napari has no public way to its main window, which is what must not close unasked.
        return self._session.viewer.window._qt_window

    @property
    def sample(self) -> Sample:
        return self.study.samples[self.study.current]

    def edit(self, study: Study) -> None:
        was = self.sample
        self.study, self._revision = study, self._revision + 1
        now = self.sample
        if was.code == now.code and (was.animal, was.group) != (now.animal, now.group):
            self._session.as_opened.clear()  # Naming or saving a sample makes its labels its own.
        self._session.is_named = bool(self.sample.animal or self.sample.group)
        self.apply_blind()
        self.changed.emit()

    def edit_undoably(self, name: str, **values: Any) -> None:
        def put(own: dict[str, Any]) -> None:
            self.edit(replace(self.study, **own))

        before = {key: getattr(self.study, key) for key in values}
        self._session.history.record(name, partial(put, before), partial(put, values))
        put(values)

    def _hide_soon(self) -> None:
        if self.study.blind:
            self._hiding.start()

    def apply_blind(self) -> None:
        if self._session.viewer is not None and self.study.blind:
            blind.hide_names(self._session, self.sample)
        elif self._session.viewer is not None:
            blind.show_names(self._session)

    def _gatherer(
        self, *, analyse: bool = True, is_leaving: bool = False
    ) -> Callable[[Progress], Gathered]:
        if not self.is_whole:
            kept = Gathered(named(self._session, self.sample), None, (_NOT_SHOWN,))
            return lambda _: kept
        return gatherer(
            self._session, self.findings, self.sample, analyse=analyse, is_leaving=is_leaving
        )

    def _take(self, gathered: Gathered) -> None:
        names = ("name", "work", "files", "findings", "last_run")
        own = {name: getattr(gathered.sample, name) for name in names}
        self.study = self.study.changed(self.study.current, **own)
        if gathered.saved is not None:
            self.findings.are_fresh(self.sample)
            note_checksums(self._session, gathered.saved.stored)
        self.changed.emit()

    def _take_findings(self, code: str, work: bytes | None, findings: dict[str, Any]) -> None:
        for n, sample in enumerate(self.study.samples):
            if sample.code == code and (n == self.study.current or sample.work is work):
                name = (
                    named(self._session, self.sample).name
                    if n == self.study.current
                    else sample.name
                )
                self.study = self.study.changed(n, name=name, findings=findings)
        self.changed.emit()

    def refresh(self) -> None:
        """Bring the findings of ``study`` up to date in the background."""
        if not self._is_changing:
            self.findings.update(self.study, with_current=self.is_whole)

    def wait(self, title: str, work: Callable[[Progress], Any]) -> Any:
        """Run work behind a dialog, so that nothing is edited meanwhile."""
        self._is_changing = True
        try:
            return wait_for(self.window, self.jobs, title, work)
        finally:
            self._is_changing = False

    def _settle(self) -> None:
        """An edit that a dock is still making would be missing."""
        wait_for(self.window, self.jobs, "Waiting for the docks", None, self._is_settled)

    def _is_settled(self) -> bool:
        return not self.jobs.busy and not any(
            dock.busy for dock in self._session.docks if dock.keeps_work
        )

    def gather(self, *, is_leaving: bool = False) -> Study:
        self._settle()
        gathered = self.wait("Gathering the results", self._gatherer(is_leaving=is_leaving))
        if is_leaving and gathered.warnings:
            ask(self.window, " ".join(gathered.warnings), "Go on")
        self._take(gathered)
        return self.study

    def analysed(self) -> Study:
        """The whole study, with no finding that has not been worked out here."""
        self.ask_about_newcomer()
        self.gather()
        self.refresh()
        wait_for(self.window, self.findings.jobs, "Analysing the samples", None)
        return self.study

    @property
    def question(self) -> str:
        return newcomer_question.in_words(self._session, self.study)

    def ask_about_newcomer(self) -> None:
        while self.question:  # Stacks that came together are asked about one by one.
            self.answering.answer(newcomer_question.asked(self.window, self.question))

    def drop_sample(self, position: int) -> None:
        """Remove the one on show, with all that is in the viewer, and show this one."""
        gone = self.study.current
        self.show(replace(self.study, current=position))
        self.edit(without_sample(self.study, gone))

    def show(self, study: Study, opened: Path | None = None) -> bool:
        """Returns whether an image has moved or changed, which is worth saving.

        ``opened`` is the file of a study that takes the place of this one.
        """
        study = study if study.samples else replace(study, samples=(Sample(""),))
        earlier, path = self.study, opened or self.path or Path("The study")
        sample = self._opener.with_source_opened(study)
        show, has_moved, warnings = self._opener.open(sample, path, study.blind)
        for dock in self._session.docks:
            dock.jobs.cancel()
        self._settle()
        self.findings.leave(whole_study=opened is not None)
        if opened is not None:
            self.left.emit()
        else:  # A run may have brought other samples on meanwhile.
            news = zip(study.samples, earlier.samples, self.study.samples, strict=True)
            study = replace(study, samples=tuple(n if now is was else now for n, was, now in news))
        study = with_current(study, sample)
        # Until the sample is shown whole, the viewer must not be taken for it.
        self.study, self.is_whole, self._is_changing = study, False, True
        try:
            self._session.clear()
            self._session.own_classes = []
            with suppress(CancelledError):
                self._settle()
            with self._session.history.paused():
                show(self._session)
            self.is_whole = True
        finally:
            self._is_changing = False
        self.findings.opened(sample)
        self.edit(self.study)
        self._session.announce()
        self.said.emit("", warnings)
        return has_moved


def without_sample(study: Study, position: int) -> Study:
    samples = study.samples[:position] + study.samples[position + 1 :]
    return replace(study, samples=samples, current=study.current - (position < study.current))


def with_current(study: Study, sample: Sample) -> Study:
    samples = list(study.samples)
    samples[study.current] = sample
    return replace(study, samples=tuple(samples))
