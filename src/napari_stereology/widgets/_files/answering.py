"""What the answers about a newcomer do to the study."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from napari.layers import Layer

from ..._blocks.arrays import Progress
from ...study import Sample, Study
from .._bridge import layers, newcomer_answers, replacing
from .._bridge.findings import Findings
from .._bridge.newcomers import Newcomer
from .._bridge.session import Session
from .naming import has_given_name
from .newcomer_question import NEW, SAME


class _OpenStudy(Protocol):
    study: Study
    findings: Findings

    @property
    def said(self) -> Any: ...

    @property
    def sample(self) -> Sample: ...
    def edit(self, study: Study) -> None: ...
    def gather(self, *, is_leaving: bool = False) -> Study: ...
    def drop_sample(self, position: int) -> None: ...
    def apply_blind(self) -> None: ...
    def wait(self, title: str, work: Callable[[Progress], Any]) -> Any: ...


class Answering:
    def __init__(self, session: Session, study: _OpenStudy) -> None:
        self._session, self._open = session, study
        #: Of the last 'New sample': the codes of the samples before and after, and the layer's id.
        self._begun = "", "", ""

    def answer(self, answer: str) -> None:
        session = self._session
        if (new := session.newcomer) is None:
            return
        if answer == NEW:
            self._begin_sample(new)
        elif answer == SAME or new.is_first_image:
            newcomer_answers.join(session, new)
            self._open.said.emit("It has joined this sample.", ())
        else:
            self._replace_by(new)
        session.raise_labels()
        self._open.apply_blind()

    def _begin_sample(self, new: Newcomer) -> None:
        session, begun = self._session, Sample("")
        session.raise_labels(new.chosen)
        with newcomer_answers.shown_once(session, new):
            study = self._open.gather(is_leaving=True)
        self._open.findings.leave()
        session.clear(but=session.later_layers)
        self._begun = self._open.sample.code, begun.code, layers.notes(new.layer).id
        self._open.edit(replace(study, samples=(*study.samples, begun), current=len(study.samples)))
        session.meet_again(new.layer)
        session.viewer.fit_to_view()
        self._open.said.emit("This is a new sample. The last one is kept in the study.", ())

    def undo_new_sample(self) -> str:
        """Only while that was the last step, as it ends the history. Gives what was undone."""
        before, begun, layer_id = self._begun
        codes, first = [n.code for n in self._open.study.samples], self._session.showing(layer_id)
        if self._open.sample.code != begun or before not in codes or first is None:
            return ""
        if self._is_worked_on():
            return ""
        with self._session.set_aside(first):
            self._open.drop_sample(codes.index(before))
        self._open.apply_blind()
        return f"Undone: the answer {NEW!r}."

    def _is_worked_on(self) -> bool:
        session, sample = self._session, self._open.sample
        has_own_name = has_given_name(session, sample, session.layers(Layer))
        is_named = has_own_name or any((sample.animal, sample.group, *sample.factors.values()))
        return is_named or session.history.is_used or sample.work is not None

    def _replace_by(self, new: Newcomer) -> None:
        is_named = has_given_name(self._session, self._open.sample, new.earlier)
        done, warnings = replacing.replace_stack(self._session, new, self._open.wait)
        if not is_named:
            self._open.edit(self._open.study.changed(self._open.study.current, name=""))
        self._open.said.emit(done, warnings)
