"""Whether a sample's objects were made on its stack. The voxels tell, where names may mislead."""

import logging

from ..._common.errors import StereologyError
from ...objects import Runs
from ...objects._classes import UNRECORDED
from ...objects._matching import MATCH, match_score
from .layers import Image, Labels
from .memory import Keyed
from .work import Work


def seem_foreign(work: Work) -> bool:
    """The objects match no channel of the stack, and no one has confirmed them."""
    if not (channels := _channels(work)):
        return False
    notes = work.need_objects().notes
    if notes.confirmed_on == stack_key(work):
        return False
    # A sample that is not on show has not changed since this was noted.
    is_noted = notes.match is not None and channels[0].data is None
    return (notes.match if is_noted else _match(work, channels)) is False


def stack_key(work: Work) -> str:
    """An image that replaces the stack takes its id."""
    file = work.stack.notes.file
    return f"{work.stack.id} {file.path.name if file else ''}"


def with_match_noted(work: Work) -> Work:
    """So that it is known without the image, which may be far away or gone."""
    if not (channels := _channels(work)):
        return work
    try:
        objects, match = work.need_objects(), _match(work, channels)
    except Exception:  # It must not cost a save. The results will say what has failed.
        logging.getLogger(__name__).exception("The objects could not be compared with the image")
        return work
    return work if match == objects.notes.match else work.with_notes(objects, match=match)


def _channels(work: Work) -> list[Image]:
    """Those to compare the objects with."""
    if (objects := work.objects) is None or not isinstance(stack := work.stack, Image):
        return []
    if stack.ndim != 3 or stack.is_rgb or _are_made_on(objects, stack):
        return []
    others = (n for n in work.all(Image) if n.notes.channel_of == stack.id)
    return [stack, *(n for n in others if n.shape == stack.shape and not n.is_rgb)]


def _are_made_on(objects: Labels, stack: Image) -> bool:
    own, file = objects.notes, stack.notes.file
    if own.series is not None:
        return file is not None and own.series.path == file.path
    if own.file or own.carried or not own.drawn_on:
        return False
    return objects.runs is None or not objects.outlines(objects.runs.labels).eq(UNRECORDED).any()


def _match(work: Work, channels: list[Image]) -> bool | None:
    """As it was last found, if that cannot be told now."""
    objects, found = work.need_objects(), None
    try:
        for image in channels:
            score = work.memory(_score, work.runs(objects), work.pixels(image), many=True)
            if score >= MATCH:
                return True
            found = False if score < MATCH else found  # It may be NaN.
    except (StereologyError, OSError):
        return objects.notes.match
    return found


def _score(runs: Runs, image: Keyed) -> float:
    return match_score(runs, image.value)
