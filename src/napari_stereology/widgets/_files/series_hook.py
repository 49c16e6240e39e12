"""napari's reader for Reconstruct and PyReconstruct series. All else is imported on use."""

from typing import Any


def get_reader(path: str | list[str]) -> Any:
    return _read_and_warn


def _read_and_warn(path: str | list[str]) -> list[Any]:
    from napari.utils.notifications import show_warning

    from ..._common.errors import CancelledError
    from ...io._tracings.reconstruct import read_reconstruct
    from .series import series_layers
    from .viewer import read_aside

    def read(_: Any) -> tuple[list[Any], list[str]]:
        found = [read_reconstruct(name) for name in (path if isinstance(path, list) else [path])]
        layers = [layer for series in found for layer in series_layers(series)]
        return layers, [warning for series in found for warning in series.warnings]

    try:
        layers, warnings = read_aside(read)
    except CancelledError:
        return [(None,)]
    for warning in warnings:
        show_warning(warning)
    return layers
