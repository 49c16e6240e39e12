"""Reasons to think that the objects are not those that were meant to be counted."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ...alignment._series import is_unaligned
from ...objects._matching import MISMATCH
from ...objects._pieces import looks_like_a_mask
from .._file_names import are_called_alike, is_named_as_synapses, is_named_for_another, words_of
from .._work.layers import Image, Labels
from .._work.left_behind import LEFT_BEHIND, left_behind
from .._work.matching import has_joined_images, seem_foreign
from .._work.notes import OTHER_ALIGNMENT
from .._work.work import Work
from .preparation import needs_sweep

_OF_DENDRITES = "This counts the dendrites themselves. For synapses, choose theirs under Objects."


@dataclass(frozen=True)
class Doubt:
    holds: Callable[[Work], bool]
    #: What the sample's results say, and what the study says of the samples "{}".
    warning: str
    caution: str = ""


def of_objects(work: Work) -> tuple[str, ...]:
    """Warnings for any result that rests on them."""
    return tuple(doubt.warning for doubt in _OF_OBJECTS if doubt.holds(work))


def of_count(work: Work) -> tuple[str, ...]:
    if are_dendrites(work):
        return (_OF_DENDRITES,)
    return tuple(doubt.warning for doubt in DOUBTS if doubt.holds(work))


def are_dendrites(work: Work) -> bool:
    """Whether shafts have been taken from the chosen objects."""
    shafts = work.dendrite_paths[1].segments.values() if work.dendrite_paths else ()
    return any(own.source and own.source.layer == work.objects_id for own in shafts)


def _may_be_raw(work: Work) -> bool:
    """A file does not say whether its labels were made before the alignment, or after."""
    own, shown = work.need_objects().notes, work.stack.notes.shows
    is_aligned = shown is not None and not is_unaligned(shown)
    return is_aligned and own.file is not None and not (own.carried or own.drawn_on)


def _is_one_mask(work: Work) -> bool:
    """One in many pieces has a warning of its own."""
    own = work.need_objects()
    words = words_of(own.notes.file.path, own.notes.file.path.parent) if own.notes.file else []
    if own.runs is None or "mask" not in words:
        return False
    return len(own.runs.values) == 1 and not looks_like_a_mask(own.runs)


def _is_one_of_two(work: Work) -> bool:
    """The layers of auto/m1 and proofread/m1 look alike under Objects."""
    own = work.need_objects().notes.file
    return any(are_called_alike(own.path, path) for path in _other_files(work) if own)


def _holds_another_sample(work: Work) -> bool:
    """As when its file was opened among this one's, without its image."""
    objects = work.need_objects()
    own = [n.notes.file.path for n in (*work.all(Image), objects) if n.notes.file]
    synapses = filter(is_named_as_synapses, _other_files(work))
    return bool(own) and any(all(is_named_for_another(n, path) for path in own) for n in synapses)


def _other_files(work: Work) -> list[Path]:
    """Of labels that are neither counted nor a mask."""
    used = work.objects_id, *work.stack.notes.space.parts.values()
    current = (n for n in work.all(Labels) if n.notes.drawn_on != OTHER_ALIGNMENT)
    return [n.notes.file.path for n in current if n.notes.file and n.id not in used]


_OF_OBJECTS = (
    Doubt(
        seem_foreign,
        f"{MISMATCH} Replace the file that is wrong, or press 'They belong here'.",
        "The objects of {} do not match their image, and may be another stack's. Open the sample, "
        "and check its files.",
    ),
    Doubt(
        lambda work: seem_foreign(work) and has_joined_images(work),
        "They are compared with the sample's first stack, and not with an image that has joined "
        "it. If that is another animal's, it needs a sample of its own.",
    ),
    Doubt(
        lambda work: bool(left_behind(work)),
        LEFT_BEHIND,
        "Objects of {} are not counted, as another stack has been chosen or prepared since. Open "
        "the sample, and see what its count says.",
    ),
)
DOUBTS = (
    *_OF_OBJECTS,
    Doubt(
        needs_sweep,
        "A search misses some objects, so the count may be low. Sweep the brick, or audit it.",
        "A search misses some objects, so the count of {} may be low. Open the sample, and sweep "
        "its brick or audit it.",
    ),
    Doubt(
        _may_be_raw,
        "The objects come from a file, and have not moved with the sections. If they were made on "
        "the raw sections, press Carry under Result.",
        "The objects of {} come from a file, and have not moved with the sections. If they were "
        "made on the raw sections, open the sample and carry them.",
    ),
    Doubt(
        _is_one_mask,
        "The objects are one piece, from a file that is called a mask. If that is of the tissue, "
        "choose other objects.",
        "What is counted in {} may be the tissue, and not objects. Open the sample, and see what "
        "its count says.",
    ),
    Doubt(
        _is_one_of_two,
        "The objects are from one of two files with the same name. Point at Objects to see which. "
        "Remove the layer that is not meant, or give it its own sample.",
        "The objects of {} are from one of two files with the same name. Open the sample, and "
        "check which of them is counted.",
    ),
    Doubt(
        _holds_another_sample,
        "The sample also holds synapses that seem to be another stack's, which are not counted. If "
        "they are, give them their own sample.",
        "Among the layers of {} are synapses that seem to be another stack's, which are not "
        "counted. If they are, give them their own sample.",
    ),
)
