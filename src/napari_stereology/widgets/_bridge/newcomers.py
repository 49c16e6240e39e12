"""A stack that is opened beside a sample's work may be of another sample altogether."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from napari.layers import Image, Labels, Layer, Points, Shapes

from ...study._folders import is_named_for
from .layers import notes, origin, same_shape, source_file

_SYNAPSES = re.compile(r"(?<![a-z])(syn|synapses?|psds?)(?![a-z])", re.IGNORECASE)


class Chosen(NamedTuple):
    image: Image | None = None
    labels: Labels | None = None
    #: The shapes that confine growing and searching.
    region: Shapes | None = None


@dataclass(frozen=True)
class Newcomer:
    """Until the user has said what it is, it and all that follows it are kept from the sample."""

    layer: Layer
    #: The sample's layers, with any that were deleted to make room, and its choice among them.
    earlier: tuple[Layer, ...]
    chosen: Chosen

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


def has_name_of(labels: Layer, stack: Layer) -> bool:
    """Whether their files' names say that they belong together."""
    own, other = source_file(labels), source_file(stack)
    return bool(own and other and is_named_for(own.path, other.path))


def namesake(labels: Layer, layers: Sequence[Layer]) -> Image | None:
    """The stack of their shape that labels are named for. 'm1_b_syn' are not those of 'm1'."""
    images = (n for n in layers if isinstance(n, Image) and isinstance(labels, Labels))
    fitting = (n for n in images if same_shape(n, labels) and has_name_of(labels, n))
    return max(fitting, key=lambda n: len(str(origin(n))), default=None)


def likelihood(labels: Layer, stack: Layer | None) -> tuple[bool, bool]:
    """For ranking: that these are what is to be counted on a stack, to go by their file's name."""
    file = source_file(labels)
    is_of_stack = stack is not None and has_name_of(labels, stack)
    return is_of_stack, bool(file and _SYNAPSES.search(file.path.name))


def sorted_by_name(
    new: Newcomer, own: list[Layer], later: list[Layer], loose: set[Layer]
) -> Newcomer:
    """Labels go with the stack that they are named for, in whichever order the files came.

    Of the sample's ``own`` layers, only ``loose`` ones may leave it.
    """
    image, labels, region = new.chosen
    if not any(isinstance(n, Image) for n in own):
        stacks = (namesake(n, later) for n in own)
        if (image := next((n for n in stacks if n not in (None, new.layer)), None)) is None:
            return new
        own, later = [*own, image], [n for n in later if n is not image]
    coming = [n for n in later if n is not new.layer and _belongs_with(n, own, later)]
    going = [n for n in own if n in loose and _belongs_with(n, later, own)]
    earlier = dict.fromkeys(n for n in (*new.earlier, *own, *coming) if n not in going)
    if labels is None or labels in loose:
        offered = [n for n in (labels, *coming) if isinstance(n, Labels) and n not in going]
        labels = max(offered, key=lambda n: likelihood(n, image), default=None)
    return replace(new, earlier=tuple(earlier), chosen=Chosen(image, labels, region))


def _belongs_with(labels: Layer, side: list[Layer], other_side: list[Layer]) -> bool:
    if (stack := namesake(labels, [*other_side, *side])) not in side:
        return False
    # A stack such as 'm1_registered' has as good a claim on 'm1_synapses' as 'm1' has.
    return not any(isinstance(n, Image) and has_name_of(n, stack) for n in other_side)


def _is_work(layer: Layer) -> bool:
    return not isinstance(layer, Image) or bool(notes(layer).bricks or notes(layer).aligned_from)


def leading_layer(own: list[Layer], chosen: Chosen) -> Layer:
    """Among a sample's layers: its image as it was opened, or else what is analysed."""
    tables = [n for n in own if notes(n).spatial.is_chosen and not notes(n).spatial.is_replicate]
    layer = next((n for n in (chosen.image, chosen.labels, *tables[::-1]) if n in own), own[0])
    by_id = {notes(n).id: n for n in own}
    for _ in own:
        layer = by_id.get(notes(layer).made_from or notes(layer).channel_of, layer)
    return layer
