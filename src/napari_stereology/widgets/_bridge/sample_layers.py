"""What it means for the sample when a layer comes or goes."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from napari.layers import Image, Labels, Layer, Points, Shapes
from napari.utils.notifications import show_info
from qtpy.QtCore import QTimer

from ...study._work.notes import new_id, raw_among
from . import calibration
from .batches import by_sample, later_by_sample
from .choice import Choice
from .history import History
from .layers import (
    annotate,
    notes,
    origin,
    overlay_role,
    place,
    placed_like,
    same_place,
    same_shape,
)
from .namesakes import are_rather_counted, has_name_of, likelihood, namesake
from .newcomers import Chosen, Newcomer, may_be_another_sample, sorted_by_name
from .units import convert_all, convert_to_um, dismiss_warning_of_units, lend_unit

_DELETING = "deleting a layer"


class SampleLayers(Choice, ABC):
    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.history = History()
        #: Whether the sample has been given an animal or a group.
        self.is_named = False
        self._before_deleting: tuple[list[Layer], Chosen] = [], Chosen()
        #: Where labels lay before they met the sample, and the history's mark at that time.
        self.as_opened: weakref.WeakKeyDictionary[Layer, tuple[dict[str, Any], object]]
        self.as_opened = weakref.WeakKeyDictionary()
        #: For labels with a stack's voxel size: where they lay before, and that stack's id.
        self._lent: weakref.WeakKeyDictionary[Layer, tuple[dict[str, Any], str]]
        self._lent = weakref.WeakKeyDictionary()
        #: Labels that came after a newcomer, and have been sorted into the sample.
        self._drawn_in: weakref.WeakSet[Layer] = weakref.WeakSet()
        convert_all(viewer)
        for labels in self.layers(Labels):
            self._note_as_opened(labels)
        for layer in viewer.layers:
            self.lend_voxel_size(layer)
            self._adopt(layer)
        if self.image or self.labels:
            self.meet_again(self.layers((Image, Labels))[0])
        viewer.layers.events.inserted.connect(self._inserted)
        viewer.layers.events.removing.connect(self._removing)
        viewer.layers.events.removed.connect(self._removed)

    @abstractmethod
    def _follow(self, layer: Layer) -> None:
        """Begin to notice edits of a layer, if that has not been done before."""

    @abstractmethod
    def _note_doubt(self) -> None:
        """Before the objects may be left without an image to be compared with."""

    @property
    def cleared(self) -> tuple[list[Layer], Chosen] | None:
        """What the sample had, if the user's last step has been to empty the viewer."""
        is_cleared = self.history.last_name == _DELETING and not self.layers(Layer)
        return self._before_deleting if is_cleared else None

    def _inserted(self, event: Any) -> None:
        layer = event.value
        is_new = not self.history.is_replaying and not overlay_role(layer)
        if is_new:
            lend_unit(layer, self.viewer.layers)
            convert_to_um(layer)
            self._meet(layer)
        self._adopt(layer)
        if is_new and isinstance(layer, Image) and not notes(layer).made_from:
            self.hand_over_bricks(self.labels, layer)

    def _meet(self, layer: Layer) -> None:
        """Say how a layer that is new to the viewer stands to the sample."""
        present = [n for n in self.layers(Layer) if n is not layer]
        if notes(layer).id in [notes(n).id for n in present]:  # It is a duplicate.
            annotate(layer, id=new_id())
        if self._is_awaited(new := self._as_newcomer(layer, present)):
            # napari is still announcing the layer at its place in the list.
            QTimer.singleShot(0, self.raise_labels)
        # Its mitochondria, or another stack's labels, may have come first.
        elif not (self._is_likelier(layer) and are_rather_counted(layer, self.labels, self.image)):
            self._doubt(new, present)
        if isinstance(layer, Labels):
            self._note_as_opened(layer)
        self.sort_by_name()
        self._take_back_sizes(self.later_layers)
        self.lend_voxel_size(layer)
        if (stack := self.image or self.labels) is None or stack not in self.peers(layer):
            return
        if not isinstance(layer, Image) and calibration.join(layer, stack):
            show_info(f"{layer.name!r} has been corrected for the shrinkage of {stack.name!r}.")
        # What is drawn while an aligned stack is on show must follow it when it is realigned.
        is_tracing = isinstance(layer, Labels | Points | Shapes) and layer.ndim == 3
        is_unplaced = is_tracing and not notes(layer).drawn_on and origin(layer) is None
        if is_unplaced and stack.visible and notes(stack).aligned_from and same_place(layer, stack):
            annotate(layer, drawn_on=notes(stack).id)

    def _note_as_opened(self, labels: Layer) -> None:
        self.as_opened[labels] = placed_like(labels, labels.ndim), self.history.mark

    @property
    def just_opened(self) -> set[Layer]:
        """The labels since whose opening nothing has been done."""
        return {n for n, (_, mark) in self.as_opened.items() if mark is self.history.mark}

    def sort_by_name(self) -> None:
        """Between the sample and the newcomer. Only labels that were just opened may leave."""
        if (new := self.newcomer) is None or isinstance(new.layer, Points):
            return
        later, fresh = self.later_layers, self.just_opened
        self.newcomer = sorted_by_name(new, self.own_layers, later, fresh, self._drawn_in)
        for layer in set(later) ^ set(self.later_layers):
            if layer in fresh:  # They may have the size, or the shrinkage, of the other stack.
                place(layer, self.as_opened[layer][0])
            self.lend_voxel_size(layer)
            if layer in later and isinstance(layer, Labels) and self.own_choice.image:
                self._drawn_in.add(layer)
                calibration.join(layer, self.own_choice.image)

    def lend_voxel_size(self, new: Layer) -> None:
        """Labels without one take that of their sample's stack, whichever has come first."""
        peers = self.peers(new) if new in self.layers(Image) else [new]
        for labels in (n for n in self.layers(Labels) if n in peers):
            own = namesake(labels, self.layers(Image))
            if own is new and labels in self.just_opened and not all(notes(labels).known_um):
                place(labels, self.as_opened[labels][0])  # Another stack may have lent them one.
            before, stacks = placed_like(labels, labels.ndim), self.stacks_of(labels)
            if calibration.take_voxel_size(labels, stacks):
                self._lent[labels] = before, notes(stacks[0]).id
                dismiss_warning_of_units(self.viewer)
                # Short enough for napari to show whole, and with no name for a blind counter.
                show_info("The labels take their stack's voxel size.")

    def _take_back_sizes(self, layers: Iterable[Layer]) -> None:
        """From labels that turn out not to be of the stack that has lent them theirs."""
        for labels in [n for n in layers if n in self._lent]:
            before, lender = self._lent[labels][0], self.showing(self._lent[labels][1])
            if lender and lender not in self.stacks_of(labels) and same_place(labels, lender):
                place(labels, before)
                del self._lent[labels]

    def stacks_of(self, labels: Layer) -> list[Image]:
        """Those of their sample that they may lie on: their namesake, or any of their shape."""
        own, peers = namesake(labels, self.layers(Image)), self.peers(labels)
        fitting = (n for n in self.layers(Image) if n in peers and same_shape(n, labels))
        if self.newcomer and labels in (later := self.later_layers):  # They may be a sample.
            batch = next(own for own in later_by_sample(self.newcomer, later) if labels in own)
            fitting = (n for n in fitting if n in batch)
        return [image for image in fitting if own in (None, image)]

    def _doubt(self, new: Newcomer, present: list[Layer]) -> None:
        series = (getattr(notes(own).role, "stacks", ()) for own in self.layers(Layer))
        if any(notes(new.layer).id in own and len(own) > 1 for own in series):
            return
        if self.newcomer is None and may_be_another_sample(new, present, self.is_named):
            self.newcomer = new
            # Labels that are named for the stack are most likely a mask, which displaces nothing.
            is_mask = self.image and self.labels and has_name_of(new.layer, self.image)
            if not (isinstance(new.layer, Points) or (is_mask and isinstance(new.layer, Labels))):
                self.labels = self.region = None
                self.image = None if isinstance(new.layer, Labels) else self.image

    def _is_awaited(self, new: Newcomer) -> bool:
        """It is the stack that the labels, which have only just been opened, are named for."""
        labels = new.chosen.labels
        if self.newcomer or self.is_named or labels not in self.just_opened:
            return False
        # Files that disagree on the voxel size may well be of different tissue.
        fits = same_place(labels, new.layer) or calibration.may_lend(new.layer, labels)
        return new.is_first_image and fits and has_name_of(labels, new.layer)

    def meet_again(self, first: Layer) -> None:
        """Files that came together with this one have become a sample, and may yet be several."""
        batches, shown = by_sample(self.layers(Layer)), self.chosen
        own = next(batch for batch in batches if first in batch)
        batches.remove(own)
        while batches and self.newcomer is None:
            batch = batches.pop(0)
            self._doubt(Newcomer(batch[0], tuple(own), self.choice_among(own, shown)), own)
            own = [*own, *batch]
        self._take_back_sizes({*self.later_layers, *self.just_opened} & {*self.layers(Labels)})
        for labels in self.layers(Labels):
            self.lend_voxel_size(labels)
        # The docks may have shown the last sample, or another of these stacks.
        if self.newcomer is not None:
            self.choose(self.choice_among(batch, shown))
        elif shown.image is None or shown.labels is None:
            self.choose(self.choice_among(own, shown))

    def _as_newcomer(self, layer: Layer, present: list[Layer]) -> Newcomer:
        earlier, chosen = self._before_deleting
        stack = chosen.image or chosen.labels or next(iter(earlier), None)
        if self.history.last_name == _DELETING and stack not in present:
            return Newcomer(layer, tuple(dict.fromkeys([*earlier, *present])), chosen)
        return Newcomer(layer, tuple(present), self.chosen)

    def _adopt(self, layer: Layer) -> None:
        convert_to_um(layer)
        if overlay_role(layer):
            return
        self._follow(layer)
        if not self.is_on_show(layer):
            self.announce()
        # A grating or an overview must not displace the stack.
        elif isinstance(layer, Image) and layer.ndim >= min(getattr(self.image, "ndim", 0), 3):
            self.choose_image(layer)
        elif layer in self._offered() and (self.labels is None or self._is_likelier(layer)):
            self.choose_labels(layer)
        else:
            self.announce()

    def _is_likelier(self, layer: Layer) -> bool:
        """Than the chosen labels, if those were only just opened."""
        if not isinstance(layer, Labels) or self.labels not in self.just_opened:
            return False
        return likelihood(layer, self.image) > likelihood(self.labels, self.image)

    def _removing(self, event: Any) -> None:
        layer = self.viewer.layers[event.index]
        if isinstance(layer, Image):
            self._leave_to_channels(layer)
        if overlay_role(layer) or self.history.is_replaying:
            return
        if isinstance(layer, Image):
            self._note_doubt()
        if self.history.last_name != _DELETING:
            self._before_deleting = self.own_layers, self.own_choice
        # One stray click on the bin must not cost a day's tracing.
        undo = partial(self._bring_back, layer, event.index, self.chosen, self.newcomer)
        self.history.record(_DELETING, undo, partial(self.take_out, layer))

    def _leave_to_channels(self, image: Image) -> None:
        """Its bricks, and what was drawn on it, which must go on following the alignment."""
        if not (heirs := [n for n in self.channels(image) if n is not image]):
            return
        if self.first_channel(image) is image:
            self.hand_over_bricks(image, heirs[0])
            for other in heirs[1:]:  # Or they might be taken for the first.
                annotate(other, bricks=None)
        own, other = (raw_among(n, self.layers(Image), notes) for n in (image, heirs[0]))
        is_kin = own is other or (origin(own) is not None and origin(own) == origin(other))
        for drawn in (n for n in self.layers(Layer) if notes(n).drawn_on == notes(image).id):
            # An image from another file may be another animal's, so objects are compared with it.
            if is_kin or not isinstance(drawn, Labels):
                annotate(drawn, drawn_on=notes(heirs[0]).id)

    def _removed(self, event: Any) -> None:
        layer = event.value
        if layer is self.labels:
            self.labels, self.weights = None, None
        if layer is self.region:
            self.region = None
        if self.newcomer is not None and layer is self.newcomer.layer:
            self._forget_newcomer(self.newcomer)
        elif isinstance(layer, Image):
            self._do_without(layer)
        self.announce()

    def _do_without(self, image: Image) -> None:
        channels = [n for n in self.channels(image) if n is not image]
        if channels and image.visible and not any(n.visible for n in channels):
            channels[0].visible = True
        if image is self.image:
            self.hand_over_bricks(image, labels := self.labels)
            self.choose_image(next(iter([*channels, *self.layers(Image)[::-1]]), None))
            self.labels = labels or self.labels
            if labels and self.image and not channels:
                self.hand_over_bricks(image, self.first_channel(self.image))

    def _forget_newcomer(self, new: Newcomer) -> None:
        present = self.layers(Layer)
        later = [n for n in self.later_layers if isinstance(n, Image | Labels)]
        self.newcomer = replace(new, layer=later[0]) if later else None
        if later:
            return self.choose_image(next((n for n in later if isinstance(n, Image)), None))
        self.choose(new.chosen.among(present))

    def _bring_back(
        self, layer: Layer, index: int, chosen: Chosen, newcomer: Newcomer | None
    ) -> None:
        if layer not in self.viewer.layers:
            self.viewer.layers.insert(min(index, len(self.viewer.layers)), layer)
        if newcomer is not None and layer is newcomer.layer:
            self.newcomer = newcomer
        self.choose(chosen.among(self.layers(Layer)))

    def take_out(self, layer: Layer) -> None:
        if layer in self.viewer.layers:
            self.viewer.layers.remove(layer)
