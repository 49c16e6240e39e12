"""Learn a detector from this stack or the whole study, keep it, and search with it."""

from dataclasses import replace
from functools import partial

from qtpy.QtWidgets import QWidget

from ..._blocks.arrays import Progress, no_progress, stage
from ..._common.errors import StereologyError
from ...io import read_detector, write_detector
from ...io._results.detectors import DETECTOR_FORMATS
from ...objects._classes import UNCLASSIFIED, lineage
from ...segmentation import Detector, Proposals
from ...study._analyses.teaching import Taught, examples_in, taught_by, trained
from ...study._work.settings import DetectorSettings
from .._dock.dock import Dock
from .._files.open_study import open_study_of
from .._parts.controls import column, row, text
from ._proposing import Proposing

#: No class can have this name.
_CHOSEN = " "


class Learning(QWidget):
    def __init__(self, dock: Dock, proposing: Proposing) -> None:
        super().__init__()
        self._dock, self._session, self._proposing = dock, dock.session, proposing
        self._study = open_study_of(dock.session)
        self._form = form = dock.form(DetectorSettings())
        self.examples, self.source, self.learner = form["kind"], form["source"], form["learner"]
        tip = "Propose objects like the examples. It learns from each review, so press again."
        self.learn = dock.button("Learn and search", tip, self._learn, main=True)
        self.detector = text()
        tip = "Search this stack with what was learnt before. It needs no examples here."
        self.search = dock.button("Search with it", tip, self._search)
        self.open = dock.button("Open…", "Take a detector from a file.", self._open)
        self.save = dock.button("Save…", "Save it for other studies, or the shell.", self._save)
        column(
            row("Examples", self.examples),
            row("From", self.source, self.learner),
            self.learn,
            self.detector,
            row(self.search, self.open, self.save),
            on=self,
        )
        dock.listen(self._session.objects_changed, self._refresh)
        dock.listen(self._study.changed, self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        nested = dict.fromkeys(group for name in self._session.classes for group in lineage(name))
        options = [("all reviewed objects", ""), ("the chosen objects", _CHOSEN)]
        self._form.offer("kind", [*options, *((name, name) for name in nested)])
        detector = self._study.study.detector
        self.detector.setText(f"The study's detector: {str(detector or 'none yet').lower()}.")
        for button in (self.search, self.save):
            button.setEnabled(detector is not None)

    def taught_here(self) -> Taught | None:
        objects, work, kind = self._session.objects, self._session.work(), self._form.value.kind
        chosen = set(objects.selected) if objects else set()
        return taught_by(work, chosen if kind == _CHOSEN else examples_in(work, kind))

    def _learn(self) -> None:
        settings, own, study = self._form.value, self.taught_here(), self._study.study
        is_all = settings.source == "study" and settings.kind != _CHOSEN
        others = [n for at, n in enumerate(study.samples) if is_all and at != study.current]
        if own is None and not any(sample.work for sample in others):
            trained([], settings, no_progress)
        search, learnt = self._proposing.searcher(), list[Detector]()

        def work(progress: Progress) -> Proposals:
            taught, skipped = [own], []
            for sample in others:
                try:
                    theirs = sample.read_work()
                    taught.append(taught_by(theirs, examples_in(theirs, settings.kind)))
                except StereologyError as error:
                    why = f"{sample.code} could not be read." if study.blind else str(error)
                    skipped.append(f"A sample is left out. {why}")
            learning = stage(progress, 0, 2) or progress
            learnt.append(trained(list(filter(None, taught)), settings, learning))
            found = search(learnt[0], stage(progress, 1, 2))
            return replace(found, warnings=(*skipped, *found.warnings))

        def keep() -> None:
            # One stack's first few examples must not displace what a whole study has taught.
            kept = self._study.study.detector
            if is_all or kept is None or kept.examples <= learnt[0].examples:
                self._keep(learnt[0])

        self._proposing.submit(work, self._class_of(own), lambda: learnt[0].in_words, keep)

    def _class_of(self, taught: Taught | None) -> str:
        if taught is None or self._form.value.source == "study":
            return self._form.value.kind.strip() or UNCLASSIFIED
        kinds = self._session.need_objects().classes[taught.examples.labels].unique()
        return kinds[0] if len(kinds) == 1 else UNCLASSIFIED

    def _keep(self, detector: Detector) -> None:
        self._study.edit_undoably("a new detector", detector=detector)

    def _need_detector(self) -> Detector:
        if (detector := self._study.study.detector) is None:
            raise StereologyError("There is no detector yet. Learn one, or open one.")
        return detector

    def _search(self) -> None:
        work = partial(self._proposing.searcher(), detector := self._need_detector())
        self._proposing.submit(work, UNCLASSIFIED, lambda: detector.in_words)
        self._form.show(replace(self._form.value, source="study"))

    def _open(self) -> None:
        if path := self._dock.ask_open_path(DETECTOR_FORMATS):
            self._keep(read_detector(path))
            self._dock.say(f"Opened {path.name}. Press 'Search with it'.")

    def _save(self) -> None:
        detector = self._need_detector()
        if path := self._dock.ask_save_path("synapses.detector", DETECTOR_FORMATS):
            write_detector(path, detector)
            self._dock.say(f"Saved {path.name}.")
