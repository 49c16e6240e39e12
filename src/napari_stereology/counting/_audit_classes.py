"""An audit's count by class. Proposals are frozen without one, and are shared out."""

import numpy as np
import pandas as pd

from .._common.intervals import widened
from ..objects import Runs
from ..objects._classes import UNCLASSIFIED, lineage
from ._audit import Audit, bounds_of
from ._count import count
from ._result import CLASS_COLUMNS, Count, class_per_label


def audited_classes(
    audit: Audit, frozen_classes: pd.Series | None, corrected: Runs, classes: pd.Series | None
) -> pd.DataFrame:
    """The classes add up to the audited total.

    A frozen object without a class stands for each by its share in the corrected tiles. That
    makes this a ratio estimator, whose bias is slight beside its scatter.
    """
    sample, drawn = audit.automatic._sample, audit.sampled
    found = count(corrected, audit.tiles, spacing=sample.spacing, space=sample.space)
    before = _by_tile(audit.automatic, class_per_label(audit.frozen.labels, frozen_classes))
    after = _by_tile(found, class_per_label(corrected.labels, classes))
    # With no object in any corrected tile, nothing tells what the others are.
    unknown = before.pop(UNCLASSIFIED) if found.count and UNCLASSIFIED in before else 0
    unknown, rows = np.zeros(len(before)) + np.asarray(unknown), {}
    for name in sorted({*before.columns, *after.columns}):
        own, truth = (n.get(name, pd.Series(0.0, n.index)).to_numpy() for n in (before, after))
        total, low, high = _estimate(own, unknown, truth, found.count, drawn)
        rows[name] = total, *np.array([total, low, high]) / audit.automatic.volume_um3
    return pd.DataFrame(rows.values(), pd.Index(rows, object, name="class"), CLASS_COLUMNS)


def _by_tile(counted: Count, classes: np.ndarray) -> pd.DataFrame:
    """Counts, with a column for each class that has any. Nested ones count in their parents."""
    rows = [
        pd.Series([group for item in items for group in lineage(classes[item])], dtype=object)
        for items, _ in counted._per_brick
    ]
    return pd.DataFrame([dict(own.value_counts()) for own in rows], range(len(rows))).fillna(0.0)


def _estimate(
    known: np.ndarray, unknown: np.ndarray, truth: np.ndarray, of_all: float, drawn: list[int]
) -> tuple[float, float, float]:
    share, confirmed = len(drawn) / len(known), float(truth.sum())
    expected = known + unknown * confirmed / max(of_all, 1)
    corrections = truth - expected[drawn]
    total = float(expected.sum() + corrections.sum() / share)
    seen = (1 - share) / share * len(known) * float(corrections.var(ddof=1))
    # A few tiles may well hold one class alone, and then show no scatter at all.
    cautious = (confirmed + 1) / (of_all + 2)
    unseen = (1 - share) * unknown.sum() ** 2 * cautious * (1 - cautious) / max(of_all, 1)
    variance = widened(max(total, 1) + max(seen, unseen), seen, len(drawn) - 1)
    return total, *bounds_of(total, variance, confirmed)
