"""What the names of their files say of which labels belong to which stack."""

import re
from collections.abc import Sequence

from napari.layers import Image, Labels, Layer

from ...study._file_names import SYNAPSES, end_alike, is_named_for
from .layers import origin, same_shape, source_file

_SYNAPSES = re.compile(f"(?<![a-z])({SYNAPSES})(?![a-z])", re.IGNORECASE)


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


def are_rather_counted(labels: Layer, other: Layer, stack: Layer | None) -> bool:
    """They are named for the stack: as its synapses, or as the others are for another stack."""
    own, theirs = source_file(labels), source_file(other)
    is_of_stack, are_synapses = rank = likelihood(labels, stack)
    if not (own and theirs and is_of_stack and rank > likelihood(other, stack)):
        return False
    return are_synapses or end_alike(own.path, theirs.path)


def belongs_with(labels: Layer, side: list[Layer], other_side: list[Layer]) -> bool:
    if (stack := namesake(labels, [*other_side, *side])) not in side:
        return False
    # A stack such as 'm1_registered' has as good a claim on 'm1_synapses' as 'm1' has.
    return not any(isinstance(n, Image) and has_name_of(n, stack) for n in other_side)
