"""A result as a study keeps it and a report shows it, whichever method gave it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Measure:
    """One number that can be compared between samples, which name it by the same ``quantity``.

    A ratio gives its ``count`` and ``size``, so that samples pool as sum over sum. Other
    values pool as a mean.
    """

    quantity: str
    unit: str
    value: float
    interval: tuple[float, float] | None = None
    count: float | None = None
    size: float | None = None
    #: For one class of many, the quantity that is all of them. A sample without it has none.
    part_of: str = ""
    #: How much of the count has not been sorted into such classes.
    unsorted: float = 0
    #: How many proposals were still waiting for review.
    unreviewed: int = 0
    #: The standard error that comes from having counted only so many objects.
    error: float | None = None
    #: For a change, how long it had, such as ``(4, "days")``. Only like spans are pooled.
    span: tuple[float, str] | None = None


@dataclass(frozen=True)
class Finding:
    title: str
    #: The result in words, with its unit and interval.
    summary: str
    #: Sentences for a paper's methods: the rule, calibration, shrinkage, settings and seeds.
    method: str
    measures: tuple[Measure, ...] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    #: PNG files by caption.
    figures: Mapping[str, bytes] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    #: Why the analysis failed, if it did. It then has no measures.
    problem: str = ""
    #: Internal: values that are no result, and that a study compares between its samples.
    facts: Any = None


def calibration_text(spacing: Sequence[float], shrinkage: Sequence[float]) -> str:
    """A sentence for the methods. ``spacing`` is already corrected for ``shrinkage``."""
    imaged = " × ".join(f"{a * b:.4g}" for a, b in zip(spacing, shrinkage, strict=True))
    factors = ", ".join(f"{factor:g}" for factor in shrinkage)
    if all(factor == 1 for factor in shrinkage):
        return f"Voxels measured {imaged} µm (z, y, x), with no correction for shrinkage."
    return f"Voxels measured {imaged} µm (z, y, x), divided by the shrinkage factors {factors}."
