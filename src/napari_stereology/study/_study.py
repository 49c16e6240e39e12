"""A study: samples with their animal and group, their results, and the work behind these."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .._blocks.arrays import Triple
from .._common.finding import Finding, Measure
from ..segmentation import Detector, Membranes
from ._analyses.audit import AUDITED
from ._analyses.count import DENSITY
from ._analyses.preparation import Standing
from ._records import pack_work, unpack_work
from ._work.protocol import NOT_GIVEN, Protocol
from ._work.work import Work

_UNAUDITED = "Unaudited density"
#: The kind of the finding that says why the protocol could not be applied.
FAILED_RUN = "protocol"


def _code() -> str:
    return secrets.token_hex(3).upper()


@dataclass(frozen=True)
class Source:
    """What a sample is made from, as a table of samples gives it."""

    #: By their columns: stack, labels, dendrites, axons and em_sizes, and "stack 2" and so on.
    files: Mapping[str, Path]
    #: A side of 0 is left to the protocol, or else to the file.
    spacing_um: Triple = NOT_GIVEN
    #: Counted from 0.
    channel: int | None = None
    #: The day or date of each time point, as typed.
    days: str = ""


@dataclass(frozen=True)
class LastRun:
    """What a run has done to a sample. Whatever differs from that now was changed by hand."""

    protocol: Protocol
    #: Digests: of what it searched with, of the source's files, and of the work that it left.
    #: The last is empty once a person has had a hand in that work.
    search: str = ""
    files: str = ""
    work: str = ""
    #: Of all that the findings follow from. Empty after a failure.
    inputs: str = ""
    #: A checksum of the source's labels as they were read, and whether they have changed since.
    labels: str = ""
    is_outdated: bool = False
    #: The source's days that it was given.
    days: str = ""


@dataclass(frozen=True, eq=False)
class Sample:
    """One stack, or one time series.

    Attributes
    ----------
    findings : dict
        By kind, from :func:`analyse`. Those whose kind is in ``left_out`` are not reported.
    code
        The random name under which it is counted blind.
    files
        The raw images, and other files that its layers came from.
    factors : dict
        Its level of each further factor, such as ``{"layer": "L2"}``.
    """

    name: str
    animal: str = ""
    group: str = ""
    findings: Mapping[str, Finding] = field(default_factory=dict)
    left_out: tuple[str, ...] = ()
    code: str = field(default_factory=_code)
    files: tuple[Path, ...] = ()
    #: Packed, so that a study of many samples stays small. None for a stack that no one has
    #: opened yet. Internal, as are the two methods for it.
    work: bytes | None = field(default=None, repr=False)
    factors: Mapping[str, str] = field(default_factory=dict)
    #: Internal.
    source: Source | None = field(default=None, repr=False)
    last_run: LastRun | None = field(default=None, repr=False)

    @property
    def standing(self) -> Standing | None:
        """Internal."""
        facts = self.findings["preparation"].facts if "preparation" in self.findings else None
        return facts if isinstance(facts, Standing) else None

    @property
    def state(self) -> str:
        """How far it has come, such as "aligned", "reviewed" or "audited"."""
        if FAILED_RUN in self.findings:
            return "failed"
        is_traced = any(
            n in self.findings and self.findings[n].measures for n in ("boutons", "dendrite")
        )
        if is_traced and self.standing and self.standing.state == "opened":
            return "traced"
        if self.standing:
            return self.standing.state
        return "new" if self.work is None else ""

    @property
    def reported(self) -> dict[str, Finding]:
        """The findings that are pooled. Where there is an audit, the density is the audited one."""
        found = {kind: own for kind, own in self.findings.items() if kind not in self.left_out}
        return _led_by_audit(found) if "audit" in found and found["audit"].measures else found

    def read_work(self) -> Work:
        name = Path(f"The work on {self.code}")
        return Work() if self.work is None else unpack_work(self.work, self.files, name)

    def with_work(self, work: Work) -> "Sample":
        packed, files = pack_work(work)
        return replace(self, work=packed, files=files)


def measures_of(sample: Sample) -> list[Measure]:
    """Those that are pooled."""
    return [measure for finding in sample.reported.values() for measure in finding.measures]


def _led_by_audit(findings: dict[str, Finding]) -> dict[str, Finding]:
    audit, count = findings["audit"], findings.get("count")

    def renamed(own: Measure, old: str, new: str) -> Measure:
        name, whole = (n.replace(old, new, 1) for n in (own.quantity, own.part_of))
        return replace(own, quantity=name, part_of=whole)

    def unaudited(own: Measure) -> Measure:
        # An audit without classes leaves those of a stack that is reviewed throughout.
        is_superseded = own.part_of == DENSITY and (own.unreviewed or audit.measures[1:])
        return (
            renamed(own, DENSITY, _UNAUDITED) if own.quantity == DENSITY or is_superseded else own
        )

    measures = (*(renamed(own, AUDITED, DENSITY) for own in audit.measures), audit.measures[0])
    led = {"audit": audit} | findings | {"audit": replace(audit, measures=measures)}
    if count is not None:
        led["count"] = replace(count, measures=tuple(map(unaudited, count.measures)))
    return led


@dataclass(frozen=True, eq=False)
class Study:
    """Attributes
    ----------
    paired
        Whether an animal's name in two groups means one animal, as for two layers of cortex.
    blind
        Whether the docks hide names and groups.
    current
        The position of the sample that was last worked on.
    detector : segmentation.Detector or None
        What was last learnt, to search further samples with.
    protocol : Protocol or None
        The settings that :func:`run` gives every sample.
    membranes : segmentation.Membranes or None
        What was last learnt, to trace cells with.
    """

    samples: tuple[Sample, ...] = ()
    paired: bool = False
    blind: bool = False
    current: int = 0
    detector: Detector | None = field(default=None, repr=False)
    protocol: Protocol | None = field(default=None, repr=False)
    membranes: Membranes | None = field(default=None, repr=False)

    @property
    def factors(self) -> list[str]:
        """The names of the samples' further factors."""
        return list(dict.fromkeys(name for sample in self.samples for name in sample.factors))

    def changed(self, position: int, **values: Any) -> "Study":
        """The study with other values for one sample."""
        samples = list(self.samples)
        samples[position] = replace(samples[position], **values)
        return replace(self, samples=tuple(samples))
