"""The brick in the viewer: its lines, and a rectangle to drag it by."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer, Shapes, Vectors
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QApplication

from ..._common.errors import StereologyError
from ...study._work.bricks import BrickPlan
from .._bridge.overlays import find_overlay, overlay
from .._bridge.shapes import rectangle_of
from .._dock.dock import Dock
from ._lines import BrickLines, as_vectors

LINES, HANDLE = "Brick faces", "Brick (drag me)"


class BrickDisplay:
    def __init__(self, dock: Dock, dragged: Callable[[np.ndarray], None]) -> None:
        """``dragged`` gets the corners of a rectangle that the user moved or drew, as (y, x)."""
        self._dock, self._dragged = dock, dragged
        self._shown: tuple[BrickPlan, Layer] | None = None
        self._handle: Shapes | None = None
        self._is_drawing = False
        # Changing a layer inside napari's own event would upset the drag that caused it.
        self._timer = QTimer(dock, singleShot=True, interval=0)
        self._timer.timeout.connect(dock.guarded(self._read_handle))
        dims = dock.viewer.dims.events
        for event in (dims.point, dims.order, dims.ndisplay):
            dock.listen(event, self._draw_lines)

    def show(self, plan: BrickPlan, stack: Layer) -> None:
        self._shown = plan, stack
        viewer = self._dock.viewer
        make = partial(
            Vectors, None, ndim=3, vector_style="line", opacity=1, blending="translucent_no_depth"
        )
        # Moving the lines moves the view, and napari cannot take new ones in the midst of that.
        self._is_drawing = True
        try:
            overlay(viewer, LINES, stack, make).visible = True
            handle = overlay(viewer, HANDLE, stack, partial(Shapes, ndim=2), ndim=2)
        finally:
            self._is_drawing = False
        if handle is not self._handle:
            self._handle = handle
            self._dock.listen(handle.events.data, self._handle_changed)
        self._draw_lines()

    def hide(self) -> None:
        self._shown = None
        for role in (LINES, HANDLE):
            if (layer := find_overlay(self._dock.viewer, role)) is not None:
                layer.visible = False

    def grab(self) -> Any:
        """Make the rectangle the active layer, ready to be dragged."""
        handle = find_overlay(self._dock.viewer, HANDLE)
        if (
            tuple(self._dock.viewer.dims.displayed)
            != tuple(range(self._dock.viewer.dims.ndim))[-2:]
        ):
            raise StereologyError(
                "The brick is dragged on a section. Go back to the usual 2D view."
            )
        handle.visible = True
        self._dock.viewer.layers.selection.active = handle
        handle.mode = "select"
        handle.selected_data = set(range(len(handle.data)))

    def _draw_handle(self, plan: BrickPlan, handle: Shapes) -> None:
        corners = rectangle_of(plan.box)
        if len(handle.data) == 1 and np.array_equal(handle.data[0], corners):
            return
        self._is_drawing = True
        handle.selected_data = set()
        handle.data = []
        handle.add_rectangles(
            [corners], edge_width=0, edge_color="transparent", face_color="transparent"
        )
        handle.current_face_color = "transparent"
        handle.selected_data = {0} if handle.mode == "select" else set()
        self._is_drawing = False

    def _handle_changed(self) -> None:
        if not self._is_drawing:
            self._timer.start()

    def _read_handle(self) -> None:
        if self._handle is None or self._shown is None:
            return
        if QApplication.mouseButtons() != Qt.MouseButton.NoButton:
            return self._timer.start(50)
        try:
            if self._handle.data:
                self._dragged(self._handle.data[-1])
        finally:
            self._draw_lines()

    def _draw_lines(self) -> None:
        layer, dims = find_overlay(self._dock.viewer, LINES), self._dock.viewer.dims
        if self._shown is None or layer is None or self._is_drawing:
            return
        plan, stack = self._shown
        brick = BrickLines(plan.box, plan.exclude, plan.shape)
        across = [axis - (dims.ndim - 3) for axis in dims.not_displayed if axis >= dims.ndim - 3]
        if self._handle is not None and self._handle.visible != (across == [0]):
            # The rectangle belongs to the usual view. In 3D or from the side it would mislead.
            self._handle.visible = across == [0]
        if self._handle is not None and across == [0] and not self._timer.isActive():
            # napari cannot add a flat shape to a layer that is drawn in 3D.
            self._draw_handle(plan, self._handle)
        if across:
            at = round(stack.world_to_data(dims.point)[across[0]])
            lines = brick.in_plane(across[0], int(np.clip(at, 0, plan.shape[across[0]] - 1)))
        else:
            lines = brick.in_space()
        width_um = max(np.multiply(plan.shape, stack.scale)[1:])
        vectors, colours = as_vectors(lines, stack.scale, width_um / 70)
        self._is_drawing = True
        layer.data = vectors
        layer.edge_color = colours
        layer.edge_width = width_um / stack.scale[2] / (220 if across else 400)
        self._is_drawing = False
