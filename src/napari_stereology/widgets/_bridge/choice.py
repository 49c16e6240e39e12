"""Which of a viewer's layers are the sample's, and which of those the docks show."""

import weakref
from dataclasses import replace
from typing import Any

import pandas as pd
from napari.layers import Image, Labels, Layer, Shapes
from psygnal import Signal

from ..._common.errors import StereologyError
from ...study._work import layers as held
from ...study._work.notes import channel_ids, channels_among
from .layers import (
    annotate,
    is_calibrated,
    notes,
    overlay_role,
    same_place,
    same_shape,
)
from .namesakes import has_name_of, likelihood, namesake
from .newcomers import Chosen, Newcomer


class Choice:
    #: The chosen stack or labels, their calibration or notes, or the list of layers has changed.
    inputs_changed = Signal()
    #: Anything has changed that ``work`` gives.
    work_changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer = weakref.ref(viewer)
        self.image: Image | None = None
        self.labels: Labels | None = None
        #: The Shapes layer that confines growing and searching.
        self.region: Shapes | None = None
        #: Set by the brick dock while it is open, for the chosen labels.
        self.weights: pd.Series | None = None
        self.newcomer: Newcomer | None = None
        #: The objects that each stack was last shown with, and whether the user chose them.
        self._shown_with: weakref.WeakKeyDictionary[Layer, tuple[Labels, bool]]
        self._shown_with = weakref.WeakKeyDictionary()

    @property
    def viewer(self) -> Any:
        return self._viewer()

    def layers(self, kind: Any) -> list[Any]:
        """The user's layers of a kind, without those that docks draw for display alone."""
        return [n for n in self.viewer.layers if isinstance(n, kind) and not overlay_role(n)]

    def peers(self, layer: Layer) -> list[Layer]:
        """The layers that are sure to be of the same sample as this one, overlays included."""
        earlier = self.own_layers if self.newcomer else ()
        return [n for n in self.viewer.layers if (n in earlier) == (layer in earlier)]

    @property
    def own_layers(self) -> list[Layer]:
        """The sample's, which does not have a newcomer until the user says so."""
        present = self.layers(Layer)
        return present if self.newcomer is None else self.newcomer.of_the_sample(present)

    @property
    def own_choice(self) -> Chosen:
        return self.chosen if self.newcomer is None else self.newcomer.chosen

    @property
    def later_layers(self) -> list[Layer]:
        """The newcomer, and all that has come since."""
        own = self.own_layers
        return [layer for layer in self.layers(Layer) if layer not in own]

    def first_channel(self, image: Image) -> Image:
        return self.channels(image)[0]

    def channels(self, image: Image) -> list[Image]:
        return channels_among(image, self.layers(Image), notes)

    def ids_of(self, image: Image) -> set[str]:
        return channel_ids(image, self.layers(Image), notes)

    def showing(self, part: held.Layer | str | None) -> Any:
        """The layer that shows a part of the work, or has this id; or None."""
        wanted = part.id if isinstance(part, held.Layer) else part
        return next((n for n in self.viewer.layers if notes(n).id == wanted), None)

    @property
    def chosen(self) -> Chosen:
        return Chosen(self.image, self.labels, self.region)

    def choose(self, chosen: Chosen) -> None:
        (self.image, self.labels, self.region), self.weights = chosen, None
        self.announce()

    def choose_image(self, image: Image | None) -> None:
        """Choose a stack, and labels that lie on it."""
        self.image = image
        if image is not None:
            first, own = self.first_channel(image), self._labels_on(image, self.peers(image))
            home = self.labels and namesake(self.labels, self.layers(Image))
            is_astray = home and self.first_channel(home) is not first
            if self.labels not in own or (is_astray and any(has_name_of(n, first) for n in own)):
                self.labels, self.weights = self._likeliest(own[::-1], first), None
        self.announce()

    def show_image(self, image: Image | None) -> None:
        """The user's own choice. A hidden stack is shown in place of the last."""
        if image is not None and not image.visible:
            if self.image is not None:
                self.image.visible = False
            image.visible = True
        self.choose_image(image)

    def show_chosen(self, chosen: Chosen) -> None:
        self.show_image(chosen.image)
        self.choose(chosen)

    def choose_labels(self, labels: Labels | None) -> None:
        self.labels, self.weights = labels, None
        self.announce()

    def pick_labels(self, labels: Labels | None) -> None:
        """The user's own choice, which is kept while another stack is on show."""
        if self.image is not None and labels is not None:
            self._shown_with[self.first_channel(self.image)] = labels, True
        own = self.own_layers
        if (new := self.newcomer) and labels in own and (self.image or labels) in own:
            self.newcomer = replace(new, chosen=new.chosen._replace(labels=labels))
        self.choose_labels(labels)

    def picked_for(self, stack: Layer | None) -> Labels | None:
        last, is_picked = (stack and self._shown_with.get(stack)) or (None, False)
        return last if is_picked else None

    def last_shown_with(self, stack: Layer | None) -> Labels | None:
        return self._shown_with.get(self.first_channel(stack), (None,))[0] if stack else None

    def _labels_on(self, image: Image, layers: list[Layer]) -> list[Labels]:
        fitting = (n for n in self._offered() if n in layers and _is_on(n, image))
        return [n for n in fitting if notes(n).drawn_on in ("", *self.ids_of(image))]

    def _likeliest(self, offered: list[Labels], stack: Layer | None) -> Labels | None:
        """The user's choice outranks any name. Among equals, what has been seen stays."""
        masks = {wanted for n in self.viewer.layers for wanted in notes(n).space.parts.values()}
        offered = [n for n in offered if notes(n).id not in masks]
        if (picked := self.picked_for(stack)) in offered:
            return picked
        last = (stack and self._shown_with.get(stack)) or (self.labels,)
        return max(offered, key=lambda n: (likelihood(n, stack), n in last), default=None)

    def choice_among(self, batch: list[Layer], shown: Chosen) -> Chosen:
        """For the docks to show of these layers. What they have ``shown`` of them stays."""
        image = next(
            (n for n in (shown.image, *batch) if n in batch and isinstance(n, Image)), None
        )
        offered = [n for n in self._offered() if n in batch]
        labels = self._likeliest(offered, image and self.first_channel(image))
        return Chosen(image, labels, shown.among(batch).region)

    def _offered(self) -> list[Labels]:
        return [layer for layer in self.layers(Labels) if not notes(layer).on_request]

    def announce(self) -> None:
        stack = self.image and self.first_channel(self.image)
        if stack and self.labels and self.labels not in self._shown_with.get(stack, ()):
            self._shown_with[stack] = self.labels, False
        if any(is_calibrated(layer) for layer in self.viewer.layers):
            self.viewer.canvas.overlays.scale_bar.visible = True
        self.inputs_changed.emit()
        self.work_changed.emit()

    def raise_labels(self, chosen: Chosen | None = None) -> None:
        """Opened before their stack, they would lie hidden beneath it."""
        if self.viewer is None:
            return
        everything = self.viewer.layers
        image, labels, _ = (chosen or self.chosen).among(everything)
        if image and labels and everything.index(labels) < everything.index(image):
            everything.move(everything.index(labels), everything.index(image) + 1)

    def is_on_show(self, layer: Layer) -> bool:
        """Whether it is of the sample or the newcomer that the docks show. A new image is."""
        if isinstance(layer, Image):
            return self.newcomer is None or layer in self.later_layers
        return (shown := self.image or self.labels) is None or shown in self.peers(layer)

    def hand_over_bricks(self, giver: Layer | None, taker: Layer | None) -> None:
        """The bricks and the reference space stay as they are when the image comes or goes."""
        if giver and taker and _is_on(giver, taker):
            own = notes(giver)
            if own.bricks is not None:
                annotate(taker, bricks=own.bricks, space=own.space, counting=own.counting)

    def need_image(self) -> Image:
        # napari moves the view before it announces that a layer has gone.
        if self.image is None or self.image not in self.viewer.layers:
            raise StereologyError("Open a stack first, or try one under File > Open Sample.")
        return self.image


def _is_on(layer: Layer, stack: Layer) -> bool:
    return same_shape(layer, stack) and same_place(layer, stack)
