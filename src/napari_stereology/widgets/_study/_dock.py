"""The Study dock: samples, their protocol, the comparison of groups, and the report."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from napari import Viewer
from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QCheckBox

from ..._common.errors import StereologyError
from ...study import Pooled, pool, write_report
from ...study._analyses.count import DENSITY
from ...study._cautions import by_code
from ...study._study import FAILED_RUN
from .._bridge.jobs import jobs_of
from .._dock.dock import Dock
from .._files.open_study import open_study_of
from .._parts.controls import (
    WARNING_STYLE,
    choice,
    column,
    heading,
    headline,
    row,
    show_warnings,
    text,
    tick,
)
from .._parts.dialogs import SAVED_STUDIES, ask
from ._comparing import Comparing
from ._protocol import Protocols
from ._samples import Samples


class StudyDock(Dock):
    short_name = "Study"
    keeps_work = False

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.open_study = open_study_of(self.session)
        self.pooled: Pooled | None = None
        self.title = headline()
        self.open = self.button("Open…", "Open a study that was saved.", self._open)
        tip = "Save the study under another name."
        self.save_as = self.button("Save as…", tip, partial(self.open_study.save, elsewhere=True))
        self.samples = Samples(self, self.open_study)
        self.protocol = Protocols(self, self.open_study)
        self.comparing = Comparing(self, self.open_study)
        self.included: dict[str, QCheckBox] = {}
        self._included = column()
        self.hint, self.warnings = text(), text(style=WARNING_STYLE)
        tip = "Write results and methods as one HTML page, with the tables and figures beside it."
        self.report = self.button("Report…", tip, self._report, main=True)
        self._page: Path | None = None
        #: It has no place of its own: the message on a new report offers it.
        self.show_report = self.button("Show", "Open the report in a browser.", self._show_page)
        formats = {"figures as SVG": "svg", "figures as PDF": "pdf"}
        self.figures = choice("The format of the figures, in a folder beside the page.", formats)
        self.lay_out(
            row(self.title, self.open, self.save_as),
            self.samples,
            self.protocol,
            row(self.report, self.figures),
            self.hint,
            self.warnings,
            self.comparing,
            self._included,
        )
        self._pooling = jobs_of(self)
        self._pooling.failed.connect(self.complain)
        self.on_close(self._pooling.cancel)
        self._soon, self._gathering = self.soon(self._refresh), self.soon(self.open_study.refresh)
        self._gathering.setInterval(150)
        self.comparing.chosen.connect(self._list_samples)
        self.listen(self.open_study.changed, self._soon.start)
        self.listen(self.open_study.running.changed, self._soon.start)
        self.listen(self.session.work_changed, self._results_changed)
        self.listen(self.session.reading_ended, self._results_changed)
        self._soon.start()
        self._results_changed()

    @property
    def busy(self) -> bool:
        study = self.open_study
        jobs = (study.jobs, study.findings.jobs, study.running.jobs, self._pooling)
        return any(own.busy for own in jobs) or super().busy

    def _results_changed(self) -> None:
        self.when_in_front(self._gathering.start)

    def _refresh(self) -> None:
        study, path = self.open_study.study, self.open_study.path
        self.title.setText(path.stem if path else "New study")
        self._list_samples()
        self.protocol.refresh()
        self._list_results()
        self._pooling.cancel()
        if study.blind:
            return self._show(None)
        # During a run, there would be no end to it.
        if not self.open_study.running.left:
            self._pooling.submit("Pooling", lambda _: pool(study), self._show, topic="pooling")

    def _list_samples(self) -> None:
        self.samples.refresh(self.comparing.quantity.currentData() or DENSITY)

    def _show(self, pooled: Pooled | None) -> None:
        self.pooled = pooled
        self.comparing.show_pooled(pooled)
        self._list_samples()
        study = self.open_study.study
        show_warnings(self.warnings, by_code(study) if pooled is None else pooled.warnings)
        empty = "Add stacks, set the protocol and press Run. Results of all docks gather here."
        self.hint.setText("Groups are hidden while you count blind." if pooled is None else empty)
        self.hint.setVisible(pooled is None or not (pooled.quantities or pooled.warnings))

    def _list_results(self) -> None:
        layout, sample = self._included.layout(), self.open_study.sample
        while layout.count():
            layout.takeAt(0).widget().deleteLater()
        self.included = {}
        findings = {
            k: own for k, own in sample.findings.items() if k not in ("preparation", FAILED_RUN)
        }
        if findings:
            layout.addWidget(heading("Results of the sample on show"))
        for kind, finding in findings.items():
            tip = "Untick to leave this out of the pooling and the report."
            self.included[kind] = box = tick(finding.title, tip, kind not in sample.left_out)
            box.clicked.connect(self.guarded(self._set_included))
            layout.addWidget(box)
            if finding.problem and not self.open_study.study.blind:
                layout.addWidget(text(finding.summary, WARNING_STYLE))

    def _set_included(self) -> None:
        study = self.open_study.study
        unlisted = (kind for kind in self.open_study.sample.left_out if kind not in self.included)
        left_out = (*unlisted, *(kind for kind, n in self.included.items() if not n.isChecked()))
        self.open_study.edit(study.changed(study.current, left_out=left_out))

    def _open(self) -> None:
        if path := self.ask_open_path(SAVED_STUDIES):
            self.open_study.open(path)

    def _report(self) -> None:
        if self.open_study.study.blind:
            raise StereologyError("A report shows names and groups. Untick 'Count blind' first.")
        if self.open_study.running.left:
            ask(self, "The run has not ended, so some samples would be missing.", "Report anyway")
        study, home = self.open_study.analysed(), self.open_study.path
        suggested = str(home.with_suffix(".html")) if home else "report.html"
        if path := self.ask_save_path(suggested, "Web page (*.html)"):
            how = {"title": home.stem if home else "Study", "figures": self.figures.currentData()}
            self.jobs.submit(
                "Writing the report",
                lambda progress: write_report(path, study, progress=progress, **how),
                self._reported,
            )

    def _reported(self, written: Sequence[Path]) -> None:
        self._page = written[0]
        self.open_study.note_report()
        self.say(f"The report is written, as {written[0].name} and {written[1].name}.")

    def _show_page(self) -> None:
        if self._page is None or not QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._page))):
            raise StereologyError(f"No browser could be started. Open {self._page} in one.")
