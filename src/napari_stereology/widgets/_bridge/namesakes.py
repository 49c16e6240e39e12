"""What the names of their files say of which labels belong to which stack."""

from collections.abc import Sequence
from itertools import pairwise, takewhile

from napari.layers import Image, Labels, Layer, Points

from ...study._file_names import (
    Fit,
    end_alike,
    fit,
    is_named_as_synapses,
    is_named_for_another,
    name_one_tissue,
    rank,
)
from ...study._nearness import is_nearer, nearest
from .layers import same_shape, source_file


def _fit(labels: Layer, stack: Layer | None) -> Fit | None:
    own, other = source_file(labels), None if stack is None else source_file(stack)
    return fit(own.path, other.path) if own and other else None


def has_name_of(labels: Layer, stack: Layer) -> bool:
    """Whether their files' names say that they belong together."""
    return _fit(labels, stack) is not None


def has_another_name(labels: Layer, stack: Layer) -> bool:
    own, other = source_file(labels), source_file(stack)
    return bool(own and other and is_named_for_another(own.path, other.path))


def are_of_one_tissue(labels: Layer, other: Layer) -> bool:
    """Both are labels, whose names differ only in their kind."""
    own, theirs = source_file(labels), source_file(other)
    are_labels = (
        isinstance(labels, Labels) and isinstance(other, Labels) and same_shape(labels, other)
    )
    return bool(are_labels and own and theirs and name_one_tissue(own.path, theirs.path))


def namesake(labels: Layer, layers: Sequence[Layer]) -> Image | None:
    """The stack that labels or points are named for. 'm1_b_syn' are not those of 'm1'."""
    fitting = [n for n in layers if isinstance(n, Image) and _may_lie_on(labels, n)]
    if fits := {n: own for n in fitting if (own := _fit(labels, n))}:
        return max(fits, key=lambda n: fits[n].closeness)
    near = [n for n in _nearest(labels, layers) if n in fitting] if fitting else []
    # Of equals in a row, as channels are, it is the first. Of others, the one that they follow.
    near = [n for last, n in pairwise([None, *layers]) if n in near and last not in near]
    before = [n for n in takewhile(lambda n: n is not labels, layers) if n in near]
    return next(iter(before[::-1] or near), None)


def _nearest(labels: Layer, layers: Sequence[Layer]) -> list[Image]:
    stacks = {n: file.path for n in layers if isinstance(n, Image) and (file := source_file(n))}
    paths = nearest(own.path, set(stacks.values())) if (own := source_file(labels)) else []
    return [stack for stack, path in stacks.items() if path in paths]


def is_further_off(other: Layer, layer: Layer, stack: Layer) -> bool:
    """From the layer than the stack is, by their paths: m2_ch1 from m1_ch2, beside m1_ch1."""
    own, near, far = map(source_file, (layer, stack, other))
    return bool(own and near and far and is_nearer(own.path, near.path, far.path))


def _may_lie_on(layer: Layer, stack: Image) -> bool:
    return isinstance(layer, Points) or (isinstance(layer, Labels) and same_shape(layer, stack))


def likelihood(labels: Layer, stack: Layer | None) -> tuple[bool, bool]:
    """For ranking: that these are what is to be counted on a stack, to go by their file's name."""
    if own := _fit(labels, stack):
        return True, rank(own.kind) == 0
    file = source_file(labels)
    return False, bool(file and is_named_as_synapses(file.path))


def are_rather_counted(labels: Layer, other: Layer, stack: Layer | None) -> bool:
    """They are named for the stack: as its synapses, or as the others are for another stack.

    Without a stack, the others' name stands for it.
    """
    own, theirs = source_file(labels), source_file(other)
    is_of_stack, are_synapses = likely = likelihood(labels, stack)
    is_of_stack |= stack is None and are_of_one_tissue(labels, other)
    if not (own and theirs and is_of_stack and likely > likelihood(other, stack)):
        return False
    return are_synapses or end_alike(own.path, theirs.path)


def belongs_with(labels: Layer, side: list[Layer], other_side: list[Layer]) -> bool:
    if (stack := namesake(labels, [*other_side, *side])) not in side:
        return False
    # A stack such as 'm1_registered' has as good a claim on 'm1_synapses' as 'm1' has.
    return not any(isinstance(n, Image) and has_name_of(n, stack) for n in other_side)
