"""The top of the dock: which points, in which box."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer, Points, Shapes
from qtpy.QtWidgets import QWidget

from ..._common.errors import StereologyError
from ...objects._classes import lineage
from ...spatial._pattern import AXES, class_names
from ...study._analyses.points import PointSet
from .._bridge import layers
from .._bridge.units import convert_to_um
from .._dock.dock import Dock
from .._dock.inputs import Calibration, LayerChoice
from .._files.tables import POINT_FORMATS, points_layer
from .._parts.controls import Fold, choice, column, lettered, number, row, set_quietly, text
from ._choice import Choice, corners_in
from ._display import view_in_3d


def classes_in(table: pd.DataFrame, title: str | None) -> list[str]:
    found = pd.unique(class_names(table[title])) if title in table else []
    return sorted({name for own in found[:200] for name in lineage(own)})


def columns_of(table: pd.DataFrame) -> list[tuple[str, str]]:
    titles = [title for title in table if isinstance(title, str) and title not in AXES]
    return [("(none)", ""), *((title, title) for title in titles)]


class PointInputs(QWidget):
    def __init__(self, dock: Dock, choice_of: Choice, show_box: Callable[[], None]) -> None:
        super().__init__()
        self._dock, self._session, self._choice = dock, dock.session, choice_of
        self._form = form = choice_of.form
        self._corners_um = np.zeros((2, 3))
        self._asked_box_of = ""
        tip = "A Points layer, or a Labels layer whose objects' centroids are taken."
        self.layer = LayerChoice(dock, (Points, Labels), tip)
        self.layer.activated.connect(dock.guarded(lambda: choice_of.choose(self.layer.layer)))
        self.open = dock.button("Open table…", "Coordinates in CSV or a workbook.", self._open)
        self.calibration = Calibration(dock)
        tip = "What the layer's coordinates count in. For voxels, open and calibrate their stack."
        self.unit = choice(tip, {"Choose…": "", "µm": "um", "nm": "nm"})
        self.unit.activated.connect(dock.guarded(self._unit_chosen))
        self._unit_row = row("Unit", self.unit)
        self.only, self.box, self.mask = form["only"], form["box"], form["mask"]
        self.box.activated.connect(dock.guarded(self._box_chosen))
        self.corners = [
            [number(f"Where the box {end} in {axis}, in µm.", low=-1e9, high=1e9, decimals=4)
             for axis in "zyx"]
            for end in ("starts", "stops")
        ]  # fmt: skip
        for end, axis in np.ndindex(2, 3):
            self.corners[end][axis].valueChanged.connect(
                dock.guarded(partial(self._corner_typed, end, axis))
            )
        self.view = dock.button(
            "Show in 3D",
            "Draw the box around the points, to check that they fill it.",
            show_box,
        )
        self.fold = Fold(
            "Box and mask",
            row("From (µm)", *lettered(self.corners[0])),
            row("To (µm)", *lettered(self.corners[1])),
            row("Mask", self.mask, self.view),
        )
        self.count = text()
        top, second = row("Points", self.layer, self.open), row("Box", self.box, "Class", self.only)
        top.layout().setStretch(1, 2)
        second.layout().setStretch(1, 2)
        second.layout().setStretch(3, 1)
        self._sizing = column(self.calibration)
        column(top, self._sizing, self._unit_row, second, self.fold, self.count, on=self)

    def refresh(self, layer: Layer | None, points: PointSet | None) -> None:
        self.layer.show_layer(layer)
        # A table in µm has no voxels, and the fold would show those of some other layer.
        on_stack = (self._session.image, self._session.labels)
        has_voxels = layer is not None and any(n and layers.same_place(layer, n) for n in on_stack)
        self._sizing.setVisible(has_voxels)
        self._unit_row.setVisible(
            isinstance(layer, Points) and not has_voxels and not layers.is_calibrated(layer)
        )
        table = pd.DataFrame() if points is None else points.table
        names = classes_in(table, self._form.value.class_column)
        self._form.offer("only", [("all", ""), *((n, n) for n in names)])
        self._form.offer("class_column", columns_of(table))
        own = layer and layers.notes(layer).id
        masks = [n for n in self._dock.layer_options((Labels, Shapes)) if n[1] != own]
        self._form.offer("mask", masks, "(deleted)")
        self._show_corners(points)

    def _show_corners(self, points: PointSet | None) -> None:
        self._corners_um = np.zeros((2, 3))
        if points is not None:
            with suppress(StereologyError):
                self._corners_um = points.corners_um
        for end, axis in np.ndindex(2, 3):
            if abs(self.corners[end][axis].value() - self._corners_um[end, axis]) > 5e-5:
                set_quietly(self.corners[end][axis], self._corners_um[end, axis])
        if points and points.settings.box == "extent" and self._asked_box_of != points.layer.id:
            self._asked_box_of = points.layer.id
            self.fold.set_open(True)

    def _unit_chosen(self) -> None:
        layer, unit = self._choice.need_layer(), self.unit.currentData()
        self.unit.setCurrentIndex(0)
        if unit:
            before = layers.placed_like(layer, layer.ndim)
            layer.units = [unit] * layer.ndim
            convert_to_um(layer)
            steps = (
                partial(layers.place, layer, p)
                for p in (before, layers.placed_like(layer, layer.ndim))
            )
            self._session.history.record("a change of unit", *steps)
            self._dock.viewer.fit_to_view()

    def _box_chosen(self) -> None:
        if self.box.currentData() == "typed":
            self.fold.set_open(True)

    def _corner_typed(self, end: int, axis: int) -> None:
        self._corners_um[end, axis] = self.corners[end][axis].value()
        corners = corners_in(self._choice.need_layer(), self._corners_um)
        self._choice.set(box="typed", corners=corners)

    def _open(self) -> None:
        path = self._dock.ask_open_path(POINT_FORMATS)
        if path and (found := points_layer(path, self)) is not None:
            layer = self._dock.viewer.add_layer(Layer.create(*found))
            if self._session.image is None and self._session.labels is None:
                # Without sections to look through, a slice would show hardly a point.
                view_in_3d(self._dock.viewer)
            self._choice.choose(layer)
            self._dock.say(f"Opened {layer.name}.", layers.notes(layer).warnings)
            self._dock.study.asking.start()
