"""A bar of the stack's sections, which tells the drawn from the filled-in."""

from typing import Any

from qtpy.QtCore import QRectF, Signal
from qtpy.QtGui import QColor, QPainter
from qtpy.QtWidgets import QWidget

_DRAWN, _FILLED, _EMPTY = "#3d9bff", "#f08c00", "#40808080"


class SectionBar(QWidget):
    chosen = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(16)
        self.setToolTip(
            "The cell's sections: blue are drawn, and orange filled in. Click to go there."
        )
        self.show_sections(1, 0, set(), set())

    def show_sections(self, depth: int, current: int, drawn: set[int], filled: set[int]) -> None:
        self._depth, self._current, self.drawn, self.filled = depth, current, drawn, filled
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter, width = QPainter(self), self.width() / self._depth
        painter.fillRect(QRectF(0, 6, self.width(), 4), QColor(_EMPTY))
        for sections, colour, top in ((self.filled, _FILLED, 5), (self.drawn, _DRAWN, 2)):
            for z in sections:
                painter.fillRect(
                    QRectF(z * width, top, max(width, 1), 16 - 2 * top), QColor(colour)
                )
        painter.fillRect(QRectF((self._current + 0.5) * width - 1, 0, 2, 16), self.palette().text())

    def mousePressEvent(self, event: Any) -> None:
        self.chosen.emit(min(int(event.pos().x() / self.width() * self._depth), self._depth - 1))
