"""The Match tab: the time points side by side, to check and correct which bouton is which."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QScrollBar

from ..._common.errors import StereologyError
from ...boutons._plots import draw_side_by_side, registered
from ...boutons._tracing import snap
from ...boutons._volume import Volume
from ...study._analyses.bouton_figures import Drawing, matches_drawing
from ...study._analyses.boutons import Surveyed
from .._dock.dock import Dock
from .._dock.plot import Plot
from .._parts.controls import row, tamed
from ._edits import Edits
from ._page import Page
from ._results import Results
from ._tools import Sight, Tools

_WINDOW_UM, _REACH_UM = 32, 1.2
_CHOSEN = "#ffd60a"


class Matching(Page):
    def __init__(self, dock: Dock, results: Results, tools: Tools) -> None:
        super().__init__(dock, results, "No matches yet")
        self._tools = tools
        #: The chosen peaks as (time, position), and the axon that they are of.
        self._chosen: list[tuple[int, float]] = []
        self._chosen_on: Any = None
        tip = (
            "The straightened axon at each time. Lines join matches; a cross is a filled-in weight."
        )
        self.plot = Plot(dock, tip, lambda _: None)
        self.plot.mpl_connect(
            "button_press_event", lambda e: dock.guarded(partial(self._pick, e))()
        )
        self.scroll = tamed(QScrollBar(Qt.Orientation.Horizontal), "Move along the axon.")
        self.scroll.setPageStep(_WINDOW_UM)
        self.scroll.valueChanged.connect(self._slide)
        tip = "The two chosen peaks are one bouton, and the axon around them shifts to fit."
        self.pin = dock.button("Pin", tip, partial(self._join, "pins"))
        tip = "The two chosen peaks are one bouton. Nothing else changes."
        self.link = dock.button("Link", tip, partial(self._join, "links"))
        self.part = dock.button("Part", "The peak chosen last matches no other.", self._part)
        tip = (
            "If the axons are not found again: click a spot at the first time point, and then the "
            "same spot at a later one. Two landmarks also give a turn."
        )
        self.landmark = tools.add("Set a landmark", tip, self._landmark, results.need_series)
        self.lay_out(self.plot, self.scroll, row(self.pin, self.link, self.part))
        tip = "Register all stacks automatically again."
        self.forget = dock.button("Clear landmarks", tip, self._clear_landmarks)
        self.layout().addWidget(row(self.landmark, self.forget))

    def refresh(self) -> None:
        series = self._results.series
        self.landmark.parent().setVisible(series is not None and len(series.stacks) > 1)
        self.forget.setEnabled(bool(self._editor.plan.landmarks))
        super().refresh()

    def _clear_landmarks(self) -> None:
        self._editor.change("clearing the landmarks", landmarks=())

    def show_result(self, result: Surveyed) -> tuple[str, str] | str:
        followed, times = self._results.followed, result.survey.times
        if times < 2:
            return "This needs a time series. Add later stacks under Time points."
        if followed is None:
            return result.survey.failures[self._results.name]
        if followed is not self._chosen_on:
            self._chosen, self._chosen_on = [], followed
        self.plot.setFixedHeight(45 + 42 * times)
        (axes,) = self.plot.cleared()
        draw_side_by_side(axes, followed, result.survey.threshold)
        pinned = Edits(self._editor, result, self._results.name).pinned()
        for peaks, marker, size in ((pinned, "^", 12), (self._chosen, "s", 15)):
            for time, at_um in peaks:
                at = followed.warps[time].to_first(at_um)
                axes.plot(at, time, marker, color=_CHOSEN, ms=size, mfc="none")
        self.scroll.setMaximum(max(round(followed.axons[0].profile.length_um) + 1 - _WINDOW_UM, 0))
        self.plot.restyle()
        self._slide()
        return "", "To correct a match, click a peak in each of two rows."

    def drawing(self, result: Surveyed) -> Drawing:
        self._results.need_axon()
        return matches_drawing(result, self._results.name)

    def _slide(self) -> None:
        self.plot.axes[0].set_xlim(self.scroll.value(), self.scroll.value() + _WINDOW_UM)
        self.plot.draw_idle()

    def _pick(self, event: Any) -> None:
        if event.xdata is None:
            return
        followed = self._results.need_axon()
        time = int(np.clip(round(event.ydata), 0, len(followed.axons) - 1))
        gaps = np.abs(registered(followed)[:, time] - event.xdata)
        gaps[~followed.detected[:, time]] = np.inf
        at_um = float(followed.warps[time].to_own(event.xdata))
        if gaps.min(initial=np.inf) < _REACH_UM:
            peak = followed.boutons.query(f"time == {time}").iloc[gaps.argmin()]
            at_um = peak["position_um"]
            self._chosen = [*[c for c in self._chosen if c[0] != time][-1:], (time, at_um)]
            self._dock.say(f"Weight {peak['weight']:.2f} at time {time}.")
        else:
            self._chosen = []
        point_um = followed.axons[time].profile.points_at(at_um)
        self._results.need_series().fly_to(self._dock.viewer, time, point_um)
        self.refresh()

    def _edits(self, peaks: int) -> Edits:
        if self._results.need_axon() is not self._chosen_on or len(self._chosen) < peaks:
            raise StereologyError(f"First click a peak{' in each of two rows' * (peaks > 1)}.")
        self._dock.say("Done. U takes it back.")
        return Edits(self._editor, self._results.need(), self._results.name)

    def _join(self, kind: str) -> None:
        self._edits(2).join(kind, self._chosen)

    def _part(self) -> None:
        self._edits(1).part(self._chosen[-1])

    def _landmark(self, sight: Sight) -> None:
        series = self._results.need_series()
        if sight.time and self._tools.pending is None:
            raise StereologyError("Click the landmark at the first time point first.")
        volume = Volume(series.stacks[sight.time], series.spacing)

        def found(point_um: np.ndarray) -> None:
            here = series.timeline.spot(sight.time, point_um)
            if self._tools.current is not self.landmark:
                return
            if not sight.time:
                self._tools.pending = here
                return self._dock.say("Now go to a later time point, and click the same spot.")
            landmarks = (*self._editor.plan.landmarks, (self._tools.pending, here))
            self._editor.change("a landmark", landmarks=landmarks)
            self._dock.say(f"Landmark set for time {sight.time}.")

        self._dock.jobs.submit("Reading", lambda _: snap(volume, sight.points()), found)
