"""The Spatial statistics dock: are these points random, clustered or regular?"""

from collections.abc import Callable
from functools import partial

import pandas as pd
from napari import Viewer

from ... import spatial
from ..._blocks.arrays import Progress
from ..._common.errors import StereologyError
from ...spatial._reports import Report
from ...study._analyses.points import chosen_layer, point_set, simulated
from ...study._analyses.spatial import Analysed, analysed
from ...study._work.settings import SpatialSettings
from ...study._work.work import Work
from .._bridge.layers import notes
from .._bridge.overlays import remove_overlay
from .._bridge.warm_up import warm_up
from .._dock.dock import Dock
from . import _display
from ._choice import Choice
from ._inputs import PointInputs
from ._readout import Readout
from ._tabs import Analyses


class SpatialDock(Dock):
    short_name = "Spatial"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        warm_up()
        #: The pattern and the model that the lines and spheres in the viewer are of.
        self._drawn_for: tuple[spatial.Pattern | None, object] = None, None
        self._soon = self.soon(self._refresh)
        self._choice = Choice(self)
        self.inputs = PointInputs(self, self._choice, self._box)
        actions: dict[str, Callable] = {
            "run": self._run,
            "lines": self._lines,
            "spheres": self._spheres,
        }
        self.tabs, self.readout = Analyses(self, self._choice, actions), Readout(self)
        self.lay_out(self.inputs, self.tabs, self.tabs.options, self.readout)
        self.tabs.currentChanged.connect(self.guarded(self._soon.start))
        self.listen(self.session.work_changed, self._work_changed)
        self.on_close(self._clear_overlays)
        self.on_close(partial(self.jobs.cancel, "Working"))
        self._soon.start()

    @property
    def result(self) -> Report | None:
        """The result on show, if there is one."""
        return None if self.readout.result is None else self.readout.result.report

    def _work_changed(self) -> None:
        self.jobs.cancel("Working")
        self.readout.result = None
        self.readout.headline.setText("Working…")
        if self._drawn_for[0] is None:
            return self.when_in_front(self._soon.start)
        self._soon.start()

    def _refresh(self) -> None:
        layer, points, advice = self._choice.layer, None, ""
        try:
            points = self._choice.points()
        except StereologyError as error:
            advice = str(error)
        own = SpatialSettings() if layer is None else notes(layer).spatial
        self._choice.form.show(own if points is None else points.settings)
        self.inputs.refresh(layer, points)
        self.tabs.refresh(pd.DataFrame() if points is None else points.table)
        tab = self.tabs.title
        self.jobs.cancel("Working")
        self.readout.result = None
        if points is None or tab not in own.asked:
            advice = advice or f"Press '{self.tabs.run[tab].text()}'."
            self.readout.show_nothing(advice, points.all_warnings if points else ())
        self.work_out("Counting", _pattern, self._show_pattern, self._show_no_pattern)
        if points is not None and tab in own.asked:
            self.readout.headline.setText("Working…")
            analysis = partial(_analysed, tab)
            self.work_out("Working", analysis, self.readout.show_result, self.readout.show_nothing)

    @property
    def _model(self) -> object:
        own = self._choice.form.value
        return own.null, own.sizes, own.rule, own.seed

    def _show_pattern(self, found: spatial.Pattern) -> None:
        self.inputs.count.setText(str(found))
        if self._drawn_for[0] is not found:
            self._clear_overlays()
        elif self._drawn_for[1] != self._model:
            remove_overlay(self.viewer, _display.SPHERES)

    def _show_no_pattern(self, reason: str) -> None:
        self.inputs.count.setText("" if reason == self.readout.details.text() else reason)
        self._clear_overlays()

    def _clear_overlays(self) -> None:
        self._drawn_for = None, None
        for role in (_display.BOX, _display.LINES, _display.SPHERES):
            remove_overlay(self.viewer, role)

    def _run(self) -> None:
        """An analysis that has worked once stays asked for, and follows the sample from then on."""
        tab, layer = self.tabs.title, self._choice.need_layer()

        def keep(result: Analysed) -> None:
            if layer is self._choice.layer:
                self._choice.set(asked=tuple(dict.fromkeys((*notes(layer).spatial.asked, tab))))
            if self._choice.form.value.box != "extent":
                self.inputs.fold.set_open(False)  # The result needs the room.

        self.say("")
        self.jobs.submit("Analysing", partial(_analysed, tab, self.session.work()), keep)

    def _draw(self, title: str, make: Callable, show: Callable) -> None:
        points = self._choice.points()

        def work(progress: Progress) -> tuple[spatial.Pattern, object]:
            found = points.pattern(progress).pattern
            return found, make(found, points, progress)

        def then(made: tuple[spatial.Pattern, object]) -> None:
            self._drawn_for = made[0], self._model
            show(self.session, points, made[1])

        self.say("")
        self.jobs.submit(title, work, then)

    def _box(self) -> None:
        self._draw("Drawing", lambda *_: None, lambda *own: _display.show_box(*own[:2]))

    def _lines(self) -> None:
        self._draw(
            "Joining", lambda found, *_: _display.neighbour_lines(found), _display.show_lines
        )

    def _spheres(self) -> None:
        self._draw("Simulating", lambda _, *own: simulated(*own), _display.show_spheres)


def _pattern(work: Work, progress: Progress) -> spatial.Pattern:
    return point_set(work, chosen_layer(work)).pattern(progress).pattern


def _analysed(tab: str, work: Work, progress: Progress) -> Analysed:
    return analysed(work, tab, progress)
