"""What a click on the image does, and where in the stack it points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtWidgets import QPushButton

from ..._common.errors import StereologyError
from .._dock.dock import Dock
from ._results import Results
from ._series import ShownSeries

_STEP_UM = 0.25


@dataclass(frozen=True)
class Sight:
    """A click's line of sight through one time point, in µm."""

    time: int
    point_um: np.ndarray
    direction: np.ndarray
    #: How far to each side of the point the image is on show.
    depth_um: float

    def points(self) -> np.ndarray:
        steps = int(self.depth_um / _STEP_UM)
        return self.point_um + np.arange(-steps, steps + 1)[:, None] * _STEP_UM * self.direction

    def distances(self, points_um: np.ndarray) -> np.ndarray:
        """As seen on the screen, and a little more for what lies outside the planes on show."""
        offsets = points_um - self.point_um
        depth = offsets @ self.direction
        across = np.linalg.norm(offsets - depth[:, None] * self.direction, axis=1)
        return across + 0.1 * np.maximum(np.abs(depth) - self.depth_um, 0)


def sight_of(viewer: Any, series: ShownSeries, world: Any, view_direction: Any = None) -> Sight:
    dims, time = viewer.dims, series.time_shown(viewer)
    roles = series.axes.rjust(dims.ndim, "?")
    shown = {roles[axis] for axis in dims.displayed}
    if not shown <= set("zyx"):
        raise StereologyError("An axis of time or channels is on show. Roll the axes back first.")
    point_um = series.to_um(time, world)
    if len(shown) == 3 and view_direction is not None:
        direction = series.to_um(time, np.add(world, view_direction)) - point_um
        direction /= np.linalg.norm(direction)
        middle = np.multiply(series.stacks[time].shape, series.spacing) / 2
        nearest = point_um + direction * ((middle - point_um) @ direction)
        return Sight(time, nearest, direction, float(np.linalg.norm(middle)))
    hidden = min(set("zyx") - shown, default="z", key="zyx".index)
    is_thick = hidden in roles and series.frames[time][0].projection_mode != "none"
    depth_um = dims.thickness[roles.index(hidden)] / 2 if is_thick else 0.0
    return Sight(time, point_um, np.eye(3)["zyx".index(hidden)], depth_um)


class Tools:
    """Buttons that stay down, one at a time."""

    def __init__(self, dock: Dock, results: Results) -> None:
        self._dock, self._results = dock, results
        self._tools: dict[QPushButton, Callable[[Sight], object]] = {}
        #: What the tool in hand remembers of earlier clicks.
        self.pending: Any = None
        dock.on_click(self._clicked)

    @property
    def current(self) -> QPushButton | None:
        return next((button for button in self._tools if button.isChecked()), None)

    def add(
        self, label: str, tip: str, clicked: Callable[[Sight], object], ready: Callable[[], object]
    ) -> QPushButton:
        """``tip`` is also said when the tool is taken. ``ready`` may refuse by raising."""

        def toggled() -> None:
            is_taken = button.isChecked()
            self.put_down()
            if is_taken:
                ready()
                button.setChecked(True)
                # napari's own tool for the active layer would act on the same clicks.
                self._dock.viewer.layers.selection.active = self._results.editor.first
            self._dock.say(tip if is_taken else "")

        button = self._dock.button(label, tip, toggled)
        button.setCheckable(True)
        button.setStyleSheet("QPushButton:checked { background: #1f6fd0; color: white; }")
        self._tools[button] = clicked
        return button

    def put_down(self) -> None:
        self.pending = None
        for button in self._tools:
            button.setChecked(False)

    def _clicked(self, event: Any) -> None:
        if self.current is not None and self._dock.is_in_front:
            series = self._results.need_series()
            sight = sight_of(self._dock.viewer, series, event.position, event.view_direction)
            self._tools[self.current](sight)
