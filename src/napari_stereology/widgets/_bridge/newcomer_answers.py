"""What each answer about a newcomer does to the layers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from napari.layers import Image, Labels, Layer

from ...alignment._series import is_unaligned
from ...study._work import layers as held
from . import calibration, layers
from .aligning import SectionSeries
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


def carry_raw_labels(session: Session, brought: list[Layer], wait: Any) -> list[str]:
    """Those that came with a replacing image are of its raw sections. Gives warnings."""
    if (labels := session.labels) is None or labels not in brought or session.image is None:
        return []
    series = SectionSeries(session)
    if (shown := series.shown) is None or is_unaligned(shown):
        return []
    carried = wait("Carrying", series.raw_carrier(labels, shown))
    series.take_in(labels, carried)
    return carried.warnings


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
        _ask_again(session, new, chosen)

    return restore


def _join(session: Session, new: Newcomer) -> None:
    later, earlier = _admit(session, new), _still_here(session, new.chosen)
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


def _admit(session: Session, new: Newcomer) -> list[Layer]:
    later, session.newcomer = session.later_layers, None
    if (stack := new.chosen.image or new.chosen.labels) is not None:
        for layer in later:
            calibration.join(layer, stack)
    for layer in later:
        session.lend_voxel_size(layer)
    return later


def _still_here(session: Session, chosen: Chosen) -> Chosen:
    return Chosen(*(layer if layer in session.viewer.layers else None for layer in chosen))


def _is_channel(image: Image, stack: Image) -> bool:
    is_placed_alike = layers.same_place(image, stack) or not layers.is_calibrated(image)
    # A file holds sections as they were imaged, and not as they have been aligned here.
    is_raw = not notes(stack).made_from and not notes(image).made_from
    return is_raw and is_placed_alike and layers.same_shape(image, stack)


def replace_stack(session: Session, new: Newcomer) -> tuple[str, tuple[str, ...]]:
    """The work stays on a stack of the same shape. Any other takes the place of all of it.

    Gives what has happened, and warnings.
    """
    own = [layer for layer in session.own_layers if layer in session.viewer.layers]
    old = _replaced(session, new) if own else None
    with session.history.step("a replacement"):
        undo = partial(_ask_again, session, new, session.chosen)
        session.history.record("", undo, partial(setattr, session, "newcomer", None))
        if old is None:
            session.newcomer = None
            for layer in own[::-1]:
                session.take_out(layer)
            return "It takes the place of all the earlier work. U brings that back.", ()
        # Were it undone and called a new sample, it must not keep this one's calibration.
        as_opened = calibration.as_placed_now(later := session.later_layers)
        brought = session.labels
        _admit(session, new)
        if isinstance(old, Image):
            calibration.move_over(new.layer, old, later)
        session.history.record("", as_opened, calibration.as_placed_now(later))
        warnings = _other_size(new.layer, old)
        if isinstance(old, Image):
            _replace_voxels(session, old, new.layer)
        else:
            session.take_out(old)
        earlier = Chosen(
            *(new.layer if n is old and n not in session.viewer.layers else n for n in new.chosen)
        )
        if earlier.labels is None and brought in later:
            earlier = earlier._replace(labels=brought)
        choose = partial(session.choose, _still_here(session, earlier))
        session.history.record("", lambda: None, choose)
        choose()
    return f"The {'image is' if isinstance(old, Image) else 'objects are'} replaced.", warnings


def _replaced(session: Session, new: Newcomer) -> Layer | None:
    """The layer whose place the newcomer can take."""
    if isinstance(new.layer, Labels):
        old = new.chosen.labels or new.chosen.image
        return new.chosen.labels if old and layers.same_shape(old, new.layer) else None
    old = new.chosen.image
    while old is not None and (raw := session.showing(notes(old).made_from)) is not None:
        old = raw
    is_like = old and isinstance(new.layer, Image) and layers.same_shape(old, new.layer)
    return old if old and is_like and old.multiscale == new.layer.multiscale else None


def _ask_again(session: Session, new: Newcomer | None, chosen: Chosen) -> None:
    session.newcomer = new
    session.choose(_still_here(session, chosen))


def _other_size(new: Layer, old: Layer) -> tuple[str, ...]:
    if isinstance(new, Labels) or not layers.is_calibrated(new) or layers.same_place(new, old):
        return ()
    sizes = " × ".join(f"{1000 * n:.4g}" for n in new.scale[-3:] * layers.shrinkage(new))
    return (
        f"Its file states voxels of {sizes} nm, or another offset. The sample keeps its own: "
        "check them under 'Voxel size'.",
    )


def _replace_voxels(session: Session, old: Image, new: Image) -> None:
    """The old layer stays, as the work names it. It comes back if it was deleted to make room."""
    undo, redo = (partial(_show, session, old, _voxels_of(n)) for n in (old, new))
    session.take_out(new)  # First, so that its name is free.
    if old not in session.viewer.layers:
        back = partial(session.viewer.layers.insert, 0, old)
        session.history.record("", partial(session.take_out, old), back)
        with session.history.paused():
            back()
    session.history.record("", undo, redo)
    redo()


def _voxels_of(image: Image) -> tuple[Any, ...]:
    return image.data, layers.source_file(image), layers.true_name(image), image.contrast_limits


def _show(session: Session, image: Image, voxels: tuple[Any, ...]) -> None:
    data, file, name, limits = voxels
    layers.annotate(image, file=file)
    former = layers.true_name(image)
    layers.rename(image, name)
    image.data, image.contrast_limits = data, limits
    # The stacks that are made from it are made again.
    work = session.work()
    for made in work.all(held.Image):
        if work.find(held.Image, made.notes.made_from):
            work = work.with_layer(replace(made, data=None))
            shown = session.showing(made)
            shown.data = work.levels(replace(made, data=None))
            if (own := layers.true_name(shown)).startswith(f"{former} "):
                layers.rename(shown, name + own.removeprefix(former))
