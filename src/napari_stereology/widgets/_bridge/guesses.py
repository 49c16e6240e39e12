"""Labels that were paired with one of several stacks by a guess say so, until that is confirmed."""

from napari.layers import Image, Labels, Layer

from ...study._analyses.count import GUESSED
from .layers import annotate, notes, origin, same_shape, source_file
from .namesakes import has_name_of

_WARNING = (
    f"The objects {GUESSED}. Point at Stack and at Objects to see their files, and press Confirm "
    "if they belong together."
)


def is_a_guess(labels: Labels, own: list[Image], stacks: list[Image]) -> bool:
    """``own`` are those among all ``stacks`` that they have gone with."""
    rivals = [n for n in stacks if same_shape(n, labels) and origin(n) not in map(origin, own)]
    if not (own and rivals) or any(has_name_of(labels, n) for n in own):
        return False
    home = _folder(labels)
    has_own_folder = _folder(own[0]) == home and home not in map(_folder, rivals)
    return bool(home) and not has_own_folder


def _folder(layer: Layer) -> object:
    return (file := source_file(layer)) and file.path.parent


def note_guess(labels: Layer) -> None:
    annotate(labels, warnings=tuple(dict.fromkeys((*notes(labels).warnings, _WARNING))))


def awaits_confirming(labels: Layer) -> bool:
    return any(GUESSED in words for words in notes(labels).warnings)


def confirm(labels: Layer) -> None:
    annotate(labels, warnings=tuple(n for n in notes(labels).warnings if GUESSED not in n))
