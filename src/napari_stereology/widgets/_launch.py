"""Start napari with the docks open."""

from pathlib import Path
from typing import Any

import napari
from qtpy.QtWidgets import QApplication

PLUGIN = "napari-stereology"
DOCKS = (
    "Alignment",
    "Seeded segmentation",
    "Counting brick",
    "Dendrite per length",
    "Spatial statistics",
    "Boutons",
    "Study",
)
#: These have readers of their own, and the dock in which work on them starts.
_STARTS = {".ser": "Dendrite per length", ".jser": "Dendrite per length", ".stereology": "Study"}


def add_docks(viewer: Any) -> list[Any]:
    """Each dock's frame, and the dock."""
    return [viewer.window.add_plugin_dock_widget(PLUGIN, name, tabify=True) for name in DOCKS]


def open_docks(viewer: Any, stack: str | None) -> None:
    if stack is None:
        viewer.open_sample(PLUGIN, "neuropil")
    opened = add_docks(viewer)
    suffix = Path(stack or "").suffix.lower()
    frame, first = opened[DOCKS.index(_STARTS.get(suffix, "Seeded segmentation"))]
    frame.show()
    frame.raise_()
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
