"""The way from one sample's review to the next."""

from ..._common.errors import StereologyError
from ...study._analyses.preparation import is_decided_on, standing_of
from ...study._listing import next_to_review
from .._bridge.session import Session
from .._parts.docks import SEGMENT, show_dock
from .open_study import open_study_of


def review_next(session: Session) -> None:
    opened = open_study_of(session)
    opened.ask_about_newcomer()
    is_new = session.labels is None or not opened.is_whole
    own = None if is_new else standing_of(session.work())
    # The first press must not pass over the sample on show, if no one has begun on it.
    is_due = own is not None and own.needs_review
    if not (is_due and not is_decided_on(session.work().need_objects())):
        if (position := next_to_review(opened.study)) is not None:
            opened.switch(position)
        elif not is_due:
            more = " More may come, as the run goes on." if opened.running.left else ""
            raise StereologyError(f"No other sample waits for review.{more}")
    show_dock(session.viewer, SEGMENT)
    session.review_asked.emit()
