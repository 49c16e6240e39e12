"""Labels that were paired with one of several stacks by a guess say so, until that is confirmed."""

from collections.abc import Iterable
from itertools import product
from pathlib import Path

from napari.layers import Image, Labels, Layer

from ...study._analyses.count import GUESSED
from ...study._file_names import is_named_for
from ...study._nearness import is_nearer, is_plainly_theirs
from .layers import annotate, notes, same_shape, source_file
from .namesakes import has_another_name

_WARNING = (
    f"The objects {GUESSED}. Point at Stack and at Objects to see their files, and press Confirm "
    "if they belong together."
)


def is_a_guess(labels: Labels, own: list[Image], stacks: list[Image]) -> bool:
    """``own`` are those among all ``stacks`` that they have gone with."""
    theirs = _paths(own)
    rivals = set(_paths(n for n in stacks if same_shape(n, labels))).difference(theirs)
    return bool(theirs and rivals) and any(
        not any(is_named_for(path, n) or is_plainly_theirs(path, n, rivals) for n in theirs)
        for path in _paths([labels])
    )


def may_be_of_others(labels: Layer, own: list[Image], others: list[Path]) -> bool:
    """Their file lies nearer to one of another sample than to any stack of this one."""
    theirs = _paths(own)
    pairs = product(_paths([labels]), others if theirs else ())
    return any(
        all(is_nearer(path, other, n) and not is_named_for(path, n) for n in theirs)
        for path, other in pairs
    )


def _paths(layers: Iterable[Layer]) -> list[Path]:
    return [file.path for file in map(source_file, layers) if file]


def hand_on(source: Layer, copy: Layer, stack: Image | None) -> None:
    """A copy has no file by which it could be doubted."""
    if awaits_confirming(source) or (stack and has_another_name(source, stack)):
        note_guess(copy)


def note_guess(labels: Layer) -> None:
    annotate(labels, warnings=tuple(dict.fromkeys((*notes(labels).warnings, _WARNING))))


def awaits_confirming(labels: Layer) -> bool:
    return any(GUESSED in words for words in notes(labels).warnings)


def confirm(labels: Layer) -> None:
    annotate(labels, warnings=tuple(n for n in notes(labels).warnings if GUESSED not in n))
