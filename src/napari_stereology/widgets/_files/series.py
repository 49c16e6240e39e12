"""A Reconstruct or PyReconstruct series as layers."""

import re
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

from ..._blocks.arrays import Progress
from ..._common.errors import StereologyError
from ...dendrites import HarrisNames, from_harris_names
from ...io import Series, read_reconstruct
from ...io._tracings.swc import ZYX_UM
from ...objects._classes import UNCLASSIFIED
from ...study._analyses.traced_dendrites import NODE, ORIGIN, rows
from ...study._work.notes import SourceFile
from ...study._work.tracings import DendriteSegment
from .._bridge.dendrites import new_layers
from .._bridge.layers import annotate, noted, notes

_CHOSEN = (
    "These synapses are named after dendrites. A density per volume is right only if every "
    "synapse in the brick was traced, and not just theirs."
)
_OVERLAP = (
    "Where traces overlap, the smaller object lies on top and may hide another. To count one "
    "kind, make a layer of its names in the Dendrite dock, under Paths from elsewhere."
)


def series_layers(series: Series) -> list[Any]:

    found = []
    if (image := series.image()) is not None:
        options = _placing(series, file=SourceFile(series.path.absolute(), "series"))
        found.append(
            (image, options | {"name": series.path.stem, "contrast_limits": (0, 255)}, "image")
        )
    patterns, names = HarrisNames(), list(series.objects.index)
    synapses = [name for name in names if re.fullmatch(patterns.synapse, name)]
    outlines = [name for name in names if re.fullmatch(patterns.outline, name)]
    others = sorted(set(names) - {*synapses, *outlines})
    titles = ("Synapses", "Dendrites", "Other traces" if synapses or outlines else "Traces")
    groups = zip(titles, (synapses, outlines, others), strict=True)
    found += [_labels(series, title, own) for title, own in groups if own]
    for _, options, _ in found[1 + (image is not None) :]:
        # The first labels are what the docks should start with.
        annotate(options, on_request=True)
    return found + _z_traces(series) + _harris_layers(series)


def _placing(series: Series, /, **values: Any) -> dict[str, Any]:

    # That images are absent does not bear on any number.
    warnings = values.get("warnings", series.warnings)
    values["warnings"] = tuple(n for n in warnings if not n.startswith("The image of"))
    return {"scale": series.spacing, "units": ("um",) * 3} | noted(**values)


def _labels(series: Series, title: str, names: list[str]) -> Any:

    table = series.objects.loc[names, ["volume_um3", "flat_area_um2"]].add_prefix("traced_")
    features = table.reset_index().assign(index=range(1, len(names) + 1))
    options = _placing(series, series=SourceFile(series.path.absolute()))
    kinds = features["name"].str.replace(r"[\s_-]*\d+[a-z]?$", "", regex=True)
    kinds = kinds.str.replace(r"^d\d+(?=.)", "", regex=True).str.replace("/", " ")
    if (kinds == "cfa").all():
        annotate(options, warnings=(*notes(options).warnings, _CHOSEN))
    if kinds.nunique() > 1:
        features["class"] = kinds
        annotate(options, warnings=(*notes(options).warnings, _OVERLAP))
    options |= {
        "name": title,
        "features": features,
        "opacity": 0.6,
        "visible": title != "Other traces",
    }
    return series.labels(names), options, "labels"


def series_layer(path: Path, pattern: str, progress: Progress | None = None) -> Any:
    """The objects of a series whose whole names match a pattern with * and ?."""

    series = read_reconstruct(path, progress=progress)
    if not (names := [name for name in series.objects.index if fnmatchcase(name, pattern)]):
        raise StereologyError(f"No object is named {pattern!r}. Use * for any letters: d04sp*.")
    return _labels(series, pattern, names)


def _z_traces(series: Series) -> list[Any]:
    paths = {name: path / series.spacing for name, path in series.paths.items() if len(path) > 1}
    options = _placing(series) | {"name": "Z-traces", "shape_type": "path", "edge_color": "#ffb000"}
    options |= {"features": {"name": list(paths)}, "edge_width": 0.02 / series.spacing[2]}
    return [(list(paths.values()), options, "shapes")] if paths else []


def _harris_layers(series: Series) -> list[Any]:

    found = from_harris_names(series.objects, series.paths)
    nodes, origins = [rows(NODE, [])], [rows(ORIGIN, [])]
    for name, own in found.items():
        for group, paths in own.paths.items():
            for repeat, path in enumerate(paths):
                nodes.append(
                    rows(NODE, path / series.spacing, dendrite=name, group=group, repeat=repeat)
                )
        voxels = own.origins[ZYX_UM].to_numpy() / series.spacing
        borne = {UNCLASSIFIED: own.origins["synapses"]}
        origins.append(rows(ORIGIN, voxels, dendrite=name, type=own.origins["type"], **borne))
    # Where there is no length trace, the path is yet to be clicked.
    segments = {name: DendriteSegment(smooth=not own.paths) for name, own in found.items()}
    placing = _placing(series, warnings=series.notes)
    made = new_layers(pd.concat(nodes), pd.concat(origins), segments, placing, series.frame.shape)
    return made if found else []
