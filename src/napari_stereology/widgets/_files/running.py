"""Runs an open study's protocol in the background, while the user works on one of its samples."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from psygnal import Signal

from ..._blocks.arrays import Progress
from ..._common.errors import first_few
from ...study import Protocol, Sample, Study
from ...study._listing import in_order
from ...study._run import is_due, run_sample
from ...study._study import FAILED_RUN
from .._bridge.jobs import Jobs
from .._bridge.session import Session
from .shown_study import ShownStudy


def _run_of(study: Study, position: int, overrule: bool = False) -> Callable[[Progress], Sample]:
    return partial(run_sample, study.samples[position], study.protocol, study.detector, overrule)


class Running:
    changed = Signal()

    def __init__(self, session: Session, shown: ShownStudy) -> None:
        self._session, self._shown, self.jobs = session, shown, Jobs()
        #: The codes of the samples that are still to come, the first of which is under way.
        self._left: list[str] = []
        self.total = 0
        #: Counts the samples that runs have brought on, which they may do during a save.
        self.taken = 0
        self.jobs.failed.connect(self.stop)
        self.jobs.failed.connect(lambda why: shown.said.emit("The run has stopped.", (why,)))
        shown.left.connect(self.stop)

    @property
    def left(self) -> int:
        return len(self._left)

    def start(self) -> None:
        """The sample on show first, and the others in the background."""
        shown = self._shown
        shown.ask_about_newcomer()
        shown.edit(replace(shown.study, protocol=shown.study.protocol or Protocol()))
        self.apply_protocol(shown.study.current)
        self.jobs.cancel()
        study = shown.study
        due = (n for n in in_order(study) if n != study.current and is_due(study.samples[n], study))
        self._left = [study.samples[n].code for n in due]
        self.total = len(self._left)
        self._go_on()

    def apply_protocol(self, position: int, *, overrule: bool = False) -> None:
        shown = self._shown
        is_on_show = position == shown.study.current
        if is_on_show and not (self._session.own_layers and shown.is_whole):
            return
        if is_on_show:
            shown.gather(is_leaving=True)
        before = shown.study.samples[position]
        after = shown.wait("Applying the protocol", _run_of(shown.study, position, overrule))
        study = shown.study.changed(position, **_outcome(after))
        if is_on_show and after.work is not before.work:
            shown.show(study)
        else:
            shown.edit(study)

    def stop(self, *_: object) -> None:
        self.jobs.cancel()
        self._left, self.total = [], 0
        self.changed.emit()

    def _go_on(self) -> None:
        study = self._shown.study
        # One that has been put on show meanwhile is the user's now.
        free = {own.code: n for n, own in enumerate(study.samples) if n != study.current}
        self._left = [code for code in self._left if code in free]
        if self._left:
            position = free[self._left[0]]
            take = partial(self._take, study.samples[position])
            self.jobs.submit("Running", _run_of(study, position), take)
        self.changed.emit()

    def _take(self, before: Sample, after: Sample) -> None:
        """Unless the sample has been shown, worked on or removed meanwhile."""
        self._left.pop(0)
        study = self._shown.study
        for n, own in enumerate(study.samples):
            is_same = (own.code, own.source) == (before.code, before.source)
            if is_same and own.work is before.work and n != study.current:
                self.taken += 1
                self._shown.findings.are_fresh(after)
                self._shown.edit(study.changed(n, **_outcome(after)))
        self._go_on()

    @property
    def outcome(self) -> tuple[str, list[str]]:
        """In words, with warnings."""
        study = self._shown.study
        failures = [own for own in study.samples if FAILED_RUN in own.findings]
        names: dict[str, list[str]] = {}
        for own in failures:
            why = "Failed." if study.blind else own.findings[FAILED_RUN].problem
            names.setdefault(why, []).append(own.code if study.blind else own.name)
        warnings = [f"{first_few(own, 3)}: {why}" for why, own in list(names.items())[:3]]
        # A result that could not be had is tried again at every run, but another will not help.
        lacking = [n for n in study.samples if any(own.problem for own in n.findings.values())]
        waiting = sum(bool(own.standing and own.standing.needs_review) for own in study.samples)
        # The one on show changes all the time, and needs a run only if it has had none.
        due = sum(
            is_due(own, study) and not (n == study.current and own.last_run and own.last_run.inputs)
            for n, own in enumerate(study.samples)
            if own not in lacking
        )
        is_idle = any(own.state in ("opened", "aligned") for own in study.samples)
        parts = {
            "There is no detector to search with.": is_idle and study.detector is None,
            f"{len(failures)} failed.": failures,
            f"{len(lacking) - len(failures)} lack a result: show one to see why.": lacking
            != failures,
            f"{due} still need a run.": due,
            f"{waiting} wait for review: press Next.": waiting,
        }
        return " ".join(
            ["The run has ended.", *(n for n, holds in parts.items() if holds)]
        ), warnings


def _outcome(sample: Sample) -> dict[str, Any]:
    """What a run changes. Names may have been typed meanwhile."""
    return {n: getattr(sample, n) for n in ("work", "files", "findings", "source", "last_run")}
