"""What the answers 'New sample' and 'Same sample' do to the layers."""

from collections.abc import Callable
from functools import partial

from napari.layers import Image, Labels, Layer

from . import calibration, layers
from .layers import notes
from .newcomers import Chosen, Newcomer, has_name_of
from .session import Session

#: The notes that a layer may get from the sample that it joins.
_TIES = ("channel_of", "bricks", "space", "counting")


def claim_labels(session: Session, new: Newcomer) -> list[Layer]:
    """A new sample takes the labels that came just before its stack, and are named for it."""
    own = [n for n in new.earlier if _has_come_early(session, n, new)]
    if own:
        earlier = tuple(n for n in new.earlier if n not in own)
        chosen = Chosen(*(None if n in own else n for n in new.chosen))
        session.newcomer = Newcomer(new.layer, earlier, chosen)
        for labels in own:
            layers.place(labels, session.as_opened[labels][0])
            session.lend_voxel_size(labels)
        session.choose_image(session.image)
    return own


def _has_come_early(session: Session, labels: Layer, new: Newcomer) -> bool:
    if labels not in session.as_opened or session.as_opened[labels][1] != session.history.edits:
        return False
    images = [n for n in new.earlier if isinstance(n, Image)]
    is_of = partial(has_name_of, labels)
    fits = isinstance(new.layer, Image) and layers.same_shape(labels, new.layer)
    # A stack such as 'm1_registered' has as good a claim on 'm1_synapses' as 'm1' has.
    is_taken = any(is_of(n) or has_name_of(n, new.layer) for n in images)
    return fits and bool(images) and is_of(new.layer) and not is_taken


def raise_labels(session: Session) -> None:
    """Opened before their stack, they would lie hidden beneath it."""
    everything, (image, labels, _) = session.viewer.layers, session.chosen
    if image and labels and everything.index(labels) < everything.index(image):
        everything.move(everything.index(labels), everything.index(image) + 1)


def join(session: Session, new: Newcomer) -> None:
    """It is another image of this sample, whose results go on resting on what they did."""
    later = session.later_layers
    undo = _as_now(session, later)
    _join(session, new)
    session.history.record("the answer 'Same sample'", undo, _as_now(session, later))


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


def _join(session: Session, new: Newcomer) -> None:
    later, session.newcomer = session.later_layers, None
    admit(session, new, later)
    earlier = still_here(session, new.chosen)
    for layer in later:
        if isinstance(layer, Image) and earlier.image and _is_channel(layer, earlier.image):
            layers.annotate(layer, channel_of=notes(session.first_channel(earlier.image)).id)
    is_worked_on = any(n is not new.layer and not isinstance(n, Image) for n in later)
    if earlier.labels or (earlier.image and not is_worked_on):
        image = earlier.image or (new.layer if isinstance(new.layer, Image) else None)
        if earlier.image is None:
            session.hand_over_bricks(earlier.labels, image)
        labels = new.layer if isinstance(new.layer, Labels) else None
        return session.choose(Chosen(image, earlier.labels or labels, earlier.region))
    session.announce()


def admit(session: Session, new: Newcomer, later: list[Layer]) -> None:
    """They get the sample's shrinkage, and labels without one its voxel size."""
    if (stack := new.chosen.image or new.chosen.labels) is not None:
        for layer in later:
            calibration.join(layer, stack)
    for layer in later:
        session.lend_voxel_size(layer)


def still_here(session: Session, chosen: Chosen) -> Chosen:
    return Chosen(*(layer if layer in session.viewer.layers else None for layer in chosen))


def _is_channel(image: Image, stack: Image) -> bool:
    is_placed_alike = layers.same_place(image, stack) or not layers.is_calibrated(image)
    # A file holds sections as they were imaged, and not as they have been aligned here.
    is_raw = not notes(stack).made_from and not notes(image).made_from
    return is_raw and is_placed_alike and layers.same_shape(image, stack)


def ask_again(session: Session, new: Newcomer | None, chosen: Chosen) -> None:
    session.newcomer = new
    session.choose(still_here(session, chosen))
