"""What the answers about a newcomer do to the study."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ...study import Sample
from .._bridge import layers, newcomer_answers, replacing
from .._bridge.newcomers import Newcomer
from .._bridge.session import Session
from .newcomer_question import NEW, SAME

if TYPE_CHECKING:
    from .open_study import OpenStudy


class Answering:
    def __init__(self, session: Session, study: "OpenStudy") -> None:
        self._session, self._open = session, study
        #: By the code of the sample that the last 'New sample' began: that of the one before it.
        self._came_after: dict[str, str] = {}

    def answer(self, answer: str) -> None:
        session = self._session
        if (new := session.newcomer) is None:
            return
        if answer == NEW:
            self._begin_sample(new)
        elif answer == SAME or new.is_first_image:
            newcomer_answers.join(session, new)
        else:
            self._replace_by(new)
        session.raise_labels()
        self._open.apply_blind()

    def _begin_sample(self, new: Newcomer) -> None:
        session, begun = self._session, Sample("")
        with newcomer_answers.shown_once(session, new):
            study = self._open.gather(is_leaving=True)
        self._open.findings.leave()
        session.clear(but=session.later_layers)
        self._came_after = {begun.code: self._open.sample.code}
        self._open.edit(replace(study, samples=(*study.samples, begun), current=len(study.samples)))
        session.meet_again(new.layer)
        session.viewer.fit_to_view()
        self._open.said.emit("This is a new sample. The last one is kept in the study.", ())

    def undo_new_sample(self) -> str:
        """Only while that was the last step, as it ends the history. Gives what was undone."""
        sample, codes = self._open.sample, [n.code for n in self._open.study.samples]
        is_worked_on = self._session.history.is_used or sample.work is not None
        is_named = sample.animal or sample.group or any(sample.factors.values())
        if is_worked_on or is_named or self._came_after.get(sample.code) not in codes:
            return ""
        with self._session.opened_anew():
            self._open.drop_sample(codes.index(self._came_after[sample.code]))
        self._open.apply_blind()
        return f"Undone: the answer {NEW!r}."

    def _replace_by(self, new: Newcomer) -> None:
        is_own_name = self._open.sample.name in map(layers.sample_name, new.earlier)
        done, warnings = replacing.replace_stack(self._session, new, self._open.wait)
        if is_own_name:
            self._open.edit(self._open.study.changed(self._open.study.current, name=""))
        self._open.said.emit(done, warnings)
