"""The protocol's form, and Run and Next."""

from dataclasses import replace
from functools import partial
from typing import Any

from qtpy.QtWidgets import QProgressBar, QWidget

from ...io import read_detector
from ...io._results.detectors import DETECTOR_FORMATS
from ...study import Protocol
from .._dock.dock import Dock
from .._files.next_review import review_next
from .._files.open_study import OpenStudy
from .._parts.controls import Fold, column, lettered, row, text


class Protocols(QWidget):
    def __init__(self, dock: Dock, open_study: OpenStudy) -> None:
        super().__init__()
        self._dock, self._open, self._running = dock, open_study, open_study.running
        self.form = form = dock.form(Protocol(), self._edit)
        self.detector = text()
        self.open = dock.button("Open…", "Take a detector from a file.", self._open_detector)
        self.fold = Fold(
            "Protocol",
            row("Voxel, nm", *lettered(form["spacing_um"])),
            row("Shrinkage", *lettered(form["shrinkage"])),
            row("Alignment", form["alignment"], form["borders"]),
            row(form["search"], self.open),
            self.detector,
            row("Classes", form["classes"]),
            row("Guard, µm", *lettered(form["guard_um"])),
            row("Brick, µm", *lettered(form["brick_um"])),
            row("Rule", form["method"]),
            row(form["areas"], form["spatial"]),
            form["arrangement"],
            Fold(
                "Boutons",
                row("Noise α", form["alpha"], "Threshold", form["threshold"]),
                row("Offset", form["offset"], form["measures_offset"]),
                row("Weight", form["weight"]),
                form["exclude_crossings"],
            ),
        )
        tip = "Apply the protocol to every sample that needs it. You can work on meanwhile."
        self.run = dock.button("Run", tip, self._run, main=True)
        tip = "Go on with the review, in the next sample that needs it."
        self.next = dock.button("Next", tip, partial(review_next, dock.session), main=True)
        self._bar = QProgressBar(format="%v of %m samples")
        self.cancel = dock.button(
            "Cancel", "Stop. The samples that are done stay done.", self._stop
        )
        self._progress = row(self._bar, self.cancel)
        self._progress.layout().setStretch(0, 3)
        column(self.fold, row(self.run, self.next), self._progress, on=self)
        self._progress.setVisible(bool(self._running.left))
        dock.listen(self._running.changed, self._progressed)

    def refresh(self) -> None:
        study = self._open.study
        self.form.show(protocol := study.protocol or Protocol())
        self.form["offset"].setEnabled(not protocol.measures_offset)
        none = "No detector yet. Open one, or learn one under Find more in the Segment dock."
        self.detector.setText(
            f"Detector: {str(study.detector).lower()}." if study.detector else none
        )

    def _edit(self, **values: Any) -> None:
        study = self._open.study
        self._open.edit(replace(study, protocol=replace(study.protocol or Protocol(), **values)))

    def _open_detector(self) -> None:
        if path := self._dock.ask_open_path(DETECTOR_FORMATS):
            self._open.edit(replace(self._open.study, detector=read_detector(path)))

    def _run(self) -> None:
        self.run.setFocus()  # A number that is still being typed counts.
        self._running.start()
        self.fold.set_open(False)
        if not self._running.left:
            self._dock.say(*self._running.outcome)

    def _stop(self) -> None:
        self._running.stop()
        self._dock.say("Cancelled. Run goes on from here.")

    def _progressed(self) -> None:
        left, total = self._running.left, self._running.total
        self._progress.setVisible(bool(left))
        self._bar.setRange(0, max(total, 1))
        self._bar.setValue(total - left)
        if total and not left:
            self._dock.say(*self._running.outcome)
