"""What stays of a Zarr folder when its image is replaced."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..._blocks.arrays import shape_text
from ..._common.errors import StereologyError
from .ome_zarr import DESCRIPTIONS

_CHUNK = re.compile(r"(c|\d+)(\.\d+)*(\.[0-9a-f]+\.partial)?")
_OF_THE_OLD_IMAGE = ("multiscales", "image-label", "omero", "_ARRAY_DIMENSIONS")


@dataclass(frozen=True)
class Kept:
    #: Labels, tables and the like.
    members: list[Path] = field(default_factory=list)
    attributes: dict[str, Any] = field(default_factory=dict)
    #: Of the first entry in ``multiscales``, and the entries whose arrays are among the members.
    image: dict[str, Any] = field(default_factory=dict)
    further_images: list[dict[str, Any]] = field(default_factory=list)
    #: Of ``image-label``. Its ``properties`` describe the old objects.
    colours: dict[str, Any] = field(default_factory=dict)


def kept_of(path: Path, node: Any, shape: tuple[int, ...], dtype: np.dtype) -> Kept:
    """For a new image of this shape and type. It is refused where anything else would be lost."""
    import zarr

    attributes = dict(node.attrs)
    attributes |= {k: v for k, v in attributes.pop("ome", {}).items() if k != "version"}
    images = attributes.get("multiscales", [])
    if isinstance(node, zarr.Array):
        old, members = node, _besides_chunks(path)
    else:
        levels = _levels(images[0]) if images else []
        old = node.get(levels[0]) if levels else None
        members = [own for own in path.iterdir() if own.name not in (*levels, *DESCRIPTIONS)]
        within = [own for level in levels for own in _besides_chunks(path / level)]
        if (members and not levels) or any(own.name[0] != "." for own in within):
            raise holds_other_data(path)
    # What is written is of version 2, and would hide groups of version 3.
    if any(own.name == "0" or (own / "zarr.json").exists() for own in members):
        raise holds_other_data(path)
    if old is None or old.shape[-3:] != shape:
        _check_labels(path, shape)
    names = {own.name for own in members}
    return Kept(
        members,
        _still_true(attributes, old, shape, dtype),
        _only(images[0] if images else {}, "name"),
        [image for image in images[1:] if {n.split("/")[0] for n in _levels(image)} <= names],
        _only(attributes.get("image-label", {}), "colors", "source"),
    )


def _levels(image: dict[str, Any]) -> list[str]:
    return [level["path"] for level in image["datasets"]]


def _only(described: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: described[name] for name in names if name in described}


def holds_other_data(path: Path) -> StereologyError:
    return StereologyError(f"The folder {path.name} holds other data. Choose another name.")


def _besides_chunks(array: Path) -> list[Path]:
    return [
        own
        for own in (array.iterdir() if array.is_dir() else ())
        if own.name not in DESCRIPTIONS and (not _CHUNK.fullmatch(own.name) or _is_node(own))
    ]


def _is_node(path: Path) -> bool:
    return path.is_dir() and any((path / name).exists() for name in DESCRIPTIONS)


def _check_labels(path: Path, shape: tuple[int, ...]) -> None:
    import zarr

    if not _is_node(path / "labels"):
        return
    labels = zarr.open(path / "labels", mode="r")
    for image in dict(labels.members()).values() if isinstance(labels, zarr.Group) else [labels]:
        nodes = dict(image.members(None)).values() if isinstance(image, zarr.Group) else [image]
        own = max((n.shape[-3:] for n in nodes if isinstance(n, zarr.Array)), default=shape)
        if own != shape:
            raise StereologyError(
                f"{path.name} holds labels of {shape_text(own)} voxels, which would not fit a "
                f"stack of {shape_text(shape)}. Choose another name."
            )


def _still_true(
    attributes: dict[str, Any], old: Any, shape: tuple[int, ...], dtype: np.dtype
) -> dict[str, Any]:
    kept = {name: value for name, value in attributes.items() if name not in _OF_THE_OLD_IMAGE}
    # omero has a name, a colour and a range of grey levels for each channel.
    omero = attributes.get("omero")
    is_same_type = old is not None and old.dtype.name == dtype.name
    if is_same_type and isinstance(omero, dict) and len(omero.get("channels", ())) <= 1:
        kept["omero"] = omero
        for name, count in (("defaultZ", shape[0]), ("defaultT", 1)):
            if omero.get("rdefs", {}).get(name, 0) >= count:
                omero["rdefs"][name] = 0
    return kept
