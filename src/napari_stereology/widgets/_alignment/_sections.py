"""Drop, move, flip or lose the section on show, and clean the images."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Shapes
from qtpy.QtWidgets import QPushButton, QWidget

from ... import alignment as library
from ..._common.errors import StereologyError
from ...alignment import Alignment
from ...alignment._geometry import LOST
from .._bridge.aligning import SectionSeries
from .._bridge.overlays import find_overlay, overlay, remove_overlay
from .._dock.dock import Dock
from .._parts.controls import column, heading, number, row, text, tick
from ._automatic import Show

FOLDS = "Folds found"
_LOOKS = {
    "even_brightness": ("Even brightness", "Give all sections the same mean and contrast."),
    "remove_curtains": ("Remove curtains", "Take out the stripes of FIB-SEM."),
}


class Sections(QWidget):
    def __init__(self, dock: Dock, show: Show) -> None:
        super().__init__()
        self._dock, self._show = dock, show
        self._outlined: Alignment | None = None
        self.title = text(style="font-weight: bold;")
        tip = "Take it out with its thickness, as for a section that was imaged twice."
        self.drop = self._button("Drop", tip, library.drop_section, "Dropping")
        tip = "Exchange left and right, for a section that lay face down."
        self.flip = self._button("Flip", tip, library.flip_section, "Flipping")
        tip = "Blank a ruined section, or show it again. It stays in the volume."
        self.lost = self._button("Mark as lost", tip, _toggle_lost, "Marking")
        tip = "Put in a blank section for one that was lost before this one. It adds its thickness."
        self.insert = self._button("Insert a lost one", tip, library.insert_lost, "Inserting")
        self.place = number("The number that this section should have.", decimals=0)
        self.move_to = self._button(
            "Move to", "Change the order of the sections.", self._moved, "Moving"
        )
        tip = "Keep this section in one piece, and count all of it."
        self.no_fold = self._button("Not a fold", tip, library.without_fold, "Joining")
        self.next = dock.button("Next flagged", "Go to the next section to check.", self._next)
        self.looks = {name: tick(*words) for name, words in _LOOKS.items()}
        for name, box in self.looks.items():
            box.clicked.connect(dock.guarded(partial(self._toggle_look, name)))
        column(
            self.title,
            row(self.next, self.no_fold),
            row(self.drop, self.flip),
            row(self.lost, self.insert),
            row(self.move_to, self.place),
            text("After a move or a flip, press Align under Automatic."),
            heading("All sections"),
            row(*self.looks.values()),
            on=self,
        )
        session = dock.session
        for event in (dock.viewer.dims.events.point, session.inputs_changed):
            dock.listen(event, self._refresh)
        dock.listen(session.alignment_changed, self._changed)
        dock.on_close(partial(remove_overlay, dock.viewer, FOLDS))

    def _button(
        self, name: str, tip: str, edit: Callable[..., Alignment], doing: str
    ) -> QPushButton:
        def pressed() -> None:
            series = SectionSeries(self._dock.session)
            if (z := self._on_show(series)) >= len(series.alignment):
                raise StereologyError("The aligned stack has ended before this. Go to a section.")
            edited = edit(series.alignment, z).holding_all()
            self._show(f"{doing} section {z}", lambda _: edited)

        return self._dock.button(name, tip, pressed)

    def _on_show(self, series: SectionSeries) -> int:
        """The hidden raw stack keeps the slider as long as it was."""
        return max(round(series.raw.world_to_data(self._dock.viewer.dims.point)[0]), 0)

    def _moved(self, alignment: Alignment, section: int) -> Alignment:
        return library.move_section(alignment, section, int(self.place.value()))

    def _toggle_look(self, name: str) -> None:
        self._refresh()  # The tick follows when the stack does.
        alignment = SectionSeries(self._dock.session).alignment
        look: dict[str, Any] = {name: not getattr(alignment, name)}
        changed = replace(alignment, **look)
        self._show("Cleaning", lambda _: changed)

    def _next(self) -> None:
        series = SectionSeries(self._dock.session)
        if not (flagged := series.alignment.suspect):
            raise StereologyError("No section is flagged.")
        z = next((z for z in flagged if z > series.section), flagged[0])
        self._dock.session.go_to_section(series.aligned or series.raw, z)

    def showEvent(self, event: object) -> None:
        self._changed()

    def _series(self) -> SectionSeries | None:
        try:
            return SectionSeries(self._dock.session)
        except StereologyError:
            return None

    def _changed(self) -> None:
        self._refresh()
        series = self._series()
        if series is None or series.shown is None or not series.shown.folds:
            remove_overlay(self._dock.viewer, FOLDS)
        elif series.shown is not self._outlined or not find_overlay(self._dock.viewer, FOLDS):
            self._outline(series, series.shown)

    def _outline(self, series: SectionSeries, shown: Alignment) -> None:
        lines = [
            np.insert(shown.to_aligned(z, fold.outline), 0, z, axis=1)
            for z, fold in shown.folds.items()
        ]
        look = {"shape_type": "path", "edge_color": "#ff453a", "edge_width": max(shown.shape) / 400}
        remove_overlay(self._dock.viewer, FOLDS)
        overlay(
            self._dock.viewer, FOLDS, series.raw, partial(Shapes, lines, **look)
        ).editable = False
        self._outlined = shown

    def _refresh(self) -> None:
        if not self.isVisible() or (series := self._series()) is None:
            return
        z, alignment = series.section, series.alignment
        source, reason = alignment.sources[z], alignment.reasons.get(z, "")
        notes = [
            f"raw section {source}" if 0 <= source != z else "",
            "flipped" if alignment.is_flipped(z) else "",
        ]
        self.title.setText(", ".join(filter(None, [f"Section {z}", *notes, reason])))
        if self._on_show(series) > z:
            self.title.setText("Beyond the last section")
        self.lost.setText("Not lost" if reason == LOST else "Mark as lost")
        self.no_fold.setEnabled(z in alignment.folds)
        for name, box in self.looks.items():
            box.setChecked(getattr(alignment, name))


def _toggle_lost(alignment: Alignment, section: int) -> Alignment:
    return library.mark_lost(alignment, section, alignment.reasons.get(section) != LOST)
