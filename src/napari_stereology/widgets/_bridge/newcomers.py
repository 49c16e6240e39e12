"""A stack that is opened beside a sample's work may be of another sample altogether."""

from collections.abc import Container
from dataclasses import dataclass
from typing import NamedTuple

from napari.layers import Image, Labels, Layer, Points, Shapes

from ...study._work.notes import raw_among
from .layers import notes, origin, same_shape
from .namesakes import are_of_one_tissue, belongs_with, has_name_of, likelihood, namesake


class Chosen(NamedTuple):
    image: Image | None = None
    labels: Labels | None = None
    #: The shapes that confine growing and searching.
    region: Shapes | None = None

    def among(self, layers: Container[Layer]) -> "Chosen":
        """Without what is not one of these."""
        return Chosen(*(layer if layer in layers else None for layer in self))


@dataclass(frozen=True)
class Newcomer:
    """Until the user has said what it is, it and all that follows it are kept from the sample."""

    layer: Layer
    #: The sample's layers, with any that were deleted to make room, and its choice among them.
    earlier: tuple[Layer, ...]
    chosen: Chosen

    @property
    def is_first_image(self) -> bool:
        """It fits the objects of a sample that has no image, and so can replace nothing."""
        image, labels, _ = self.chosen
        is_wanted = image is None and isinstance(self.layer, Image)
        return is_wanted and labels is not None and same_shape(labels, self.layer)

    def of_the_sample(self, present: list[Layer]) -> list[Layer]:
        """The earlier layers, and those that have since been made for them or used by them."""
        own = {notes(layer).id for layer in self.earlier}
        used = {wanted for layer in self.earlier for wanted in notes(layer).analysed_labels}
        since = (n for n in present if notes(n).id in used or notes(n).belongs_to & own)
        return list(dict.fromkeys([*self.earlier, *(n for n in since if n is not self.layer)]))


def may_be_another_sample(new: Newcomer, present: list[Layer], is_named: bool) -> bool:
    layer, source = new.layer, origin(new.layer)
    is_derived = notes(layer).made_from or layer.source.parent or layer.source.widget
    if is_derived or (source is not None and source in map(origin, present)):
        return False
    stacks = [n for n in new.earlier if isinstance(n, Image | Labels)]
    if isinstance(layer, Points):
        is_analysed = any(notes(n).spatial.asked for n in new.earlier)
        return bool(source and is_named and new.earlier and (is_analysed or not stacks))
    has_work = is_named or any(map(_is_work, new.earlier))
    left = [stack for stack in stacks if stack in present]
    if isinstance(layer, Image) and stacks:
        is_stack = layer.ndim >= min(3, *(stack.ndim for stack in stacks))
        return is_stack and (has_work or bool(source and any(map(origin, left))))
    if not (isinstance(layer, Labels) and stacks and has_work):
        return False
    is_on_image = any(isinstance(n, Image) and same_shape(n, layer) for n in left)
    # Another animal's labels may well have the same shape.
    is_counted = is_named or any(notes(n).bricks for n in left)
    is_namesake = any(isinstance(n, Image) and has_name_of(layer, n) for n in left)
    is_rival = new.chosen.labels in left and (is_counted or not is_namesake)
    return not left or (source is not None and (is_rival or not is_on_image))


def sorted_by_name(
    new: Newcomer,
    own: list[Layer],
    later: list[Layer],
    loose: set[Layer],
    drawn_in: Container[Layer],
) -> Newcomer:
    """Labels go with the stack that they are named for, in whichever order the files came.

    Of the sample's ``own`` layers, only ``loose`` ones may leave it. Those that were ``drawn_in``
    by their path leave it as soon as a further stack puts that in doubt.
    """
    image, labels, region = new.chosen
    if not any(isinstance(n, Image) for n in own):
        stacks = (namesake(n, later) for n in own)
        if image := next((n for n in stacks if n not in (None, new.layer)), None):
            own, later = [*own, image], [n for n in later if n is not image]
    others = [n for n in later if n is not new.layer]
    if any(isinstance(n, Image) for n in own):
        coming = [n for n in others if belongs_with(n, own, later)]
        doubted = [n for n in own if n in drawn_in and namesake(n, [*own, *later]) is None]
        going = [n for n in own if n in loose and (n in doubted or belongs_with(n, later, own))]
    else:
        alone = (n for n in others if namesake(n, later) is None)
        coming, going = [n for n in alone if labels and are_of_one_tissue(n, labels)], []
    earlier = dict.fromkeys(n for n in (*new.earlier, *own, *coming) if n not in going)
    if labels is None or labels in loose:
        offered = [n for n in (labels, *coming) if isinstance(n, Labels) and n not in going]
        labels = max(offered, key=lambda n: likelihood(n, image), default=None)
    # The question is about a stack with its labels, also if they came first.
    layer = namesake(new.layer, later) or new.layer
    return Newcomer(layer, tuple(earlier), Chosen(image, labels, region))


def _is_work(layer: Layer) -> bool:
    return not isinstance(layer, Image) or bool(notes(layer).bricks or notes(layer).aligned_from)


def leading_layer(own: list[Layer], chosen: Chosen) -> Layer:
    """Among a sample's layers: its image as it was opened, or else what is analysed."""
    tables = [n for n in own if notes(n).spatial.is_chosen and not notes(n).spatial.is_replicate]
    images = (n for n in own if isinstance(n, Image))
    under = (n for n in images if chosen.labels and same_shape(n, chosen.labels))
    offered = (chosen.image, *under, chosen.labels, *tables[::-1])
    layer = next((n for n in offered if n in own), own[0])
    raw = raw_among(layer, own, notes)
    return next((n for n in own if notes(n).id == notes(raw).channel_of), raw)
