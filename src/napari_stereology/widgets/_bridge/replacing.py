"""What the answer 'Replacement' does to the layers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from napari.layers import Image, Labels, Layer

from ...alignment._series import is_unaligned
from ...calibration._spacing import NO_SHRINKAGE
from ...study._work import layers as held
from ...study._work.notes import raw_among
from . import calibration, layers
from .aligning import SectionSeries
from .layers import notes
from .newcomer_answers import admit, ask_again, one_at_a_time, still_here
from .newcomers import Chosen, Newcomer
from .session import Session


def replace_stack(session: Session, new: Newcomer, wait: Any) -> tuple[str, tuple[str, ...]]:
    """The work stays on a stack of the same shape. Any other takes the place of all of it.

    Gives what has happened, and warnings.
    """
    own = [layer for layer in session.own_layers if layer in session.viewer.layers]
    old = _replaced(session, new) if own else None
    with session.history.step("a replacement"):
        undo = partial(ask_again, session, new, session.chosen)
        session.history.record("", undo, partial(setattr, session, "newcomer", None))
        try:
            with one_at_a_time(session, new) as brought:
                if old is None:
                    return _replace_all(session, new, own, brought)
                return _replace_alike(session, new, old, brought, wait)
        finally:
            redo = partial(ask_again, session, session.newcomer, session.chosen)
            session.history.record("", lambda: None, redo)


def _replaced(session: Session, new: Newcomer) -> Layer | None:
    """The layer whose place the newcomer can take."""
    if isinstance(new.layer, Labels):
        old = new.chosen.labels or new.chosen.image
        return new.chosen.labels if old and layers.same_shape(old, new.layer) else None
    old = new.chosen.image and raw_among(new.chosen.image, session.viewer.layers, notes)
    old = old and _of_one_file(session, old)[0]
    is_like = old and isinstance(new.layer, Image) and layers.same_shape(old, new.layer)
    return old if old and is_like and old.multiscale == new.layer.multiscale else None


def _of_one_file(session: Session, image: Image) -> list[Image]:
    """It and the other channels of its file, in their order."""
    numbers = {
        own: file.channel
        for own in session.channels(image)
        if (file := notes(own).file) and file.channel is not None
        if file.path == layers.origin(image)
    }
    return sorted(numbers, key=numbers.__getitem__) if image in numbers else [image]


def _replace_all(
    session: Session, new: Newcomer, own: list[Layer], brought: list[Layer]
) -> tuple[str, tuple[str, ...]]:
    """But for the shrinkage, as it is the same tissue."""
    stack, before = new.chosen.image or new.chosen.labels, calibration.as_placed_now(brought)
    for layer in own[::-1]:
        session.take_out(layer)
    admit(session, new, brought)
    session.history.record("", before, calibration.as_placed_now(brought))
    session.announce()
    lost: tuple[str, ...] = ()
    if stack and layers.shrinkage(stack) not in (NO_SHRINKAGE, layers.shrinkage(new.layer)):
        factors = ", ".join(f"{n:g}" for n in layers.shrinkage(stack))
        lost = (f"The sample had a shrinkage of {factors}. Enter that again under 'Voxel size'.",)
    return "It takes the place of all the earlier work. U brings that back.", lost


def _replace_alike(
    session: Session, new: Newcomer, old: Layer, brought: list[Layer], wait: Any
) -> tuple[str, tuple[str, ...]]:
    had_size, shown = layers.is_calibrated(old), session.labels
    fitting = [n for n in brought if isinstance(n, Labels) and layers.same_shape(n, new.layer)]
    channels = _of_one_file(session, new.layer) if isinstance(old, Image) else [new.layer]
    warnings = _take_place_of(session, new, old, brought, [*channels, *fitting])
    if isinstance(old, Image):
        labels = next((n for n in (shown, *fitting) if n in brought), None)
        earlier, done = _of_one_file(session, old), "The image is replaced."
        if len(earlier) > len(channels):
            done += " Channels that the new one lacks are gone, with their copies."
        if labels and new.chosen.labels:
            done += " The labels that came with it are counted now; the others are under Objects."
        image, before, region = new.chosen
        offered = [image, *session.channels(image)]
        _replace_channels(session, earlier, channels)
        image = next((n for n in offered if n in session.viewer.layers), old)
        session.choose(still_here(session, Chosen(image, labels or before, region)))
        warnings += _carry_raw_labels(session, wait) if labels else ()
    else:
        done = "The objects are replaced."
        session.take_out(old)
        session.choose(still_here(session, new.chosen._replace(labels=new.layer)))
    has_gained = layers.is_calibrated(old) and not had_size
    return done + " The sample has taken its voxel size." * has_gained, warnings


def _take_place_of(
    session: Session, new: Newcomer, old: Layer, brought: list[Layer], stacks: list[Layer]
) -> tuple[str, ...]:
    """All end up at one voxel size: the sample's, or else the newcomer's. Gives warnings."""
    partner = new.chosen.labels if isinstance(old, Image) else new.chosen.image
    own = [n for n in (old, partner) if n is not None and layers.same_shape(n, old)]
    others = [n for n in session.peers(new.layer) if n not in (*own, *brought)]
    warnings: list[str] = []

    def placing() -> Callable[[], None]:
        restore = calibration.as_calibrated_now(own, lambda: list(session.viewer.layers))
        return partial(calibration.change_in_view, session, old, restore)

    def move() -> None:
        calibration.share_size(own, others, [*own, *stacks])
        admit(session, new, brought)
        warnings.extend(text for layer in stacks for text in _other_size(layer, old))
        calibration.move_over(stacks, brought, old)

    # Were it undone and called a new sample, it must not keep this one's calibration.
    before = placing()
    calibration.change_in_view(session, old, move)
    session.history.record("", before, placing())
    return tuple(warnings[:1])


def _other_size(new: Layer, old: Layer) -> tuple[str, ...]:
    if not layers.is_calibrated(new) or layers.same_place(new, old):
        return ()
    sizes = " × ".join(f"{1000 * n:.4g}" for n in new.scale[-3:] * layers.shrinkage(new))
    return (
        f"{new.name!r} came with voxels of {sizes} nm, or another offset. The sample keeps its "
        "own: check them under 'Voxel size'.",
    )


def _carry_raw_labels(session: Session, wait: Any) -> tuple[str, ...]:
    """Those that came with a replacing image are of its raw sections. Gives warnings."""
    if (labels := session.labels) is None or session.image is None:
        return ()
    series = SectionSeries(session)
    if (shown := series.shown) is None or is_unaligned(shown):
        return ()
    carried = wait("Carrying", series.raw_carrier(labels, shown))
    copies: list[Any] = []
    # An undo hides the carried copy, which would then go along with a new sample.
    session.history.record("", lambda: session.take_out(copies[0]), lambda: None)
    series.take_in(labels, carried)
    copies.append(session.labels)
    return tuple(carried.warnings)


def _replace_channels(session: Session, old: list[Image], new: list[Image]) -> None:
    """One for one. Further new ones join, and further old ones go with what is made from them."""
    images = session.layers(Image)
    for layer in [n for n in images if raw_among(n, images, notes) in old[len(new) :]][::-1]:
        session.take_out(layer)
    for further in new[len(old) :]:
        session.edit(further, "", channel_of=notes(old[0]).stack_id)
    for own, other in zip(old, new, strict=False):
        _replace_voxels(session, own, other)


def _replace_voxels(session: Session, old: Image, new: Image) -> None:
    """The old layer stays, as the work names it. It comes back if it was deleted to make room."""
    undo = partial(_show, session, old, _voxels_of(old), notes(old).replaced_by)
    redo = partial(_show, session, old, _voxels_of(new), notes(new).id)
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


def _show(session: Session, image: Image, voxels: tuple[Any, ...], replaced_by: str) -> None:
    data, file, name, limits = voxels
    layers.annotate(image, file=file, replaced_by=replaced_by)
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
