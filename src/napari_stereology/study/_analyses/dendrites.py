"""All dendrites counted, and what a figure and a report say of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..._blocks.arrays import Progress, Triple, no_progress
from ..._common.errors import StereologyError
from ..._common.figures import figure_file
from ..._common.finding import Finding, Measure, calibration_text
from ..._common.intervals import gamma_interval
from ...dendrites import LengthCount, pool
from ...dendrites._count import ORIGINS, SYNAPSES
from ...dendrites._path import SMOOTHING_UM, length, point_at
from ...dendrites._types import FILOPODIUM, PROTRUSION, SHAFT
from .._work.work import Work
from .doubts import of_objects
from .traced_dendrites import TracedDendrite, current_dendrites

TITLE = "Dendrite per length"
#: The ``facts`` of a finding whose origins are spines alone, as they were found in labels.
_NOT_ASSIGNED = "no synapses assigned"
_STEP_UM = 0.1


@dataclass(frozen=True, eq=False)
class PerLength:
    drawn: dict[str, TracedDendrite]
    lines: dict[str, np.ndarray]
    counts: dict[str, LengthCount]
    #: Why a dendrite has no count.
    problems: dict[str, str]
    pooled: LengthCount | None
    warnings: tuple[str, ...]
    shrinkage: Triple

    def table(self) -> pd.DataFrame:
        rows: dict[str, dict[str, Any]]
        rows = {name: {"class": own.segment.kind} for name, own in self.drawn.items()}
        for name, n in self.counts.items():
            rows[name] |= {"length_um": n.length_um, "origins": n.count, "per µm": n.density_per_um}
            if len(diameters := self.drawn[name].diameters(self.lines[name])):
                rows[name]["diameter_um"] = diameters[:, 1].mean()
        return pd.DataFrame.from_dict(rows, "index").rename_axis("dendrite")

    def ends_um(self, name: str) -> list[float]:
        return [share * length(self.lines[name]) for share in self.drawn[name].segment.ends]

    def settings(self) -> dict[str, Any]:
        spacing = next(iter(self.drawn.values())).spacing
        record: dict[str, Any] = {"calibration": calibration_text(spacing, self.shrinkage)}
        for name, row in self.table().iterrows():
            own = row.drop(["length_um", "origins", "per µm"], errors="ignore").dropna().to_dict()
            if name in self.counts:
                own |= dict(zip(("start_um", "stop_um"), self.ends_um(name), strict=True))
            record |= {f"{name}: {key}": value for key, value in own.items()}
        return record


def per_length_counts(work: Work, progress: Progress | None = None) -> PerLength:
    if (found := work.dendrite_paths) is None or not (drawn := current_dendrites(work)):
        raise StereologyError(
            "Find a dendrite from an object, trace one, or drop a Reconstruct series on the viewer."
        )
    notes, kind = found[0].notes, found[1].settings.left_out
    inputs = drawn, [kind] if kind else [], notes.shrinkage, notes.warnings + of_objects(work)
    return work.memory(_counted, *inputs, progress=progress or no_progress)


def _counted(
    drawn: list[TracedDendrite],
    left_out: list[str],
    shrinkage: Triple,
    of_layer: tuple[str, ...],
    progress: Progress,
) -> PerLength:
    lines, counts, problems = {}, {}, {}
    for done, own in enumerate(drawn):
        try:
            lines[own.name] = own.centreline()
            counts[own.name] = own.count(lines[own.name])
        except StereologyError as error:
            problems[own.name] = str(error)
        progress(done + 1, len(drawn))
    warnings = tuple(f"Not counted: {why}" for why in problems.values())
    classes = {own.name: own.segment.kind for own in drawn}
    is_any = any(classes[name] not in left_out for name in counts)
    pooled = pool(counts, classes=classes, leave_out=left_out) if is_any else None
    warnings += () if pooled is None else pooled.warnings
    if pooled is not None and (bare := [n for n, own in counts.items() if own.origins.empty]):
        warnings += (f"No origin is marked yet on {', '.join(bare[:5])}.",)
    used = [own for own in drawn if pooled is not None and own.name in pooled.by_dendrite.index]
    warnings += tuple(f"{own.name}: {why}" for own in used for why in own.segment.warnings)
    warnings += (*_overlaps(used, lines), *of_layer)
    return PerLength(
        {n.name: n for n in drawn}, lines, counts, problems, pooled, warnings, shrinkage
    )


def _overlaps(drawn: list[TracedDendrite], lines: dict[str, np.ndarray]) -> Iterator[str]:
    """Two stretches of one branched dendrite may share a trunk."""
    trees = {}
    for own in drawn:
        ends = sorted(share * length(lines[own.name]) for share in own.segment.ends)
        trees[own.name] = KDTree(point_at(lines[own.name], np.arange(ends[0], ends[1], _STEP_UM)))
    for first, second in combinations(trees, 2):
        gaps = trees[second].query(trees[first].data, distance_upper_bound=2 * _STEP_UM)[0]
        if (shared_um := np.isfinite(gaps).sum() * _STEP_UM) > 0.6:
            yield (
                f"{first} and {second} run together for about {shared_um:.1f} µm, which counts "
                "twice. Move an end, or delete one of them."
            )


def type_colour(name: str) -> str:
    return "#ff5cf4" if name.startswith(SHAFT) else "#3d9bff" if name == FILOPODIUM else "#f08c00"


def _draw_all(summary: PerLength, figure: Any) -> None:
    axes = figure.subplots()
    assert summary.pooled is not None
    names = list(summary.pooled.by_dendrite.index)
    for height, name in enumerate(names):
        own = summary.counts[name].origins.query("counted")
        axes.plot(summary.ends_um(name), [height] * 2, color="silver", zorder=0)
        axes.scatter(
            own["along_um"],
            [height] * len(own),
            40,
            [type_colour(n) for n in own["type"]],
            marker="|",
        )
    axes.set_yticks(range(len(names)), names)
    axes.set_xlabel("µm along the shaft")


def _whole_of(kind: str) -> str:
    """Where no synapse is marked, none may have been looked for, so they are part of nothing."""
    return "" if kind in (ORIGINS, SYNAPSES) else kind.rpartition("/")[0] or ORIGINS


def _measures(result: LengthCount, is_assigned: bool) -> Iterator[Measure]:
    table = result.by_type.drop(PROTRUSION, errors="ignore")
    if is_assigned and SYNAPSES not in table.index:
        table.loc[SYNAPSES] = 0, 0, 0, gamma_interval(0, 0)[1] / result.length_um
    for kind, (count, density, *ends) in table.iterrows():
        whole, parts = _whole_of(kind), [n for n in table.index if _whole_of(n) == kind]
        yield Measure(
            f"Per length: {kind}",
            "per µm",
            density,
            tuple(ends),
            count,
            result.length_um,
            part_of=whole and f"Per length: {whole}",
            unsorted=float(count - table.loc[parts, "count"].sum()),
        )


def lacks_synapses(found: Finding | None) -> bool:
    return found is not None and found.facts == _NOT_ASSIGNED


def finding(work: Work, progress: Progress | None) -> Finding | None:
    if (found := work.dendrite_paths) is None or not found[1].segments:
        return None
    counted = per_length_counts(work, progress)
    if counted.pooled is None and counted.problems:
        raise StereologyError(" ".join(counted.warnings))
    return None if counted.pooled is None else work.memory(_finding, counted)


def _finding(summary: PerLength) -> Finding:
    result = summary.pooled
    assert result is not None
    used = [summary.drawn[name] for name in result.by_dendrite.index]
    method = (
        f"Origins of spines and shaft synapses were counted on {len(used)} segments, each "
        "with one inclusion and one exclusion end (Fiala and Harris, 2001), and pooled as the sum "
        "of counts over the sum of 3D lengths. Synapses counted at their spine's origin. "
    )
    if any(n.segment.smooth for n in used):
        method += f"Traced paths were smoothed over {SMOOTHING_UM} µm, or 1.5 voxels if more. "
    if any(n.is_as_traced for n in used):
        method += "For named traces, all stamps counted, over the mean length of the z-traces. "
    is_open = any(n.segment.found_in and not n.segment.is_assigned for n in used)
    return Finding(
        TITLE,
        f"{result}.",
        method + calibration_text(used[0].spacing, summary.shrinkage),
        tuple(_measures(result, all(n.segment.is_assigned for n in used))),
        {"Dendrites": summary.table(), "Origins": result.origins},
        {"Counted origins along each dendrite": figure_file(partial(_draw_all, summary))},
        summary.warnings,
        facts=_NOT_ASSIGNED if is_open and SYNAPSES not in result.by_type.index else None,
    )
