"""How a sample was calibrated, searched and reviewed, and how far that has come."""

from dataclasses import dataclass

import numpy as np

from ..._blocks.arrays import Box, Progress, Triple, as_triple, box_between
from ..._common.finding import Finding
from ...objects._classes import ACCEPTED, JOINED, REJECTED
from ...segmentation._queue import meeting, why_stop
from .._work.layers import Labels, Voxels
from .._work.sweep import fields_in, unseen
from .._work.work import Work

TITLE = "Preparation"


@dataclass(frozen=True)
class Standing:
    #: As imaged, and as the file states it. A side that is not known is 0.
    spacing_um: Triple
    stated_um: Triple
    shrinkage: Triple
    alignment: str
    method: str
    borders: bool
    #: None without a brick, and for a sampling design.
    brick: Box | None = None
    tissue: Box | None = None
    has_objects: bool = False
    is_searched: bool = False
    #: Proposals in the brick that still call for review, and the likely ones among them.
    waiting: int = 0
    likely: int = 0
    is_audited: bool = False

    @property
    def needs_review(self) -> bool:
        return self.waiting > 0 and not self.is_audited

    @property
    def state(self) -> str:
        if not all(self.spacing_um):
            return "no voxel size"
        if self.is_audited:
            return "audited"
        if self.waiting:
            return f"searched, {self.waiting} left"
        if self.has_objects:
            return "reviewed" if self.is_searched else "labelled"
        if self.is_searched:
            return "searched, none found"
        return "opened" if self.alignment == "none" else "aligned"


def as_imaged_um(stack: Voxels) -> Triple:
    if not stack.placement.is_calibrated or stack.ndim < 3:
        return 0, 0, 0
    return as_triple(
        np.multiply(stack.placement.in_um(stack.placement.scale)[-3:], stack.notes.shrinkage)
    )


def stated_um(stack: Voxels) -> Triple:
    return as_triple([side or 0 for side in stack.notes.known_um])


def is_decided_on(objects: Labels) -> bool:
    """Whether a review has begun."""
    return bool(
        objects.table.reindex(columns=["review"])["review"].isin([ACCEPTED, REJECTED, JOINED]).any()
    )


def is_searched(objects: Labels) -> bool:
    return bool(objects.notes.searches or objects.unreviewed) or is_decided_on(objects)


def standing_of(work: Work) -> Standing:
    stack, plan = work.stack, work.bricks
    notes, whole = stack.notes, box_between([0] * stack.ndim, stack.shape, stack.shape)
    return Standing(
        as_imaged_um(stack),
        stated_um(stack),
        notes.shrinkage,
        "none" if notes.shows is None else notes.shows.model,
        notes.counting.method,
        notes.space.borders,
        plan.box if plan and plan.design is None else None,
        (plan.tissue or whole) if plan else None,
        **_review(work),
    )


def _review(work: Work) -> dict:
    if (objects := work.objects) is None or objects.ndim != 3 or objects.problem:
        return {}
    runs, plan, settings = work.runs(objects), work.bricks, work.stack.notes.counting
    waiting = runs.labels.intersection(objects.unreviewed).tolist()
    if plan is not None:
        waiting = meeting(runs, waiting, plan.pooled)
    if (
        why_stop(objects.table, waiting)
        or settings.include_unreviewed
        or settings.source == "marks"
    ):
        waiting = []
    unlikely = objects.table.reindex(waiting, columns=["likely"])["likely"].isin([False])
    return {
        "has_objects": bool(len(runs.labels))
        or is_decided_on(objects)
        or objects.notes.is_complete,
        "is_searched": is_searched(objects),
        "waiting": len(waiting),
        "likely": int((~unlikely).sum()),
        "is_audited": bool(objects.notes.audit and objects.notes.audit.is_finished),
    }


def _method(work: Work, standing: Standing) -> str:
    if (objects := work.objects) is None or not standing.is_searched:
        return ""
    searches = " and ".join(objects.notes.searches) or "a search"
    if work.stack.notes.counting.include_unreviewed:
        return f"Objects were proposed by {searches}, and counted unless a review rejected them."
    if standing.waiting:
        ending = "was left unfinished"
    elif why_stop(objects.table):
        ending = "went from the best score down, until at most 1 of 12 in a row was new"
    else:
        ending = "took in every proposal that was kept in the brick"
    swept = "was" if standing.spacing_um[0] and _is_swept(work, objects) else "was not wholly"
    return (
        f"Objects were proposed by {searches}, and counted once they were accepted. The review "
        f"{ending}. The brick {swept} swept for missed objects."
    )


def _is_swept(work: Work, objects: Labels) -> bool:
    if work.bricks is None or objects.notes.swept is None:
        return False
    return not unseen(fields_in(work.bricks.pooled, work.stack.spacing_um), objects.notes.swept)


def needs_sweep(work: Work) -> bool:
    """Whether a search has been reviewed, and no one has looked for what it missed."""
    objects = work.objects
    if objects is None or not work.stack.placement.is_calibrated or not objects.notes.searches:
        return False
    standing = standing_of(work)
    return not (standing.waiting or standing.is_audited or _is_swept(work, objects))


def finding(work: Work, progress: Progress | None) -> Finding | None:
    if not work.has_stack:
        return None
    standing = standing_of(work)
    return Finding(TITLE, f"State: {standing.state}.", _method(work, standing), facts=standing)
