"""Start napari with the docks open."""

from typing import Any

import napari
from qtpy.QtWidgets import QApplication

PLUGIN = "napari-stereology"
_DOCKS = ("Seeded segmentation", "Counting brick", "Alignment")


def open_docks(viewer: Any, stack: str | None) -> None:
    if stack is None:
        viewer.open_sample(PLUGIN, "neuropil")
    opened = [viewer.window.add_plugin_dock_widget(PLUGIN, name, tabify=True) for name in _DOCKS]
    frame, first = opened[0]
    frame.show()
    frame.raise_()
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
