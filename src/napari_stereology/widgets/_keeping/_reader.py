"""napari's reader for a study that is dropped on the viewer."""

from pathlib import Path
from typing import Any


def get_reader(path: str | list[str]) -> Any:
    return _open


def _open(path: str | list[str]) -> list[Any]:
    import napari
    from qtpy.QtCore import QTimer

    viewer, file = napari.current_viewer(), Path(path[0] if isinstance(path, list) else path)

    def open_in_dock() -> None:
        dock = viewer.window.add_plugin_dock_widget("napari-stereology", "Study", tabify=True)[1]
        dock.guarded(lambda: dock.keeper.open(file.absolute()))()

    # A study replaces the layers, which cannot be done while napari is waiting to add some.
    QTimer.singleShot(0, open_in_dock)
    return [(None,)]
