"""An object as outlines, of which some were drawn and the others filled in between them."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._blocks.arrays import Array, Indices, Triple
from ..objects._runs import Runs, assemble
from ._between import blended
from ._indices import joined

#: The objects' column. It is empty for one that is not kept filled in.
FILLED = "filled_sections"


def filled_sections(text: object) -> set[int] | None:
    if not isinstance(text, str) or not text:
        return None
    return {int(word) for word in text.split() if word.isdigit()}


def filled_text(sections: Iterable[int]) -> str:
    """With a word in front, so that a spreadsheet does not take it for a number."""
    return " ".join(["sections", *map(str, sorted(sections))])


def in_sections(voxels: Indices, sections: Iterable[int]) -> Indices:
    is_in = np.isin(voxels[0], list(sections))
    return tuple(axis[is_in] for axis in voxels)


def as_drawn(runs: Runs, table: pd.DataFrame) -> Runs:
    """Without the sections that were filled in."""
    is_drawn, values = np.ones(len(runs.rows), bool), runs.value_per_run
    for label, text in table.get(FILLED, {}).items():
        is_drawn &= (values != label) | ~np.isin(runs.rows[:, 0], list(filled_sections(text) or ()))
    return assemble(runs.shape, [(values[is_drawn], runs.rows[is_drawn])])


@dataclass(frozen=True, eq=False)
class Refill:
    """The filled-in voxels that go, those that come, and all sections that are then filled in."""

    stale: Indices
    new: Indices
    sections: set[int]
    #: Drawn sections that pinch the object, as a spine alone would.
    narrow: list[int]


def refilled(
    voxels: Indices,
    filled: set[int],
    changed: set[int] | None,
    spacing: Triple,
    shape: tuple[int, ...],
    image: Array | None,
) -> Refill:
    """After the ``changed`` sections have been drawn on; with None, of all gaps.

    A section from which the object was wholly taken stays empty.
    """
    drawn = set(np.unique(voxels[0]).tolist()) - (filled - (changed or set()))
    emptied = (changed or set()) - drawn
    new, sections = [], set()
    for low, high in pairwise(sorted(drawn)):
        gap = set(range(low + 1, high))
        if changed is not None and not ({low, high} | gap) & changed:
            sections |= gap & filled
        elif gap and not emptied & gap & filled:
            ends = in_sections(voxels, [low]), in_sections(voxels, [high])
            new += [own for own in blended(*ends, spacing, shape, image) if len(own[0])]
        else:
            sections |= (gap & filled) - emptied
    stale = in_sections(voxels, filled - drawn - sections)
    areas, order = np.bincount(voxels[0]), sorted(drawn)
    trios = zip(order, order[1:], order[2:], strict=False)
    narrow = [z for a, z, b in trios if b - a > 2 and areas[z] < 0.3 * min(areas[a], areas[b])]
    return Refill(stale, joined(new), sections | {int(own[0][0]) for own in new}, narrow)


def sideways_gap_um(known: Indices, piece: Indices, spacing: Triple) -> float:
    """The least distance between two sets of voxels as seen from above; 0 if one is empty."""
    if not len(known[0]) or not len(piece[0]):
        return 0.0
    a, b = (
        np.transpose(own[1:])[:: len(own[0]) // 5000 + 1] * spacing[1:] for own in (known, piece)
    )
    return float(KDTree(a).query(b)[0].min())
