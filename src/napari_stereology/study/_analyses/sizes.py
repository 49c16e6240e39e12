"""Sizes, targets and shapes of the objects that a count has sampled, which favours none."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..._blocks.arrays import Progress, Triple, in_threads
from ..._common.errors import StereologyError
from ..._common.finding import Finding, Measure
from ..._common.intervals import gamma_interval, share_interval
from ...counting import Count, count, per_surface, surface_density
from ...counting._ratios import weighted_mean
from ...counting._result import class_per_label, members
from ...objects import Runs
from ...objects._apposition import sheet_of
from ...objects._classes import ATTRIBUTES, UNCLASSIFIED, attribute, lineage, spelt
from ...objects._projection import size_warnings
from ...objects._shapes import SHAPE_COLUMNS, shape_of
from .._work.layers import Labels
from .._work.work import Work
from .count import DENSITY, UNIT, Counted, bricks_of, counted, counted_runs, is_begun
from .doubts import of_objects
from .space import space_of

TITLE, SURFACE_TITLE, OBJECTS = "Sizes and shapes", "Surface", "Counted objects"
PROPORTION, FRACTION = "proportion", "Volume fraction of objects"
CENTROID = ["z_um", "y_um", "x_um"]
#: By column: a name, and the unit.
SIZES = {
    "volume_um3": ("volume", "µm³"),
    "apposition_um2": ("apposition area", "µm²"),
    "diameter_um": ("diameter", "µm"),
}
_FORMS = {"perimeter_um": ("perimeter", "µm"), "curvature": ("curvature", "1 − front / area")}
#: A count by kind holds only if at least this share of the objects has been given one.
SORTED = 0.9
_THICKEST_FOR_SHAPES_UM = 0.035


def _sampled(work: Work, method: str, progress: Progress | None) -> Count:
    """Where there is an audit, only its drawn tiles are sure to hold the inconspicuous too."""
    stack, audit = work.stack, work.need_objects().notes.audit
    tiles = [audit.tiles[n] for n in audit.drawn] if audit and audit.is_finished else None
    where: dict = {"spacing": stack.spacing_um, "space": space_of(work, stack, progress)}
    return count(counted_runs(work), bricks_of(work, tiles), method=method, **where)


def sheet_row(one: Runs, spacing: Triple) -> tuple[float, float, float, str]:
    sheet = sheet_of(np.transpose(one.indices(one.labels[0])), np.array(spacing))
    return sheet.area_um2, *shape_of(sheet)


def _rows(work: Work, weights: pd.Series, progress: Progress | None) -> pd.DataFrame:
    objects, labels = work.need_objects(), weights.index
    measures, table = work.measures(objects).loc[labels], objects.table
    spellings: dict[str, str] = {}
    classes = [spelt(name, spellings) for name in class_per_label(labels, table.get("class"))]
    rows = pd.DataFrame({"weight": weights, "class": pd.Series(classes, labels, object)})
    rows = rows.assign(
        volume_um3=measures["volume_um3"], diameter_um=measures["enclosing_diameter_um"]
    )
    if work.stack.notes.counting.areas:
        runs, row = work.runs(objects), partial(work.memory, sheet_row, many=2 * len(labels) + 1)
        found = in_threads(
            lambda n: row(runs.only([n]), objects.spacing_um), labels.tolist(), progress
        )
        rows = rows.join(pd.DataFrame(list(found), labels, ["apposition_um2", *SHAPE_COLUMNS]))
    rows = rows.assign(**{name: _scored(table, rows, name) for name in ATTRIBUTES})
    rows = rows.join(measures[CENTROID])
    return rows.assign(
        shape=rows["shape"].where(rows["shape"] != "", rows.get("proposed_shape", ""))
    )


def _scored(table: pd.DataFrame, rows: pd.DataFrame, name: str) -> pd.Series:
    """Nested classes give it only if they do throughout a type. Else they mark the special ones."""
    either, own = (attribute(n, rows.index, name) for n in (table, table.filter([name])))
    types = [kind.partition("/")[0] for kind in rows["class"]]
    is_throughout = (either != "").groupby(np.array(types)).transform("mean") >= SORTED
    return either.where(is_throughout | (name == "shape" and "proposed_shape" in rows), own)


def by_class(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """All rows under "", and then those of each class."""
    classes = rows["class"].to_numpy(str)
    yield "", rows
    for name in sorted({n for own in set(classes) for n in lineage(own)} - {UNCLASSIFIED}):
        yield name, rows[members(classes, name)]


def quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    order = np.argsort(values)
    middles = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(share * weights.sum(), middles, values[order]))


def mean_measure(quantity: str, unit: str, values: np.ndarray, weights: np.ndarray) -> Measure:
    """It pools as sum over sum. A single value has no interval."""
    mean, error, interval = weighted_mean(values, weights)
    total = float(weights.sum())
    measure = Measure(quantity, unit, mean, count=mean * total, size=total)
    return replace(measure, interval=interval, error=error) if len(values) > 1 else measure


def _size_measures(rows: pd.DataFrame) -> Iterator[Measure]:
    for column, (word, unit) in (SIZES | _FORMS).items():
        for name, own in by_class(rows) if column in rows and len(rows) else ():
            values, weights = own[column].to_numpy(float), own["weight"].to_numpy()
            of = f"{word}: {name}" if name else word
            yield mean_measure(f"Mean {of}", unit, values, weights)
            if column in SIZES:
                yield Measure(f"Median {of}", unit, quantile(values, weights, 0.5))


def proportion(quantity: str, hits: float, total: float) -> Measure:
    share = min(max(hits / total, 0), 1)
    error = np.sqrt(share * (1 - share) / total)
    interval = share_interval(share, total)
    return Measure(quantity, PROPORTION, share, interval, hits, total, error=float(error))


def _attribute_measures(rows: pd.DataFrame, column: str, volume_um3: float) -> Iterator[Measure]:
    """Objects that were not scored are in neither the part nor the whole."""
    scored = rows[rows[column] != ""]
    for name, own in by_class(scored) if len(scored) else ():
        for value in ATTRIBUTES[column] if "/" not in name else ():
            hits, total = own["weight"][own[column] == value].sum(), own["weight"].sum()
            among = f", among {name}" if name else ""
            yield proportion(f"Proportion: {column} {value}{among}", hits, total)
    if len(scored) and (share := scored["weight"].sum() / rows["weight"].sum()) >= SORTED:
        size = share * volume_um3
        for value in ATTRIBUTES[column]:
            weights = scored["weight"][scored[column] == value].to_numpy()
            hits, variance = float(weights.sum()), float(weights @ weights)
            low, high = gamma_interval(hits, variance)
            numbers = hits / size, (low / size, high / size), hits, size
            yield Measure(
                f"{DENSITY}: {column} {value}", UNIT, *numbers, error=variance**0.5 / size
            )


def _fractions(work: Work, progress: Progress | None) -> Iterator[Measure]:
    shares, objects = _sampled(work, "fractional", progress), work.need_objects()
    labels = shares.weights.index[shares.weights > 0]
    inside_um3 = shares.weights[labels] * work.measures(objects).loc[labels, "volume_um3"]
    classes = pd.Series(class_per_label(labels, objects.table.get("class")), labels, object)
    unsorted = float(inside_um3[classes == UNCLASSIFIED].sum())
    for name, own in by_class(pd.DataFrame({"class": classes, "inside": inside_um3})):
        total, size = float(own["inside"].sum()), shares.volume_um3
        yield Measure(
            f"{FRACTION}: {name}" if name else FRACTION,
            "of the reference",
            *(total / size, None, total, size),
            part_of=FRACTION if name else "",
            unsorted=0 if name else unsorted,
            error=float(np.linalg.norm(own["inside"])) / size,
        )


def is_partly_scored(rows: pd.DataFrame, column: str) -> bool:
    return column in rows and bool(0 < (rows[column] != "").mean() < SORTED)


def _warnings(work: Work, rows: pd.DataFrame) -> Iterator[str]:
    objects = work.need_objects()
    yield from of_objects(work)
    yield from size_warnings(work.measures(objects).loc[rows.index], objects.spacing_um)
    runs = work.runs(objects).only(rows.index)
    if np.any((runs.boxes[:, 0] == 0) | (runs.boxes[:, 1] == runs.shape)):
        yield "The stack's edge cuts counted objects, whose sizes are too small. Widen the guard."
    if "proposed_shape" in rows and objects.spacing_um[0] > _THICKEST_FOR_SHAPES_UM:
        yield "In sections this thick, proposed shapes are often wrong. Check them."
    for column in ATTRIBUTES:
        if is_partly_scored(rows, column):
            yield (
                f"Over a tenth of the counted objects have no {column}. Proportions are among "
                f"the others, and there is no density by {column}."
            )


def _method(work: Work, rows: pd.DataFrame) -> str:
    audit = work.need_objects().notes.audit
    where = "in the audited tiles" if audit and audit.is_finished else "that were counted"
    method = (
        f"Sizes are those of the objects {where}, each with its weight in the count. A diameter "
        "is that of the smallest enclosing sphere."
    )
    if "proposed_shape" not in rows:
        return method
    return (
        f"{method} Area, perimeter and curvature are those of the apposition surface, a sheet "
        "through the middle of the junction. Shapes that were not set by hand were read from it."
    )


def _is_of_objects(work: Work) -> bool:
    return is_begun(work) and work.stack.notes.counting.source == "objects"


def finding(work: Work, progress: Progress | None) -> Finding | None:
    if not _is_of_objects(work):
        return None
    sampled = _sampled(work, work.stack.notes.counting.method, progress)
    rows = _rows(work, sampled.weights[sampled.weights > 0], progress)
    measures = [*_size_measures(rows), *_fractions(work, progress)]
    for column in ATTRIBUTES:
        measures += _attribute_measures(rows, column, sampled.volume_um3)
    means = (n for n in measures if n.quantity in [f"Mean {word}" for word, _ in SIZES.values()])
    summary = "".join(f" {n.quantity} {n.value:.3g} {n.unit}." for n in means)
    return Finding(
        TITLE,
        f"{len(rows)} objects.{summary}",
        _method(work, rows),
        tuple(measures),
        {OBJECTS: rows},
        warnings=tuple(_warnings(work, rows)),
    )


def surface_finding(work: Work, progress: Progress | None) -> Finding | None:
    if not is_begun(work) or not (wanted := work.stack.notes.counting.surface):
        return None
    if (labels := work.find(Labels, wanted)) is None:
        raise StereologyError("Its labels have been deleted. Choose others in the Compare tab.")
    labels.check_grid(work.stack)
    runs = counted_runs(work) if labels is work.objects else work.runs(labels, progress)
    found = work.memory(_surface, counted(work, progress), runs, progress=progress)
    return replace(found, warnings=of_objects(work))


def _surface(found: Counted, runs: Runs, progress: Progress | None) -> Finding:
    result = found.count
    surface = surface_density(result, runs, progress=progress)
    area_um2, per_area = surface.value * result.volume_um3, per_surface(result, surface)
    density = surface.value, surface.interval, area_um2, result.volume_um3
    return Finding(
        SURFACE_TITLE,
        f"{surface}, with {per_area} objects.",
        "Surfaces were measured on meshes of the labels, within the bricks.",
        (
            Measure("Surface density", surface.unit, *density),
            Measure(
                "Objects per surface",
                per_area.unit,
                *(per_area.value, per_area.interval, result.count, area_um2),
            ),
        ),
    )
