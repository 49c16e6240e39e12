"""One viewer's layers as a sample's work, and the edits to it."""

import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Image, Labels, Layer, Points, Shapes
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..._blocks.arrays import Box, empty_labels
from ..._common.errors import StereologyError
from ...objects._classes import ASYMMETRIC, SYMMETRIC, UNCLASSIFIED
from ...study._work.matching import seem_foreign
from ...study._work.memory import Memory
from ...study._work.notes import new_id
from ...study._work.settings import PART_NAMES
from ...study._work.work import Work
from .colours import colour_table, recolour
from .layers import (
    annotate,
    disguise,
    notes,
    placed_like,
    stack_data,
)
from .newcomers import Chosen, Newcomer
from .objects import Objects
from .sample_layers import SampleLayers
from .snapshot import snapshot
from .tracker import View
from .unreadable import UnreadableLayers

_sessions: "weakref.WeakKeyDictionary[Any, Session]" = weakref.WeakKeyDictionary()


def session_of(viewer: Any) -> "Session":
    # A plugin gets a proxy, whose layers are new proxies at every access and cannot be told apart.
    viewer = getattr(viewer, "__wrapped__", viewer)
    if viewer not in _sessions:
        _sessions[viewer] = Session(viewer)
    return _sessions[viewer]


class Session(SampleLayers):
    objects_changed = Signal()
    alignment_changed = Signal()
    selection_changed = Signal()
    count_changed = Signal()
    review_asked = Signal()
    #: Labels have been read, whether or not that has found anything new.
    reading_ended = Signal()

    def __init__(self, viewer: Any) -> None:
        self.memory = Memory()
        #: Whether the objects are hidden for a look at what is under them.
        self.is_peeking = False
        self.own_classes: list[str] = []
        #: The keys of each open dock, oldest first.
        self.keys: list[Any] = []
        self.docks: list[Any] = []
        #: The study that this sample belongs to. The first dock makes it.
        self.open_study: Any = None
        #: Counts changes of voxels, which are too many to compare.
        self.edits = 0
        #: Whether any points or shapes have been changed.
        self.is_drawn_in = False
        self._versions: weakref.WeakKeyDictionary[Layer, str] = weakref.WeakKeyDictionary()
        self._objects: dict[Labels, Objects] = {}
        self._runs: dict[Labels, Any] = {}
        self.colouring = QTimer(singleShot=True, interval=30)
        self.colouring.timeout.connect(self._recolour_now)
        super().__init__(viewer)
        viewer.dims.events.range.connect(self._keep_last_section)
        self._keep_last_section()
        self._unreadable = UnreadableLayers(viewer)

    def _keep_last_section(self) -> None:
        """napari rounds 29 × 0.04 / 0.04 down to 28, and its slider then stops a section short."""
        dims = self.viewer.dims
        for axis, (start, stop, step) in enumerate(dims.range):
            if (stop - start) / step % 1 > 1 - 1e-7:
                dims.set_range(axis, (start, stop + 1e-6 * step, step))

    def work(self, layers: Sequence[Layer] | None = None, chosen: Chosen | None = None) -> Work:
        """The sample as it is now, or some layers as one."""
        layers, chosen = self.layers(Layer) if layers is None else layers, chosen or self.chosen
        ids = [notes(layer).id if layer in layers else "" for layer in chosen]
        needed = {ids[1]} | {n for layer in layers for n in notes(layer).analysed_labels}
        for layer in layers:
            if isinstance(layer, Labels) and notes(layer).id in needed:
                self.objects_in(layer)
        trackers = {layer: objects.tracker for layer, objects in self._objects.items()}
        found = tuple(snapshot(n, self._versions.get(n, ""), trackers.get(n)) for n in layers)
        view = tuple(self.own_classes), tuple(self.viewer.dims.point)
        return Work(found, ids[0], ids[1], ids[2], *view, self.memory).without_stand_ins()

    @property
    def stack(self) -> Layer:
        """The layer with the sample's calibration, reference space and bricks."""
        chosen = self.image, self.labels, self.image and self.first_channel(self.image)
        return self.showing(self.work([n for n in chosen if n in self.viewer.layers]).stack)

    def edit(self, layer: Layer, step: str, **values: Any) -> None:
        """Change a layer's notes. It can be undone, under the name ``step``."""

        def put(own: dict[str, Any]) -> None:
            annotate(layer, **own)
            self.announce()

        before = {name: getattr(notes(layer), name) for name in values}
        if any(
            before[name] is not new and _differs(before[name], new) for name, new in values.items()
        ):
            self.history.record(step, partial(put, before), partial(put, values))
        put(values)

    def adjust(self, layer: Layer, step: str, part: str, **values: Any) -> None:
        """Edit fields of one part of a layer's notes, such as its settings for counting."""
        self.edit(layer, step, **{part: replace(getattr(notes(layer), part), **values)})

    def read_again(self, layer: Layer) -> None:
        """For voxels that may have been changed unnoticed."""
        self._versions[layer] = new_id()
        self.work_changed.emit()

    @property
    def is_reading(self) -> bool:
        return any(objects.tracker.busy for objects in self._objects.values())

    def _note_doubt(self) -> None:
        if (labels := self.own_choice.labels) is not None:
            is_foreign = seem_foreign(self.work(self.own_layers, self.own_choice))
            annotate(labels, match=False if is_foreign else None)

    def _follow(self, layer: Layer) -> None:
        if layer in self._versions:
            return
        self._versions[layer] = new_id()
        for event in ("name", "scale", "units", "translate", "affine"):
            layer.events[event].connect(self.announce)
        for event in ("rotate", "shear", "features", "data"):
            if event in layer.events.emitters:
                layer.events[event].connect(self._content_changed, position="last")
        for event in ("data", "paint"):
            if isinstance(layer, Image | Labels) and event in layer.events.emitters:
                layer.events[event].connect(lambda event: self._edited(event.source))
        if isinstance(layer, Labels):  # Once painted in, they stay with their sample.
            layer.events.paint.connect(lambda event: self.as_opened.pop(event.source, None))
        if isinstance(layer, Image):
            layer.events.data.connect(self.announce, position="last")

    def _content_changed(self, event: Any) -> None:
        self.is_drawn_in |= isinstance(event.source, Points | Shapes) and event.type == "data"
        self.work_changed.emit()

    def need_objects(self) -> Objects:
        if self.objects is None:
            raise StereologyError(
                "There are no objects yet. Click on some, or choose a Labels layer."
            )
        return self.objects

    @property
    def objects(self) -> Objects | None:
        """The chosen labels."""
        return None if self.labels is None else self.objects_in(self.labels)

    def objects_in(self, layer: Labels) -> Objects:
        if layer not in self._objects:
            self._objects[layer] = objects = Objects(layer, self.history, self._view)
            objects.changed.connect(partial(self._objects_changed, layer))
            objects.tracker.settled.connect(self.reading_ended)
            objects.selection_changed.connect(self._selection_changed)
        return self._objects[layer]

    @property
    def cells(self) -> Labels | None:
        """The layer in which cells are traced on the chosen stack."""
        stack = self.ids_of(self.image) if self.image else ()
        own = (n for n in self.layers(Labels) if notes(n).are_cells and notes(n).drawn_on in stack)
        return next(own, None)

    def new_cells(self) -> Objects:
        layer = self._empty_labels(
            {"name": "Cells", "opacity": 0.35}, are_cells=True, on_request=True
        )
        self.objects_in(layer).tracker.start_empty()
        return self.objects_in(layer)

    def mask(self, part: str) -> Layer | None:
        """The layer that is this part of the chosen stack's reference space."""
        wanted = self.image and notes(self.first_channel(self.image)).space.parts.get(part)
        return self.showing(wanted) if wanted else None

    def new_mask(self, part: str) -> Objects:
        """Add an empty one, which is never taken for the objects."""
        layer = self._empty_labels({"name": PART_NAMES[part], "opacity": 0.35}, on_request=True)
        self.objects_in(layer).tracker.start_empty()
        stack = self.first_channel(self.need_image())
        self.adjust(stack, "a new mask", "space", **{part: notes(layer).id})
        return self.objects_in(layer)

    def new_labels(self) -> Objects:
        """Add an empty layer of objects on the chosen stack, and choose it."""
        layer = self._empty_labels(
            {"name": "Objects", "opacity": 0.6, "colormap": colour_table({})}
        )
        self.pick_labels(layer)
        self.objects_in(layer).tracker.start_empty()
        return self.objects_in(layer)

    def _empty_labels(self, look: dict[str, Any], **values: Any) -> Labels:
        image = self.need_image()
        placing = placed_like(image, drawn_on=notes(image).id, **values)
        return self.viewer.add_labels(empty_labels(stack_data(image).shape), **look, **placing)

    def _view(self) -> View:
        dims = self.viewer.dims
        return View(dims.point, dims.displayed, dims.thickness)

    def _edited(self, layer: Layer) -> None:
        self.edits += 1
        self._versions[layer] = new_id()

    def clear(self, but: Sequence[Layer] = ()) -> None:
        """Make room for another sample."""
        chosen, fresh, self.newcomer = self.chosen, self.just_opened, None
        with self.history.paused():
            for layer in [n for n in self.viewer.layers if n not in but][::-1]:
                self.take_out(layer)
        self.history.clear()
        for layer in list(self.as_opened):
            placing, _ = self.as_opened.pop(layer)
            if layer in fresh and layer in but:
                self.as_opened[layer] = placing, self.history.mark
        self._objects = {layer: own for layer, own in self._objects.items() if layer in but}
        self._runs = {layer: own for layer, own in self._runs.items() if layer in but}
        self.memory, self._before_deleting = Memory(), ([], Chosen())
        self.choose(chosen.among(but))

    @contextmanager
    def set_aside(self, first: Layer) -> Iterator[None]:
        """What is cleared away inside this comes back as it was, with ``first`` as a newcomer."""
        present, chosen = self.layers(Layer), self.own_choice
        objects, runs = self._objects.copy(), self._runs.copy()
        fresh = {layer: self.as_opened[layer][0] for layer in self.just_opened}
        try:
            yield
        finally:
            if first not in self.viewer.layers:
                self._objects |= objects
                self._runs |= runs
                self.as_opened.update({n: (own, self.history.mark) for n, own in fresh.items()})
                self._put_back(present, Newcomer(first, tuple(self.layers(Layer)), self.chosen))
                self.choose(chosen)

    def _put_back(self, layers: list[Layer], new: Newcomer) -> None:
        with self.history.paused(), self.inputs_changed.blocked(), self.work_changed.blocked():
            self.newcomer = new
            for layer in layers:
                disguise(layer, None)  # It has the code of a sample that is no more.
                self.viewer.add_layer(layer)

    def _objects_changed(self, layer: Labels) -> None:
        if layer not in self._objects:
            return
        before, self._runs[layer] = self._runs.get(layer), self._objects[layer].tracker.runs
        if before is not None and before is not self._runs[layer]:
            self._edited(layer)
        self.objects_changed.emit()
        self.work_changed.emit()
        self._recolour()

    def _selection_changed(self) -> None:
        self.peek(False)

    def peek(self, is_peeking: bool) -> None:
        self.is_peeking = is_peeking
        self.selection_changed.emit()
        self._recolour()

    @property
    def audited_tile(self) -> Box | None:
        """Of an audit that is under way. The review and the sweep keep to it."""
        audit = self.labels and notes(self.labels).audit
        return audit.box if audit and not audit.is_finished else None

    def show_counted(self, weights: pd.Series | None) -> None:
        self.weights = weights
        self.count_changed.emit()
        self._recolour()

    def _recolour(self) -> None:
        """One edit brings several changes, and each new colour map costs a redraw."""
        self.colouring.start()

    def _recolour_now(self) -> None:
        if self.objects is not None and self.objects.tracker.is_behind:
            return self.colouring.start()  # What is being read would need new colours again.
        if self.viewer and self.objects is not None and self.objects.tracker.runs is not None:
            recolour(self.objects, self.classes, self.weights, is_hidden=self.is_peeking)

    @property
    def classes(self) -> list[str]:
        table = pd.DataFrame() if self.objects is None else self.objects.table
        found = table["class"].dropna().astype(str).unique() if "class" in table else []
        return list(dict.fromkeys([UNCLASSIFIED, ASYMMETRIC, SYMMETRIC, *self.own_classes, *found]))

    def section(self, stack: Layer) -> int:
        """The section of a stack that is on show, or the nearest to it."""
        z = round(stack.world_to_data(self.viewer.dims.point)[0])
        return int(np.clip(z, 0, stack_data(stack).shape[0] - 1))

    def go_to_section(self, stack: Layer, z: int) -> None:
        self.viewer.dims.set_point(-3, stack.data_to_world((z, 0, 0))[0])

    def fly_to(self, layer: Layer, voxel: Any) -> None:
        self.fly_to_world(np.asarray(layer.data_to_world(voxel)))

    def fly_to_world(self, world: np.ndarray) -> None:
        dims = self.viewer.dims
        point = (*dims.point[: dims.ndim - len(world)], *world.tolist())
        # All at once, and as the sliders would round it. Each change has every layer sliced anew.
        steps = zip(point, dims.range, strict=True)
        dims.current_step = tuple(round((at - n.start) / (n.step or 1)) for at, n in steps)
        self.viewer.scene.camera.center = tuple(point[axis] for axis in dims.displayed)

    def fly_to_object(self, label: int) -> None:
        objects = self.need_objects()
        voxels = np.transpose(objects.current_indices(label))
        if len(voxels):
            self.fly_to(objects.layer, heart(voxels))


def _differs(a: Any, b: Any) -> bool:
    return isinstance(a, np.ndarray) or isinstance(b, np.ndarray) or a != b


def heart(voxels: np.ndarray) -> np.ndarray:
    """The middle voxel of the largest profile. A curved object's centroid may lie outside it."""
    areas = np.bincount(voxels[:, 0])
    largest = np.flatnonzero(areas == areas.max())
    profile = voxels[voxels[:, 0] == largest[len(largest) // 2]]
    return profile[((profile - profile.mean(axis=0)) ** 2).sum(axis=1).argmin()]
