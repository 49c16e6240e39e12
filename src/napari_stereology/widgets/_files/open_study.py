"""The study of one viewer and its file: opening, saving, and what must not close unsaved."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from napari.layers import Image, Layer
from qtpy.QtCore import QTimer

from ..._blocks.arrays import Progress
from ..._common.errors import CancelledError, StereologyError
from ...io._files.atomic import real_path
from ...study import Sample, Study, read_study, write_study
from ...study._example import SYNAPSES_PER_UM3, example_study
from ...study._file import BACKUP, stamp
from .._bridge import layers
from .._bridge.saving import Saving, voxel_checksums, work_digest
from .._bridge.session import Session
from .._parts.dialogs import CloseGuard, ask_to_save, ask_to_save_over, ask_where
from . import autosave
from .gathering import Gathered
from .running import Running
from .shown_study import ShownStudy, with_current

_AUTOSAVE_MS = 60_000


def open_study_of(session: Session) -> "OpenStudy":
    if session.open_study is None:
        session.open_study = OpenStudy(session)
    return session.open_study


class OpenStudy(ShownStudy):
    def __init__(self, session: Session) -> None:
        super().__init__(session)
        #: What its file held when it was last opened or saved here.
        self._stamp: str | None = None
        self.jobs.failed.connect(lambda why: self.said.emit("The work is not saved.", (why,)))
        self.running = Running(session, self)
        self.autosaved, self.offer = autosave.Autosave.new(), autosave.abandoned()
        #: The states that the study's file and the autosave hold.
        self._saved: Any = None
        self._kept: Any = None
        self._reported: Any = None
        self._was_asked = False
        self.timer = QTimer(interval=_AUTOSAVE_MS)
        self.timer.timeout.connect(self.autosave)
        self.timer.start()
        self._guard = CloseGuard(self.window, self._may_close, self._closed)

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
        study, gather, expected = self.study, self._gatherer(), stamp(path)
        runs, backup = self.running.taken, dated if is_theirs else BACKUP

        def work(progress: Progress) -> tuple[Gathered, str | None]:
            gathered = gather(progress)
            if stamp(path) != expected:
                raise StereologyError(f"{path.name} was changed just now. Save again.")
            write_study(path, with_current(study, gathered.sample), backup=backup)
            return gathered, stamp(path)

        gathered, self._stamp = self.wait("Saving", work)
        self.path = path
        self._session.as_opened.clear()
        self.autosaved.discard()
        self._take(gathered)
        self._saved = self._kept = self._state() if runs == self.running.taken else ()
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
            whole = with_current(study, gather(progress).sample)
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
        has_moved = self.show(study, path)
        self.autosaved.discard()
        # A backup is not saved over, as the next save of its study would replace it.
        self.path, self._stamp = None if path.suffix == BACKUP else path, found
        self._saved = () if has_moved else self._state()
        self.changed.emit()

    def open_example(self) -> None:
        self._leave()
        study = self.wait("Making the sample study", example_study)
        self.show(study, Path("The sample study"))
        self.autosaved.discard()
        self.path, self._stamp, self._saved = None, None, self._state()
        self.changed.emit()
        truth = " and ".join(f"{n:g} ({group})" for group, n in SYNAPSES_PER_UM3.items())
        self.said.emit(f"Synthetic tissue with {truth} synapses per µm³. Press Report.", ())

    def recover(self) -> None:
        if (offer := self.offer) is not None:
            study = self.wait("Recovering", lambda _: read_study(offer.path))
            self._leave()
            self.show(study, offer.path)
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
        was_saved, runs = self._saved is not None and not self.is_unsaved, self.running.taken
        has_moved = self.show(replace(self.gather(is_leaving=True), current=position))
        is_saved = was_saved and not has_moved and runs == self.running.taken
        self._saved = self._state() if is_saved else ()
