"""The density of an automatic result, corrected by a few tiles that a person has put right."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._blocks.arrays import Box, Progress, Triple, box_start, box_stop
from ..._common.errors import StereologyError
from ..._common.finding import Finding, Measure, calibration_text
from ..._common.intervals import Z
from ...counting import Audit, AuditedCount, Space, count, start_audit
from ...counting._audit_classes import audited_classes
from ...counting._brick import brick_around, voxel_box
from ...counting._result import class_per_label
from ...objects import Runs
from ...objects._classes import UNCLASSIFIED
from .._work.bricks import AuditPlan
from .._work.settings import AuditSettings
from .._work.work import Work
from .count import UNIT, bricks_of, object_rows, outline_text, stack_warnings
from .doubts import of_objects
from .space import space_of, space_text

TITLE, AUDITED = "Audited count", "Audited density"


@dataclass(frozen=True, eq=False)
class Audited:
    audit: Audit
    estimate: AuditedCount
    #: Empty where no object has a class.
    by_class: pd.DataFrame


def started(work: Work, settings: AuditSettings, progress: Progress | None = None) -> AuditPlan:
    """Freeze the objects and the likely proposals, and draw tiles."""
    objects, plan, spacing = work.need_objects(), work.need_bricks(), work.stack.spacing_um
    if plan.design is not None:
        raise StereologyError("An audit splits one brick. Press 'Default brick' first.")
    runs = work.runs(objects, progress)
    likely = objects.table.reindex(objects.unreviewed, columns=["likely"])["likely"]
    audit = start_audit(
        runs.only(runs.labels.difference(likely.index[likely.isin([False])])),
        bricks_of(work)[0],
        spacing=spacing,
        tile_um=settings.tile_um,
        fraction=settings.percent / 100,
        seed=settings.seed,
        space=space_of(work, work.stack, progress),
    )
    tiles = tuple(voxel_box(tile, spacing, plan.shape) for tile in audit.automatic.bricks)
    drawn = audit.size, audit.seed, audit.sampled[0]
    labels = audit.frozen.labels
    classes = pd.Series(class_per_label(labels, objects.table.get("class")), labels, object)
    return AuditPlan(audit.frozen, tiles, plan.exclude, *drawn, classes=classes)


def audited(work: Work, progress: Progress | None = None) -> Audited:
    if (objects := work.objects) is None or (plan := objects.notes.audit) is None:
        raise StereologyError("Press 'Start an audit' first.")
    if not plan.is_finished:
        raise StereologyError("The density appears when every drawn tile is right.")
    space, warnings = space_of(work, work.stack, progress), plan.warnings + of_objects(work)
    if (bricks := work.bricks) is not None:
        warnings += stack_warnings(work, list(plan.tiles))
        if not _fills(plan, bricks.box, space):
            warnings += (
                "The audit's tiles no longer fill the brick, which has changed since. Its density "
                "is that of the tiles. Start it again for the brick as it is.",
            )
    labelled = work.runs(objects, progress), objects.unreviewed, objects.table.get("class")
    inputs = *labelled, objects.spacing_um, space, warnings
    return work.memory(_audited, replace(plan, current=0), *inputs)


def _fills(plan: AuditPlan, brick: Box, space: Space) -> bool:
    is_inside = all(
        np.all(box_start(tile) >= box_start(brick)) and np.all(box_stop(tile) <= box_stop(brick))
        for tile in plan.tiles
    )
    return is_inside and sum(map(space.voxels_in, plan.tiles)) == space.voxels_in(brick)


def _audited(
    plan: AuditPlan,
    runs: Runs,
    unreviewed: list[int],
    classes: pd.Series | None,
    spacing: Triple,
    space: Space,
    warnings: tuple[str, ...],
) -> Audited:
    tiles = [brick_around(tile, spacing, plan.exclude) for tile in plan.tiles]
    if not any(space.voxels_in(plan.tiles[n]) for n in plan.drawn):
        raise StereologyError("The masks cover every audited tile. Start the audit again.")
    audit = Audit(
        plan.frozen, count(plan.frozen, tiles, spacing=spacing, space=space), plan.size, plan.seed
    )
    # A finished tile holds no proposal, unless a later search put one there.
    found = audit.estimate(runs := runs.only(runs.labels.difference(unreviewed)))
    by_class = audited_classes(audit, plan.classes, runs, classes)
    if plan.classes is None or set(by_class.index) == {UNCLASSIFIED}:
        by_class = by_class.iloc[:0]
    warnings = tuple(dict.fromkeys(found.warnings + warnings))
    return Audited(audit, replace(found, warnings=warnings), by_class)


def _measures(found: Audited) -> Iterator[Measure]:
    whole, volume_um3 = found.estimate, found.estimate.volume_um3
    unsorted = max(float(found.by_class["count"].get(UNCLASSIFIED, 0)), 0)
    numbers = whole.density_per_um3, whole.interval, whole.count, volume_um3
    unsorted = unsorted if len(found.by_class) else whole.count
    yield Measure(AUDITED, UNIT, *numbers, unsorted=unsorted, error=_error(*whole.interval))
    by_class = found.by_class.drop(UNCLASSIFIED, errors="ignore")
    for name, (number, density, low, high) in by_class.iterrows():
        part = density, (low, high), number, volume_um3
        yield Measure(f"{AUDITED}: {name}", UNIT, *part, part_of=AUDITED, error=_error(low, high))


def _error(low: float, high: float) -> float:
    return (high - low) / (2 * Z)


def finding(work: Work, progress: Progress | None) -> Finding | None:
    if (objects := work.objects) is None or not (
        objects.notes.audit and objects.notes.audit.is_finished
    ):
        return None
    found, notes = audited(work, progress), work.stack.notes
    result = found.estimate
    density, (low, high) = result.density_per_um3, result.interval
    reviewed = work.runs(objects).labels.difference(objects.unreviewed)
    outlined = outline_text(object_rows(work, objects), reviewed)
    calibration = calibration_text(objects.spacing_um, notes.shrinkage)
    return Finding(
        TITLE,
        f"{density:.3g} {UNIT} (95% interval {low:.3g} to {high:.3g}). {result.advice}",
        f"{result.methods}{space_text(work, work.stack)} {outlined}{calibration}",
        tuple(_measures(found)),
        warnings=result.warnings,
    )
