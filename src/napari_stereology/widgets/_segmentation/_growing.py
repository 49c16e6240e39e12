"""From a click to an object, and the slider that adjusts it."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSlider, QWidget

from ..._blocks.arrays import Array, Indices, Progress, read
from ..._common.errors import StereologyError
from ...objects import Runs
from ...objects._classes import CLICKED, UNCLASSIFIED
from ...objects._drawing import as_labels
from ...objects._gaps import cutting_sections, owners_across
from ...objects._runs import scan
from ...objects._splitting import split_objects
from ...segmentation import Region, grow
from ...segmentation._doubts import Build, build_of, doubts
from ...segmentation._grow import voxel_inside
from ...study._work.memory import Keyed
from .._bridge import layers
from .._bridge.objects import SEARCH, Objects
from .._bridge.overlays import ALIGNMENT_PREVIEW, find_overlay
from .._bridge.session import heart
from .._dock.dock import Dock
from .._dock.inputs import LayerChoice
from .._parts.controls import Fold, choice, column, number, row, set_quietly, tamed, tick
from ._classing import Classing
from ._lost import lost_sections
from ._occupied import Occupied

_STEPS, _EXAMPLES = 200, 12
_POLARITIES = {"Dark or bright, as clicked": "auto", "Dark": "dark", "Bright": "bright"}


@dataclass(eq=False)
class _Growth:
    objects: Objects
    label: int
    #: The voxels that this click added, and that the slider may take back.
    added: Indices = (np.empty(0, int),) * 3


def _build(image: Keyed[Array], one: Runs) -> Build:
    return build_of(image.value, one.indices(one.labels[0]))


class Growing(QWidget):
    def __init__(self, dock: Dock, classing: Classing) -> None:
        super().__init__()
        self._dock, self._session, self._classing = dock, dock.session, classing
        # Only the last region is kept: each holds a piece of the image, and the history is long.
        self._last: tuple[_Growth, Region] | None = None
        self._mends = 0
        #: While clicks are meant for another tool.
        self.is_paused = False
        tip = "A click grows an object, or chooses one. Shift-click adds a piece to the chosen one."
        self.active = tick("Click to grow an object (G)", tip, checked=True)
        tip = "How far from the seed's grey the last object reaches. Keys: J less, K more."
        self.slider = tamed(QSlider(Qt.Orientation.Horizontal), tip)
        self.slider.setRange(0, _STEPS)
        self.slider.setEnabled(False)
        self.slider.valueChanged.connect(dock.guarded(self._adjust))
        self._value = QLabel("auto")
        sliding = row("Tolerance", self.slider, self._value)
        sliding.layout().setStretch(1, 6)
        tip = "Outlines that confine growing and searching, from their first section to their last."
        self.region = LayerChoice(dock, Shapes, tip, none="(the whole stack)")
        self.region.show_layer(self._session.region)
        self.region.activated.connect(lambda: setattr(self._session, "region", self.region.layer))
        self.polarity = choice(
            "Whether objects are darker or brighter than their surroundings.", _POLARITIES
        )
        self.max_size = number("A leak stops at this width.", unit="µm", blank="automatic")
        self.split = dock.button(
            "Split a mask", "Number each connected piece, in a new layer.", self._split
        )
        self.copy = dock.button("Editable copy", "Copy labels that cannot be edited.", self._copy)
        tip = "Merge objects that face each other across a section without labels."
        self.join = dock.button("Join across lost sections", tip, self._join)
        self.options = Fold(
            "More options",
            row("Objects are", self.polarity),
            row("Size limit", self.max_size),
            row(self.copy, self.split),
            self.join,
        )
        column(self.active, sliding, row("Stay within", self.region), self.options, on=self)
        dock.on_click(self._clicked)
        dock.listen(dock.jobs.failed, self._failed)
        dock.key("G", self.active.toggle)
        dock.listen(self._session.selection_changed, self._follow_choice)

    @property
    def _takes_clicks(self) -> bool:
        """Not those of a brush or another tool, nor those in another dock's points or shapes."""
        active = self._dock.viewer.layers.selection.active
        is_meant = isinstance(active, Image | Labels) or self._dock.is_in_front
        is_free = active is None or (is_meant and active.mode == "pan_zoom")
        return is_free and self.active.isChecked() and not self.is_paused

    def _clicked(self, event: Any) -> None:
        if not self._takes_clicks or "Control" in event.modifiers:
            return
        if find_overlay(self._dock.viewer, ALIGNMENT_PREVIEW) is not None:
            raise StereologyError(
                "The alignment preview covers the stack. Leave the Alignment dock's 'By hand' tab."
            )
        if self._dock.viewer.dims.ndisplay == 3:
            raise StereologyError("Switch to the 2D view to click on objects.")
        add, objects = "Shift" in event.modifiers, self._session.objects
        if self._session.image is None and objects is not None:
            return self._choose_without_image(objects, event.position, add)
        image = self._session.need_image()
        layers.spacing_um(image)
        self.seed(image.world_to_data(event.position), add=add)

    def _choose_without_image(self, objects: Objects, world: Any, add: bool) -> None:
        if not add:
            objects.select([])  # After a miss, the next key must not hit the one chosen before.
        data = layers.stack_data(objects.layer)
        voxel = voxel_inside(objects.layer.world_to_data(world), data.shape)
        if not (there := int(read(data, tuple(voxel)))):
            raise StereologyError("There is no object here. To grow one, open their stack.")
        self._choose(objects, there, add)

    def _choose(self, objects: Objects, label: int, add: bool) -> None:
        objects.select([*objects.selected, label] if add else [label])
        note = " It is a proposal: a class key accepts it." * (label in objects.unreviewed)
        self._dock.say(f"Object {label} is chosen.{note}")

    def seed(self, position: Any, *, add: bool = False) -> None:
        """Grow an object at a position in voxels, or choose the one that is there."""
        image = self._session.need_image()
        layers.spacing_um(image)
        voxel = voxel_inside(position, layers.stack_data(image).shape)
        objects = self._session.objects or self._session.new_labels()
        layers.check_same_grid(objects.layer, image)
        if there := int(read(layers.stack_data(objects.layer), tuple(voxel))):
            return self._choose(objects, there, add)
        is_piece = add and bool(objects.selected)
        if self._dock.jobs.is_doing(SEARCH):
            objects.select([])
            raise StereologyError(
                "A search is running. Wait for it, or cancel it, and click again."
            )
        objects.editable_data()
        label = objects.selected[-1] if is_piece else objects.new_labels()[0]
        self._grow(objects, voxel, label, "piece" if is_piece else "new")

    def _failed(self) -> None:
        """The key that follows a failed click must not hit the object that was chosen before."""
        if self._dock.jobs.is_doing("Growing") and self._session.objects is not None:
            self._session.objects.select([])

    def regrow(self, objects: Objects, label: int) -> None:
        """Replace an object by what a click on its middle gives."""
        self._grow(objects, heart(np.transpose(objects.current_indices(label))), label, "again")

    def _grow(self, objects: Objects, voxel: np.ndarray, label: int, how: str) -> None:
        image, labels = self._session.need_image(), objects.editable_data()
        data, spacing = layers.stack_data(image), layers.spacing_um(image)
        layers.check_same_grid(objects.layer, image)
        work = partial(
            grow,
            data,
            voxel.tolist(),
            spacing=spacing,
            polarity=self.polarity.currentData(),
            occupied=Occupied(self._session, labels, [label]),
            max_size_um=self.max_size.value() or None,
            suspect=layers.suspect_sections(image),
        )
        then = partial(self._grown, objects, label, how)
        self._dock.jobs.submit("Growing", lambda _: work(), then)

    def _grown(self, objects: Objects, label: int, how: str, region: Region) -> None:
        growth = _Growth(objects, label)
        self._last = growth, region
        # The tracker announces the object once it is measured. Until then the window can draw it.
        with (
            self._session.history.step(f"growing object {label}", growth),
            objects.changed.blocked(),
        ):
            if how == "again":
                objects.paint(objects.current_indices(label), 0, over=label)
            self._show(growth, region)
            if how == "new":
                self._classing.class_new_object(objects, label)
            elif how == "again":
                objects.annotate([label], outline=CLICKED, mended=None)
            elif label in objects.unreviewed:
                objects.note_mended([label])
        self._mends = objects.mends
        objects.select([label])
        if not objects.layer.visible:  # Setting it anyway would have the whole stack reread.
            objects.layer.visible = True
        set_quietly(self.slider, round(_STEPS * region.tolerance / (region.contrast or 1)))
        if how != "piece" and len(growth.added[0]) and not region.warnings:
            self._compare(growth)

    def _compare(self, growth: _Growth) -> None:
        """With the newest of the reviewed objects."""
        runs, layer = growth.objects.runs, self._session.need_image()
        image = Keyed((layers.notes(layer).id, id(layer.data)), layers.stack_data(layer))
        others = runs.labels.difference([*growth.objects.unreviewed, growth.label])[-_EXAMPLES:]
        voxels, message, memory = growth.added, self._dock.status.text(), self._session.memory

        def show(found: tuple[str, ...]) -> None:
            if found and self._dock.status.text().startswith(f"Object {growth.label}:"):
                self._dock.say(message, found)

        def work(_: Progress) -> tuple[str, ...]:
            builds = [memory(_build, image, runs.only([n]), many=True) for n in others]
            return doubts(build_of(image.value, voxels), builds)

        self._dock.jobs.submit("Comparing", work, show, topic="comparing")

    def _show(self, growth: _Growth, region: Region) -> None:
        objects, label, before = growth.objects, growth.label, growth.added
        with self._session.history.step(f"adjusting object {label}", growth):
            objects.paint(before, 0, over=label)
            after = objects.paint(region.indices, label)
            remember = partial(setattr, growth, "added")
            remember(after)
            self._session.history.record("", partial(remember, before), partial(remember, after))
        self._value.setText(f"{region.tolerance:.3g}")
        sections = len(np.unique(after[0]))
        message = f"Object {label}: {len(after[0]):,} voxels in {sections} section(s)."
        self._dock.say(message, region.warnings)

    def nudge(self, sign: int) -> None:
        self.slider.setValue(self.slider.value() + 5 * sign)

    @property
    def is_adjustable(self) -> bool:
        """Whether the chosen object is the one that was grown last, and has not been mended."""
        if self._last is None:
            return False
        growth = self._last[0]
        objects, label, added = growth.objects, growth.label, growth.added
        is_chosen = objects.layer is self._session.labels and objects.selected == (label,)
        return is_chosen and objects.mends == self._mends and objects.holds(label, added)

    def _follow_choice(self) -> None:
        self.slider.setEnabled(self.is_adjustable)

    def _adjust(self) -> None:
        if self._last is None or not self.is_adjustable:
            raise StereologyError("The slider adjusts the object grown last. Click on one first.")
        growth, region = self._last
        tolerance = self.slider.value() / _STEPS * region.contrast
        self._dock.jobs.submit(
            "Growing",
            lambda _: region.with_tolerance(tolerance),
            partial(self._show, growth),
            topic="tolerance",
        )

    def _copy(self) -> None:
        source = self._session.need_objects().layer
        work = partial(layers.editable_copy, layers.stack_data(source))
        self._dock.jobs.submit("Copying", work, partial(self._add, source, source.features.copy()))

    def _split(self) -> None:
        source = self._session.need_objects().layer
        data, lost = layers.stack_data(source), lost_sections(self._session, source)
        spacing = layers.spacing_or_voxels(source)

        def work(progress: Any) -> tuple[Array, tuple[str, ...]]:
            runs, warnings = split_objects(scan(data, progress=progress), spacing, lost(None))
            return as_labels(runs), warnings

        def show(found: tuple[Array, tuple[str, ...]]) -> None:
            self._add(source, None, found[0])
            self._dock.say("Each connected piece is an object in the new layer.", found[1])

        self._dock.jobs.submit("Splitting", work, show)

    def _join(self) -> None:
        objects = self._session.need_objects()
        runs, spacing = objects.tracker.current_runs(objects.runs), layers.spacing_um(objects.layer)
        owners = owners_across(runs, cutting_sections(runs, spacing), spacing)
        pieces = [n for n in zip(runs.labels, owners.tolist(), strict=True) if n[0] != n[1]]
        with self._session.history.step("joining across lost sections"):
            for label, owner in pieces:
                if objects.classes[owner] == UNCLASSIFIED != objects.classes[label]:
                    objects.annotate([owner], **{"class": objects.classes[label]})
                objects.merge(label, owner)
        self._dock.say(f"Pieces that have joined another: {len(pieces)}. U undoes it.")

    def _add(self, source: Labels, features: Any, data: Array) -> None:
        source.visible = False
        options = {"name": source.name, "features": features, **layers.placed_like(source)}
        # Without its transform, a copy would be counted where the original is refused.
        options |= {name: getattr(source, name) for name in ("affine", "rotate", "shear")}
        self._session.choose_labels(self._dock.viewer.add_labels(data, **options))
