"""Place the brick: by default, by margins, or by dragging."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer, Shapes
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget

from ..._blocks.arrays import Box, box_between, box_start, box_stop
from ..._common.errors import StereologyError
from ...counting._brick import HIGH
from ...counting._placing import with_guard
from ...study._work.bricks import BrickPlan
from .._bridge import layers
from .._bridge.shapes import rectangle_in
from .._dock.bricks import place_default, plan_of, set_plan
from .._dock.dock import Dock
from .._dock.inputs import LayerChoice
from .._parts.controls import choice, column, number, row, set_quietly
from ._display import BrickDisplay

_FACES = (("front", "top", "left"), ("back", "bottom", "right"))
_CONVENTIONS = {
    "Back, bottom and right (ESPINA)": HIGH,
    "Back, top and left (Fiala and Harris)": ("high", "low", "low"),
}


class Placing(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self._dock, self._session = dock, dock.session
        self._shows_tile = False
        self.display = BrickDisplay(dock, self._dragged)
        self.margins = [
            [number(f"From the stack's {face} to the brick, in µm.", decimals=3) for face in faces]
            for faces in _FACES
        ]
        for side, axis in np.ndindex(2, 3):
            self.margins[side][axis].valueChanged.connect(
                dock.guarded(partial(self._margin_set, side, axis))
            )
        self.exclude = choice("Objects that touch these faces are not counted.", list(_CONVENTIONS))
        self.exclude.activated.connect(dock.guarded(self._exclude_set))
        self.drag = dock.button("Drag the brick", "Move or resize it with the mouse.", self._grab)
        self.reset = dock.button(
            "Default brick", "Guard margins, clear of empty borders.", self._default
        )
        tip = (
            "Fit the brick, with a guard margin, into a rectangle such as alignment's common frame."
        )
        self.frame = LayerChoice(dock, Shapes, tip, none="(choose a Shapes layer)")
        self.frame.activated.connect(dock.guarded(self._fit_frame))
        margins = QWidget()
        grid = QGridLayout(margins)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(4)
        for side, axis in np.ndindex(2, 3):
            grid.addWidget(QLabel(_FACES[side][axis]), side, 2 * axis)
            grid.addWidget(self.margins[side][axis], side, 2 * axis + 1)
            grid.setColumnStretch(2 * axis + 1, 1)
        column(
            QLabel("Margins in µm"),
            margins,
            row(self.drag, self.reset),
            row("Fit into", self.frame),
            on=self,
        )

    @property
    def stack(self) -> Layer:
        return self._session.stack

    @property
    def plan(self) -> BrickPlan | None:
        return plan_of(self._session)

    def need_plan(self) -> BrickPlan:
        layers.spacing_um(self.stack)
        if self.plan is None:
            raise StereologyError("There is no brick yet. Press 'Default brick'.")
        return self.plan

    def refresh(self, tile: Box | None = None) -> None:
        """Show the stack's brick, or a ``tile`` in its place, or begin to place one."""
        try:
            spacing, plan = layers.spacing_um(self.stack), self.plan
        except StereologyError:
            self.display.hide()
            raise
        if plan is None:
            self.display.hide()
            return self._default()
        voxels = (box_start(plan.box), plan.shape - box_stop(plan.box))
        for side, axis in np.ndindex(2, 3):
            set_quietly(self.margins[side][axis], voxels[side][axis] * spacing[axis])
        self.exclude.setCurrentIndex(int(plan.exclude != HIGH))
        self._shows_tile = tile is not None
        self.display.show(replace(plan, box=tile or plan.box), self.stack)

    def set_plan(self, plan: BrickPlan, stack: Layer | None = None) -> None:
        set_plan(self._session, stack or self.stack, plan)

    def _set_box(self, start: Any, stop: Any) -> None:
        plan = self.need_plan()
        box = box_between(start, stop, plan.shape)
        if plan.design is not None or self._shows_tile:
            self._session.announce()
            raise StereologyError(
                "A brick or tile that was drawn at random must stay where it fell. "
                "'Default brick' goes back to one brick that you place."
            )
        for axis, side in zip("zyx", box, strict=True):
            if side.start >= side.stop:
                self._session.announce()
                raise StereologyError(
                    f"That would leave the brick no voxels in {axis}, so it stays as it was. "
                    "Use smaller margins, and keep it on the stack."
                )
        self._dock.say("")
        self.set_plan(replace(plan, box=box))

    def _margin_set(self, side: int, axis: int) -> None:
        plan = self.need_plan()
        voxels = round(self.margins[side][axis].value() / layers.spacing_um(self.stack)[axis])
        bounds = [box_start(plan.box), box_stop(plan.box)]
        bounds[side][axis] = plan.shape[axis] - voxels if side else voxels
        self._set_box(*bounds)

    def _dragged(self, corners: np.ndarray) -> None:
        sections = self.need_plan().box[0]
        low, high = np.ceil(corners.min(axis=0)), np.ceil(corners.max(axis=0))
        self._set_box((sections.start, *low), (sections.stop, *high))

    def _fit_frame(self) -> None:
        if self.frame.layer is not None:
            plan, frame = self.need_plan(), rectangle_in(self.frame.layer, self.stack)
            guarded = with_guard((plan.box[0], *frame), layers.spacing_um(self.stack))
            box = (plan.box[0], *guarded[1:])
            self._set_box(box_start(box), box_stop(box))

    def _exclude_set(self) -> None:
        self.set_plan(replace(self.need_plan(), exclude=_CONVENTIONS[self.exclude.currentText()]))

    def _grab(self) -> None:
        self.display.show(self.need_plan(), self.stack)
        self.display.grab()
        self._dock.say("Drag the brick or its corners. Choose the objects' layer to click again.")

    def _default(self) -> None:
        place_default(self._dock, _CONVENTIONS[self.exclude.currentText()])
