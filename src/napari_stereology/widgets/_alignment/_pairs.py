"""Point pairs: the same feature clicked on a section and on its neighbour."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Points
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCheckBox, QComboBox, QWidget

from ..._common.errors import StereologyError
from ...alignment import Alignment, fit_pairs
from ...alignment._transform import MODELS
from .._bridge import layers
from .._bridge.aligning import SectionSeries
from .._bridge.overlays import find_overlay, overlay
from .._dock.dock import Dock
from .._parts.controls import choice, column, heading, row
from .._parts.table import Table
from ._preview import Preview

# A pair's two points both lie on the slice of the section that is to move.
OWN, OTHER = "Pairs: section", "Pairs: neighbour"
_LOOK = {OWN: ("This section", "#ff5cf4"), OTHER: ("Its neighbour", "#2ecc40")}


class Pairs(QWidget):
    def __init__(self, dock: Dock, preview: Preview, view: QComboBox, onward: QCheckBox) -> None:
        super().__init__()
        self._dock, self._session = dock, dock.session
        self._preview, self._view, self._onward = preview, view, onward
        self._watched: list[Points] = []
        self.model = choice("Quadratic needs 6 pairs, affine 3, rigid 2.", MODELS[::-1])
        tip = "Absolute replaces the section's transform. Incremental adds a correction to it."
        self.mode = choice(tip, ["absolute", "incremental"])
        tip = "Click a feature on the section, then on its neighbour. The view swaps by itself."
        self.add = dock.button("Add pairs", tip, self._next_point)
        self.fit = dock.button("Fit", "Move the section so that the pairs meet.", self._fit)
        self.clear = dock.button("Clear", "Remove this section's pairs.", self._clear)
        self.table = Table("How far apart each pair still is. Click to go there.", fit_rows=True)
        self.table.chosen.connect(self._go_to)
        self.table.hide()
        column(
            heading("Point pairs"),
            row(self.add, self.fit, self.clear),
            row(self.model, self.mode),
            self.table,
            on=self,
        )
        self._timer = QTimer(self, singleShot=True, interval=0)
        self._timer.timeout.connect(dock.guarded(self._next_point))
        dock.listen(self._session.alignment_changed, self._follow_sections)
        dock.listen(dock.viewer.dims.events.point, self.table.hide)

    def _layer(self, role: str) -> Points:
        series = SectionSeries(self._session)
        size = max(series.data.shape[1:]) / 70
        make = partial(
            Points, ndim=3, size=size, face_color=_LOOK[role][1], symbol="cross", border_width=0
        )
        layer = overlay(self._dock.viewer, role, series.raw, make)
        if layers.notes(layer).drawn_on != (raw := layers.notes(series.raw).id):
            layer.data = np.empty((0, 3))
            layers.annotate(layer, drawn_on=raw, shows=series.alignment)
        if layer not in self._watched:
            self._watched.append(layer)
            slot = self._point_added
            layer.events.data.connect(slot)
            self._dock.on_close(lambda: layer.events.data.disconnect(slot))
        return layer

    def _here(self, role: str) -> np.ndarray:
        z = SectionSeries(self._session).section
        return np.round(self._layer(role).data[:, 0]) == z

    def _points(self, role: str) -> np.ndarray:
        return self._layer(role).data[self._here(role), 1:]

    def _point_added(self, event: Any) -> None:
        if event.action == "added" and event.source.mode == "add":
            self._timer.start()

    def _next_point(self) -> None:
        own, other = len(self._points(OWN)), len(self._points(OTHER))
        role = OWN if own <= other else OTHER
        self._view.setCurrentText(_LOOK[role][0])
        self._preview.start()
        everything = self._dock.viewer.layers
        for layer in map(self._layer, (OWN, OTHER)):
            layer.visible = True
            everything.move(everything.index(layer), len(everything))
        everything.selection.active = self._layer(role)
        self._layer(role).mode = "add"
        where = "a feature on this section" if role == OWN else "the same feature on the neighbour"
        self._dock.say(f"Pair {min(own, other) + 1}: click {where}.")

    def hide_points(self) -> None:
        for role in (OWN, OTHER):
            if (layer := find_overlay(self._dock.viewer, role)) is not None:
                layer.visible = False

    def _fit(self) -> None:
        series = SectionSeries(self._session)
        z = series.section
        fitted = fit_pairs(
            series.alignment,
            z,
            self._points(OWN),
            self._points(OTHER),
            model=self.model.currentText(),
            mode=self.mode.currentText(),
            onward=self._onward.isChecked(),
        )
        series.edit(fitted.alignment, f"the fit of section {z}")
        self._view.setCurrentText("Blend")
        residuals = fitted.residuals_px
        pairs = pd.RangeIndex(1, len(residuals) + 1, name="pair")
        self.table.show_frame(pd.DataFrame({"residual, pixels": residuals.round(2)}, pairs))
        rms = np.sqrt(np.mean(residuals**2))
        self._dock.say(f"{len(pairs)} pairs meet to {rms:.2f} pixels RMS.", fitted.warnings)

    def _clear(self) -> None:
        def put(layer: Points, data: np.ndarray) -> None:
            layer.mode, layer.data = "pan_zoom", data

        with self._session.history.step("clearing the pairs"):
            for role in (OWN, OTHER):
                layer = self._layer(role)
                rest = layer.data[~self._here(role)]
                self._session.history.record(
                    "", partial(put, layer, layer.data), partial(put, layer, rest)
                )
                put(layer, rest)
        self.table.hide()

    def _follow_sections(self) -> None:
        """Points stay on their features when a section moves."""
        for role in (OWN, OTHER):
            layer = find_overlay(self._dock.viewer, role)
            if (
                layer is not None
                and layers.notes(layer).drawn_on
                == layers.notes(SectionSeries(self._session).raw).id
            ):
                self._carry(layer, role, SectionSeries(self._session).alignment)

    def _carry(self, layer: Points, role: str, alignment: Alignment) -> None:
        points, before = layer.data.copy(), layers.notes(layer).shows or alignment
        if role == OTHER:
            points[:, 0] = [self._preview.neighbour(round(z), len(before)) for z in points[:, 0]]
        points = alignment.carry_points(points, drawn_on=before)
        sections = alignment.carry_points(layer.data, drawn_on=before)[:, 0]
        layers.annotate(layer, shows=alignment)
        layer.data = np.column_stack([sections, points[:, 1:]])

    def _go_to(self, pairs: list[int]) -> None:
        def go() -> None:
            points = self._layer(OWN).data[self._here(OWN)]
            if not pairs or pairs[0] > len(points):
                raise StereologyError("The pairs have changed. Press Fit again.")
            self._session.fly_to(self._layer(OWN), points[pairs[0] - 1])

        self._dock.guarded(go)()
