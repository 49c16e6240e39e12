"""One section against its neighbour, at reduced size so that it follows the keys."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QTimer

from ..._blocks.arrays import Array, read
from ..._blocks.blur import shrink
from ...alignment._aligned import reduced_section
from .._bridge import layers
from .._bridge.aligning import SectionSeries
from .._bridge.overlays import ALIGNMENT_PREVIEW, find_overlay, overlay, remove_overlay
from .._dock.dock import Dock

VIEWS = ("Blend", "Blend in colour", "Flicker", "This section", "Its neighbour")
_SIDE = 1024


class Preview:
    def __init__(self, dock: Dock, made: Callable[[Any], None]) -> None:
        """``made`` gets the preview layer whenever it is drawn."""
        self._dock, self._made = dock, made
        self.view, self.step = VIEWS[0], -1
        self.is_on = False
        self._small: dict[tuple[int, int], np.ndarray] = {}
        self._pictures: list[np.ndarray] = []
        self._flicker = QTimer(dock, interval=250)
        self._flicker.timeout.connect(self._flip)
        dock.listen(dock.viewer.dims.events.point, self.refresh)
        dock.listen(dock.session.alignment_changed, self.refresh)

    def neighbour(self, section: int, count: int) -> int:
        """At an end of the series, the only neighbour that there is."""
        wanted = section + self.step
        return wanted if 0 <= wanted < count else int(np.clip(section - self.step, 0, count - 1))

    def start(self) -> None:
        self.is_on = True
        self.refresh()

    def stop(self) -> None:
        self.is_on, self._small = False, {}
        self._flicker.stop()
        self._dock.jobs.cancel("preview")
        remove_overlay(self._dock.viewer, ALIGNMENT_PREVIEW)

    def refresh(self) -> None:
        if not self.is_on:
            return
        series = SectionSeries(self._dock.session)
        z, factor = series.section, -(-max(series.data.shape[1:]) // _SIDE)
        sections = z, self.neighbour(z, len(series.alignment))
        keys = [(id(series.data), series.alignment.sources[n]) for n in sections]
        if all(key in self._small for key in keys):
            pair = [(n, self._small[key]) for n, key in zip(sections, keys, strict=True)]
            return self._draw(series, pair, factor)
        kept = {key: self._small[key] for key in keys if key in self._small}

        def load(_: object) -> dict[tuple[int, int], np.ndarray]:
            missing = [key for key in keys if key not in kept]
            return kept | {key: _small(series.data, key[1], factor) for key in missing}

        self._dock.jobs.submit("Reading", load, self._loaded, topic="preview")

    def _loaded(self, small: dict[tuple[int, int], np.ndarray]) -> None:
        self._small = small
        self.refresh()

    def _draw(self, series: SectionSeries, pair: list[tuple[int, np.ndarray]], factor: int) -> None:
        own, other = (reduced_section(series.alignment, *own, factor) for own in pair)
        channels = {
            "Blend": [[own // 2 + other // 2] * 3],
            "Blend in colour": [[own, other, own]],
            "Flicker": [[own] * 3, [other] * 3],
            "This section": [[own] * 3],
            "Its neighbour": [[other] * 3],
        }[self.view]
        self._pictures = [np.stack(picture, axis=-1) for picture in channels]
        layer = find_overlay(self._dock.viewer, ALIGNMENT_PREVIEW)
        if layer is None:
            make = partial(Image, self._pictures[0], rgb=True)
            layer = overlay(self._dock.viewer, ALIGNMENT_PREVIEW, series.raw, make, ndim=2)
        where = layers.placed_like(series.raw, 2)
        pixel = np.array(where["scale"])
        where["translate"] = tuple(where["translate"] + pixel * (factor - 1) / 2)
        layers.place(layer, where | {"scale": tuple(pixel * factor)})
        layer.data = self._pictures[0]
        self._flicker.start() if len(self._pictures) > 1 else self._flicker.stop()
        self._made(layer)

    def _flip(self) -> None:
        self._pictures.reverse()
        if (layer := find_overlay(self._dock.viewer, ALIGNMENT_PREVIEW)) is not None:
            layer.data = self._pictures[0]


def _small(stack: Array, source: int, factor: int) -> np.ndarray:
    if source < 0:
        return np.zeros((1, 1), np.uint8)
    return _stretched(shrink(read(stack, source), factor))


def _stretched(section: np.ndarray) -> np.ndarray:
    """Equal contrast, so that flicker shows movement and not exposure."""
    section = np.nan_to_num(section)
    tissue = section[::4, ::4][section[::4, ::4] != 0]
    low, high = np.percentile(tissue, (0.5, 99.5)) if tissue.size else (0, 1)
    return (np.clip((section - low) / (high - low or 1), 0, 1) * 255).astype(np.uint8)
