"""Systematic uniform random bricks, the optical fractionator, and how many bricks are enough."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from .._blocks.arrays import Box, box_between, box_start, box_stop
from .._common.errors import StereologyError
from .._common.intervals import scatter_variance, systematic_variance
from ..calibration._spacing import check_spacing
from ._brick import HIGH, Brick, brick_around, voxel_box
from ._result import Count
from ._space import WHOLE, Space

_MOST_BRICKS = 5000


@dataclass(frozen=True)
class Design:
    """Bricks on a regular grid with a random start, in the order in which to walk them.

    Attributes
    ----------
    fraction : float
        The share of the region that such a grid covers on average.
    size_um, step_um : (z, y, x)
        As rounded to whole voxels.
    """

    bricks: tuple[Brick, ...]
    fraction: float
    size_um: tuple[float, ...]
    step_um: tuple[float, ...]
    guard_um: tuple[float, ...]
    seed: int


def systematic_bricks(
    shape: Sequence[int],
    *,
    spacing: Sequence[float],
    size_um: Sequence[float],
    step_um: Sequence[float],
    guard_um: Sequence[float],
    seed: int,
    space: Space = WHOLE,
    tissue: Brick | None = None,
    exclude: Sequence[str] = HIGH,
) -> Design:
    """Give every voxel of a region the same chance of lying in a brick.

    Parameters
    ----------
    size_um, step_um : (z, y, x)
        A brick's sides, and the grid's. A side as long as the stack spans it between the guards.
    guard_um : (z, y, x)
        Bricks are cut off this far from the edges of the stack, or of ``tissue``.
    space : optional
        Its region says where to sample. Count with the same one, as bricks may reach out of it.
    """
    voxel_um = np.array(check_spacing(spacing))
    lengths = np.array([size_um, step_um, guard_um], float)
    if lengths.shape != (3, 3) or not np.all(lengths >= 0):
        raise StereologyError("Size, step and guard must each be three lengths, none negative.")
    size, step, guard = np.round(np.minimum(lengths / voxel_um, 2**30)).astype(int)
    whole = (
        box_between((0, 0, 0), shape, shape)
        if tissue is None
        else voxel_box(tissue, spacing, shape)
    )
    low, high = box_start(whole) + guard, box_stop(whole) - guard
    spans = size >= high - low
    size, step = np.where(spans, high - low, size), np.where(spans, high - low, step)
    _check_grid(size, step, high - low)
    first = low - np.random.default_rng(seed).integers(0, step) * ~spans
    corners = snake([range(a, b, n) for a, b, n in zip(first, high, step, strict=True)])
    boxes = [box_between(np.maximum(c, low), np.minimum(c + size, high), shape) for c in corners]
    boxes = [
        box for box in boxes if np.all(box_stop(box) > box_start(box)) and space.voxels_in(box)
    ]
    if not boxes:
        raise StereologyError(
            "No brick falls in the region. Use a shorter step or narrower guards."
        )
    # Guard zones are taken to be like the rest, as the fractionator's height fraction does.
    sampled = space.voxels_in(box_between(low, high, shape)) / space.tissue_in(whole)
    bricks = tuple(brick_around(box, spacing, exclude) for box in boxes)
    size_um, step_um, guard_um = (tuple((n * voxel_um).tolist()) for n in (size, step, guard))
    return Design(bricks, float(np.prod(size / step) * sampled), size_um, step_um, guard_um, seed)


def _check_grid(size: np.ndarray, step: np.ndarray, room: np.ndarray) -> None:
    if room.min() < 1:
        raise StereologyError("The guard zones leave no room for a brick. Make them narrower.")
    if size.min() < 1:
        thinner = "one section" if size[0] < 1 else "one pixel"
        raise StereologyError(f"The bricks would be thinner than {thinner}. Make them larger.")
    if np.any(step < size):
        raise StereologyError("The bricks would overlap. Make the step at least their size.")
    if np.prod(room / step) > _MOST_BRICKS:
        raise StereologyError(f"That makes over {_MOST_BRICKS} bricks. Use a longer step.")


def snake(axes: Sequence[Sequence[int]]) -> list[np.ndarray]:
    """The points of a grid, with every other row backward, so that each is next to the last."""
    rows = product(axes[0], axes[1])
    return [np.array((z, y, x)) for n, (z, y) in enumerate(rows) for x in axes[2][:: (-1) ** n]]


@dataclass(frozen=True)
class Total:
    """An estimate and its coefficient of error."""

    value: float
    ce: float


def fractionator(result: Count, design: Design, *, section_fraction: float = 1.0) -> Total:
    """The total number in the region: the count over the fraction that was sampled.

    ``section_fraction`` is the share of the whole structure's sections that the stack is.
    The CE covers the sampling within this stack alone.
    """
    if not 0 < section_fraction <= 1:
        raise StereologyError("The section fraction must be above 0, and at most 1.")
    boxes = [voxel_box(brick, result.spacing, result._sample.shape) for brick in design.bricks]
    if boxes != result._sample.boxes:
        raise StereologyError("A total needs the count of every brick in the design. Finish them.")
    counts, volumes = result.by_brick.to_numpy().T
    squares = float((result.weights**2).sum())
    noise = max(squares, scatter_variance(counts, volumes)) * (1 - design.fraction)
    variance = noise + systematic_variance(_along_longest_axis(boxes, counts), noise)
    total = result.count / design.fraction / section_fraction
    return Total(total, variance**0.5 / result.count if result.count else np.inf)


def _along_longest_axis(boxes: list[Box], counts: np.ndarray) -> np.ndarray:
    slabs = [
        np.unique(axis, return_inverse=True)[1]
        for axis in np.transpose([box_start(b) for b in boxes])
    ]
    return np.bincount(max(slabs, key=np.max), counts)


def more_bricks(pilot: Count, ce: float) -> int:
    """How many more bricks like the pilot's bring the density's CE down to ``ce``."""
    if not 0 < ce < 1:
        raise StereologyError("The wanted CE must lie between 0 and 1, such as 0.1 for 10%.")
    if not pilot.count:
        raise StereologyError("The pilot counted nothing, so it tells no precision. Count more.")
    return max(int(np.ceil(len(pilot.bricks) * ((pilot.ce / ce) ** 2 - 1) - 1e-9)), 0)
