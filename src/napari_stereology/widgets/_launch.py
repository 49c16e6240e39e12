"""Start napari with the docks open."""

from pathlib import Path
from typing import Any

import napari
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QWidget

from ._parts.docks import DENDRITE, DOCKS, PLUGIN, SEGMENT, STUDY, show_dock

#: These have readers of their own, and the dock in which work on them starts.
_STARTS = {".ser": DENDRITE, ".jser": DENDRITE, ".stereology": STUDY}


def add_docks(viewer: Any) -> list[Any]:
    """Each dock's frame, and the dock."""
    return [viewer.window.add_plugin_dock_widget(PLUGIN, name, tabify=True) for name in DOCKS]


class AllDocks(QWidget):
    """The Plugins menu can only open a widget. This one opens the docks, and then leaves."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer = napari_viewer
        QTimer.singleShot(0, self._make_way)

    def _make_way(self) -> None:
        # napari warns if a plugin's proxy of the viewer is used on its behalf.
        viewer = getattr(self._viewer, "__wrapped__", self._viewer)
        if self.parent() is not None:
            viewer.window.remove_dock_widget(self)
        for frame, _ in add_docks(viewer):
            frame.show()
        show_dock(viewer, SEGMENT)


def open_docks(viewer: Any, stack: str | None) -> None:
    if stack is None:
        viewer.open_sample(PLUGIN, "neuropil")
    add_docks(viewer)
    suffix = Path(stack or "").suffix.lower()
    first = show_dock(viewer, _STARTS.get(suffix, SEGMENT))
    if suffix in _STARTS:
        first.guarded(lambda: viewer.open(stack, plugin=PLUGIN))()
    else:
        first.inputs.open_path(stack)


def launch(stack: str | None) -> None:
    viewer = napari.Viewer(title="napari-stereology")
    # napari's first window is too small to show a section beside the docks.
    screen = QApplication.primaryScreen().availableGeometry()
    _, _, width, height = viewer.window.geometry()
    viewer.window.resize(
        max(width, min(screen.width(), 1366)), max(height, min(screen.height() - 40, 860))
    )
    open_docks(viewer, stack)
    napari.run()
