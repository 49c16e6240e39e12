"""A sample's dendrites, out of its two layers of points: nodes of paths, and origins."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._blocks.arrays import Progress, Triple
from ..._common.errors import StereologyError, first_few
from ..._common.lines import arc_lengths
from ...dendrites import (
    Dendrite,
    LengthCount,
    assign_synapses,
    from_labels,
    per_length,
    smooth_path,
)
from ...dendrites._harris import count_as_traced, typical
from ...dendrites._labels import has_spines_apart
from ...dendrites._path import check_path, length, locate
from ...dendrites._types import LONE_SYNAPSE, SHAFT, SPINE, SYNAPSE_CLASSES
from ...objects import Runs
from ...objects._classes import UNCLASSIFIED
from .._work.layers import Labels
from .._work.memory import Keyed, digest
from .._work.tracings import DendritePaths, DendriteSegment, SegmentedShaft
from .._work.work import Work
from .preparation import as_imaged_um

#: The columns of each layer's features, with their values for a new point.
NODE = {"dendrite": "", "group": "", "repeat": 0, "diameter_px": np.nan}
ORIGIN = {"dendrite": "", "type": SPINE, **dict.fromkeys(SYNAPSE_CLASSES, 0), "segmented": False}
PLACE = ["z", "y", "x"]
#: An origin that was moved by hand is still the same one within this distance.
SAME_ORIGIN_UM = 0.4


def rows(columns: dict[str, Any], voxels: Any, **values: Any) -> pd.DataFrame:
    """Points with their features, as one table."""
    table = pd.DataFrame(np.reshape(voxels, (-1, 3)), columns=PLACE, dtype=float)
    return table.assign(
        **(columns | {k: np.asarray(v) if np.ndim(v) else v for k, v in values.items()})
    )


def table_of(points: Any, columns: dict[str, Any]) -> pd.DataFrame:
    """Of a layer of nodes or of origins, if there is one."""
    if points is None:
        return rows(columns, [])
    known = {name: points.features[name] for name in columns if name in points.features}
    return rows(columns, points.data, **known)


@dataclass(frozen=True, eq=False)
class TracedDendrite:
    """One dendrite with its nodes and origins, in voxels."""

    name: str
    segment: DendriteSegment
    nodes: pd.DataFrame
    origins: pd.DataFrame
    spacing: Triple

    def _repeats(self) -> list[np.ndarray]:
        groups = list(self.nodes["group"].unique())
        if len(groups) > 1 and self.segment.group not in groups:
            raise StereologyError(
                f"{self.name} has length traces named {first_few(groups, 5)}. Choose which to use."
            )
        nodes = self.nodes[self.nodes["group"] == self.segment.group] if groups[1:] else self.nodes
        paths = [own[PLACE].to_numpy() * self.spacing for _, own in nodes.groupby("repeat")]
        return [check_path(path, f"path of {self.name}") for path in paths or [[]]]

    def centreline(self) -> np.ndarray:
        path = typical(self._repeats())
        return smooth_path(path, spacing=self.spacing) if self.segment.smooth else path

    def diameters(self, line: np.ndarray) -> np.ndarray:
        """Rows of position along the line and diameter, in µm."""
        known = self.nodes.dropna(subset="diameter_px")
        along = locate(line, known[PLACE].to_numpy() * self.spacing)[0]
        return np.column_stack([along, known["diameter_px"] * self.spacing[2]])

    @property
    def is_as_traced(self) -> bool:
        is_whole = (self.segment.start, self.segment.stop) == (0, 1)
        return is_whole and bool(self.nodes["group"].any())

    def count(self, line: np.ndarray) -> LengthCount:
        places, types = self.origins[PLACE].to_numpy() * self.spacing, self.origins["type"]
        synapses = self.origins[list(SYNAPSE_CLASSES)]
        if self.is_as_traced:
            return count_as_traced(self._repeats(), places, types, synapses, self.name)
        start, stop = self.segment.start, self.segment.stop
        total = arc_lengths(line)[-1]
        is_reversed = start > stop
        ends = (1 - start, 1 - stop) if is_reversed else (start, stop)
        result = per_length(
            line[::-1] if is_reversed else line,
            places,
            start_um=ends[0] * total,
            stop_um=ends[1] * total,
            types=types,
            synapses=synapses,
            name=self.name,
        )
        if is_reversed:
            result.origins["along_um"] = length(line) - result.origins["along_um"]
        return result


def traced_dendrites(work: Work) -> list[TracedDendrite]:
    if (found := work.dendrite_paths) is None:
        return []
    (paths, role), marked = found, work.dendrite_origins
    spacing = paths.spacing_um
    if marked is not None and not marked.lies_on(paths):
        raise StereologyError(
            f"{marked.name!r} and {paths.name!r} differ in scale or offset. "
            "Undo the change to one of them."
        )
    nodes, origins = table_of(paths, NODE), table_of(marked, ORIGIN)
    return [
        TracedDendrite(name, segment, _rows_of(name, nodes), _rows_of(name, origins), spacing)
        for name, segment in role.segments.items()
    ]


def _rows_of(dendrite: str, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["dendrite"] == dendrite]


def shaft_in(runs: Runs, source: SegmentedShaft, spacing: Triple) -> Dendrite:
    ends = None if source.ends is None else np.multiply(source.ends, spacing)
    return from_labels(runs, spacing=spacing, label=source.label, ends=ends)


def object_of(runs: Runs, source: SegmentedShaft) -> Runs:
    return runs if source.label is None else runs.only([source.label])


def shaft_of(work: Work, source: SegmentedShaft, labels: Labels) -> Dendrite:
    return work.memory(
        shaft_in, object_of(work.runs(labels), source), source, labels.spacing_um, many=True
    )


def found_in(work: Work, labels: Labels, name: str, segment: DendriteSegment) -> TracedDendrite:
    """The dendrite of a segment's source, as that is now."""
    source = segment.source
    assert source is not None
    found, spacing = shaft_of(work, source, labels), labels.spacing_um
    diameters_px = found.diameters_um / spacing[2]
    nodes = rows(NODE, found.centreline / spacing, dendrite=name, diameter_px=diameters_px)
    origins = rows(ORIGIN, found.origins / spacing, dendrite=name)
    record: dict[str, Any] = {
        "found_in": digest(object_of(work.runs(labels), source)),
        "as_found": _digest(nodes, origins),
        "found_at_um": as_imaged_um(labels),
        "is_assigned": False,
    }
    segment = replace(segment, smooth=False, warnings=found.warnings, **record)
    return TracedDendrite(name, segment, nodes, origins, spacing)


def _digest(nodes: pd.DataFrame, origins: pd.DataFrame) -> str:
    places = [own[PLACE].to_numpy(float).round(2) for own in (nodes, origins)]
    return digest(
        (places, origins["type"].tolist(), origins[list(SYNAPSE_CLASSES)].to_numpy(float))
    )


def current_dendrites(work: Work) -> list[TracedDendrite]:
    """One that was found in an object grows with it, until it is corrected by hand."""
    found = [_current(work, own) for own in traced_dendrites(work)]
    role = work.dendrite_paths and work.dendrite_paths[1]
    synapses = work.find(Labels, role.synapses) if role and role.assigned else None
    if not role or synapses is None or synapses_digest(work, synapses) == role.assigned:
        return found
    warning = f"{synapses.name!r} has changed since its synapses were counted here. Assign again."
    return [_warned(own, warning) if own.segment.source else own for own in found]


def synapses_digest(work: Work, synapses: Labels) -> str:
    runs = work.runs(synapses)
    return digest((runs, _kinds(synapses, runs.labels).tolist(), sorted(synapses.unreviewed)))


def _kinds(synapses: Labels, labels: pd.Index) -> pd.Series:
    tops = synapses.table.reindex(labels, columns=["class"])["class"].map(
        lambda name: str(name).split("/")[0]
    )
    return tops.astype(object).where(tops.isin(SYNAPSE_CLASSES), UNCLASSIFIED)


def _warned(own: TracedDendrite, warning: str) -> TracedDendrite:
    return replace(own, segment=replace(own.segment, warnings=(*own.segment.warnings, warning)))


def untouched_dendrites(work: Work) -> list[str]:
    """Those that are as they were found in their object."""
    drawn = traced_dendrites(work)
    return [own.name for own in drawn if own.segment.as_found == _digest(own.nodes, own.origins)]


def with_untouched(work: Work, names: list[str]) -> tuple[str, DendritePaths] | None:
    """The paths' id and role, with these taken to be as found, though an alignment moved them."""
    if (found := work.dendrite_paths) is None:
        return None
    segments = {
        own.name: replace(own.segment, as_found=_digest(own.nodes, own.origins))
        for own in traced_dendrites(work)
        if own.name in names
    }
    return found[0].id, replace(found[1], segments={**found[1].segments, **segments})


def _current(work: Work, own: TracedDendrite) -> TracedDendrite:
    segment, source = own.segment, own.segment.source
    if not (source and segment.found_in and (labels := work.find(Labels, source.layer))):
        return own
    is_same = digest(object_of(work.runs(labels), source)) == segment.found_in
    imaged_um = as_imaged_um(labels)
    if is_same and np.allclose(segment.found_at_um or imaged_um, imaged_um, rtol=1e-3, atol=0):
        return own
    why = "It has been corrected or given synapses, and so stays. 'From object' finds it anew."
    if segment.as_found == _digest(own.nodes, own.origins):
        try:
            return found_in(work, labels, own.name, segment)
        except StereologyError as error:
            why = str(error)
    what = "The voxel size" if is_same else "Its object"
    return _warned(own, f"{what} has changed since it was found. {why}")


def shaft_labels(runs: Runs) -> list[int | None]:
    """The label of each dendrite. None stands for all labels together."""
    return [None] if has_spines_apart(runs) else runs.labels.tolist()


def touching_synapses(
    work: Work, synapses: Labels, progress: Progress | None
) -> tuple[pd.DataFrame, list[str]]:
    """Those on the dendrites that were found in labels, with their kind; and those dendrites."""
    shafts, own = {}, []
    for dendrite in traced_dendrites(work):
        source = dendrite.segment.source
        if source and (labels := work.find(Labels, source.layer)):
            synapses.check_grid(labels)
            if labels.id == synapses.id:
                own.append(source.label)
            shafts[dendrite.name] = shaft_of(work, source, labels)
    if not shafts:
        raise StereologyError(
            "Synapses can only be assigned to a dendrite that was found from an object. "
            "For a traced one, select each spine and set its synapses."
        )
    if None in own:
        raise StereologyError("That layer is the dendrite itself. Choose that of the synapses.")
    image = work.image if work.image and synapses.has_grid_of(work.image) else None
    inputs = shafts, work.runs(synapses), dendrite.spacing, image and work.pixels(image)
    found = work.memory(_assigned, *inputs, progress=progress)
    found = found.drop([*own, *synapses.unreviewed], errors="ignore")
    found.attrs["digest"] = synapses_digest(work, synapses)
    return found.assign(kind=_kinds(synapses, found.index)), list(shafts)


def _assigned(
    shafts: dict[str, Dendrite],
    synapses: Runs,
    spacing: Triple,
    image: Keyed | None,
    progress: Progress | None,
) -> pd.DataFrame:
    return assign_synapses(
        shafts, synapses, spacing=spacing, image=image and image.value, progress=progress
    )


def with_synapses(
    origins: pd.DataFrame, synapses: pd.DataFrame, names: list[str], spacing: Triple
) -> tuple[pd.DataFrame, int]:
    """Origins with the synapses assigned to these dendrites, and how many were at no origin.

    An earlier assignment is replaced, so that no synapse counts twice.
    """
    table = origins[~(origins["dendrite"].isin(names) & origins["segmented"].astype(bool))].copy()
    table.loc[table["dendrite"].isin(names), list(SYNAPSE_CLASSES)] = 0
    is_shaft, added = table["type"].astype(str).str.startswith(SHAFT), []
    for synapse in synapses.itertuples():
        place = np.array([synapse.z_um, synapse.y_um, synapse.x_um])
        fits = (table["dendrite"] == synapse.dendrite) & (is_shaft == (synapse.origin < 0))
        gaps = ((table.loc[fits, PLACE] * list(spacing) - place) ** 2).sum(axis=1) ** 0.5
        if gaps.min() < SAME_ORIGIN_UM:
            table.loc[gaps.idxmin(), synapse.kind] += int(synapse.origin >= 0)
            continue
        # Its spine's origin was deleted, or moved far. It is no shaft synapse for that.
        own = {"type": LONE_SYNAPSE, synapse.kind: 1}
        if synapse.origin < 0:
            own = {"type": f"{SHAFT}/{synapse.kind}".removesuffix(f"/{UNCLASSIFIED}")}
        added.append(
            rows(ORIGIN, place / spacing, dendrite=synapse.dendrite, segmented=True, **own)
        )
    return pd.concat([table, *added]), len(added)
