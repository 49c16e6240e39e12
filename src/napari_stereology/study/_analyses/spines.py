"""The sizes of the counted spines, on dendrites that were found in labels."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..._blocks.arrays import Progress, Triple
from ..._common.errors import StereologyError
from ..._common.finding import Finding, Measure
from ...dendrites import from_labels, measure_spines
from ...dendrites._spine_sizes import SPINE_SIZES
from ...dendrites._types import FILOPODIUM, SPINE
from ...objects import Runs
from .._work.layers import Labels
from .._work.work import Work
from .dendrites import per_length_counts
from .doubts import of_objects
from .sizes import mean_measure, sheet_row
from .traced_dendrites import SAME_ORIGIN_UM, shaft_of, touching_synapses

TITLE = "Spines"
_PLACE_UM = ["z_um", "y_um", "x_um"]
_QUANTITIES = {
    "length_um": ("Mean spine length", "µm"),
    "volume_um3": ("Mean spine volume", "µm³"),
    "head_volume_um3": ("Mean spine head volume", "µm³"),
    "neck_diameter_um": ("Mean spine neck diameter", "µm"),
    "synapse_area_um2": ("Mean synapse area of a spine", "µm²"),
}


def cell_summary(runs: Runs, spacing: Triple) -> str:
    """Of one cell, while it is being traced."""
    volume = f"Volume: {runs.voxels.sum() * np.prod(spacing):.3g} µm³"
    sections = np.unique(runs.rows[:, 0])
    if gaps := np.sum(np.diff(sections) - 1):
        empty = "empty sections" if gaps > 1 else "empty section"
        volume += f", without the {gaps} {empty} between its outlines"
    try:
        found = from_labels(runs, spacing=spacing)
    except StereologyError:
        return f"{volume}."
    return f"{volume}. As a dendrite: {found.length_um:.3g} µm, with {len(found.origins)} origins."


def spine_table(work: Work, progress: Progress | None = None) -> pd.DataFrame:
    """A row for each counted spine. One that was marked where none was found has no sizes."""
    summary, parts = per_length_counts(work, progress), []
    areas = _synapse_areas(work, progress)
    for name in [] if summary.pooled is None else summary.pooled.by_dendrite.index:
        segment = summary.drawn[name].segment
        if not (
            segment.found_in
            and segment.source
            and (labels := work.find(Labels, segment.source.layer))
        ):
            continue
        found, counted = shaft_of(work, segment.source, labels), summary.counts[name].origins
        is_spine = counted["type"].astype(str).str.startswith((SPINE, FILOPODIUM))
        if (spines := counted[counted["counted"] & is_spine]).empty:
            continue
        sizes = work.memory(measure_spines, found, many=True)
        sizes = sizes.assign(synapse_area_um2=areas.get(name, np.nan))
        own = sizes.reindex(_matched(spines[_PLACE_UM].to_numpy(), found.origins)).set_axis(
            spines.index
        )
        parts.append(spines[["dendrite", "type", "along_um", *_PLACE_UM]].join(own))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=SPINE_SIZES)


def _matched(places_um: np.ndarray, origins_um: np.ndarray) -> np.ndarray:
    """Each one's origin, or -1. An origin goes to the nearest place alone."""
    if not len(places_um) or not len(origins_um):
        return np.full(len(places_um), -1)
    gaps_um, nearest = KDTree(origins_um).query(places_um)
    is_mutual = KDTree(places_um).query(origins_um)[1][nearest] == np.arange(len(nearest))
    return np.where(is_mutual & (gaps_um < SAME_ORIGIN_UM), nearest, -1)


def _synapse_areas(work: Work, progress: Progress | None) -> dict[str, pd.Series]:
    """By dendrite and origin."""
    if not work.dendrite_paths or not (
        synapses := work.find(Labels, work.dendrite_paths[1].synapses)
    ):
        return {}
    found, runs = touching_synapses(work, synapses, progress)[0], work.runs(synapses)
    rows = (
        work.memory(sheet_row, runs.only([n]), synapses.spacing_um, many=True) for n in found.index
    )
    found = found.assign(area=[row[0] for row in rows])
    return {name: own.groupby("origin")["area"].sum() for name, own in found.groupby("dendrite")}


def _measures(table: pd.DataFrame) -> Iterator[Measure]:
    for column, (quantity, unit) in _QUANTITIES.items():
        if len(values := table[column].dropna().to_numpy(float)):
            yield mean_measure(quantity, unit, values, np.ones(len(values)))


def finding(work: Work, progress: Progress | None) -> Finding | None:
    if not work.dendrite_paths or not any(
        n.found_in for n in work.dendrite_paths[1].segments.values()
    ):
        return None
    if (table := spine_table(work, progress)).empty:
        return None
    lacking = int(table["volume_um3"].isna().sum())
    warning = f"{lacking} of {len(table)} spines were not found in the labels, and have no sizes."
    return Finding(
        TITLE,
        f"{len(table) - lacking} spines.",
        "Spines were measured in the labels, from the shaft's surface. A neck's diameter is "
        "that of the narrowest cross-section below the head, and a synapse's area that of "
        "its apposition surface.",
        tuple(_measures(table)),
        {"Spines": table},
        warnings=of_objects(work) + ((warning,) if lacking else ()),
    )
