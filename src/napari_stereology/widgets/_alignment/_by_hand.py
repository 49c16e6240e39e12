"""Keys and buttons that move one section against its neighbour."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QWidget

from ..._common.errors import StereologyError
from ...alignment import nudge
from .._bridge.aligning import SectionSeries
from .._dock.dock import Dock
from .._parts.controls import choice, column, row, text, tick
from ._automatic import Show
from ._pairs import Pairs
from ._preview import VIEWS, Preview

# Each move's caption, and its keys for less and more.
_MOVES = {
    "right": ("Across", "Left", "Right"),
    "down": ("Down", "Up", "Down"),
    "rotate": ("Rotate", "Q", "E"),
    "scale": ("Scale", "Z", "X"),
    "skew_x": ("Skew x", "A", "D"),
    "skew_y": ("Skew y", "W", "S"),
    "squeeze_top": ("Squeeze top", "C", "V"),
    "squeeze_left": ("Squeeze left", "B", "N"),
    "stretch": ("Stretch", "R", "T"),
}
_ARROWS = {"Left": "←", "Right": "→", "Up": "↑", "Down": "↓"}
_FINE_PIXELS, _COARSE_SHARE = 0.5, 0.005


class ByHand(QWidget):
    def __init__(self, dock: Dock, show: Show) -> None:
        super().__init__()
        self._dock, self._session, self._show = dock, dock.session, show
        self._keyed: Any = None
        self.preview = Preview(dock, self._drawn)
        self.title = text(style="font-weight: bold;")
        self.view = choice("A blend is sharp, and a flicker still, when aligned. Key: F.", VIEWS)
        self.against = choice(
            "The neighbour to compare with.", {"the one before": -1, "the one after": 1}
        )
        for box in (self.view, self.against):
            box.currentIndexChanged.connect(dock.guarded(self._look))
        self.fine = tick("Fine", "Steps of half a pixel. Shift with a key does the same.")
        self.onward = tick("Carry on", "Move the following sections too, up to a locked one.")
        self.lock = tick("Lock (L)", "Keep this section as it is, also when you press Align.")
        self.lock.clicked.connect(dock.guarded(self._toggle_lock))
        self.pairs = Pairs(dock, self.preview, self.view, self.onward)
        tip = "Put your corrections into the aligned stack, and carry your tracings along."
        self.apply = dock.button("Update the stack", tip, self._update, main=True)
        self.resume = dock.button("Show the preview", "Compare, and use the keys.", self.start)
        cells = [self._cell(move) for move in _MOVES]
        cells.append(row(dock.button("Undo (U)", "Undo the last step.", dock.undo)))
        column(
            self.title,
            row("Show", self.view, self.against),
            *(row(*cells[i : i + 2]) for i in range(0, len(cells), 2)),
            row(self.fine, self.onward, self.lock),
            self.pairs,
            row(self.resume, self.apply),
            on=self,
        )

    def _cell(self, move: str) -> QWidget:
        caption, *keys = _MOVES[move]
        buttons = [
            self._dock.button(
                _ARROWS.get(key, f"{'−+'[n]} {key}"),
                f"{caption}. Key: {key}; with Shift, a fine step.",
                partial(self._move, move, 2 * n - 1),
            )
            for n, key in enumerate(keys)
        ]
        cell = row(caption, *buttons)
        cell.layout().itemAt(0).widget().setFixedWidth(90)
        return cell

    def start(self) -> None:
        self._keyed = None
        self.preview.start()

    def _look(self) -> None:
        self.preview.view, self.preview.step = self.view.currentText(), self.against.currentData()
        self.preview.start()

    def _drawn(self, layer: Any) -> None:
        series = SectionSeries(self._session)
        z, alignment = series.section, series.alignment
        flag = f" ({alignment.reasons[z]})" if z in alignment.reasons else ""
        self.title.setText(f"Section {z}{flag} against {self.preview.neighbour(z, len(alignment))}")
        self.lock.setChecked(z in alignment.locked)
        if layer is not self._keyed:
            self._keyed = layer
            self._bind(layer)
            self._dock.viewer.layers.selection.active = layer

    def _bind(self, layer: Any) -> None:
        """On the preview layer, these keys beat napari's only while it is the active one."""
        actions = {"F": self._next_view, "L": self._toggle_lock, "Control-Z": self._dock.undo}
        for move, (_, *keys) in _MOVES.items():
            for sign, key in zip((-1, 1), keys, strict=True):
                actions[key] = partial(self._move, move, sign)
                actions[f"Shift-{key}"] = partial(self._move, move, sign, fine=True)
        for key, action in actions.items():
            self._dock.keys.bind_on(layer, key, self._dock.guarded(action))

    def _next_view(self) -> None:
        self.view.setCurrentIndex((self.view.currentIndex() + 1) % 3)

    def _move(self, move: str, sign: int, fine: bool = False) -> None:
        series = SectionSeries(self._session)
        z, alignment = series.section, series.alignment
        is_fine = fine or self.fine.isChecked()
        pixels = _FINE_PIXELS if is_fine else max(2, round(_COARSE_SHARE * max(alignment.shape)))
        correction = nudge(move, sign * pixels, alignment.shape)
        self.preview.is_on = True
        series.edit(
            alignment.corrected(z, correction, onward=self.onward.isChecked()),
            f"a move of section {z}",
        )
        self._dock.say("Press 'Update the stack' when you are done.")

    def _toggle_lock(self) -> None:
        series = SectionSeries(self._session)
        z, alignment = series.section, series.alignment
        series.edit(alignment.with_lock(z, z not in alignment.locked), f"the lock of section {z}")

    def _update(self) -> None:
        series = SectionSeries(self._session)
        if not series.is_pending:
            raise StereologyError("Nothing has moved since the last update.")
        alignment = series.alignment.holding_all()
        self.pairs.hide_points()
        self._show("Updating", lambda _: alignment)
