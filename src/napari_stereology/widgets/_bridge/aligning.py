"""A raw stack, its alignment, and the aligned layer that shows it.

The raw layer's notes hold the alignment that is being worked on. The aligned layer's hold the one
that it shows, and the work on it is carried along whenever that changes.
"""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Points, Shapes

from ..._blocks.arrays import Progress
from ..._common.errors import StereologyError, first_few
from ...alignment import Alignment
from ...study._analyses.traced_dendrites import untouched_dendrites, with_untouched
from ...study._work.bricks import BrickPlan, tissue_in
from ...study._work.carrying import (
    carried_bricks,
    carried_features,
    carried_labels,
    carried_notes,
    loss_warnings,
)
from ...study._work.memory import digest
from ...study._work.notes import OTHER_ALIGNMENT, Notes
from ...study._work.tracings import CavalieriPoints, DendritePaths, Marks
from . import layers
from .layers import notes
from .newcomers import Chosen
from .session import Session
from .shapes import in_voxels

TRACINGS = (Labels, Points, Shapes)
_KEPT = (
    *("features", "opacity", "size", "symbol", "shape_type", "edge_width", "text"),
    *("face_color", "edge_color", "border_color"),
)


@dataclass(frozen=True)
class Realigned:
    alignment: Alignment
    #: For each tracing, its data and its notes in that alignment.
    tracings: dict[Layer, tuple[Any, Notes]]
    bricks: BrickPlan | None
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class CarriedIn:
    data: Any
    notes: Notes
    warnings: list[str]


class SectionSeries:
    def __init__(self, session: Session) -> None:
        """For the chosen stack, which may be the raw or the aligned one."""
        self._session, chosen = session, session.need_image()
        images = session.layers(Image)
        sources = [notes(n).aligned_from for n in images if _are_channels(session, n, chosen)]
        # Where a raw channel has been deleted, the aligned ones are all there is to start from.
        is_whole = all(source and session.showing(source) for source in sources)
        raw = session.showing(notes(chosen).aligned_from) if is_whole else chosen
        # All channels have the alignment of the one that was aligned first.
        leaders = [notes(n).aligned_from for n in images if session.first_channel(n) is n]
        channels = (n for n in images if _are_channels(session, n, raw))
        self.raw = next((n for n in channels if notes(n).id in leaders), raw)
        self.data = layers.stack_data(self.raw)

    @property
    def _channels(self) -> list[Image]:
        """As they are now, since an undo must also move those that have come later."""
        return [n for n in self._session.layers(Image) if _are_channels(self._session, n, self.raw)]

    @property
    def aligned(self) -> Image | None:
        return self._aligned_from(self.raw)

    def _aligned_from(self, raw: Image) -> Image | None:
        images = self._session.layers(Image)
        return next((n for n in images if notes(n).aligned_from == notes(raw).id), None)

    @property
    def _stack(self) -> Notes:
        """Of the layer that has the bricks and the reference space."""
        return notes(self.aligned or self._session.first_channel(self.raw))

    @property
    def _stack_ids(self) -> set[str]:
        """Of all channels that tracings may lie on."""
        own = map(self._aligned_from, self._channels) if self.aligned else self._channels
        stack = self._stack
        return {stack.id, stack.stack_id, *(notes(n).id for n in own if n is not None)}

    def need_aligned(self) -> Image:
        if self.aligned is None:
            raise StereologyError("There is no aligned stack yet. Press Align first.")
        if self.is_pending:
            raise StereologyError(
                "Your last corrections are not in the aligned stack. Update it first."
            )
        return self.aligned

    @property
    def alignment(self) -> Alignment:
        if (found := notes(self.raw).alignment) is None:
            layers.annotate(
                self.raw, alignment=(found := self.shown or Alignment.unaligned(self.data))
            )
        return found

    @property
    def shown(self) -> Alignment | None:
        return None if self.aligned is None else notes(self.aligned).shows

    @property
    def is_pending(self) -> bool:
        shown = self.shown or Alignment.unaligned(self.data)
        return shown is not self.alignment and shown.identity != self.alignment.identity

    @property
    def section(self) -> int:
        """The one on show, in the order of the aligned stack."""
        return min(self._session.section(self.aligned or self.raw), len(self.alignment) - 1)

    def edit(self, alignment: Alignment, name: str) -> None:
        def put(value: Alignment) -> None:
            layers.annotate(self.raw, alignment=value)
            self._session.alignment_changed.emit()

        self._session.history.record(name, partial(put, self.alignment), partial(put, alignment))
        put(alignment)

    def traced(self) -> list[Layer]:
        """The layers that were drawn on the aligned stack, or before there was one, on the raw."""
        stack, ids = self._stack, self._stack_ids
        used = {*stack.space.parts.values()}
        # Objects from a file belong to the stack on which they have been counted.
        if (labels := self._session.labels) and stack.bricks and self._fits(labels):
            used.add(notes(labels).id)

        for layer in self._session.layers(Points):
            if (
                isinstance(role := notes(layer).role, DendritePaths)
                and ids & notes(layer).belongs_to
            ):
                sources = [own.source.layer for own in role.segments.values() if own.source]
                wanted = map(self._session.showing, [*sources, role.synapses])
                used |= {notes(n).id for n in wanted if n is not None and self._fits(n)}

        def is_traced(layer: Layer) -> bool:
            if notes(layer).id in used:
                return layer.ndim == 3 or (isinstance(layer, Shapes) and bool(layer.data))
            return layer.ndim == 3 and bool(ids & notes(layer).belongs_to)

        return list(filter(is_traced, self._session.layers(TRACINGS)))

    def _fits(self, labels: Labels) -> bool:
        on, is_free = self.aligned or self.raw, notes(labels).drawn_on in ("", *self._stack_ids)
        return is_free and layers.same_shape(labels, on) and layers.same_place(labels, on)

    @property
    def revision(self) -> Any:
        """Changes with an edit that carrying, if it had begun before, would leave behind."""
        traced = self.traced()
        drawn = [n.data for n in traced if not isinstance(n, Labels)]
        tables = [n.features for n in traced]
        return [notes(n) for n in traced], digest((drawn, tables)), traced and self._session.edits

    def realigner(self) -> Callable[[Alignment, Progress], Realigned]:
        """Work that carries all that lies on the stack into an alignment. Safe in a worker."""
        drawn_on, plan = self.shown, self._stack.bricks
        carriers = {layer: self.carrier(layer, drawn_on) for layer in self.traced()}
        labels = {n: (n.name, layers.stack_data(n)) for n in carriers if isinstance(n, Labels)}
        left = self._left_behind(carriers)

        def realign(to: Alignment, progress: Progress) -> Realigned:
            if drawn_on is not None and to.placing == drawn_on.placing:
                return Realigned(to, {}, plan, to.warnings)
            bricks = plan and carried_bricks(plan, to, drawn_on)
            if bricks is not None:
                tissue = tissue_in(to.apply(self.data), progress, to.fold_mask())
                bricks = replace(bricks, tissue=tissue)
            tracings = {layer: carry(to, progress) for layer, carry in carriers.items()}
            lost = [
                warning
                for layer, (name, data) in labels.items()
                for warning in loss_warnings(name, data, tracings[layer][0])
            ]
            return Realigned(to, tracings, bricks, (*lost, *left, *to.warnings))

        return realign

    def _left_behind(self, carried: Container[Layer]) -> list[str]:
        """Nothing tells whether tracings from elsewhere lie on this stack, until they count."""
        names = [
            repr(layer.name)
            for layer in self._session.layers(TRACINGS)
            if layer not in carried and layer.ndim == 3 and not notes(layer).belongs_to
        ]
        warning = (
            f"These have not moved with the sections: {first_few(names, 5)}. "
            "If they lie on the raw sections, press Carry under Result."
        )
        return [warning] if names else []

    def show(self, new: Realigned, name: str) -> None:
        """Make an alignment the one shown, with the carried data in place of each tracing."""
        session, is_first, labels = self._session, self.aligned is None, self._session.labels
        has_paths = any(isinstance(notes(n).role, DendritePaths) for n in new.tracings)
        untouched = untouched_dendrites(session.work()) if has_paths else []
        with session.history.step(name):
            self.edit(new.alignment, name)
            before = self.shown or Alignment.unaligned(self.data)
            stack = self._stack
            undo = partial(self._put, before, stack.bricks)
            session.history.record(name, undo, partial(self._put, new.alignment, new.bricks))
            aligned = self._put(new.alignment, new.bricks)
            if is_first:
                layers.annotate(aligned, space=stack.space, counting=stack.counting)
                if labels in new.tracings:
                    session.choose_labels(labels)
            for layer, (data, own) in new.tracings.items():
                self.replace(layer, data, own, before, is_first=is_first)
            if untouched and (found := with_untouched(session.work(), untouched)):
                session.edit(session.showing(found[0]), name, role=found[1])
        if session.image in self._channels:  # The work has moved, and the raw sections have not.
            session.show_image(self._aligned_from(session.image))
        session.go_to_section(aligned, self.section)
        session.alignment_changed.emit()

    def _put(self, alignment: Alignment, bricks: BrickPlan | None) -> Image:
        aligned, chosen = self._show_on(self.raw, alignment, bricks=bricks), self._session.chosen
        for raw in self._channels:
            if raw is not self.raw:
                layers.annotate(raw, alignment=None)
                self._show_on(raw, alignment, channel_of=notes(aligned).stack_id)
                self._session.choose(chosen)
        return aligned

    def add_channel(self, raw: Image) -> Image:
        """Show a further raw channel in the alignment, which it follows from now on."""
        assert self.shown is not None
        return self._show_on(raw, self.shown, channel_of=self._stack.stack_id)

    def _show_on(self, raw: Image, alignment: Alignment, **more: Any) -> Image:
        data, layer = alignment.apply(layers.stack_data(raw)), self._aligned_from(raw)
        if layer is None:
            own = {"aligned_from": notes(raw).id, "known_um": notes(raw).known_um, **more}
            look = {n: getattr(raw, n) for n in ("contrast_limits", "colormap", "blending")}
            raw.visible = False
            layer = Image(
                data, name=raw.name + layers.ALIGNED, **look, **layers.placed_like(raw, **own)
            )
            everything = self._session.viewer.layers
            everything.insert(everything.index(raw) + 1, layer)
        warnings = (*notes(raw).warnings, *alignment.warnings)
        layers.annotate(layer, shows=alignment, warnings=warnings, **more)
        layers.name_as_shown(layer)
        layer.data = data
        return layer

    def replace(
        self,
        old: Layer,
        data: Any,
        carried: Notes,
        drawn_on: Alignment | None = None,
        *,
        is_first: bool = False,
    ) -> None:
        """Resampling loses a little, so the old layer is hidden rather than overwritten.

        The new one takes its id, and with that its place in every setting that names it.
        """
        _, state, kind = old.as_layer_data_tuple()
        state = {key: state[key] for key in _KEPT if key in state}
        if isinstance(old, Labels):
            state["features"] = carried_features(old.features, self.alignment, drawn_on)
        if old.ndim == 2:
            depth = len(data) // len(old.data)
            state = {"shape_type": state["shape_type"] * depth, "opacity": old.opacity}
            state |= {name: getattr(old, name)[0] for name in ("face_color", "edge_color")}
        state |= layers.placed_like(self.raw)
        new, name, stack = Layer.create(data, state, kind), old.name, notes(self.need_aligned()).id
        # Undoing the first alignment leaves the aligned layer, which then shows the raw sections.
        own = {old: _moved_to(notes(old), stack, old) if is_first else notes(old)}
        own[new] = _moved_to(carried, stack, self.need_aligned())
        if (channel := self._aligned_channel(notes(old).drawn_on)) is not None:
            own[new] = replace(own[new], drawn_on=notes(channel).id)

        def swap(leaving: Layer, coming: Layer) -> None:
            session, shrinkage = self._session, notes(leaving).shrinkage
            was = session.chosen
            retired = Notes(shrinkage=shrinkage, drawn_on=OTHER_ALIGNMENT, on_request=True)
            layers.set_notes(leaving, retired)
            layers.set_notes(coming, replace(own[coming], shrinkage=shrinkage))
            leaving.name, leaving.visible = f"{name} (other alignment)", False
            if coming not in session.viewer.layers:
                with session.history.paused():
                    session.viewer.add_layer(coming)
            coming.name, coming.visible = name, True
            if session.viewer.layers.selection.active is leaving:  # It would take the keys.
                session.viewer.layers.selection.active = coming
            session.choose(Chosen(*(coming if n is leaving else n for n in was)))

        self._session.history.record("", partial(swap, new, old), partial(swap, old, new))
        swap(old, new)

    def raw_carrier(self, layer: Layer, to: Alignment) -> Callable[[Progress], CarriedIn]:
        """Work that brings a layer from the raw sections into an alignment. Safe in a worker."""
        carry, name = self.carrier(layer, None), layer.name
        labels = layers.stack_data(layer) if isinstance(layer, Labels) else None

        def work(progress: Progress) -> CarriedIn:
            data, own = carry(to, progress)
            return CarriedIn(data, own, [] if labels is None else loss_warnings(name, labels, data))

        return work

    def take_in(self, layer: Layer, carried: CarriedIn) -> None:
        with self._session.history.step("carrying a layer"):
            self.replace(layer, carried.data, carried.notes)

    def _aligned_channel(self, drawn_on: str) -> Image | None:
        """The aligned layer of the channel that has this id, raw or aligned."""
        for raw in self._channels:
            aligned = self._aligned_from(raw)
            if aligned is not None and drawn_on in (notes(raw).id, notes(aligned).id):
                return aligned
        return None

    def carrier(
        self, layer: Layer, drawn_on: Alignment | None
    ) -> Callable[[Alignment, Progress], tuple[Any, Notes]]:
        """Work that gives a layer's data and notes in another alignment. Safe in a worker."""
        own, carry = notes(layer), self._data_carrier(layer, drawn_on)
        return lambda to, p: (carry(to, p), carried_notes(own, to, drawn_on, p))

    def _data_carrier(
        self, layer: Layer, drawn_on: Alignment | None
    ) -> Callable[[Alignment, Progress], Any]:
        if isinstance(layer, Labels):
            layers.check_same_grid(layer, self.raw if drawn_on is None else self.aligned)
            data = layers.stack_data(layer)
            return lambda to, progress: layers.editable_copy(
                carried_labels(data, to, drawn_on), progress
            )
        if layer.ndim != 3 and not (isinstance(layer, Shapes) and len(layer.data)):
            raise StereologyError(f"{layer.name!r} is 2D, so it belongs to no one section.")
        if isinstance(layer, Points):
            points = in_voxels(layer.data, layer, self.raw)
            return lambda to, _: to.carry_points(points, drawn_on=drawn_on)
        shapes = [in_voxels(shape, layer, self.raw) for shape in layer.data]
        if layer.ndim == 2:  # They hold on every section, and each section moves in its own way.
            return lambda to, _: _on_every_section(shapes, to, drawn_on)
        return lambda to, _: [to.carry_points(shape, drawn_on=drawn_on) for shape in shapes]


def _are_channels(session: Session, a: Image, b: Image) -> bool:
    """Of one stack, as their file has them or as the user has said."""

    def stack_of(image: Image) -> Any:
        own = notes(session.first_channel(image))
        part = own.file.part if own.file else None
        if own.file and isinstance(part, Mapping) and "channel" in part:
            return own.file.path, {**part, "channel": None}
        return own.id

    return stack_of(a) == stack_of(b) and layers.same_shape(a, b)


def _on_every_section(
    shapes: list[np.ndarray], to: Alignment, drawn_on: Alignment | None
) -> list[np.ndarray]:
    depth = len(to.source_shapes if drawn_on is None else drawn_on)
    copies = [[np.insert(n, 0, z, axis=1) for n in shapes] for z in range(depth)]
    carried = [[to.carry_points(n, drawn_on=drawn_on) for n in own] for own in copies]
    # A section that has been put in takes those of the nearest.
    nearest = [min(carried, key=lambda own: abs(own[0][0, 0] - z)) for z in range(len(to))]
    return [np.insert(n[:, 1:], 0, z, axis=1) for z, own in enumerate(nearest) for n in own]


def _moved_to(own: Notes, stack: str, like: Layer) -> Notes:
    role = own.role
    if isinstance(role, Marks | CavalieriPoints):
        role = replace(role, stack=stack)
    elif isinstance(role, DendritePaths) and isinstance(like, Image):
        role = replace(role, stack_shape=tuple(like.data.shape))
    return replace(own, drawn_on=stack, role=role)
