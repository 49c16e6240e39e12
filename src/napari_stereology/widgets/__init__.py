"""The docks. They load on first use, so that offering to read a file stays cheap."""

from importlib import import_module
from typing import Any

_HOMES = {
    "AlignmentDock": "_alignment",
    "BoutonsDock": "_boutons",
    "BrickDock": "_brick",
    "DendriteDock": "_dendrite",
    "SegmentationDock": "_segmentation",
    "SpatialDock": "_spatial",
    "StudyDock": "_study",
}

__all__ = [
    "AlignmentDock",
    "BoutonsDock",
    "BrickDock",
    "DendriteDock",
    "SegmentationDock",
    "SpatialDock",
    "StudyDock",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}._dock"), name)
