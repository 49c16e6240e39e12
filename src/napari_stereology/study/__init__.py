"""Samples under one protocol, pooling over samples and animals, and the report."""

from .._common.finding import Finding, Measure
from ._arrangement import Arrangement, arrangement
from ._bouton_curves import bouton_curves
from ._file import read_study, write_study
from ._pooling import Pooled, pool
from ._report import write_report
from ._run import analyse, run
from ._sizes import sizes
from ._statistics.planning import Variation
from ._study import Sample, Study
from ._table import from_table
from ._work.protocol import Protocol

__all__ = [
    "Arrangement",
    "Finding",
    "Measure",
    "Pooled",
    "Protocol",
    "Sample",
    "Study",
    "Variation",
    "analyse",
    "arrangement",
    "bouton_curves",
    "from_table",
    "pool",
    "read_study",
    "run",
    "sizes",
    "write_report",
    "write_study",
]
