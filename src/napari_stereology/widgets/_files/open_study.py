"""The study of one viewer, which shows one of its samples at a time."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..._blocks.arrays import Progress
from ..._common.errors import CancelledError, StereologyError
from ...io._files.atomic import real_path
from ...study import Protocol, Sample, Study, read_study, write_study
from ...study._analyses.preparation import is_decided_on, standing_of
from ...study._example import SYNAPSES_PER_UM3, example_study
from ...study._file import BACKUP, stamp
from ...study._listing import in_order, next_to_review
from .._bridge import blind, layers
from .._bridge.findings import Findings
from .._bridge.jobs import Jobs
from .._bridge.saving import Saving, note_checksums, voxel_checksums, work_digest
from .._bridge.session import Session
from .._parts.dialogs import (
    CloseGuard,
    ask,
    ask_to_save,
    ask_to_save_over,
    ask_where,
    wait_for,
)
from .._parts.docks import SEGMENT, show_dock
from . import autosave, newcomer_question
from .answering import Answering
from .gathering import Gathered, gatherer, named
from .moved_images import SampleOpener
from .running import Running, run_of

_AUTOSAVE_MS = 60_000
_NOT_SHOWN = "This sample could not be shown whole, so it is kept as it was before."


def open_study_of(session: Session) -> "OpenStudy":
    if session.open_study is None:
        session.open_study = OpenStudy(session)
    return session.open_study


class OpenStudy:
    changed = Signal()
    #: A message, and warnings.
    said = Signal(str, tuple)

    def __init__(self, session: Session) -> None:
        self._session = session
        self.study = Study((Sample(""),))
        self.path: Path | None = None
        #: What that file held when it was last opened or saved here.
        self._stamp: str | None = None
        self.jobs, self.findings = Jobs(), Findings(session)
        self.jobs.failed.connect(lambda why: self.said.emit("The work is not saved.", (why,)))
        self.findings.found.connect(self._take_findings)
        self.running = Running(lambda: self.study)
        self.running.ran.connect(self._take_run)
        self.running.jobs.failed.connect(lambda why: self.said.emit("The run has stopped.", (why,)))
        self.autosaved, self.offer = autosave.Autosave.new(), autosave.abandoned()
        self._opener = SampleOpener(self.wait, lambda: self.window)
        self.answering = Answering(session, self)
        self._is_whole = True
        #: Counts changes to the list of samples.
        self._revision = 0
        #: Counts the samples that a run has brought on, which it may do during a save.
        self._runs = 0
        #: The states that the study's file and the autosave hold.
        self._saved: Any = None
        self._kept: Any = None
        self._reported: Any = None
        self._is_changing = self._was_asked = False
        self.timer = QTimer(interval=_AUTOSAVE_MS)
        self.timer.timeout.connect(self.autosave)
        self.timer.start()
        self._guard = CloseGuard(self.window, self._may_close, self._closed)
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

    def _state(self) -> Any:
        return self._revision, work_digest(self._session), voxel_checksums(self._session)

    def note_report(self) -> None:
        self._reported = self._revision, work_digest(self._session)
        self.changed.emit()

    @property
    def is_reported(self) -> bool:
        """Whether a report has been written since the last change."""
        revision, digest = self._reported or (None, None)
        return revision == self._revision and digest == work_digest(self._session)

    @property
    def is_unsaved(self) -> bool:
        if self._saved is not None:
            return self._state() != self._saved
        # Layers that were only opened are no work yet.
        session = self._session
        made = (n for n in session.layers(Layer) if not isinstance(n, Image))
        is_edited = self._revision or session.edits or session.history.is_used
        return bool(is_edited or session.is_drawn_in or any(not layers.origin(n) for n in made))

    def _gatherer(
        self, *, analyse: bool = True, is_leaving: bool = False
    ) -> Callable[[Progress], Gathered]:
        if not self._is_whole:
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

    def _take_run(self, before: Sample, after: Sample) -> None:
        """Unless the sample has been shown, worked on or removed meanwhile."""
        for n, own in enumerate(self.study.samples):
            is_same = (
                own.code == before.code and own.work is before.work and own.source == before.source
            )
            if is_same and n != self.study.current:
                self._runs += 1
                self.findings.are_fresh(after)
                self.edit(self.study.changed(n, **_outcome(after)))

    def run(self) -> None:
        """The sample on show first, and the others in the background."""
        self.ask_about_newcomer()
        self.edit(replace(self.study, protocol=self.study.protocol or Protocol()))
        self.apply_protocol(self.study.current)
        self.running.start(in_order(self.study))

    def apply_protocol(self, position: int, *, overrule: bool = False) -> None:
        is_on_show = position == self.study.current
        if is_on_show and not (self._session.own_layers and self._is_whole):
            return
        if is_on_show:
            self.gather(is_leaving=True)
        before = self.study.samples[position]
        after = self.wait("Applying the protocol", run_of(self.study, position, overrule))
        study = self.study.changed(position, **_outcome(after))
        if is_on_show and after.work is not before.work:
            self._show(study, self.path or Path("The study"))
        else:
            self.edit(study)

    def review_next(self) -> None:
        self.ask_about_newcomer()
        is_new = self._session.labels is None or not self._is_whole
        own = None if is_new else standing_of(self._session.work())
        # The first press must not pass over the sample on show, if no one has begun on it.
        is_due = own is not None and own.needs_review
        if not (is_due and not is_decided_on(self._session.work().need_objects())):
            if (position := next_to_review(self.study)) is not None:
                self.switch(position)
            elif not is_due:
                more = " More may come, as the run goes on." if self.running.left else ""
                raise StereologyError(f"No other sample waits for review.{more}")
        show_dock(self._session.viewer, SEGMENT)
        self._session.review_asked.emit()

    def refresh(self) -> None:
        """Bring the findings of ``study`` up to date in the background."""
        if not self._is_changing:
            self.findings.update(self.study, with_current=self._is_whole)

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
        self._show(replace(self.study, current=position), self.path or Path("The study"))
        self.edit(without_sample(self.study, gone))

    def save(self, *, elsewhere: bool = False) -> None:
        self.ask_about_newcomer()
        path = ask_where(self.window, self.path) if elsewhere or self.path is None else self.path
        self._settle()
        # The usual backup goes at the next save, and someone else's work must outlast that.
        dated = f".{datetime.now():%Y%m%d-%H%M%S}{BACKUP}"
        while (is_theirs := self._has_changed(path)) and not ask_to_save_over(
            self.window, path, dated
        ):
            path = ask_where(self.window, path)
        study, gather, expected, runs = self.study, self._gatherer(), stamp(path), self._runs

        def work(progress: Progress) -> tuple[Gathered, str | None]:
            gathered = gather(progress)
            if stamp(path) != expected:
                raise StereologyError(f"{path.name} was changed just now. Save again.")
            write_study(path, _with(study, gathered.sample), backup=dated if is_theirs else BACKUP)
            return gathered, stamp(path)

        gathered, self._stamp = self.wait("Saving", work)
        self.path = path
        self._session.as_opened.clear()
        self.autosaved.discard()
        self._take(gathered)
        self._saved = self._kept = self._state() if runs == self._runs else ()
        self.said.emit(f"Saved {path.name}.", gathered.warnings)

    def _has_changed(self, path: Path) -> bool:
        is_own = self.path is not None and real_path(path) == real_path(self.path)
        return is_own and stamp(path) not in (None, self._stamp)

    def autosave(self) -> None:
        """Of the work alone: findings follow from it."""
        session = self._session
        if session.viewer is None:
            return self.timer.stop()
        if self._is_changing or self.jobs.busy or not self.is_unsaved:
            return
        if (state := self._state()) == self._kept:
            return
        study, gather = self.study, self._gatherer(analyse=False)
        home, autosaved = (self.path, self._stamp), self.autosaved
        undecided = Saving(session, session.later_layers) if session.newcomer else None

        def work(progress: Progress) -> None:
            whole = _with(study, gather(progress).sample)
            if undecided is not None:
                new = Sample("").with_work(undecided.finish(progress).stored)
                whole = replace(whole, samples=(*whole.samples, new), current=len(whole.samples))
            autosaved.write(whole, *home)

        self.jobs.submit("Autosaving", work, lambda _: setattr(self, "_kept", state))

    def _leave(self) -> None:
        """Raises CancelledError if the user would rather stay."""
        if self.is_unsaved and ask_to_save(self.window):
            self.save()

    def _may_close(self) -> bool:
        # A script that closes the viewer closes its canvas first, and has no one to ask.
        self._was_asked = self._session.viewer is not None and self.window._qt_viewer.isVisible()
        if self._was_asked:
            try:
                self._leave()
            except CancelledError:
                return False
            except StereologyError as error:
                self.said.emit("The work is not saved.", (str(error),))
                return False
        return True

    def _closed(self) -> None:
        self.timer.stop()
        for jobs in (self.jobs, self.findings.jobs, self.running.jobs):
            jobs.cancel()
        if self._was_asked:
            self.autosaved.discard()
        for own in (self.autosaved, self.offer):
            if own is not None:
                own.release()

    def open(self, path: Path) -> None:
        def read(_: Progress) -> tuple[str | None, Study]:
            return stamp(path), read_study(path)

        found, study = self.wait("Opening", read)
        self._leave()
        if stamp(path) != found:  # The work that was left may have just been saved there.
            found, study = self.wait("Opening", read)
        has_moved = self._show(study, path, is_new=True)
        self.autosaved.discard()
        # A backup is not saved over, as the next save of its study would replace it.
        self.path, self._stamp = None if path.suffix == BACKUP else path, found
        self._saved = () if has_moved else self._state()
        self.changed.emit()

    def open_example(self) -> None:
        self._leave()
        study = self.wait("Making the sample study", example_study)
        self._show(study, Path("The sample study"), is_new=True)
        self.autosaved.discard()
        self.path, self._stamp, self._saved = None, None, self._state()
        self.changed.emit()
        truth = " and ".join(f"{n:g} ({group})" for group, n in SYNAPSES_PER_UM3.items())
        self.said.emit(f"Synthetic tissue with {truth} synapses per µm³. Press Report.", ())

    def recover(self) -> None:
        if (offer := self.offer) is not None:
            study = self.wait("Recovering", lambda _: read_study(offer.path))
            self._leave()
            self._show(study, offer.path, is_new=True)
            self.autosaved.discard()
            # It stays the autosave until the user has saved.
            (self.path, self._stamp), self.autosaved, self._saved = offer.home, offer, ()
            self.offer = autosave.abandoned()
            self.changed.emit()
            self.said.emit("Recovered. Save the study to keep it.", ())

    def discard_offer(self) -> None:
        if self.offer is not None:
            self.offer.discard()
        self.offer = autosave.abandoned()
        self.changed.emit()

    def switch(self, position: int) -> None:
        self.ask_about_newcomer()
        was_saved, runs = self._saved is not None and not self.is_unsaved, self._runs
        study = replace(self.gather(is_leaving=True), current=position)
        has_moved = self._show(study, self.path or Path("The study"))
        self._saved = self._state() if was_saved and not has_moved and runs == self._runs else ()

    def _show(self, study: Study, path: Path, *, is_new: bool = False) -> bool:
        """Returns whether an image has moved or changed, which is worth saving."""
        study = study if study.samples else replace(study, samples=(Sample(""),))
        earlier = self.study
        sample = self._opener.with_source_opened(study)
        show, has_moved, warnings = self._opener.open(sample, path, study.blind)
        for dock in self._session.docks:
            dock.jobs.cancel()
        self._settle()
        self.findings.leave(whole_study=is_new)
        if is_new:
            self.running.stop()
        else:  # A run may have brought other samples on meanwhile.
            news = zip(study.samples, earlier.samples, self.study.samples, strict=True)
            study = replace(study, samples=tuple(n if now is was else now for n, was, now in news))
        study = _with(study, sample)
        # Until the sample is shown whole, the viewer must not be taken for it.
        self.study, self._is_whole, self._is_changing = study, False, True
        try:
            self._session.clear()
            self._session.own_classes = []
            with suppress(CancelledError):
                self._settle()
            with self._session.history.paused():
                show(self._session)
            self._is_whole = True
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


def _outcome(sample: Sample) -> dict[str, Any]:
    """What a run changes. Names may have been typed meanwhile."""
    return {n: getattr(sample, n) for n in ("work", "files", "findings", "source", "last_run")}


def _with(study: Study, sample: Sample) -> Study:
    samples = list(study.samples)
    samples[study.current] = sample
    return replace(study, samples=tuple(samples))
