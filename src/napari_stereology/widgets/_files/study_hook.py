"""napari's reader for a study that is dropped on the viewer."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..._common.errors import StereologyError
from .viewer import opening_viewer


def get_reader(path: str | list[str]) -> Any:
    return _open


def _open(path: str | list[str]) -> list[Any]:
    name, *others = path if isinstance(path, list) else [path]
    if others:
        raise StereologyError("A window shows one study at a time. Open one of these.")
    file = Path(name).absolute()
    _in_study_dock(lambda study: study.open(file))
    return [(None,)]


def example() -> list[Any]:
    """An entry of File > Open Sample, which must give a layer. That is gone at once."""
    import numpy as np

    from .._bridge.layers import noted
    from .._bridge.overlays import remove_overlay

    viewer, role = opening_viewer(), "Sample study"

    def open_example(study: Any) -> None:
        remove_overlay(viewer, role)
        study.open_example()

    _in_study_dock(open_example)
    # napari warns of a layer in other units than the rest.
    unit = viewer.layers[-1].units[-1] if viewer.layers else "pixel"
    options = {"name": role, "units": (unit,) * 2, **noted(overlay=role)}
    return [(np.empty((0, 2)), options, "points")]


def _in_study_dock(action: Callable[[Any], object]) -> None:
    from qtpy.QtCore import QTimer

    from .._parts.docks import STUDY, show_dock

    if not hasattr(viewer := opening_viewer(), "window"):
        raise StereologyError(
            "A study opens in a dock, and this viewer has no window. "
            "Read it with napari_stereology.study."
        )

    def open_in_dock() -> None:
        dock = show_dock(viewer, STUDY)
        dock.guarded(lambda: action(dock.open_study))()

    # A study replaces the layers, which cannot be done while napari is waiting to add some.
    QTimer.singleShot(0, open_in_dock)
