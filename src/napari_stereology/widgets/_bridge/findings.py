"""Keeps the findings of an open study true to its samples' work, in the background."""

from collections.abc import Callable, Mapping
from functools import partial

from psygnal import Signal

from ..._blocks.arrays import Progress
from ..._common.finding import Finding
from ...study import Sample, Study
from ...study._analyse import analysed, compared, findings_of
from ...study._run import is_up_to_date
from ...study._work.work import Work
from .jobs import Jobs
from .saving import work_digest
from .session import Session

_ON_SHOW = "the sample on show"


class Findings:
    #: A sample's code, the work that it had, and its findings.
    found = Signal(str, object, dict)

    def __init__(self, session: Session) -> None:
        self._session, self.jobs = session, Jobs()
        #: The codes of the samples whose findings were worked out here, and not read from a file.
        self._fresh: set[str] = set()
        #: The digest of the sample on show when it was opened, and its findings then.
        self._as_opened: tuple[str, Mapping[str, Finding]] = "", {}

    def opened(self, sample: Sample) -> None:
        self._as_opened = work_digest(self._session), sample.findings

    def are_fresh(self, sample: Sample) -> None:
        self._fresh.add(sample.code)

    def leave(self, *, whole_study: bool = False) -> None:
        self.jobs.cancel()
        self._as_opened = "", {}
        if whole_study:
            self._fresh.clear()

    @property
    def is_as_opened(self) -> bool:
        return self._as_opened[0] == work_digest(self._session)

    def analyser(self) -> Callable[[Work, Progress], dict[str, Finding]]:
        """For the sample on show. While it is as it was opened, a change is the method's."""
        saved = self._as_opened[1] if self._as_opened[1] and self.is_as_opened else {}
        return lambda work, progress: compared(findings_of(work, progress), saved)

    def update(self, study: Study, *, with_current: bool) -> None:
        session = self._session
        self.jobs.cancel(_ON_SHOW)
        if with_current and not session.is_reading:
            work = partial(self.analyser(), session.work(session.own_layers, session.own_choice))
            self._submit(study.samples[study.current], work, _ON_SHOW)
        for n, sample in enumerate(study.samples):
            if sample.code not in self._fresh and (
                sample.work is None or is_up_to_date(sample, study)
            ):
                continue
            is_known = sample.code in self._fresh or self.jobs.is_doing(sample.code)
            if not is_known and (n != study.current or not with_current):
                self._submit(sample, partial(analysed, sample), sample.code)

    def _submit(
        self, sample: Sample, work: Callable[[Progress], Mapping[str, Finding]], topic: str
    ) -> None:
        def take(findings: Mapping[str, Finding]) -> None:
            self.are_fresh(sample)
            self.found.emit(sample.code, sample.work, dict(findings))

        self.jobs.submit(topic, work, take, topic=topic)
