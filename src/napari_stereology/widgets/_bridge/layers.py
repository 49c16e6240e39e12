"""napari's layers in the sample's terms. Only this module touches their metadata."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer

from ..._blocks.arrays import Array, Progress, Triple, as_triple, check_stack
from ..._common.errors import StereologyError
from ...alignment._series import is_unaligned
from ...objects._drawing import as_labels
from ...objects._runs import scan, whole_numbers
from ...study._work import layers as held
from ...study._work.notes import Notes, SourceFile

ALIGNED, _NOT_ALIGNED = " aligned", " (not aligned)"
#: napari numbers a name that is taken.
_ENDING = re.compile(rf"({ALIGNED}|{re.escape(_NOT_ALIGNED)})(?=( \[\d+\])?$)")
_NOTES = "stereology"
#: These two concern the viewer alone, and are not saved.
_OVERLAY, _TRUE_NAME = "stereology overlay", "stereology name"
#: Saved, as any other metadata is.
_IN_DOUBT = "may be labels"


def noted(*, overlay: str = "", **values: Any) -> dict[str, Any]:
    """Arguments that give a new layer these notes, or make it a dock's overlay."""
    return {"metadata": {_NOTES: Notes(**values)} | ({_OVERLAY: overlay} if overlay else {})}


def _notes_in(metadata: dict[str, Any]) -> Notes:
    if not isinstance(found := metadata.get(_NOTES), Notes):
        # A script may have given the shrinkage by its name.
        factors = found.get("shrinkage") if isinstance(found, Mapping) else None
        found = metadata[_NOTES] = Notes(shrinkage=as_triple(factors)) if factors else Notes()
    return found


def notes(layer: Layer | dict[str, Any]) -> Notes:
    """Of a layer, or of the arguments for one."""
    return _notes_in(_metadata(layer))


def annotate(layer: Layer | dict[str, Any], **values: Any) -> None:
    """Without undo, and without telling anyone. ``Session.edit`` does both."""
    set_notes(layer, replace(notes(layer), **values))


def set_notes(layer: Layer | dict[str, Any], new: Notes) -> None:
    _metadata(layer)[_NOTES] = new


def _metadata(layer: Layer | dict[str, Any]) -> dict[str, Any]:
    return layer.setdefault("metadata", {}) if isinstance(layer, dict) else layer.metadata


def foreign_metadata(layer: Layer) -> dict[Any, Any]:
    return {k: n for k, n in layer.metadata.items() if k not in (_NOTES, _OVERLAY, _TRUE_NAME)}


def overlay_role(layer: Layer) -> str:
    return layer.metadata.get(_OVERLAY, "")


def doubt_kind(options: dict[str, Any]) -> None:
    """Mark an image that the docks should offer to open again as labels."""
    _metadata(options)[_IN_DOUBT] = True


def is_kind_in_doubt(layer: Layer) -> bool:
    return _IN_DOUBT in layer.metadata


def true_name(layer: Layer) -> str:
    return layer.metadata.get(_TRUE_NAME, layer.name)


def disguise(layer: Layer, name: str | None, *, again: bool = False) -> None:
    """Show another name, or with None the true one again."""
    if name is None and _TRUE_NAME in layer.metadata:
        layer.name = layer.metadata.pop(_TRUE_NAME)
    elif name is not None and (again or _TRUE_NAME not in layer.metadata):
        layer.metadata[_TRUE_NAME], layer.name = true_name(layer), name


def rename(layer: Layer, name: str) -> None:
    """Without showing the name, if the layer's is hidden."""
    if _TRUE_NAME in layer.metadata:
        layer.metadata[_TRUE_NAME] = name
    else:
        layer.name = name


def name_ending(layer: Layer) -> str:
    """What a layer's name says of the alignment that it shows."""
    if (shown := notes(layer).shows) is None:
        return ""
    return _NOT_ALIGNED if is_unaligned(shown) else ALIGNED


def name_as_shown(layer: Layer) -> None:
    """Keep that ending true, unless the user has taken it off."""
    layer.name = _ENDING.sub(name_ending(layer), layer.name)
    if _TRUE_NAME in layer.metadata:
        layer.metadata[_TRUE_NAME] = _ENDING.sub(name_ending(layer), true_name(layer))


def source_file(layer: Layer) -> SourceFile | None:
    """Also of a layer that another plugin has read."""
    path = layer.source.path
    is_local = path and "://" not in str(path) and not notes(layer).carried
    return notes(layer).file or (SourceFile(Path(path).absolute()) if is_local else None)


def origin(layer: Layer) -> Any:
    """The file or the sample data that a layer was opened from. None if it was made here."""
    file = source_file(layer) or notes(layer).series
    return file.path if file else layer.source.sample


def as_written(data: Any, options: dict[str, Any], kind: str, *more: str) -> Layer:
    """A copy of the layer that napari has handed to a writer."""
    placing = ("scale", "translate", "units", "rotate", "shear", "affine")
    kept = (*placing, "metadata", "multiscale", "name", *more)
    return Layer.create(data, {key: options[key] for key in kept if key in options}, kind)


def full_data(layer: Layer) -> Array:
    return layer.data[0] if layer.multiscale else layer.data


def stack_data(layer: Layer) -> Array:
    data = full_data(layer)
    if getattr(layer, "rgb", False):
        raise StereologyError(f"{layer.name!r} is in colour. Split it, and choose one channel.")
    check_stack(data, f"layer {layer.name!r}")
    return data


@cache
def _read_unit(unit: Any) -> tuple[str, float | None]:
    """pint takes a millisecond to answer, and every click asks hundreds of times."""
    return str(unit), float((1 * unit).m_as("um")) if unit.is_compatible_with("um") else None


def placement(layer: Layer) -> held.Placement:
    names, um_per_unit = zip(*map(_read_unit, layer.units), strict=True)
    scale, translate = tuple(layer.scale.tolist()), tuple(layer.translate.tolist())
    return held.Placement(scale, translate, names, um_per_unit, _matrix(layer))


def _matrix(layer: Layer) -> np.ndarray | None:
    turns = (layer.rotate, layer.affine.affine_matrix)
    if all(np.abs(m - np.eye(len(m))).max() < 1e-8 for m in turns) and not np.any(layer.shear):
        return None
    start, *steps = np.array([layer.data_to_world(n) for n in np.eye(layer.ndim + 1)[:, 1:]])
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1] = np.column_stack([*(steps - start), start])
    return matrix


def grid(layer: Layer) -> held.Layer:
    """A layer's name and place, without what it holds."""
    if not isinstance(layer, Image | Labels):
        return held.Layer(name=layer.name, placement=placement(layer))
    return voxel_grid(layer)


def voxel_grid(layer: Layer) -> held.Voxels:
    data, is_rgb = full_data(layer), getattr(layer, "rgb", False)
    form = {"shape": tuple(data.shape), "dtype": np.dtype(data.dtype).str, "is_rgb": is_rgb}
    return held.Voxels(name=layer.name, placement=placement(layer), **form)


def is_calibrated(layer: Layer) -> bool:
    return all(_read_unit(unit)[1] for unit in layer.units[-3:])


def is_transformed(layer: Layer) -> bool:
    """Whether more than a voxel size and an offset place the layer."""
    return _matrix(layer) is not None


def spacing_um(layer: Layer) -> Triple:
    """The voxel size, corrected for shrinkage."""
    return grid(layer).spacing_um


def spacing_or_voxels(layer: Layer) -> Triple:
    """For work that needs no voxel size, but does better with one."""
    try:
        return spacing_um(layer)
    except StereologyError:
        return 1, 1, 1


def suspect_sections(layer: Layer) -> list[int]:
    """Those that the alignment of an aligned stack has flagged."""
    shown = notes(layer).shows
    return [] if shown is None else shown.suspect


def shrinkage(layer: Layer) -> Triple:
    return notes(layer).shrinkage


def placing_of(layer: Layer, ndim: int = 3) -> dict[str, Any]:
    return {name: tuple(getattr(layer, name)[-ndim:]) for name in ("scale", "translate", "units")}


def placed_like(layer: Layer, ndim: int = 3, **values: Any) -> dict[str, Any]:
    """Arguments that put a new layer, with these notes, on another's voxels."""
    return placing_of(layer, ndim) | noted(shrinkage=shrinkage(layer), **values)


def place(layer: Layer, placing: dict[str, Any]) -> None:
    """Move a layer to where :func:`placed_like` says."""
    annotate(layer, shrinkage=notes(placing).shrinkage)
    has_new_units = tuple(layer.units) != placing["units"]
    # napari goes on slicing in a layer's former units until another part of its placing is set.
    for name in ("scale", "units", "translate"):
        if tuple(getattr(layer, name)) != placing[name] or (has_new_units and name == "translate"):
            setattr(layer, name, placing[name])


def same_place(a: Layer, b: Layer) -> bool:
    return placement(a).matches(placement(b))


def same_shape(a: Layer, b: Layer) -> bool:
    return tuple(full_data(a).shape) == tuple(full_data(b).shape)


def check_same_grid(layer: Layer, stack: Layer) -> None:
    voxel_grid(layer).check_grid(voxel_grid(stack))


def editable_copy(data: Array, progress: Progress | None = None) -> Array:
    return as_labels(scan(whole_numbers(data), progress=progress))
