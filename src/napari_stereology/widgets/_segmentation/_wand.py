"""The wand: propose every object within a range of grey and of size."""

from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels
from qtpy.QtWidgets import QWidget

from ..._blocks.arrays import Box, Progress, box_between
from ..._common.errors import StereologyError
from ...objects import scan
from ...objects._classes import UNCLASSIFIED
from ...objects._drawing import as_labels
from ...segmentation import Wand, wand, wand_from_examples
from ...segmentation._wand import blurred_block, within_grey, within_size
from .._bridge import layers
from .._bridge.overlays import overlay, remove_overlay
from .._dock.dock import Dock
from .._parts.controls import Fold, column, number, row, set_quietly, tick
from ._learning import Learning
from ._proposing import Proposing

PREVIEW = "Wand preview"
_PREVIEW_VOXELS = 2**24


class WandSearch(QWidget):
    def __init__(self, dock: Dock, proposing: Proposing, learning: Learning) -> None:
        super().__init__()
        self._dock, self._session = dock, dock.session
        self._proposing, self._learning = proposing, learning
        self._blurred: tuple[Any, np.ndarray] | None = None
        self.grey = [
            number(f"The {end} grey of an object, after blurring.", low=-1e9, high=1e9)
            for end in ("lowest", "highest")
        ]
        self.volume = [
            number(f"The {end} volume of an object.", unit="µm³") for end in ("smallest", "largest")
        ]
        self.blur = number("The width (σ) of the blur.", 20, unit="nm")
        self.take = dock.button("From examples", "Set the ranges from the examples.", self._take)
        tip = (
            "Bright: within both ranges, judged from nearby sections. Faint: within the grey range."
        )
        self.preview = tick("Preview", tip)
        self.search = dock.button("Search", "Propose every object within the ranges.", self._wand)
        self.fold = Fold(
            "Wand: by grey and size",
            row("Grey", self.grey[0], "to", self.grey[1]),
            row("Volume", self.volume[0], "to", self.volume[1]),
            row("Blur", self.blur, self.preview),
            row(self.take, self.search),
        )
        column(self.fold, on=self)
        for box in (*self.grey, *self.volume, self.blur):
            box.valueChanged.connect(dock.guarded(self._preview))
        self.preview.toggled.connect(dock.guarded(self._preview))
        dock.listen(dock.viewer.dims.events.point, self._preview)
        dock.on_close(lambda: self.preview.setChecked(False))

    def _take(self) -> None:
        if (taught := self._learning.taught_here()) is None:
            raise StereologyError("There are no such examples. Click on about ten objects first.")
        image, examples, spacing = taught.image, taught.examples, taught.spacing

        def show(settings: Wand) -> None:
            values = (*settings.grey, *settings.volume_um3, 1000 * settings.blur_um)
            for box, value in zip((*self.grey, *self.volume, self.blur), values, strict=True):
                set_quietly(box, float(f"{value:.4g}"))
            self.preview.setChecked(True)
            self._preview()

        self._dock.jobs.submit(
            "Measuring", lambda _: wand_from_examples(image, examples, spacing=spacing), show
        )

    def _settings(self) -> Wand:
        (low, high), (smallest, largest) = (
            [box.value() for box in pair] for pair in (self.grey, self.volume)
        )
        if not largest:
            raise StereologyError("Set the ranges first, or press 'From examples'.")
        return Wand((low, high), (smallest, largest), self.blur.value() / 1000)

    def _wand(self) -> None:
        search = partial(wand, settings=self._settings(), **self._proposing.arguments())
        stop_preview = partial(self.preview.setChecked, False)
        self._proposing.submit(
            lambda p: search(progress=p),
            UNCLASSIFIED,
            lambda: "thresholds of grey level and size",
            stop_preview,
        )

    def _preview(self) -> None:
        if not self.preview.isChecked():
            self._blurred = None
            self._dock.jobs.cancel("preview")
            return remove_overlay(self._dock.viewer, PREVIEW)
        layer, settings = self._session.need_image(), self._settings()
        image, spacing, z = (
            layers.stack_data(layer),
            layers.spacing_um(layer),
            self._session.section(layer),
        )
        half = int(
            np.clip(_PREVIEW_VOXELS / np.prod(image.shape[1:]) / 2, 1, max(0.3 / spacing[0], 1))
        )
        slab = box_between((z - half, 0, 0), (z + half + 1, *image.shape[1:]), image.shape)

        def work(_: Progress) -> np.ndarray:
            mask = within_grey(self._blurred_slab(image, slab, spacing, settings.blur_um), settings)
            kept = as_labels(within_size(scan(mask), settings, spacing))
            return mask[z - slab[0].start].astype(np.uint8) + (kept[z - slab[0].start] > 0)

        def show(picture: np.ndarray) -> None:
            colours = {None: "transparent", 1: "#ff9f0a50", 2: "#39ff39"}
            make = partial(Labels, picture, colormap=colours)
            overlay(self._dock.viewer, PREVIEW, layer, make, ndim=2).data = picture

        self._dock.jobs.submit("Previewing", work, show, topic="preview")

    def _blurred_slab(self, image: Any, slab: Box, spacing: Any, blur_um: float) -> np.ndarray:
        key, kept = (id(image), slab, spacing, blur_um), self._blurred
        if kept is None or kept[0] != key:
            self._blurred = kept = key, blurred_block(image, slab, spacing, blur_um)
        return kept[1]
