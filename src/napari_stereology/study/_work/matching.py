"""Whether a sample's objects were made on its stack. The voxels tell, where names may mislead."""

import logging
from dataclasses import replace

import pandas as pd

from ..._common.errors import StereologyError
from ...objects import Runs
from ...objects._classes import DRAWN, IMPORTED, UNRECORDED
from ...objects._matching import matches
from .layers import Image, Labels, Voxels
from .memory import Keyed
from .work import Work

#: So many objects are enough to tell, if their outlines follow the greys, and if they may not.
_FEWEST_GROWN, _FEWEST_ROUGH = 4, 10
_MOST_GROWN = 32


def seem_foreign(work: Work) -> bool:
    """The objects do not match the stack, and no one has confirmed them."""
    work = _on_their_image(work)
    if work.objects is None or (notes := work.objects.notes).confirmed_on == stack_key(work):
        return False
    if not (channels := _channels(work)):
        return work.image is None and notes.match is False
    # A sample that is not on show has not changed since this was noted.
    is_noted = notes.match is not None and channels[0].data is None
    return (notes.match if is_noted else _match(work, channels)) is False


def has_joined_images(work: Work) -> bool:
    """Channels that the objects are not compared with."""
    work = _on_their_image(work)
    compared = [image.id for image in _channels(work)]
    return work.has_stack and any(n.id not in compared for n in work.channels(work.stack)[1:])


def stack_key(work: Work) -> str:
    """It stays through an alignment, and changes when another image replaces the stack."""
    raw = work.raw(_on_their_image(work).stack)
    return raw.notes.replaced_by or raw.notes.made_from or raw.id


def with_match_noted(work: Work) -> Work:
    """So that it is known without the image, which may be far away or gone."""
    try:
        if not (channels := _channels(_on_their_image(work))):
            return work
        objects, match = work.need_objects(), _match(work, channels)
    except Exception:  # It must not cost a save. The results will say what has failed.
        logging.getLogger(__name__).exception("The objects could not be compared with the image")
        return work
    return work if match == objects.notes.match else work.with_notes(objects, match=match)


def _on_their_image(work: Work) -> Work:
    """Even if no stack is chosen, or one that they do not lie on."""
    if (objects := work.objects) is None or (work.image and objects.has_grid_of(work.image)):
        return work
    fitting = [image.id for image in work.all(Image) if objects.has_grid_of(image)]
    own = objects.notes.drawn_on
    return replace(work, image_id=own if own in fitting else next(iter(fitting), ""))


def _channels(work: Work) -> list[Voxels]:
    """Those to compare the objects with. One from another file may be of another animal."""
    if (objects := work.objects) is None or not isinstance(stack := work.stack, Image):
        return []
    if stack.ndim != 3 or stack.is_rgb or _are_made_on(work, objects, work.raw(stack)):
        return []

    def path(image: Voxels) -> object:
        return (file := work.raw(image).notes.file) and file.path

    own = (n for n in work.channels(stack) if path(n) == path(stack))
    return [n for n in own if n.shape == stack.shape and not n.is_rgb]


def _are_made_on(work: Work, objects: Labels, raw: Voxels) -> bool:
    own, file = objects.notes, raw.notes.file
    if own.series is not None:
        return file is not None and own.series.path == file.path
    if own.file or own.is_brought or raw.notes.replaced_by or not work.find(Image, own.drawn_on):
        return False
    return objects.runs is None or not objects.outlines(objects.runs.labels).eq(UNRECORDED).any()


def _witnesses(objects: Labels, runs: Runs) -> list[pd.Index]:
    """Groups that must each match. What has been added or regrown must not vouch for the rest."""
    ways = objects.outlines(runs.labels)
    rough = ways.index[ways.isin([IMPORTED, UNRECORDED])]
    if rough.empty and ways.iloc[:1].eq(DRAWN).any():
        rough = ways.index
    if not rough.empty:
        return [rough[: max(len(rough) // 2, _FEWEST_ROUGH)]]
    grown = ways.index[ways != DRAWN][:_MOST_GROWN]
    stops = range(_FEWEST_GROWN, len(grown) + _FEWEST_GROWN, _FEWEST_GROWN)
    return [grown[:stop][-_FEWEST_GROWN:] for stop in stops]


def _match(work: Work, channels: list[Voxels]) -> bool | None:
    """As it was last found, if that cannot be told now."""
    objects, found = work.need_objects(), None
    try:
        runs = work.runs(objects)
        for group in map(runs.only, _witnesses(objects, runs)):
            own = {work.memory(_matches, group, work.pixels(n), many=True) for n in channels}
            if True in own:
                found = True
            elif False in own:
                return False
    except (StereologyError, OSError):
        return objects.notes.match
    return found


def _matches(runs: Runs, image: Keyed) -> bool | None:
    return matches(runs, image.value)
