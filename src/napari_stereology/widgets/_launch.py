"""Start napari with the docks open."""

from typing import Any

import napari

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
    open_docks(viewer, stack)
    napari.run()
