"""A small plot that follows napari's theme, and reports clicks."""

from collections.abc import Callable
from typing import Any

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme

from .dock import Dock

BLUE, ORANGE, RED = "#3d9bff", "#f08c00", "#ff3b30"


class Plot(FigureCanvasQTAgg):
    def __init__(
        self,
        dock: Dock,
        tip: str,
        clicked: Callable[[float], object],
        *,
        rows: int = 1,
        height: int = 150,
    ) -> None:
        """``clicked`` gets the position on the horizontal axis."""
        self._is_stale = False
        super().__init__(Figure(layout="constrained"))
        self._dock, self._clicked = dock, clicked
        self.axes = self.figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
        self.setToolTip(tip)
        self.setFixedHeight(height)
        self.setMinimumWidth(100)
        self.mpl_connect("button_press_event", self._pressed)
        dock.listen(dock.viewer.events.theme, self.restyle)
        self.hide()

    def sizeHint(self) -> Any:
        return self.minimumSize()

    def draw_idle(self) -> None:
        """matplotlib would draw it even behind another tab, and hold up the window."""
        self._is_stale = True
        self.update()

    def paintEvent(self, event: Any) -> None:
        if self._is_stale:
            self._is_stale = False
            super().draw_idle()
        super().paintEvent(event)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()  # Let the dock scroll.

    def _pressed(self, event: Any) -> None:
        if event.xdata is not None:
            self._dock.guarded(lambda: self._clicked(event.xdata))()

    def cleared(self) -> Any:
        for axes in self.axes:
            axes.clear()
            axes.xaxis.get_major_locator().set_params(integer=True)
        self.show()
        return self.axes

    def restyle(self) -> None:
        """Call after drawing."""
        theme = get_theme(self._dock.viewer.theme)
        ink, paper = theme.text.as_hex(), theme.background.as_hex()
        self.figure.set_facecolor(paper)
        for axes in self.axes:
            axes.set_facecolor(paper)
            axes.tick_params(colors=ink, labelsize=7)
            axes.spines[["top", "right"]].set_visible(False)
            axes.spines[:].set_color(ink)
            for label in (axes.xaxis.label, axes.yaxis.label):
                label.set(color=ink, fontsize=8)
        self.draw_idle()
