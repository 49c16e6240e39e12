"""The docks by their names in the manifest."""

from typing import Any

PLUGIN = "napari-stereology"
ALIGN, SEGMENT, COUNT = "Alignment", "Seeded segmentation", "Counting brick"
DENDRITE, SPATIAL, BOUTONS, STUDY = "Dendrite per length", "Spatial statistics", "Boutons", "Study"
DOCKS = (ALIGN, SEGMENT, COUNT, DENDRITE, SPATIAL, BOUTONS, STUDY)


def show_dock(viewer: Any, name: str) -> Any:
    """Open a dock, or bring it to the front."""
    frame, dock = viewer.window.add_plugin_dock_widget(PLUGIN, name, tabify=True)
    frame.show()
    frame.raise_()
    return dock
