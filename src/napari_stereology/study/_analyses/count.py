"""Objects or marks per volume, in the sample's bricks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._blocks.arrays import Box, Progress, Triple, shape_text
from ..._common.errors import StereologyError
from ..._common.figures import figure_file
from ..._common.finding import Finding, Measure, calibration_text
from ...counting import (
    Brick,
    Comparison,
    Count,
    Space,
    Total,
    compare,
    count,
    count_marks,
    fractionator,
    systematic_bricks,
)
from ...counting._brick import brick_around, voxel_box
from ...counting._placing import beyond_tissue
from ...counting._result import members
from ...io._results.counts import bricks_table, origin_settings, with_features, write_count
from ...objects import Runs
from ...objects._classes import UNCLASSIFIED, outlines_text
from .._work.bricks import BrickPlan
from .._work.layers import Labels, Layer
from .._work.left_behind import LEFT_BEHIND, left_behind
from .._work.outlines import in_voxels
from .._work.settings import CountSettings, SamplingSettings
from .._work.storing import reread
from .._work.work import Work
from .doubts import of_count
from .preparation import is_decided_on
from .space import found_folds, space_of

TITLE = "Counting brick"
DENSITY, UNIT = "Density", "per µm³"
OFF_THE_GRID, OTHER_SHAPE = "differ in voxel size or offset", "differ in shape"
_RULES = {
    "brick": "the unbiased brick rule (Fiala and Harris, 2001)",
    "disector": "the disector rule",
    "fractional": "the share of their voxels inside (fractional counting)",
    "fractional_sections": "the share of their sections inside (Fiala and Harris, 2001)",
}


@dataclass(frozen=True, eq=False)
class Counted:
    count: Count
    is_of_marks: bool
    #: For the record, in exports and methods.
    settings: dict[str, Any]
    #: The number in the whole region, from a finished design; or else why there is none.
    total: Total | str = ""


def bricks_of(work: Work, boxes: list[Box] | None = None) -> list[Brick]:
    plan = work.need_bricks()
    return [brick_around(box, work.stack.spacing_um, plan.exclude) for box in boxes or plan.pooled]


def marks_table(work: Work) -> pd.DataFrame:
    if (marks := work.marks) is None:
        raise StereologyError("There are no marks yet. Press 'Mark' in the Marks tab.")
    places = in_voxels(marks.data, marks, work.stack) * work.stack.spacing_um
    table = marks.features.set_axis(pd.RangeIndex(1, len(places) + 1, name="label"))
    return table.assign(**dict(zip(("z_um", "y_um", "x_um"), places.T, strict=True)))


def counted_runs(work: Work) -> Runs:
    """The objects that a count looks at."""
    objects = work.need_objects()
    runs, is_all = work.runs(objects), work.stack.notes.counting.include_unreviewed
    return runs if is_all else runs.only(runs.labels.difference(objects.unreviewed))


def counted(work: Work, progress: Progress | None = None) -> Counted:
    plan, stack = work.need_bricks(), work.stack
    settings = replace(stack.notes.counting, surface="")  # It leaves the count the same one.
    if settings.source == "marks":
        what: tuple[Any, ...] = (marks_table(work), None, ())
    elif work.objects is None and left_behind(work):
        raise StereologyError(LEFT_BEHIND)
    else:
        objects = work.need_objects()
        if objects.id in (stack.notes.space.mask, stack.notes.space.hidden):
            raise StereologyError(
                f"{objects.name!r} is both the objects and a mask that leaves them out. Choose "
                "other objects, or another mask."
            )
        what = work.runs(objects, progress), objects.table.get("class"), objects.unreviewed
    where = bricks_of(work), plan, stack.spacing_um, space_of(work, stack, progress)
    warnings = stack_warnings(work) + (() if settings.source == "marks" else of_count(work))
    return work.memory(_counted, *what, *where, settings, _record(work), warnings)


def _counted(
    things: Runs | pd.DataFrame,
    classes: pd.Series | None,
    unreviewed: list[int],
    bricks: list[Brick],
    plan: BrickPlan,
    spacing: Triple,
    space: Space,
    settings: CountSettings,
    record: dict[str, Any],
    warnings: tuple[str, ...],
) -> Counted:
    where: dict[str, Any] = {"spacing": spacing, "space": space}
    if isinstance(things, Runs):
        where |= {"unreviewed": unreviewed, "include_unreviewed": settings.include_unreviewed}
        result = count(things, bricks, method=settings.method, classes=classes, **where)
    else:
        method = "fractional_sections" if "fractional" in settings.method else "disector"
        result = count_marks(things, bricks, method=method, shape=plan.shape, **where)
    result = replace(result, warnings=(*result.warnings, *plan.warnings, *warnings))
    if isinstance(total := _total(result, plan, space, settings.section_fraction), Total):
        record = record | {"total_number": total.value, "total_ce": total.ce}
        record["section_fraction"] = settings.section_fraction
    return Counted(result, not isinstance(things, Runs), record, total)


def _total(result: Count, plan: BrickPlan, space: Space, section_fraction: float) -> Total | str:
    if plan.design is None or not result.count:
        return ""
    if plan.design_tissue not in (None, _tissue(plan, space)):
        return "The region or masks have changed, so place the bricks again for a total."
    if len(plan.done) < len(plan.boxes):
        return ""
    design = replace(plan.design, bricks=result.bricks)
    return fractionator(result, design, section_fraction=section_fraction)


def _tissue(plan: BrickPlan, space: Space) -> int:
    return space.voxels_in(tuple(slice(0, n) for n in plan.shape))


def _record(work: Work) -> dict[str, Any]:
    stack, space = work.stack, work.stack.notes.space
    record = {"stack": stack.name, **work.need_bricks().settings(stack.spacing_um)}
    found = {name: work.find(Layer, wanted) for name, wanted in space.parts.items()}
    record |= {name: layer.name for name, layer in found.items() if layer is not None}
    record |= origin_settings(stack.placement.translate[-3:])
    if found_folds(work, stack):
        record["folds_from_alignment_hidden"] = True
    if space.borders or space.hidden or found_folds(work, stack):
        record |= {"empty_borders_hidden": space.borders, "guard_um": space.guard_um}
    return record


def _tissue_brick(work: Work) -> Brick | None:
    """Where the reference space does not follow the empty borders itself."""
    tissue = None if work.stack.notes.space.borders else work.need_bricks().tissue
    return None if tissue is None else brick_around(tissue, work.stack.spacing_um)


def stack_warnings(work: Work, boxes: list[Box] | None = None) -> tuple[str, ...]:
    image, stack = work.image, work.stack
    warnings = [*beyond_tissue(bricks_of(work, boxes), _tissue_brick(work)), *stack.notes.warnings]
    warnings += [n for n in (work.objects or stack).notes.warnings if n not in warnings]
    if image is not None and work.first_channel(image) is not stack:
        differs = OFF_THE_GRID if image.shape == stack.shape else OTHER_SHAPE
        warnings.append(
            f"The labels ({shape_text(stack.shape)}) and the stack ({shape_text(image.shape)}) "
            f"{differs}. The count uses the labels alone, and does not check for empty "
            "borders."
        )
    return tuple(warnings)


def sampled(work: Work, settings: SamplingSettings, progress: Progress | None = None) -> BrickPlan:
    """The plan with systematic random bricks."""
    plan, spacing = work.need_bricks(), work.stack.spacing_um
    space = space_of(work, work.stack, progress)
    design = systematic_bricks(
        plan.shape,
        spacing=spacing,
        size_um=[side or np.inf for side in settings.size_um],
        step_um=[side or np.inf for side in settings.step_um],
        guard_um=settings.guard_um,
        seed=settings.seed,
        space=space,
        tissue=_tissue_brick(work),
    )
    boxes = tuple(voxel_box(brick, spacing, plan.shape) for brick in design.bricks)
    placed = replace(plan, design=design, boxes=boxes, box=boxes[0], done=frozenset())
    return replace(placed, design_spacing=spacing, design_tissue=_tissue(plan, space))


def compared(work: Work, progress: Progress | None = None) -> Comparison:
    """Every estimator, on the same objects and bricks."""
    runs, stack = counted_runs(work), work.stack
    space = space_of(work, stack, progress)
    return compare(runs, bricks_of(work), spacing=stack.spacing_um, space=space, progress=progress)


def export_count(path: Path, work: Work, more: Mapping[str, Any], progress: Progress) -> Count:
    """From the voxels themselves, in case an edit went unnoticed."""
    work = reread(work, progress)
    found = counted(work, progress)
    settings = found.settings | dict(more)
    if found.is_of_marks:
        table = marks_table(work)
    else:
        objects = work.need_objects()
        features = objects.table.drop(columns=["outline", "mended"], errors="ignore")
        table = with_features(object_rows(work, objects), features)
        settings["labels"] = objects.name
    shrinkage = work.stack.notes.shrinkage
    write_count(path, found.count, objects=table, shrinkage=shrinkage, settings=settings)
    return found.count


def is_begun(work: Work) -> bool:
    """A sample in which no one has marked or reviewed anything must not pool as zero."""
    if work.bricks is None:
        return False
    if work.stack.notes.counting.source == "marks":
        return work.marks is not None and len(work.marks.data) > 0
    if (objects := work.objects) is None:
        return False
    return len(counted_runs(work).values) > 0 or is_decided_on(objects) or objects.notes.is_complete


def finding(work: Work, progress: Progress | None) -> Finding | None:
    if not is_begun(work):
        if left_behind(work):
            raise StereologyError(LEFT_BEHIND)
        return None
    objects = None if work.stack.notes.counting.source == "marks" else work.objects
    found = counted(work, progress)
    sizes = None if objects is None else object_rows(work, objects)
    waiting = (
        0 if objects is None else len(found.count.weights.index.intersection(objects.unreviewed))
    )
    return work.memory(_finding, found, work.stack.notes.shrinkage, sizes, waiting)


def object_rows(work: Work, objects: Labels) -> pd.DataFrame:
    """Each object's measures, and how it was outlined."""
    sizes = work.measures(objects)
    mended = objects.table.reindex(sizes.index, columns=["mended"])["mended"].isin([True])
    return sizes.assign(outline=objects.outlines(sizes.index), mended=mended)


def outline_text(rows: pd.DataFrame | None, counted: pd.Index) -> str:
    if rows is None:
        return ""
    return outlines_text(rows.loc[counted, "outline"], bool(rows.loc[counted, "mended"].any()))


def _finding(
    found: Counted, shrinkage: Triple, sizes: pd.DataFrame | None, unreviewed: int
) -> Finding:
    result = found.count
    measures = [replace(n, unreviewed=unreviewed) for n in _densities(result)]
    if isinstance(found.total, Total):
        measures.append(Measure("Total number", "objects", found.total.value))
    method = (
        f"Objects were counted by {_RULES[result.method]}, in {len(result.bricks)} "
        f"brick{'s' if len(result.bricks) > 1 else ''}, with gamma intervals. "
        f"{outline_text(sizes, result.weights.index[result.weights > 0])}"
        f"{_settings_text(found.settings)}{calibration_text(result.spacing, shrinkage)}"
    )
    objects = pd.concat([result.classes, result.weights], axis=1)
    tables = {
        "Bricks": bricks_table(result),
        "Objects": objects if sizes is None else objects.join(sizes),
    }
    figures = {"Density by class, with 95% intervals": figure_file(lambda n: _draw(n, result))}
    return Finding(TITLE, f"{result}.", method, tuple(measures), tables, figures, result.warnings)


def _densities(result: Count) -> list[Measure]:
    volume = result.volume_um3
    unsorted = float(result.by_class["count"].get(UNCLASSIFIED, 0))
    whole = (result.density_per_um3, result.interval, result.count, volume)
    squares, classes = result.weights.to_numpy() ** 2, result.classes.to_numpy(str)

    def error(name: str | None) -> float:
        return float(np.sqrt(squares[members(classes, name)].sum()) / volume)

    measures = [Measure(DENSITY, UNIT, *whole, unsorted=unsorted, error=error(None))]
    by_class = result.by_class.drop(UNCLASSIFIED, errors="ignore")
    for name, (number, density, *ends) in by_class.iterrows():
        part = (density, tuple(ends), number, volume)
        own = Measure(f"{DENSITY}: {name}", UNIT, *part, part_of=DENSITY, error=error(name))
        measures.append(own)
    return measures


def _settings_text(settings: Mapping[str, Any]) -> str:
    """The names of layers differ from sample to sample, and are no part of a method."""
    words = {
        key: "yes" if key in ("region", "mask", "hidden") else value
        for key, value in settings.items()
        if key != "stack"
    }
    listed = "; ".join(
        f"{key.replace('_', ' ')} {f'{n:.4g}' if isinstance(n, float) else n}"
        for key, n in words.items()
    )
    return f"Settings: {listed}. " if listed else ""


def _draw(figure: Any, result: Count) -> None:
    axes = figure.subplots()
    rows = [("all", result.density_per_um3, *result.interval)]
    rows += [(name, *row.iloc[1:]) for name, row in result.by_class.iterrows()]
    for at, (_, density, low, high) in enumerate(rows):
        axes.plot([low, high], [at, at], "-", [density], [at], "o", color="#3d9bff")
    axes.set_yticks(range(len(rows)), [row[0] for row in rows])
    axes.set(xlabel=UNIT, xlim=(0, None), ylim=(len(rows) - 0.5, -0.5))
