"""napari's frames around the docks, which lie behind each other as tabs."""

from collections.abc import Iterable

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow, QTabBar, QWidget


def frame_of(dock: QWidget) -> QDockWidget | None:
    frame = dock.parentWidget()
    while frame is not None and not isinstance(frame, QDockWidget):
        frame = frame.parentWidget()
    return frame


def name_tab(frame: QDockWidget, name: str) -> None:
    frame.setWindowTitle(name)
    direct = Qt.FindChildOption.FindDirectChildrenOnly
    for bar in frame.window().findChildren(QTabBar, options=direct):
        bar.setStyleSheet("QTabBar::tab { padding: 3px 2px; min-width: 0; }")


def join_tabs(frame: QDockWidget, docks: Iterable[QWidget]) -> None:
    """napari's menus put each new dock under the last, until none has room."""
    window = frame.parentWidget()
    if not isinstance(window, QMainWindow) or window.tabifiedDockWidgets(frame):
        return
    area = window.dockWidgetArea(frame)
    beside = [
        other
        for other in map(frame_of, docks)
        if other is not None
        and other is not frame
        and not other.isFloating()
        and window.dockWidgetArea(other) == area
    ]
    if beside:
        window.tabifyDockWidget(beside[-1], frame)
        frame.raise_()
