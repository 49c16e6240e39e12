"""What the answer 'Replacement' does to the layers."""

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
from .newcomer_answers import admit, ask_again, still_here
from .newcomers import Chosen, Newcomer
from .session import Session


def replace_stack(session: Session, new: Newcomer) -> tuple[str, tuple[str, ...]]:
    """The work stays on a stack of the same shape. Any other takes the place of all of it.

    Gives what has happened, and warnings.
    """
    own = [layer for layer in session.own_layers if layer in session.viewer.layers]
    with session.history.step("a replacement"):
        undo = partial(ask_again, session, new, session.chosen)
        session.history.record("", undo, partial(setattr, session, "newcomer", None))
        if own and (old := _replaced(session, new)) is not None:
            said = _replace_alike(session, new, old)
        else:
            session.newcomer = None
            for layer in own[::-1]:
                session.take_out(layer)
            session.meet_again()
            said = "It takes the place of all the earlier work. U brings that back.", ()
        redo = partial(ask_again, session, session.newcomer, session.chosen)
        session.history.record("", lambda: None, redo)
    return said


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


def _replace_alike(session: Session, new: Newcomer, old: Layer) -> tuple[str, tuple[str, ...]]:
    had_size = layers.is_calibrated(old)
    brought, rest = _until_next_stack(session.later_layers, new.layer)
    fitting = [n for n in brought if isinstance(n, Labels) and layers.same_shape(n, new.layer)]
    kept = tuple(dict.fromkeys([*session.own_layers, *brought]))
    session.newcomer = Newcomer(rest[0], kept, new.chosen) if rest else None
    warnings = _take_place_of(session, new, old, brought, [new.layer, *fitting])
    if isinstance(old, Image):
        offered = (n for n in (session.labels, *fitting) if n in brought)
        chosen = new.chosen._replace(labels=new.chosen.labels or next(offered, None))
        _replace_voxels(session, old, new.layer)
    else:
        session.take_out(old)
        chosen = new.chosen._replace(labels=new.layer)
    session.choose(still_here(session, chosen))
    if rest:
        gone = new.layer if isinstance(old, Image) else old
        session.newcomer = Newcomer(rest[0], tuple(n for n in kept if n is not gone), chosen)
        session.choose(Chosen())
        session.choose_image(rest[0])
    done = f"The {'image is' if isinstance(old, Image) else 'objects are'} replaced."
    has_gained = layers.is_calibrated(old) and not had_size
    return done + " The sample has taken its voxel size." * has_gained, warnings


def _until_next_stack(later: list[Layer], new: Layer) -> tuple[list[Layer], list[Layer]]:
    """The answer is about one file. An image from another gets a question of its own."""
    for n, layer in enumerate(later):
        is_stack = isinstance(layer, Image) and layer.ndim >= min(3, new.ndim)
        if is_stack and layers.origin(layer) not in (None, layers.origin(new)):
            rest = [own for own in later[n:] if own is not new]
            return [own for own in later if own not in rest], rest
    return later, []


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
