"""The review queue: its order, when to stop, and what a new search may replace."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np
import pandas as pd

from .._blocks.arrays import Box
from ..objects import Runs
from ..objects._classes import ACCEPTED, PROPOSED, UNCLASSIFIED
from ..objects._runs import free_labels, joined, renumbered
from ..objects._voxels import VoxelSet
from ._proposals import Proposals

#: The review has run dry when so few of so many decisions were new objects.
_FEW, _RECENT = 1, 12


def meeting(runs: Runs, labels: Sequence[int], boxes: Sequence[Box]) -> list[int]:
    """Those of the labels that have a voxel in any of the boxes, in the same order."""
    inside: set[int] = set()
    for box in boxes:
        z, y, first, stop = runs.rows.T
        is_in = (z >= box[0].start) & (z < box[0].stop) & (y >= box[1].start) & (y < box[1].stop)
        is_in &= (stop > box[2].start) & (first < box[2].stop)
        inside.update(np.unique(runs.value_per_run[is_in]).tolist())
    return [label for label in labels if label in inside]


def why_stop(table: pd.DataFrame, waiting: Sequence[int] = ()) -> str:
    """From the columns ``review``, ``decided`` and ``score``. Empty while the review still pays.

    It does if any of the ``waiting`` outscores the last few, as after the brick has been moved.
    """
    decisions = table.reindex(columns=["review", "decided"]).dropna()
    decided = pd.to_numeric(decisions["decided"], errors="coerce").dropna()
    recent = decided.sort_values().index[-_RECENT:]
    new = int((decisions.loc[recent, "review"] == ACCEPTED).sum())
    scores = pd.to_numeric(table.reindex(columns=["score"])["score"], errors="coerce")
    if len(recent) < _RECENT or new > _FEW or scores.reindex(waiting).max() > scores[recent].max():
        return ""
    return f"{'Only 1' if new else 'None'} of the last {_RECENT} was new."


def renewed(
    found: Proposals, earlier: Runs, table: pd.DataFrame, decided: Sequence[Runs] = ()
) -> tuple[Proposals, list[int]]:
    """A new search's proposals, and those of the ``earlier``, unreviewed ones that stay.

    A likely one stays unless a new one takes its place, which is then likely too. One that a
    person has mended always stays. Nothing is proposed that lies largely on ``decided`` objects.
    """
    own = table.reindex(earlier.labels, columns=["likely", "mended"]).isin([True])
    mended, likely = (earlier.only(own.index[own[name]]) for name in ("mended", "likely"))
    runs = reduce(partial(_clear_of, most=0.2), decided, _clear_of(found.runs, mended))
    is_replaced = VoxelSet.of_runs(runs).in_each(likely) >= 0.3 * likely.voxels
    replaced = likely.only(likely.labels[is_replaced].difference(mended.labels))
    staying = earlier.only(mended.labels.union(likely.labels.difference(replaced.labels)))
    runs = _clear_of(runs, staying)
    # What was to take a place may itself have had to go.
    orphans = replaced.labels[VoxelSet.of_runs(runs).in_each(replaced) == 0]
    new = found.table.loc[runs.labels]
    new = new.assign(likely=new["likely"] | (VoxelSet.of_runs(replaced).in_each(runs) > 0))
    runs = renumbered(runs, range(1, len(new) + 1))
    return replace(found, runs=runs, table=new.set_axis(runs.labels)), [*staying.labels, *orphans]


def _clear_of(runs: Runs, others: Runs, most: float = 0) -> Runs:
    return runs.only(runs.labels[VoxelSet.of_runs(others).in_each(runs) <= most * runs.voxels])


def with_proposals(
    examples: Runs, features: pd.DataFrame, found: Proposals
) -> tuple[Runs, pd.DataFrame]:
    """Both as one set of objects, with their features by label."""
    own = features.reindex(examples.labels)
    kinds = own.reindex(columns=["class"])["class"].unique()
    new = renumbered(found.runs, free_labels(examples, len(found.table)))
    proposed = found.table.round(4).set_axis(new.labels).assign(review=PROPOSED, outline=PROPOSED)
    proposed["class"] = kinds[0] if len(kinds) == 1 and pd.notna(kinds[0]) else UNCLASSIFIED
    both = joined(examples.shape, [examples, new])
    # As objects, labels beyond 2**63 keep every digit beside smaller ones.
    parts = [part.set_axis(part.index.astype(object)) for part in (own, proposed)]
    return both, pd.concat(parts).rename_axis("label")
