"""A dendrite's centreline and spine origins, from its voxels."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._blocks.arrays import Array, Progress
from .._common.errors import StereologyError, first_few
from ..calibration._spacing import check_spacing
from ..objects._pieces import split_pieces
from ..objects._runs import Runs, assemble, scan
from ..objects._voxels import VoxelSet
from ._body import Body, body_of
from ._ends import Cut, extent, trimmed
from ._path import as_points, length, locate
from ._shaft import Tube, between, fit_tube
from ._spines import protrusions
from ._stretch import at_true_depth, made_round

#: In diameters. Anything stouter has no direction to speak of.
_SHORTEST_SHAFT = 2.0
#: As a share of its shaft's volume.
_LARGEST_SPINE = 0.25
_UNFILLED = "is missing from many sections. Fill between its outlines."


@dataclass(frozen=True, eq=False)
class Dendrite:
    """A shaft and its spines.

    Attributes
    ----------
    centreline, origins : (n, 3), in µm
        Origins lie on the shaft's surface, in order along it.
    diameters_um : (n,)
        At each point of the centreline, that of a circle with the cross-section's area.
    """

    centreline: np.ndarray
    origins: np.ndarray
    diameters_um: np.ndarray
    warnings: tuple[str, ...]
    #: For ``assign_synapses``: the cells, and the origin that each leads to.
    _body: Body = field(repr=False)
    _owners: np.ndarray = field(repr=False)

    @property
    def length_um(self) -> float:
        return length(self.centreline)


def from_labels(
    mask: Array,
    *,
    spacing: Sequence[float],
    label: int | None = None,
    ends: Any = None,
    progress: Progress | None = None,
) -> Dendrite:
    """Find the centreline of a dendrite's shaft, and propose the origin of each spine.

    Parameters
    ----------
    mask : (Z, Y, X), or the result of ``objects.scan``
        The shaft with its spines: all that is not zero, or the one ``label``.
    ends : (2, 3) in µm, optional
        The stretch to measure, for a branched dendrite. The default is the longest.
    """
    sides, runs = np.array(check_spacing(spacing)), scan(mask, progress=progress)
    name = "The dendrite" if label is None else f"Object {label}"
    rows = (runs if label is None else runs.only([label])).rows
    if not len(rows):
        raise StereologyError(f"{name} has no voxels. Choose the label of a dendrite.")
    _check_filled(rows, name)
    body = body_of(rows, sides)
    ends = None if ends is None else _check_ends(ends, body, name)
    span = np.ptp(body.points @ np.linalg.eigh(np.cov(body.points.T, bias=True))[1][:, -1])
    _check_shaft(span, 2 * body.depths.max(), name)
    squeezed, path = made_round(body, ends)
    _check_shaft(length(squeezed.points[path]), np.median(squeezed.depths[path]), name)
    tube, scale = fit_tube(squeezed, path), squeezed.scale
    if not tube.radius > 0:
        raise StereologyError(f"{name} {_UNFILLED}")
    cut = Cut(tube, _on_border(body, runs, sides) / scale)
    start, stop = (
        extent(squeezed, tube, cut) if ends is None else locate(tube.centreline, ends / scale)[0]
    )
    _check_shaft(stop - start, _breadth(tube), name)
    if ends is None and squeezed.stretch > 1:
        # A plate on edge is squeezed into a rod, so it is told by its true height.
        _check_shaft(stop - start, 0.55 * np.median(body.heights[path]), name)
    centreline, areas = at_true_depth(between(tube, start, stop), squeezed)
    centreline, areas = trimmed(centreline, areas, rows, sides)
    centreline = body.drawn_in(centreline)
    found = protrusions(squeezed, tube)
    origins, owners = _in_order(centreline, found.origins * scale, found.owners)
    forks = locate(centreline, found.branches * scale)[0] if ends is None else np.empty(0)
    warnings = _warnings(squeezed, tube, forks, cut.length_within(start, stop), name)
    return Dendrite(centreline, origins, 2 * np.sqrt(areas / np.pi), warnings, body, owners)


def _check_filled(rows: np.ndarray, name: str) -> None:
    """Outlines on every few sections would be joined into a zigzag several times too long."""
    areas = np.pad(np.bincount(rows[:, 0], rows[:, 3] - rows[:, 2]), 1)
    lone = areas[1:-1][(areas[:-2] == 0) & (areas[2:] == 0)]
    # A dendrite may well lie in a single section, with specks in others.
    if lone.sum() - lone.max(initial=0) > 0.3 * areas.sum():
        raise StereologyError(f"{name} {_UNFILLED}")


def _breadth(tube: Tube) -> float:
    """A plate is thin, but the tube that fits it is as broad as it is long."""
    broadest = 4 * np.sqrt(np.median(np.linalg.eigvalsh(tube.moments)[:, 1]))
    return float(max(2 * tube.radius, 0.6 * broadest))


def _in_order(
    centreline: np.ndarray, origins: np.ndarray, owners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    along = locate(centreline, origins)[0]
    order = np.argsort(along)
    order = order[(along[order] >= 0) & (along[order] < length(centreline))]
    # The last two places serve the owners -2 and -1. Spines past the ends are as a branch.
    renumber = np.append(np.full(len(along) + 1, -2), -1)
    renumber[order] = np.arange(len(order))
    return origins[order], renumber[owners]


def _check_ends(ends: Any, body: Body, name: str) -> np.ndarray:
    points = as_points(ends, "ends")
    if len(points) != 2:
        raise StereologyError(f"Give two ends, not {len(points)}.")
    for which, end in zip(("first", "second"), points, strict=True):
        gap = np.linalg.norm(body.points - end, axis=1).min()
        if gap > max(0.5, 2 * body.sides.max()):
            raise StereologyError(
                f"{name} lies {gap:.2g} µm from the {which} end. Pick both ends on its shaft."
            )
    return points


def _check_shaft(length_um: float, diameter_um: float, name: str) -> None:
    if length_um < _SHORTEST_SHAFT * diameter_um:
        raise StereologyError(
            f"{name} is a blob with no shaft: it is less than twice as long as it is wide. "
            "Choose a longer piece of dendrite, or trace the path by hand."
        )


def _on_border(body: Body, runs: Runs, spacing: np.ndarray) -> np.ndarray:
    voxels, cells = body.points / spacing, body.sides / spacing
    return body.points[np.any((voxels < cells / 2) | (voxels > runs.shape - cells / 2 - 1), axis=1)]


def _warnings(
    body: Body, tube: Tube, forks: np.ndarray, grazing_um: float, name: str
) -> tuple[str, ...]:
    warnings = []
    if body.joined:
        warnings.append(
            f"{name} is in several pieces. {body.joined} loose ones were joined to what lies "
            "nearest, so check the origins."
        )
    if body.dropped:
        warnings.append(
            f"{name} is in several pieces, and {body.dropped:.1%} of its volume lies too far from "
            "the largest to be measured. Join the pieces, or give each its own label."
        )
    if grazing_um > 1:
        warnings.append(
            f"{name} runs along the stack's edge for {grazing_um:.1f} µm, where its length is "
            "uncertain and spines are cut off. Count a segment that is clear of the edge."
        )
    if len(forks):
        places = first_few([f"{n:.1f}" for n in np.sort(forks).clip(0)], 5)
        warnings.append(
            f"{name} branches at {places} µm. Its longest stretch was taken; pick two ends for "
            "another."
        )
    if body.stretch > 2:
        warnings.append(
            f"{name} is {body.stretch:.1f} times as deep as wide, as light microscopes make it. "
            "Short spines that point up or down are hidden, and the diameter includes that "
            f"depth: from above it is about {2 * tube.radius:.2g} µm."
        )
    return tuple(warnings)


def has_spines_apart(runs: Runs) -> bool:
    """Whether labels are one shaft and its spines: most are small, and hang on the largest."""
    sizes = runs.voxels
    if len(sizes) < 3 or np.sort(sizes)[-2] > _LARGEST_SPINE * sizes.max():
        return False
    pieces = split_pieces(assemble(runs.shape, [(np.ones(len(runs.rows), np.uint64), runs.rows)]))
    whole = VoxelSet.of_runs(pieces.only([pieces.labels[pieces.voxels.argmax()]]))
    return bool(np.mean(whole.in_each(runs) > 0) > 0.5)
