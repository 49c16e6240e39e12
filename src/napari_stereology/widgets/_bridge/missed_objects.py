"""Two ways to count objects that lie on another stack: go back to them, or carry them in."""

from functools import partial

from napari.layers import Labels, Layer

from ...study._work.left_behind import has_objects, left_behind
from .aligning import CarriedIn, SectionSeries
from .layers import notes
from .session import Session


def go_back(session: Session) -> tuple[str, list[str]] | None:
    """Gives what has happened, and warnings. None if no objects are left behind."""
    left = {session.showing(n): session.showing(stack) for n, stack in left_behind(session.work())}
    if not left:
        return None
    counted = [labels for labels, stack in left.items() if session.last_shown_with(stack) is labels]
    labels: Labels = [*counted, *left][0]
    session.show_image(left[labels])
    # The user's own choice outranks them, even if it is of mitochondria.
    picked = session.picked_for(session.image and session.first_channel(session.image))
    if picked is session.labels and picked is not None:
        return f"The objects are {picked.name!r}.", []
    session.pick_labels(labels)
    is_guess = not counted and list(left.values()).count(left[labels]) > 1
    doubt = "This stack has other labels too. Check that those under Objects are the right ones."
    return f"The objects are {labels.name!r}.", [doubt] * is_guess


def carry_in(session: Session, series: SectionSeries, layer: Layer, carried: CarriedIn) -> None:
    """Labels that were missed become the objects, unless the aligned stack has its own."""
    aligned = series.need_aligned()
    with session.history.step("carrying a layer"):
        back = partial(session.show_chosen, session.chosen)
        if session.first_channel(session.need_image()) is not aligned:
            session.show_image(aligned)
        work = session.work()
        if not has_objects(work) and notes(layer).id in [n.id for n, _ in left_behind(work)]:
            session.choose_labels(layer)
        session.history.record("", back, partial(session.show_chosen, session.chosen))
        series.take_in(layer, carried)
