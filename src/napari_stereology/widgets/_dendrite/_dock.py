"""The Dendrite per length dock: follow a shaft, mark its origins, and read the density."""

from dataclasses import replace
from functools import partial

import pandas as pd
from napari import Viewer

from ..._common.errors import StereologyError
from ...dendrites import LengthCount
from ...dendrites._path import length, point_at
from ...dendrites._types import SHAFT, SPINE
from ...io._results.dendrites import write_per_length
from ...io._tables.write import TABLE_FORMATS
from ...study._analyses.dendrites import PerLength, per_length_counts
from ...study._steps import DENDRITES
from ...study._work.settings import PerLengthSettings
from .._dock.dock import Dock
from .._dock.inputs import Inputs
from .._parts.controls import (
    WARNING_STYLE,
    Tabs,
    column,
    headline,
    row,
    show_warnings,
    text,
)
from .._parts.table import Table
from ._adding import Adding
from ._origins import Origins
from ._segment import Segment
from ._spines import Spines
from ._tracings import Tracings

_APART = {SPINE: "Spines", SHAFT: "Shaft synapses"}


class DendriteDock(Dock):
    short_name = "Dendrite"
    route = DENDRITES

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.summary: PerLength | None = None
        self._soon = self.soon(self._recount)
        self.tracings = Tracings(self, lambda: self.origins.type.currentText())
        self.inputs = Inputs(self)
        self.adding = Adding(self, self.tracings)
        self.origins = Origins(self, self.tracings)
        self.segment = Segment(self, self.tracings)
        self.spines = Spines(self, self.tracings)
        self.tabs = Tabs({"Dendrite": self.adding, "Origins": self.origins, "Spines": self.spines})
        self.dendrites = Table("Choose a dendrite to work on.", fit_rows=True)
        self.dendrites.chosen.connect(lambda names: self.guarded(partial(self._choose, names))())
        self._form = self.form(PerLengthSettings(), self._leave_out)
        self.leave_out = self._form["left_out"]
        self.density, self.details, self.warnings = headline(), text(), text(style=WARNING_STYLE)
        self.by_type = Table("All dendrites pooled, with 95% intervals.", fit_rows=True)
        tip = "Write the result, each dendrite and each origin."
        self.export = self.button("Export…", tip, self._export, main=True)
        self._results = column(
            self.by_type, self.dendrites, row("Leave out", self.leave_out, self.export)
        )
        self.lay_out(
            self.inputs,
            self.tabs,
            self.segment,
            self.density,
            self.details,
            self.warnings,
            self._results,
        )
        self.listen(self.session.work_changed, self._soon.start)
        self.listen(self.tracings.changed, self._soon.start)
        self._soon.start()

    @property
    def result(self) -> LengthCount | None:
        """The pooled count on show, if there is one."""
        return None if self.summary is None else self.summary.pooled

    def _recount(self) -> None:
        self.summary = None
        self.tracings.follow()
        self.density.setText("Counting…")
        self.work_out("Counting", per_length_counts, self._show, self._show_nothing)

    def _show_nothing(self, reason: str) -> None:
        self.density.setText("No density yet")
        self.details.setText(reason)
        self.warnings.hide()
        self._results.hide()
        self.segment.show_summary(None)

    def _show(self, summary: PerLength) -> None:
        if self._soon.isActive():
            return
        for name, own in summary.drawn.items():
            new, shown = own.segment, self.tracings.segments[name]
            if (new.found_in, new.found_at_um) != (shown.found_in, shown.found_at_um):
                return self.tracings.renew(own)
        self.summary = summary
        self.segment.show_summary(summary)
        self._results.show()
        self.dendrites.show_frame(summary.table())
        self.dendrites.select([self.tracings.current])
        classes = dict.fromkeys(n.segment.kind for n in summary.drawn.values())
        options = [("(none)", ""), *((name, name) for name in classes if name)]
        self._form.show(self.tracings.role.settings)
        self._form.offer("left_out", options)
        show_warnings(self.warnings, summary.warnings)
        if (result := summary.pooled) is None:
            self.density.setText("No density yet")
            self.details.setText("" if summary.problems else "All dendrites are left out.")
            return self.by_type.show_frame(pd.DataFrame())
        self.density.setText(f"{result.density_per_um:.3g} origins per µm")
        count, per_um = len(result.by_dendrite), result.by_type["density_per_um"]
        self.details.setText(
            f"95% interval {result.interval[0]:.3g} to {result.interval[1]:.3g}. {result.count} on "
            f"{result.length_um:.4g} µm of {count} dendrite{'s' * (count > 1)}. "
            + " ".join(
                f"{name}: {per_um[n]:.3g} per µm." for n, name in _APART.items() if n in per_um
            )
        )
        table = result.by_type.set_axis(["count", "per µm", "from", "to"], axis=1).round(3)
        self.by_type.show_frame(table.rename(lambda name: name.replace(" synapse/", "/")))

    def _choose(self, names: list[str]) -> None:
        if names and self.summary is not None:
            if (line := self.summary.lines.get(names[-1])) is not None:
                middle = point_at(line, length(line) / 2)
                self.session.fly_to(self.tracings.paths, middle / self.tracings.spacing)
            self.tracings.choose(names[-1])

    def _leave_out(self, left_out: str) -> None:
        self.tracings.edit("leaving out a class", settings=PerLengthSettings(left_out))

    def _export(self) -> None:
        summary = self.summary
        if summary is None or summary.pooled is None:
            raise StereologyError("There is no count yet to export.")
        if path := self.ask_save_path("per_length.csv", TABLE_FORMATS):
            result = replace(summary.pooled, warnings=summary.warnings)
            self.jobs.submit(
                "Exporting",
                lambda _: write_per_length(path, result, settings=summary.settings()),
                lambda _: self.say(f"Wrote {path.name}: {result}."),
            )
