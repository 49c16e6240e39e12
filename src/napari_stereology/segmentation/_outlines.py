"""An object as outlines, of which some were drawn and the others filled in between them."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from .._blocks.arrays import Array, Indices, Triple
from ..objects._runs import Runs, assemble
from ._between import blended
from ._cells import joined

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
    return Refill(stale, joined(new), sections | {int(own[0][0]) for own in new})
