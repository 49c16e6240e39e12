"""The Align button, and the plot of how each section fared."""

from collections.abc import Callable
from dataclasses import asdict
from typing import TypeAlias

import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QWidget

from ..._blocks.arrays import Progress
from ..._common.errors import StereologyError
from ...alignment import Alignment, align
from ...alignment._series import is_unaligned
from ...study._work.settings import AlignSettings
from .._bridge import layers
from .._bridge.aligning import SectionSeries
from .._dock.dock import Dock
from .._dock.plot import BLUE, ORANGE, RED, Plot
from .._parts.controls import column, row, text

Show: TypeAlias = Callable[[str, Callable[[Progress], Alignment]], None]


class Automatic(QWidget):
    def __init__(self, dock: Dock, show: Show) -> None:
        super().__init__()
        self._dock, self._show = dock, show
        self._form = dock.form(AlignSettings())
        self.model, self.reference = self._form["model"], self._form["reference"]
        self.unfold, self.drift = self._form["unfold"], self._form["drift"]
        self.model.currentIndexChanged.connect(self._offer)
        self.run = dock.button(
            "Align", "Align all sections that are not locked.", self._align, main=True
        )
        self.summary = text()
        tip = "Click to go to a section. Red ones need a look."
        self.plot = Plot(dock, tip, self._go_to, rows=2, height=230)
        self._plotted: Alignment | None = None
        column(
            row("Model", self.model),
            row("Reference", self.reference),
            row(self.unfold, self.drift),
            self.run,
            self.summary,
            self.plot,
            on=self,
        )
        dock.listen(dock.session.alignment_changed, self._refresh)
        dock.listen(dock.session.inputs_changed, self._refresh)
        self._offer()

    def _offer(self) -> None:
        self.drift.setEnabled(self.model.currentText() == "translation")
        self.unfold.setEnabled(not self.drift.isEnabled())

    def showEvent(self, event: object) -> None:
        self._refresh()

    def _align(self) -> None:
        series, settings = SectionSeries(self._dock.session), asdict(self._form.value)
        settings |= {"earlier": series.alignment, "frame": "all"}
        settings["reference"] = None if settings["reference"] < 0 else settings["reference"]
        self._show("Aligning", lambda progress: align(series.data, **settings, progress=progress))

    def _refresh(self) -> None:
        try:
            series = SectionSeries(self._dock.session)
            alignment = series.alignment if series.aligned or series.is_pending else None
        except StereologyError:
            alignment = None
        if not self.isVisible() or alignment is self._plotted:
            return
        self._plotted = alignment
        self.plot.hide()
        self.summary.clear()
        if alignment is not None and not is_unaligned(alignment):
            self._draw(alignment, _shear_text(alignment, series.raw))

    def _draw(self, alignment: Alignment, shear: str) -> None:
        change = 100 * alignment.area_change
        self.summary.setText(
            f"{len(alignment)} sections, {len(alignment.suspect)} to check. The area changes by "
            f"{change.mean():+.2f}% on average, and by {np.abs(change).max():.1f}% at most.{shear}"
        )
        curves = ((alignment.quality, "match quality", BLUE), (change, "area change, %", ORANGE))
        for axes, (values, name, colour) in zip(self.plot.cleared(), curves, strict=True):
            axes.plot(values, ".-", color=colour, linewidth=1)
            axes.plot(alignment.suspect, values[alignment.suspect], "o", color=RED)
            axes.set_ylabel(name)
        self.plot.axes[0].set_ylim(-0.05, 1.05)
        self.plot.axes[1].set_xlabel("section")
        self.plot.restyle()

    def _go_to(self, position: float) -> None:
        series = SectionSeries(self._dock.session)
        z = int(np.clip(round(position), 0, len(series.alignment) - 1))
        self._dock.session.go_to_section(series.aligned or series.raw, z)
        self._dock.say(f"Section {z}: {series.alignment.reasons.get(z, 'matched well')}.")


def _shear_text(alignment: Alignment, raw: Image) -> str:
    """Cut sections lie anyhow, so only a block face has a raw shape to be sheared from."""
    if alignment.model != "translation" or len(alignment) < 2:
        return ""
    if not layers.is_calibrated(raw):
        return " Set the voxel size to see the shear."
    return f" The stack is sheared by {alignment.shear_degrees(layers.spacing_um(raw)):.1f}°."
