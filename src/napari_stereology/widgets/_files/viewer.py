"""For which viewer a file is being read, and the wait in which its window goes on drawing."""

import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


def opening_viewer() -> Any:
    """The viewer whose ``open`` has called a reader, or else the current one, if any."""
    import napari
    from napari.components import ViewerModel

    # napari does not tell a reader for whom it reads.
    frame: Any = sys._getframe()
    while frame := frame.f_back:
        is_open = frame.f_code in (ViewerModel.open.__code__, ViewerModel.open_sample.__code__)
        if is_open or frame.f_code.co_name == "_add_layers_with_plugins":
            return frame.f_locals["self"]
    return napari.current_viewer()


def open_stacks() -> list[Any]:
    """The 3D images of the viewer that is opening a file, the topmost first."""
    from napari.layers import Image

    viewer = opening_viewer()
    found = [] if viewer is None else list(viewer.layers)[::-1]
    return [n for n in found if isinstance(n, Image) and n.ndim >= 3]


def read_aside(work: Callable[[Any], T]) -> T:
    """Run work that takes a progress callback, off the GUI thread if there is a window."""
    window = getattr(getattr(opening_viewer(), "window", None), "_qt_window", None)
    if window is None or threading.current_thread() is not threading.main_thread():
        return work(None)
    from .._bridge.jobs import Jobs
    from .._bridge.warm_up import compile_aside
    from .._parts.dialogs import wait_for

    compile_aside()

    def read(progress: Any) -> T:
        _load_what_layers_need()
        return work(progress)

    found = wait_for(window, Jobs(), "Opening", read)
    _look_busy()
    return found


def _look_busy() -> None:
    """Until napari has added the layers, which it can do only in the window's thread."""
    from qtpy.QtCore import Qt, QTimer
    from qtpy.QtWidgets import QApplication

    QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
    QTimer.singleShot(0, QApplication.restoreOverrideCursor)


def _load_what_layers_need() -> None:
    """Else the window would stand still for it, as napari makes its first layer."""
    import dask.base
    from napari.utils.transforms import Affine

    Affine(units=("um", "um"))  # The first one reads the registry of units.
    dask.base.get_scheduler()
