"""Quantities that follow from a count: ratios, mean volume, and surfaces."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._blocks.arrays import (
    Array,
    Progress,
    box_start,
    box_stop,
    check_same_shape,
    in_threads,
    is_inside,
    nearest_voxels,
)
from .._common.errors import StereologyError
from .._common.intervals import allow_for_scatter, count_interval, share_interval
from ..objects import Runs, mesh, scan
from ..objects._classes import lineage
from ._result import Count, brick_totals, members


@dataclass(frozen=True)
class Quantity:
    """A value with its 95% interval."""

    value: float
    interval: tuple[float, float]
    unit: str = ""

    def __str__(self) -> str:
        low, high = self.interval
        return f"{f'{self.value:.3g} {self.unit}'.strip()} (95% interval {low:.3g} to {high:.3g})"


def ratio(result: Count, of: str, to: str | None = None) -> Quantity:
    """The count of one class over that of another, or over all. Shrinkage does not affect it."""
    classes, weights = result.classes.to_numpy(str), result.weights.to_numpy()
    top, bottom = members(classes, of), members(classes, to)
    if not weights[bottom].any():
        raise StereologyError(f"No {to or 'counted'} object is in the brick, so there is no ratio.")
    if to is not None and of in lineage(to):
        raise StereologyError(f"{to!r} is part of {of!r}. Take the ratio the other way round.")
    either = top | bottom
    own, total = (brick_totals(result._per_brick, chosen) for chosen in (top, either))
    share = own.sum() / total.sum()
    # The number of whole objects that is as precise.
    size = total.sum() ** 2 / (weights[either] ** 2).sum()
    if 0 < share < 1:
        binomial = share * (1 - share) * (weights[either] ** 2).sum()
        size *= binomial / allow_for_scatter(binomial, own, total)
    values = np.array([share, *share_interval(share, size)])
    if to is not None and to not in lineage(of):
        values /= 1 - values
    return Quantity(float(values[0]), (float(values[1]), float(values[2])))


def mean_volume(result: Count, labels: Array, *, of: str | None = None) -> Quantity:
    """The mean volume of the objects as the count sampled them, which favours no size."""
    runs = scan(labels)
    if not runs.labels.equals(result.weights.index):
        raise StereologyError("These are not the labels that were counted. Count them again.")
    weights = result.weights.to_numpy() * members(result.classes.to_numpy(str), of)
    if np.count_nonzero(weights) < 2:
        raise StereologyError("A mean volume needs at least two counted objects.")
    mean, _, interval = weighted_mean(runs.voxels * np.prod(result.spacing), weights)
    return Quantity(mean, interval, "µm³")


def weighted_mean(
    values: np.ndarray, weights: np.ndarray
) -> tuple[float, float, tuple[float, float]]:
    """Of sizes: with its standard error and 95% interval."""
    mean, size = weights @ values / weights.sum(), weights.sum() ** 2 / (weights**2).sum()
    freedom = max(size - 1, 1)
    error = np.sqrt(((weights * (values - mean)) ** 2).sum() * size / freedom) / weights.sum()
    # Sizes are skewed, so the interval is even on a log scale.
    factor = np.exp(special.stdtrit(freedom, 0.975) * error / mean) if mean else 1.0
    return float(mean), float(error), (float(mean / factor), float(mean * factor))


def surface_density(result: Count, labels: Array, *, progress: Progress | None = None) -> Quantity:
    """The surface of any labels that lies in a count's bricks, per reference volume."""
    check_same_shape(labels, result._sample)
    runs = scan(labels)
    parts = in_threads(
        lambda label: _area_per_brick(result, runs, label), runs.labels.tolist(), progress
    )
    areas = np.reshape(list(parts), (-1, len(result.bricks)))
    if not areas.any():
        raise StereologyError("None of that surface lies in the brick. Choose other labels.")
    bounds = count_interval(
        areas.sum(axis=1), areas.sum(axis=0), result._sample.volumes_um3, whole=False
    )
    value, low, high = (float(area / result.volume_um3) for area in (areas.sum(), *bounds))
    return Quantity(value, (low, high), "µm² per µm³")


def per_surface(result: Count, surface: Quantity, *, of: str | None = None) -> Quantity:
    """Objects per µm² of a surface from :func:`surface_density`, which is taken as exact."""
    row = [result.density_per_um3, *result.interval]
    if of is not None:
        if of not in result.by_class.index:
            raise StereologyError(f"There is no class {of!r}.")
        row = result.by_class.loc[of].tolist()[1:]
    value, low, high = (density / surface.value for density in row)
    return Quantity(value, (low, high), "per µm²")


def _area_per_brick(result: Count, runs: Runs, label: int) -> np.ndarray:
    sample, (low, high) = result._sample, runs.boxes[runs.labels.get_loc(label)]
    areas = np.zeros(len(sample.boxes))
    near = [
        n
        for n, box in enumerate(sample.boxes)
        if np.all((low <= box_stop(box)) & (high >= box_start(box)))
    ]
    if not near:
        return areas
    surface = mesh(runs.only([label]), spacing=sample.spacing)
    a, b, c = surface.vertices_um[surface.faces.T]
    voxels = nearest_voxels((a + b + c) / 3 / sample.spacing)
    triangles = (
        np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2 * ~sample.space.barred.holds(voxels)
    )
    for n in near:
        box = sample.boxes[n]
        areas[n] = triangles[is_inside(tuple(voxels.T), box)].sum()
    return areas
