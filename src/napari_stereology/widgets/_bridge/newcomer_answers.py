"""What all answers about a newcomer do to the layers, and 'Same sample' in particular."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from napari.layers import Image, Labels, Layer

from . import calibration, layers
from .batches import later_by_sample
from .layers import notes
from .namesakes import are_rather_counted, has_name_of, is_further_off, namesake
from .newcomers import Chosen, Newcomer
from .session import Session

#: The notes that a layer may get from the sample that it joins.
_TIES = ("channel_of", "bricks", "space", "counting")


@contextmanager
def one_at_a_time(session: Session, new: Newcomer, *, joins: bool = False) -> Iterator[list[Layer]]:
    """Gives the layers that an answer is about. A further stack is asked about afterwards.

    Channels and days come in numbers, so they all join with the first, unless labels part them.
    """
    later = [new.layer, *(n for n in session.later_layers if n is not new.layer)]
    brought, *rest = later_by_sample(new, later)
    if isinstance(new.layer, Labels) and brought[0] is not new.layer:  # A stack has followed them.
        brought, rest = [new.layer], [[n for n in brought if n is not new.layer], *rest]
    while rest and joins and _joins_too(rest[0], new):
        brought += rest.pop(0)
    if not rest:
        session.newcomer = None
        yield later
        return
    following, shown = rest[0], session.chosen
    session.newcomer = Newcomer(following[0], (*session.own_layers, *brought), new.chosen)
    session.choose(session.choice_among(brought, shown))
    try:
        yield [n for n in later if n in brought]
    finally:
        earlier = tuple(n for n in session.own_layers if n in session.viewer.layers)
        session.newcomer = Newcomer(following[0], earlier, session.chosen)
        session.choose(session.choice_among(following, shown))


def _joins_too(batch: list[Layer], new: Newcomer) -> bool:
    first, stack = batch[0], new.chosen.image
    if isinstance(first, Labels):  # A further mask.
        return stack is not None and has_name_of(first, stack)
    if stack is None or isinstance(new.layer, Labels) or is_further_off(first, new.layer, stack):
        return False
    return not any(_has_come_with(n, batch) for n in batch)


def _has_come_with(layer: Layer, batch: list[Layer]) -> bool:
    """Labels from any file, or a table that is named for the stack."""
    return bool((isinstance(layer, Labels) and layers.origin(layer)) or namesake(layer, batch))


@contextmanager
def shown_once(session: Session, new: Newcomer) -> Iterator[None]:
    """A sample whose labels came after the next stack has had no brick from the Count dock."""
    shown, own = session.chosen, still_here(session, new.chosen)
    is_unseen = own.labels is not None and notes(own.image or own.labels).bricks is None
    if is_unseen:
        session.choose(own)
    try:
        yield
    finally:
        if is_unseen:
            session.choose(shown)


def join(session: Session, new: Newcomer) -> None:
    """It is another image of this sample, whose results go on resting on what they did."""
    later = session.later_layers
    other = _as_now(session, later)

    def swap() -> None:
        """Other objects may have been chosen since, which a redo must bring back."""
        nonlocal other
        restore, other = other, _as_now(session, later)
        restore()

    with one_at_a_time(session, new, joins=True) as brought:
        _join(session, new, brought)
    session.history.record("the answer 'Same sample'", swap, swap)


def _as_now(session: Session, later: list[Layer]) -> Callable[[], None]:
    """An action that brings back how these layers stand to the sample at present."""
    place, new, chosen = calibration.as_placed_now(later), session.newcomer, session.chosen
    ties = {layer: {name: getattr(notes(layer), name) for name in _TIES} for layer in later}

    def restore() -> None:
        place()
        for layer, own in ties.items():
            layers.annotate(layer, **own)
        ask_again(session, new, chosen)

    return restore


def _join(session: Session, new: Newcomer, later: list[Layer]) -> None:
    admit(session, new, later)
    earlier = still_here(session, new.chosen)
    first = earlier.image and session.first_channel(earlier.image)
    for layer in later:
        if isinstance(layer, Image) and earlier.image and _is_channel(layer, first):
            layers.annotate(layer, channel_of=notes(earlier.image).stack_id)
            calibration.move_over([layer], later, earlier.image)
    is_worked_on = any(n is not new.layer and not isinstance(n, Image) for n in later)
    if earlier.labels or (earlier.image and not is_worked_on):
        image = earlier.image or (new.layer if isinstance(new.layer, Image) else None)
        if earlier.image is None:
            session.hand_over_bricks(earlier.labels, image)
        labels = earlier.labels or (new.layer if isinstance(new.layer, Labels) else None)
        if labels in session.just_opened:
            others = (n for n in later if isinstance(n, Labels))
            labels = next((n for n in others if are_rather_counted(n, labels, image)), labels)
        if (picked := session.picked_for(image)) in session.own_layers:
            labels = picked
        return session.choose(Chosen(image, labels, earlier.region))
    # Its labels may fit only now that it has the sample's voxel size, or fit the earlier image.
    for image in filter(None, (session.image, earlier.image)):
        if session.labels is None:
            session.choose_image(image)
    session.announce()


def admit(session: Session, new: Newcomer, later: list[Layer]) -> None:
    """They get the sample's shrinkage, and labels without one its voxel size."""
    if (stack := new.chosen.image or new.chosen.labels) is not None:
        for layer in later:
            calibration.join(layer, stack)
    for layer in later:
        session.lend_voxel_size(layer)


def still_here(session: Session, chosen: Chosen) -> Chosen:
    return chosen.among(session.viewer.layers)


def _is_channel(image: Image, stack: Image) -> bool:
    is_placed_alike = layers.same_place(image, stack) or not layers.is_calibrated(image)
    # A file holds sections as they were imaged, and not as they have been aligned here.
    is_raw = not notes(stack).made_from and not notes(image).made_from
    return is_raw and is_placed_alike and layers.same_shape(image, stack)


def ask_again(session: Session, new: Newcomer | None, chosen: Chosen) -> None:
    session.newcomer = new
    session.sort_by_name()  # For labels that were opened after the answer.
    session.choose(still_here(session, chosen))
