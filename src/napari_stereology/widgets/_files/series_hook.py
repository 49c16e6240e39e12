"""napari's reader for Reconstruct and PyReconstruct series. All else is imported on use."""

from typing import Any


def get_reader(path: str | list[str]) -> Any:
    return _read_and_warn


def _read_and_warn(path: str | list[str]) -> list[Any]:
    from napari.utils.notifications import show_warning

    from ...io._tracings.reconstruct import read_reconstruct
    from .series import series_layers

    found = []
    for name in path if isinstance(path, list) else [path]:
        series = read_reconstruct(name)
        for warning in series.warnings:
            show_warning(warning)
        found += series_layers(series)
    return found
