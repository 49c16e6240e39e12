"""Bricks, an audit and rejections, from one alignment into another."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._blocks.arrays import (
    Array,
    Box,
    Progress,
    as_triple,
    box_between,
    box_start,
    box_stop,
    read,
)
from ..._blocks.lazy import lazy_sections
from ..._common.errors import StereologyError, first_few
from ...alignment import Alignment
from ...objects import Runs, scan
from ...objects._drawing import lazy_labels
from ...objects._runs import joined, whole_numbers
from ...segmentation._outlines import FILLED, filled_sections, filled_text
from .bricks import AuditPlan, BrickPlan
from .notes import Notes
from .tracings import CavalieriPoints, DendritePaths, DendriteSegment

#: Shares of a tile that other tissue has moved into: worth a warning, and worth a second look.
_NOTABLE, _TOO_MUCH = 0.05, 0.25


def carried_bricks(plan: BrickPlan, to: Alignment, drawn_on: Alignment | None) -> BrickPlan:
    """Bricks stay boxes of their size, and follow their tissue as a whole."""
    shape = (len(to), *to.shape)
    shift = _drift(plan.boxes or [plan.box], to, drawn_on)[0]
    if plan.design is not None:
        _check_order(to, drawn_on, "Bricks have been sampled", "Press 'Default brick'")
    plan = replace(plan, box=(_carried_sections(plan.box[0], to, drawn_on), *plan.box[1:]))
    boxes = tuple(_moved(box, shift, shape) for box in plan.boxes)
    return replace(plan, shape=shape, box=_moved(plan.box, shift, shape), boxes=boxes, tissue=None)


def _sources(drawn_on: Alignment | None, to: Alignment) -> tuple[int, ...]:
    return tuple(range(len(to.source_shapes))) if drawn_on is None else drawn_on.sources


def _check_order(to: Alignment, drawn_on: Alignment | None, cause: str, remedy: str) -> None:
    """A random sample of boxes of one size would no longer be that."""
    if to.sources != _sources(drawn_on, to):
        raise StereologyError(
            f"{cause} on the sections in their present order. {remedy} in the Counting brick dock "
            "first."
        )


def _carried_sections(sections: slice, to: Alignment, drawn_on: Alignment | None) -> slice:
    """Thinner by the sections that are dropped from it, and thicker by those put in."""
    old = _sources(drawn_on, to)
    places = [z for z, source in enumerate(to.sources) if source in old] + [len(to)]
    start, stop = (places[len({*old[:n]} & {*to.sources})] for n in (sections.start, sections.stop))
    return slice(start := min(start, len(to) - 1), max(stop, start + 1))


def carried_notes(
    notes: Notes, to: Alignment, drawn_on: Alignment | None, progress: Progress
) -> Notes:
    def carried(runs: Runs) -> Runs:
        labels = to.apply(lazy_labels(runs), labels=True, drawn_on=drawn_on)
        return scan(labels, progress=progress)

    if isinstance(notes.role, CavalieriPoints) and {*to.sources} != {*_sources(drawn_on, to)}:
        # Each point stands for a fixed volume, so theirs would not follow the stack's.
        raise StereologyError(
            "Test points have been placed on the sections as they are now. Delete their layer "
            "first, and place them again afterwards."
        )
    rejected = notes.rejected and (carried(joined(notes.rejected[0].shape, notes.rejected)),)
    audit = notes.audit and _carried_audit(notes.audit, carried(notes.audit.frozen), to, drawn_on)
    swept = _carried_fields(notes.swept, to, drawn_on)
    notes = replace(notes, is_brought=notes.is_from_elsewhere)
    notes = replace(notes, rejected=rejected, audit=audit, swept=swept, carried=True, file=None)
    if isinstance(role := notes.role, DendritePaths):
        segments = {name: _carried_segment(n, to, drawn_on) for name, n in role.segments.items()}
        notes = replace(notes, role=replace(role, segments=segments))
    return notes


def _carried_segment(
    segment: DendriteSegment, to: Alignment, drawn_on: Alignment | None
) -> DendriteSegment:
    """Each node moves with its own section, so a line that was found smooth is so no longer."""
    if (source := segment.source) is None:
        return segment
    if source.ends is not None:
        first, last = map(as_triple, to.carry_points(source.ends, drawn_on=drawn_on))
        source = replace(source, ends=(first, last))
    return replace(segment, source=source, smooth=True)


def carried_features(
    table: pd.DataFrame, to: Alignment, drawn_on: Alignment | None
) -> pd.DataFrame:
    """With the sections that were filled in under their new numbers."""
    old = _sources(drawn_on, to)

    def renumbered(text: object) -> object:
        if (filled := filled_sections(text)) is None:
            return text
        sources = {old[z] for z in filled if z < len(old)}
        return filled_text(z for z, source in enumerate(to.sources) if source in sources)

    return table.assign(**{FILLED: table[FILLED].map(renumbered)}) if FILLED in table else table


def carried_labels(labels: Array, to: Alignment, drawn_on: Alignment | None) -> Array:
    """A section that is put in holds what those on both sides agree on.

    Left empty, it would add no volume to a region, and cut each object in two.
    """
    carried, old = to.apply(labels, labels=True, drawn_on=drawn_on), {*_sources(drawn_on, to)}
    kept = [z for z, source in enumerate(to.sources) if source in old]
    if len(kept) == len(to):
        return carried

    def section(z: int) -> np.ndarray:
        if not 0 < (n := bisect_left(kept, z)) < len(kept) or kept[n] == z:
            return read(carried, z)
        before, after = read(carried, kept[n - 1]), read(carried, kept[n])
        return before * (before == after)

    return lazy_sections(section, carried.shape, carried.dtype, made_from=labels)


def loss_warnings(name: str, before: Array, after: Array) -> list[str]:
    """Of the objects that carrying has left nothing of."""
    gone = np.setdiff1d(scan(whole_numbers(before)).values, scan(after).values).tolist()
    warning = (
        f"{name!r} has lost what lay only on a dropped section, in a fold or outside the frame: "
        f"{first_few(gone, 8)}."
    )
    return [warning] if gone else []


def _carried_fields(
    seen: np.ndarray | None, to: Alignment, drawn_on: Alignment | None
) -> np.ndarray | None:
    """Each follows its own section. Tissue that this leaves uncovered has not been seen."""
    if seen is None or not len(seen):
        return None
    seen = seen[np.isin(np.take(_sources(drawn_on, to), seen[:, 0, 0]), to.sources)]
    middles = seen.mean(axis=1) - 0.5
    middles[:, 0] = seen[:, 0, 0]
    moves = to.carry_points(middles, drawn_on=drawn_on) - middles
    return seen + moves.round().astype(int)[:, None]


def _carried_audit(
    plan: AuditPlan, frozen: Runs, to: Alignment, drawn_on: Alignment | None
) -> AuditPlan:
    _check_order(to, drawn_on, "An audit has been begun", "Give it up")
    shift, left_px = _drift(plan.tiles, to, drawn_on)
    tiles = tuple(_moved(tile, shift, frozen.shape) for tile in plan.tiles)
    plan = replace(plan, frozen=frozen, tiles=tiles)
    unseen = float((left_px / (box_stop(tiles[0]) - box_start(tiles[0]))[1:]).sum())
    if unseen > _TOO_MUCH:
        return replace(plan, done=frozenset())
    if unseen > _NOTABLE and plan.done:
        warning = (
            f"A new alignment has moved other tissue into about {unseen:.0%} of each tile that "
            "was right. Look through the tiles again."
        )
        return replace(plan, warnings=(*plan.warnings, warning))
    return plan


def _drift(
    boxes: Sequence[Box], to: Alignment, drawn_on: Alignment | None
) -> tuple[np.ndarray, np.ndarray]:
    """The shift that follows the boxes' tissue within the frame, and the mean of what it misses."""
    start = np.min([box_start(box) for box in boxes], axis=0)
    stop = np.max([box_stop(box) for box in boxes], axis=0)
    middles = np.array([(z, *(start + stop - 1)[1:] / 2) for z in range(start[0], stop[0])])
    moves = (to.carry_points(middles, drawn_on=drawn_on) - middles)[:, 1:]
    shift = np.clip(np.median(moves, axis=0).round(), -start[1:], to.shape - stop[1:])
    return np.array([0, *shift], int), np.abs(moves - shift).mean(axis=0)


def _moved(box: Box, shift: np.ndarray, shape: Sequence[int]) -> Box:
    return box_between(box_start(box) + shift, box_stop(box) + shift, shape)
