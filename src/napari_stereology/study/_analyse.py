"""Every finding of a sample, worked out from its work."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from .._blocks.arrays import Progress
from .._common.errors import StereologyError, first_few
from .._common.finding import Finding, Measure
from ._analyses import (
    alignment,
    audit,
    bouton_findings,
    count,
    dendrites,
    preparation,
    sizes,
    spatial,
    spines,
    turnover,
    volume,
)
from ._study import Sample, Study
from ._work.work import Work

#: By kind: a title, and the function. That gives None where no one has begun the analysis.
ANALYSES: dict[str, tuple[str, Callable[[Work, Progress | None], Finding | None]]] = {
    "audit": (audit.TITLE, audit.finding),
    "count": (count.TITLE, count.finding),
    "sizes": (sizes.TITLE, sizes.finding),
    "surface": (sizes.SURFACE_TITLE, sizes.surface_finding),
    "volume": (volume.TITLE, volume.finding),
    "dendrite": (dendrites.TITLE, dendrites.finding),
    "spines": (spines.TITLE, spines.finding),
    "spatial": (spatial.TITLE, spatial.finding),
    "boutons": (bouton_findings.TITLE, bouton_findings.finding),
    "turnover": (turnover.TITLE, turnover.finding),
    "alignment": (alignment.TITLE, alignment.finding),
    "preparation": (preparation.TITLE, preparation.finding),
}
#: The fit to an axon's profile stops a little differently on each processor.
_SAME = {"boutons": 1e-3, "turnover": 1e-3}
_DIFFERS = "This differs from the saved result"


def analysed(sample: Sample, progress: Progress) -> Mapping[str, Finding]:
    if sample.work is None:
        return sample.findings
    try:
        found = findings_of(sample.read_work(), progress)
    except StereologyError as error:
        titles = {kind: own.title for kind, own in sample.findings.items()} or {"work": "Work"}
        found = {kind: failure(title, str(error)) for kind, title in titles.items()}
    others = {kind: own for kind, own in sample.findings.items() if kind not in ANALYSES}
    return others | compared(found, sample.findings)


def findings_of(work: Work, progress: Progress | None = None) -> dict[str, Finding]:
    found = {}
    for kind, (title, analysis) in ANALYSES.items():
        try:
            finding = analysis(work, progress)
        except StereologyError as error:
            finding = failure(title, str(error))
        except Exception as fault:  # One analysis must not cost the others, nor a save.
            logging.getLogger(__name__).exception("%s failed", title)
            finding = failure(title, f"This is a fault in the plugin: {fault!r}.")
        if finding is not None:
            found[kind] = finding
    return found


def failure(title: str, why: str) -> Finding:
    warning = f"{title} could not be worked out. {why}"
    return Finding(title, f"No result. {why}", "", warnings=(warning,), problem=why)


def compared(found: Mapping[str, Finding], saved: Mapping[str, Finding]) -> dict[str, Finding]:
    """Findings that say so where they differ from those that were saved with the same work."""
    return {
        kind: replace(
            own, warnings=(*_differences(own, saved[kind], _SAME.get(kind, 1e-6)), *own.warnings)
        )
        if kind in saved
        else own
        for kind, own in found.items()
    }


def _differences(found: Finding, saved: Finding, share: float) -> list[str]:
    if found.problem:
        return [f"{saved.title} was saved as: {saved.summary}"] if saved.measures else []
    now = {measure.quantity: measure for measure in found.measures}
    pairs = ((old, now[old.quantity]) for old in saved.measures if old.quantity in now)
    changes = [change for pair in pairs if (change := _change(*pair, share))]
    if not changes:
        return [warning for warning in saved.warnings if warning.startswith(_DIFFERS)]
    return [f"{_DIFFERS}, as this version has corrected its method: {first_few(changes, 3)}."]


def _change(old: Measure, new: Measure, share: float) -> str:
    names = (old.quantity, *(f"the {end} limit of {old.quantity}" for end in ("lower", "upper")))
    numbers = ((own.value, *(own.interval or ())) for own in (old, new))
    for name, was, now in zip(names, *numbers, strict=False):
        if not _is_same(was, now, share):
            digits = 4 if f"{now:.4g}" != f"{was:.4g}" else 7
            return f"{name} is {now:.{digits}g}, and was {was:.{digits}g}"
    return ""


def _is_same(a: float, b: float, share: float) -> bool:
    return math.isclose(a, b, rel_tol=share) or (math.isnan(a) and math.isnan(b))


def differences(whole: Study) -> list[str]:
    """The names of the samples with a finding that is not as it was saved."""
    return [
        sample.name
        for sample in whole.samples
        if any(n.startswith(_DIFFERS) for own in sample.reported.values() for n in own.warnings)
    ]
