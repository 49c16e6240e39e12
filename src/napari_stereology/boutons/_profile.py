"""Brightness along one axon: all that is read from the image."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import ndimage

from .._blocks.arrays import Array, Progress, nearest_voxels, no_progress
from .._common.errors import StereologyError
from .._common.lines import arc_lengths, points_at
from ._clutter import cluttered
from ._filters import responses
from ._refine import DRAWN, along_axon, refine
from ._volume import GRID_UM, Volume

#: Grey levels to subtract, or "auto" for the background beside the axon.
Offset: TypeAlias = float | Literal["auto"]

SHORTEST_UM = 5.0
STEP_UM = 0.065
STRIP_HALF_WIDTH_UM = 2.0
_LONGEST_UM = 1e5
_COARSEST_UM = np.array([2.0, 0.45, 0.45])
# Refinement finds a ridge in pure noise too, of up to about two standard deviations.
_LEAST_CONTRAST = 2.5
_MOST_SATURATED = 0.3
#: The optics draw a shaft out along z. From this slope on, it alone weighs over 1.
STEEP_DEGREES = 50
_HEADING_UM, _SPREAD_UM = 0.75, 1.0
_JOININGS = {1: "branch point", 2: "crossing"}


@dataclass(frozen=True, eq=False)
class Profile:
    """Filter responses, in grey levels, at evenly spaced nodes of the refined trace."""

    nodes_um: np.ndarray
    position_um: np.ndarray
    log: np.ndarray
    gaussian: np.ndarray
    #: What was subtracted, and the grey level beside the axon before that.
    offset: float
    background: float
    #: What the background that is left adds to ``gaussian``.
    haze: np.ndarray
    saturated: np.ndarray
    #: The straightened axon, as (across, along), to look at.
    strip: np.ndarray
    warnings: tuple[str, ...] = ()
    #: For each node: on how many sides something bright joins the axon.
    joined: np.ndarray | None = field(default=None, repr=False)
    #: Fitted peaks, by the stretches that were excluded.
    fits: dict[bytes, Any] = field(default_factory=dict, repr=False)

    @property
    def length_um(self) -> float:
        return float(self.position_um[-1])

    def points_at(self, position_um: Any) -> np.ndarray:
        return points_at(np.asarray(position_um, float), self.position_um, self.nodes_um)

    @property
    def steep(self) -> np.ndarray:
        """For each node: whether the axon dives so that its shaft looks like boutons."""
        step_um = self.position_um[1]
        heading = ndimage.gaussian_filter1d(
            self.nodes_um, _HEADING_UM / step_um, 0, 1, mode="nearest"
        )
        slope = np.degrees(np.arctan2(np.abs(heading[:, 0]), np.hypot(*heading[:, 1:].T)))
        return self._widened(slope > STEEP_DEGREES)

    @property
    def proposed(self) -> list[tuple[float, float, str]]:
        """The start, stop and kind of each stretch where something else touches the axon."""
        sides = np.zeros(len(self.nodes_um)) if self.joined is None else self.joined
        return [
            (a, b, _JOININGS[int(sides[(self.position_um >= a) & (self.position_um <= b)].max())])
            for a, b in self.stretches(self._widened(sides > 0))
        ]

    def _widened(self, nodes: np.ndarray) -> np.ndarray:
        """A mask of nodes, with those to which the filters spread them."""
        return ndimage.maximum_filter1d(nodes, 2 * round(_SPREAD_UM / self.position_um[1]) + 1)

    def stretches(self, nodes: np.ndarray) -> list[tuple[float, float]]:
        """A mask of nodes, as pairs of start and stop."""
        runs = ndimage.find_objects(ndimage.label(nodes)[0])
        return [
            (float(self.position_um[n.start]), float(self.position_um[n.stop - 1])) for (n,) in runs
        ]

    def locate(self, point_um: np.ndarray) -> float:
        """The position along the axon that is nearest to a point."""
        return float(self.position_um[((self.nodes_um - point_um) ** 2).sum(axis=1).argmin()])


def profile(
    image: Array,
    trace: Any,
    *,
    spacing: Sequence[float],
    offset: Offset = 0.0,
    progress: Progress | None = None,
    travel: np.ndarray = DRAWN,
) -> Profile:
    """Refine a trace, (n, 3) in µm, and filter the image along it."""
    volume = Volume(image, spacing)
    refined = refine(volume, checked_trace(trace, volume), progress or no_progress, travel)
    along = along_axon(refined)
    position_um = np.linspace(0, along[-1], max(int(np.ceil(along[-1] / STEP_UM)), 1) + 1)
    nodes_um = points_at(position_um, along, refined)
    saturated = _saturated(volume.regridded(np.zeros(3)), nodes_um)
    across = _across(nodes_um)
    background, noise = _background(volume, nodes_um[::16], across[::16])
    subtracted = background if offset == "auto" else _checked_offset(offset)
    log, gaussian, coverage = responses(volume, nodes_um, subtracted)
    haze = (background - subtracted) * coverage
    if not np.mean(gaussian - haze) > max(_LEAST_CONTRAST * noise, 1e-5 * abs(background)):
        raise StereologyError(
            "No axon shows along the trace: the stack is blank there, or no brighter than beside "
            "it. Check the channel, and that the trace lies on the axon in z too."
        )
    widths = np.linspace(-STRIP_HALF_WIDTH_UM, STRIP_HALF_WIDTH_UM, 21)[:, None]
    strip = volume.sample(nodes_um[::3, None] + across[::3, None] * widths).T
    measured = (log, gaussian, subtracted, background, haze, saturated, strip)
    beside = cluttered(volume, nodes_um, across, background, noise)
    return Profile(nodes_um, position_um, *measured, _grid_warnings(volume), beside)


def checked_trace(trace: Any, volume: Volume) -> np.ndarray:
    """A trace inside the stack. On a single plane, its z is ignored."""
    points = np.array(trace, float)
    if volume.raw_shape[0] == 1 and points.ndim == 2 and points.shape[1] in (2, 3):
        points = np.column_stack([np.zeros(len(points)), points[:, -2:]])
    if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
        raise StereologyError("A trace must be rows of three finite numbers: z, y and x in µm.")
    if outside := np.count_nonzero(~volume.holds(points, margin_voxels=1)):
        size = " × ".join(f"{side:.4g}" for side in volume.raw_shape * volume.raw_spacing)
        raise StereologyError(
            f"The trace lies outside the image at {outside} of {len(points)} points. The image "
            f"spans {size} µm (z, y, x). Check the voxel size, and that the trace is in µm."
        )
    length_um = arc_lengths(points)[-1]
    if length_um < SHORTEST_UM:
        raise StereologyError(
            f"The trace is too short: {length_um:.2g} µm. Trace at least {SHORTEST_UM:g} µm, and "
            "better 30, so that the shaft can be told from the boutons."
        )
    if length_um > _LONGEST_UM:
        raise StereologyError(f"The trace is {length_um:.3g} µm long. Check the voxel size's unit.")
    return points


def _checked_offset(offset: Any) -> float:
    if isinstance(offset, str) or not np.isfinite(offset):
        raise StereologyError(f'The offset must be a grey level or "auto", not {offset!r}.')
    return float(offset)


def _across(nodes_um: np.ndarray) -> np.ndarray:
    """Unit vectors in the image plane, at right angles to the axon."""
    _, dy, dx = np.gradient(ndimage.gaussian_filter1d(nodes_um, 15, axis=0), axis=0).T
    angle = np.arctan2(dy, dx)
    return np.column_stack([np.zeros_like(angle), np.cos(angle), -np.sin(angle)])


def _background(volume: Volume, nodes_um: np.ndarray, across: np.ndarray) -> tuple[float, float]:
    """The level beside the axon, and the scatter of the Gaussian filter there.

    Both come from the narrowest half of the values, which other axons do not enter.
    """
    sides_um = np.array([-4.5, -3.0, 3.0, 4.5])[:, None]
    beside = volume.clipped((nodes_um[:, None] + across[:, None] * sides_um).reshape(-1, 3))
    _, gaussian, coverage = responses(volume, beside)
    levels = np.sort(gaussian[coverage > 0.1] / coverage[coverage > 0.1])
    if len(levels) < 2:
        return 0.0, 0.0
    half = len(levels) // 2
    widths = levels[half:] - levels[: len(levels) - half]
    first = int(widths.argmin())
    return float(levels[first : first + half + 1].mean()), float(widths[first] / 1.349)


def _saturated(raw: Volume, nodes_um: np.ndarray) -> np.ndarray:
    """Nodes beside voxels at the detector's limit, which shows as a pile-up at the top value."""
    voxels = nearest_voxels(raw.voxels(nodes_um))
    is_new = np.r_[True, np.any(np.diff(voxels, axis=0), axis=1)]
    centres, reach = voxels[is_new], np.array([0, 1, 1])
    grey = np.concatenate([p.reshape(len(p), -1) for _, p in raw.patches(centres, reach)])
    where = (centres[:, None] + np.argwhere(np.ones((1, 3, 3))) - reach).reshape(-1, 3)
    once = grey.ravel()[np.unique(where, axis=0, return_index=True)[1]]
    levels, counts = np.unique(once[~np.isnan(once)], return_counts=True)
    if len(levels) < 2:
        raise StereologyError(
            "The stack has one grey value all along the trace: it is blank or saturated. Check "
            "the channel, or image again with less power."
        )
    is_clipped = counts[-1] >= 5 and counts[-1] > 3 * counts[-2]
    saturated = (is_clipped & (grey == levels[-1]).any(axis=1))[is_new.cumsum() - 1]
    if saturated.mean() > _MOST_SATURATED:
        raise StereologyError(
            f"The stack is saturated along {saturated.mean():.0%} of the trace, so brightness no "
            "longer tells size. Image again with less laser power or gain."
        )
    return saturated


def _grid_warnings(volume: Volume) -> tuple[str, ...]:
    if not np.any((volume.raw_spacing > _COARSEST_UM) & (volume.raw_shape > 1)):
        return ()
    return (
        f"The voxels are much coarser than the {' × '.join(map(str, GRID_UM))} µm for which the "
        "method was made, so small boutons are missed and weights are less sure.",
    )
