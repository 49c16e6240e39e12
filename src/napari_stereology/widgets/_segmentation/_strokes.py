"""Clicks and drags on the image, for tools that draw."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Vectors

from .._bridge.overlays import overlay, remove_overlay
from .._dock.dock import Dock

STROKE = "Stroke"
_CLICK_PIXELS = 4


class Strokes:
    def __init__(
        self,
        dock: Dock,
        is_on: Callable[[], bool],
        ended: Callable[[np.ndarray, bool], object],
    ) -> None:
        """``ended`` gets voxels (n, 3), of which a click has one, and whether Shift was held."""
        self._dock, self._is_on, self._ended = dock, is_on, ended
        callbacks = dock.viewer.mouse_drag_callbacks
        callbacks.append(self._dragged)
        dock.on_close(lambda: callbacks.remove(self._dragged))
        dock.on_close(partial(remove_overlay, dock.viewer, STROKE))

    def _dragged(self, viewer: Any, event: Any) -> Any:
        image = self._dock.session.image
        if image is None or event.button != 1 or "Control" in event.modifiers or not self._is_on():
            return
        start, is_drag, takes_away = np.array(event.pos), False, "Shift" in event.modifiers
        points, camera = [image.world_to_data(event.position)], viewer.scene.camera
        pans, camera.mouse_pan = camera.mouse_pan, False
        try:
            yield
            while event.type == "mouse_move":
                is_drag |= bool(np.abs(event.pos - start).max() > _CLICK_PIXELS)
                points.append(image.world_to_data(event.position))
                if is_drag:
                    self._show(image, np.array(points))
                yield
        finally:
            camera.mouse_pan = pans
        points.append(image.world_to_data(event.position))
        if is_drag:
            self._show(image, np.empty((0, 3)))
        self._dock.guarded(
            partial(self._ended, np.array(points if is_drag else points[:1]), takes_away)
        )()

    def _show(self, image: Any, points: np.ndarray) -> None:
        make = partial(Vectors, ndim=2, edge_color="#ffd60a", vector_style="line", opacity=1)
        layer = overlay(self._dock.viewer, STROKE, image, make, ndim=2)
        layer.edge_width = 2 / (self._dock.viewer.scene.camera.zoom * image.scale[-1])
        layer.data = np.stack([points[:-1, 1:], np.diff(points[:, 1:], axis=0)], axis=1)
