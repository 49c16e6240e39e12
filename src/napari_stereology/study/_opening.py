"""A sample's first work, from the files of its source."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._blocks.arrays import Progress, as_triple, check_same_shape
from .._common.errors import StereologyError
from .._common.lines import arc_lengths
from ..boutons._days import as_days, split_days
from ..boutons._profile import SHORTEST_UM
from ..calibration import correct_shrinkage
from ..calibration._spacing import NO_SHRINKAGE
from ..io import Stack, read_stack, read_swc, swc_paths
from ..io._results.boutons import read_sizes
from ..io._stacks.axes import length
from ..io._stacks.dates import stated_times
from ..io._stacks.labels import label_runs
from ..objects import Runs
from ..objects._drawing import label_type
from ..objects._pieces import looks_like_a_mask
from ._analyses.boutons import with_sizes
from ._analyses.time_series import series_of
from ._analyses.traced_dendrites import PLACE, found_in, shaft_labels
from ._file_names import is_named_as_labels
from ._masks import split_mask
from ._study import Source
from ._work.images import grey_range, known_file, looks_like_labels, open_part
from ._work.layers import Image, Labels, Placement, Points, Voxels, as_features
from ._work.notes import Notes, SourceFile, new_id
from ._work.protocol import Protocol, first_given
from ._work.tracings import (
    Axons,
    AxonTrace,
    DendriteOrigins,
    DendritePaths,
    DendriteSegment,
    SegmentedShaft,
)
from ._work.work import Work

NO_VOXEL_SIZE = (
    "It has no voxel size. Enter that in the protocol, or give the table of samples the columns "
    "z_um, y_um and x_um."
)
_EMPTY = "The file of labels holds no object, so the sample counts as zero."


def opened(source: Source, protocol: Protocol, progress: Progress) -> Work:
    """As a study keeps it: labels as runs, and the image as its file."""
    files = dict(source.files)
    part = {} if source.channel is None else {"channel": source.channel}
    stacks: dict[str, Stack] = {
        n: read_stack(files[n]) for n in ("labels", "dendrites") if n in files
    }
    if "stack" in files:
        stack = _one_channel(files["stack"], part)
        if not stacks and looks_like_labels(stack, is_expected=is_named_as_labels(files["stack"])):
            stacks, files = {"labels": stack}, {"labels": files["stack"]}
        else:
            stacks = {"stack": stack} | stacks
    grid, first = _grid(source, protocol, list(stacks.values())), next(iter(stacks.values()))
    if not grid[0].is_calibrated and {"dendrites", "axons"} & set(files):
        raise StereologyError(NO_VOXEL_SIZE)
    image = _image(files["stack"], part, first, *grid) if "stack" in stacks else None
    work = Work((image,), image.id) if image else Work()
    for role in [n for n in ("dendrites", "labels") if n in stacks]:
        check_same_shape(stacks[role].data, first.data, f"labels in {files[role].name}")
        labels = _labels(files[role], stacks[role], work, *grid, progress)
        work = replace(work, layers=(*work.layers, labels), objects_id=labels.id)
        if role == "dendrites":
            work = _with_dendrites(work, labels, progress)
    if "axons" not in files:
        return work
    return _with_axons(_with_later_stacks(work, source, protocol, part), source)


def _one_channel(path: Path, part: dict[str, Any]) -> Stack:
    stack = open_part(path, part)
    if (channels := length(stack, "C")) > 1:
        raise StereologyError(
            f"{path.name} has {channels} channels. Give the table of samples a column 'channel', "
            "counted from 1."
        )
    return stack


def _grid(source: Source, protocol: Protocol, stacks: list[Stack]) -> tuple[Placement, Notes]:
    stated = (np.multiply([n or 0 for n in own.known_um], own.shrinkage) for own in stacks)
    imaged_um = first_given(source.spacing_um, protocol.spacing_um, *stated)
    options = (protocol.shrinkage, *(own.shrinkage for own in stacks))
    factors = next((own for own in options if own != NO_SHRINKAGE), NO_SHRINKAGE)
    origin, times = stacks[0].origin_voxels, stacks[0].data.ndim - 3
    if all(imaged_um):
        placement = Placement.in_voxels_of(correct_shrinkage(imaged_um, factors), origin, times)
    else:  # It can be shown like this, and the run asks for the size.
        placement, factors = Placement.in_voxels_of((1, 1, 1), origin, times), NO_SHRINKAGE
        placement = replace(
            placement, units=("pixel",) * (3 + times), um_per_unit=(None,) * (3 + times)
        )
    known_um = tuple(n or None for n in first_given(*(own.known_um for own in stacks)))
    return placement, Notes(id="", shrinkage=factors, known_um=known_um)


def _form(path: Path, stack: Stack, placement: Placement, notes: Notes, **more: Any) -> dict:
    notes = replace(notes, id=new_id(), warnings=stack.warnings, **more)
    name, shape = path.stem.removesuffix(".ome"), tuple(stack.data.shape)
    return {"name": name, "shape": shape, "placement": placement, "notes": notes}


def _image(path: Path, part: dict, stack: Stack, placement: Placement, notes: Notes) -> Image:
    file = known_file(path, part or None, stack.data)
    times = stated_times(path, None, length(stack, "T"))
    return Image(
        **_form(path, stack, placement, notes, file=file, times=times),
        dtype=np.dtype(stack.data.dtype).str,
        axis_labels=tuple(map(str, range(-stack.data.ndim, 0))),
        look={"contrast_limits": list(map(float, grey_range(stack.data)))},
    )


def _labels(
    path: Path, stack: Stack, work: Work, placement: Placement, notes: Notes, progress: Progress
) -> Labels:
    (runs, mended), table = label_runs(stack, progress, split=False), stack.objects
    stack = replace(stack, warnings=stack.warnings + mended)
    form = _form(path, stack, placement, notes, file=SourceFile(path), is_complete=True)
    if not len(runs.values):
        form["notes"] = replace(form["notes"], warnings=(*stack.warnings, _EMPTY))
    if table is None and looks_like_a_mask(runs):
        runs, form["notes"] = split_mask(runs, form["notes"], work, as_triple(placement.scale))
    return labels_layer(runs, pd.DataFrame() if table is None else table, **form)


def labels_layer(runs: Runs, table: pd.DataFrame, **form: Any) -> Labels:
    features = as_features(table) if len(table) else pd.DataFrame()
    form |= {"shape": runs.shape, "dtype": np.dtype(label_type(runs)).str}
    return Labels(runs=runs, features=features, look={"opacity": 0.6}, **form)


def points_layer(name: str, on: Voxels, role: Any, **values: Any) -> Points:
    own = {"data": np.empty((0, on.ndim)), "features": pd.DataFrame()} | values
    notes = Notes(shrinkage=on.notes.shrinkage, role=role)
    return Points(name=name, placement=on.placement, notes=notes, **own)


def _with_later_stacks(work: Work, source: Source, protocol: Protocol, part: dict) -> Work:
    paths = [path for role, path in source.files.items() if role.startswith("stack ")]
    stacks = [_one_channel(path, part) for path in paths]
    images = (
        _image(path, part, stack, *_grid(source, protocol, [stack]))
        for path, stack in zip(paths, stacks, strict=True)
    )
    hidden = (replace(own, look={**own.look, "visible": False}) for own in images)
    return replace(work, layers=(*work.layers, *hidden))


def _with_axons(work: Work, source: Source) -> Work:
    image, path = work.need_image(), source.files["axons"]
    imaged_um = np.multiply(image.placement.scale[-3:], image.notes.shrinkage)
    paths = [own for own in swc_paths(read_swc(path)) if arc_lengths(own)[-1] >= SHORTEST_UM]
    if not paths:
        raise StereologyError(f"{path.name} holds no path of {SHORTEST_UM:g} µm or more.")
    axons = tuple(AxonTrace(f"Axon {n}", own / imaged_um) for n, own in enumerate(paths, 1))
    plan = Axons(tuple(own.id for own in work.all(Image)), axons=axons, wanted=True)
    layer = points_layer("Boutons", image, plan)
    work = replace(work, layers=(*work.layers, layer))
    if "em_sizes" in source.files:
        timeline, table = series_of(work).timeline, read_sizes(source.files["em_sizes"])
        plan = with_sizes(plan, timeline, len(timeline.frames) - 1, table)
    return work.with_notes(layer, role=plan)


def with_days(work: Work, typed: str) -> Work:
    """The days that a table of samples gives."""
    if work.axons is None:
        return work
    (layer, plan), frames = work.axons, series_of(work).timeline.frames
    as_days(typed, len(frames))
    plan = replace(plan, days=dict(zip(frames, split_days(typed), strict=True)))
    return work.with_notes(layer, role=plan)


def _with_dendrites(work: Work, labels: Labels, progress: Progress) -> Work:
    """Each object is one, unless spines have labels of their own."""
    runs, spacing = work.runs(labels), labels.spacing_um
    segments, nodes, origins, left_out = {}, [], [], []
    for done, label in enumerate(shafts := shaft_labels(runs)):
        segment = DendriteSegment(source=SegmentedShaft(labels.id, label))
        try:
            found = found_in(work, labels, f"Dendrite {label or 1}", segment)
        except StereologyError as error:
            left_out.append(f"Not counted: {error}")
            continue
        segments[found.name] = found.segment
        nodes.append(found.nodes)
        origins.append(found.origins)
        progress(done + 1, len(shafts))
    if not segments:
        raise StereologyError(" ".join([f"{labels.name} holds no dendrite.", *left_out[:3]]))

    def layer(name: str, parts: list[pd.DataFrame], role: Any, size_um: float) -> Points:
        table, look = pd.concat(parts, ignore_index=True), {"size": size_um / spacing[2]}
        content = {"data": table[PLACE].to_numpy(), "features": table.drop(columns=PLACE)}
        return points_layer(name, labels, role, look=look, **content)

    paths = layer("Dendrite paths", nodes, DendritePaths(labels.id, labels.shape, segments), 0.08)
    paths = replace(paths, notes=replace(paths.notes, warnings=tuple(left_out)))
    marks = layer("Origins", origins, DendriteOrigins(labels.id), 0.2)
    return replace(work, layers=(*work.layers, paths, marks))
