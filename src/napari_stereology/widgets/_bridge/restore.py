"""A sample's work, out of a study and into the viewer."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils.colormaps import AVAILABLE_COLORMAPS

from ..._blocks.arrays import Array, Progress, empty_labels
from ..._common.errors import StereologyError
from ...io._files.reading import reading
from ...objects._drawing import fill
from ...study import Sample
from ...study._work import layers as held
from ...study._work.images import OtherImageError, saved_voxels
from ...study._work.notes import SourceFile, new_id
from . import layers
from .session import Chosen, Session
from .snapshot import LOOK, OWN_LOOK

#: Nothing else in a file reaches napari.
_EXTRAS = ("rotate", "shear", "affine", "axis_labels", "metadata")
_OTHER_IMAGE = "The image's grey levels differ from those that the work began on."
#: As pint writes units. It would work out any sum, however long that takes.
_POWER = r"(1|[^\W\d]\w{0,40})( \*\* -?\d(\.\d{1,16})?)?"
_UNIT = re.compile(rf"({_POWER}( [*/] {_POWER}){{0,5}})?")


class Restore:
    """Made in a worker, where ``find`` runs too. ``build`` and ``show`` are for the GUI thread."""

    def __init__(self, sample: Sample, path: Path, progress: Progress) -> None:
        self._work, self._path = sample.read_work(), path
        #: Why voxels could not be opened, by the id of their layer.
        self.missing: dict[str, str] = {}
        #: Files for those of them that would fit, but hold other voxels.
        self.others: dict[str, Path] = {}
        #: Whether an image has been found in another place, or another taken for it.
        self.is_altered = False
        with reading(path):
            for done, layer in enumerate(voxels := self._work.all(held.Voxels)):
                if isinstance(layer, held.Labels) and layer.runs is not None:
                    self._work = self._work.with_layer(replace(layer, data=_labels(layer)))
                elif layer.data is None and not self._work.find(held.Image, layer.notes.made_from):
                    self._open(layer)
                progress(done + 1, len(voxels))

    def layer(self, wanted: str) -> held.Voxels:
        return next(n for n in self._work.all(held.Voxels) if n.id == wanted)

    def _open(self, layer: held.Voxels) -> bool:
        self.others.pop(layer.id, None)
        try:
            self._work = self._work.with_layer(replace(layer, data=saved_voxels(layer)))
        except StereologyError as error:
            self.missing[layer.id] = str(error)
            if isinstance(error, OtherImageError) and layer.notes.file:
                self.others[layer.id] = layer.notes.file.path
            return False
        self.missing.pop(layer.id, None)
        return True

    def find(self, wanted: str, path: Path, _: Progress, *, accept: bool = False) -> None:
        """``accept`` takes a file even if its voxels are not those that were saved."""
        layer = self.layer(wanted)
        file = replace(layer.notes.file or SourceFile(path), path=path)
        notes = replace(layer.notes, file=file)
        if accept:
            warnings = tuple(dict.fromkeys((*notes.warnings, _OTHER_IMAGE)))
            notes = replace(
                notes,
                file=SourceFile(path, file.part, first_rules=file.first_rules),
                warnings=warnings,
                replaced_by=new_id(),
            )
        self.is_altered |= self._open(replace(layer, notes=notes))

    def build(self) -> None:
        """Apart from the viewer, so that a failure here leaves that as it was."""
        work = self._work
        for layer in map(self.layer, self.missing):
            black = np.broadcast_to(np.zeros((), layer.dtype), layer.shape)  # It takes no memory.
            work = work.with_layer(replace(layer, data=black))
        with reading(self._path):
            self._made = {
                n.id: _shown(n, work.levels(n) if isinstance(n, held.Voxels) else vars(n)["data"])
                for n in work.layers
            }
            self._point, self._classes = list(map(float, work.point)), list(map(str, work.classes))

    def show(self, session: Session) -> None:
        work, viewer = self._work, session.viewer
        session.own_classes = self._classes
        for layer in self._made.values():
            viewer.add_layer(layer)
        viewer.reset_view()
        if len(self._point) == viewer.dims.ndim:
            viewer.dims.set_point(range(len(self._point)), self._point)
        chosen = (work.image_id, work.objects_id, work.confining_id)
        session.choose(Chosen(*map(self._made.get, chosen)))


def _shown(layer: Any, data: Any) -> Layer:
    kind, placement = getattr(layer, "kind", type(layer).__name__.lower()), layer.placement
    if not all(_UNIT.fullmatch(unit) for unit in placement.units):
        raise ValueError("a layer's unit is not a unit")
    options = {name: getattr(placement, name) for name in ("scale", "translate", "units")}
    options |= {name: layer.extras[name] for name in _EXTRAS if name in layer.extras}
    options |= {name: layer.extras[name] for name in ("text", "graph") if layer.extras.get(name)}
    is_drawing = kind in ("points", "shapes", "vectors")
    is_empty = is_drawing and not len(data)
    looks = (*LOOK, *(() if is_empty else OWN_LOOK[kind]))
    options |= {name: _listed(layer.look[name]) for name in looks if name in layer.look}
    if layer.look.get("colormap") in AVAILABLE_COLORMAPS:
        options["colormap"] = layer.look["colormap"]
    if is_empty and "next_size" in layer.look:
        options["size"] = layer.look["next_size"]
    if kind == "shapes" and not is_empty:
        options["shape_type"] = list(layer.shape_types)
    if kind == "image":
        options |= {"rgb": layer.is_rgb, "axis_labels": layer.axis_labels}
    else:
        options["features"] = layer.features
    options |= {"name": layer.name, **({"ndim": layer.ndim} if is_drawing else {})}
    layers.set_notes(options, layer.notes)
    return Layer.create(tuple(data) if kind == "surface" else data, options, kind)


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) and value.dtype == object else value


def _labels(layer: held.Labels) -> Array:
    assert layer.runs is not None
    is_stack = layer.shape == layer.runs.shape
    labels = (empty_labels if is_stack else np.zeros)(layer.runs.shape, np.dtype(layer.dtype))
    fill(labels, layer.runs)
    return labels if is_stack else labels.reshape(layer.shape)
