"""The viewer's layers, gathered into the sample on show."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..._blocks.arrays import Progress
from ...study import Sample
from ...study._run import only_looked_at
from .._bridge.findings import Findings
from .._bridge.saving import Saved, Saving
from .._bridge.session import Session
from .naming import named


@dataclass(frozen=True)
class Gathered:
    sample: Sample
    saved: Saved | None
    warnings: tuple[str, ...]


def gatherer(
    session: Session, findings: Findings, sample: Sample, *, analyse: bool, is_leaving: bool
) -> Callable[[Progress], Gathered]:
    """Work that gives the sample with the viewer's layers in it, as they are now."""
    sample = named(session, sample)
    # To clear the viewer for the next stack is not to throw away the work on the last.
    cleared = session.cleared if is_leaving else None
    saving = Saving(session, *cleared or (session.own_layers, session.own_choice))
    findings_of, is_as_opened = findings.analyser(), findings.is_as_opened

    def gather(progress: Progress) -> Gathered:
        saved = saving.finish(progress)
        found = findings_of(saved.whole, progress) if analyse else {}
        whole = replace(sample.with_work(saved.stored), findings=found)
        whole = only_looked_at(sample, whole) if is_as_opened else whole
        return Gathered(whole, saved, saved.warnings)

    return gather
