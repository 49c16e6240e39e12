"""From the weights that bricks give objects to densities with intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._blocks.arrays import Box, Triple, box_start, box_stop
from .._common.errors import StereologyError
from .._common.intervals import count_interval, scatter_variance
from ..calibration._spacing import check_spacing
from ..objects._classes import UNCLASSIFIED, lineage
from ._brick import Brick, check_apart, voxel_box
from ._space import Space

Classes: TypeAlias = Mapping[int, str] | pd.Series | None
CLASS_COLUMNS = ["count", "density_per_um3", "low_per_um3", "high_per_um3"]


@dataclass(frozen=True, eq=False)
class SampledBricks:
    """Bricks on a stack's voxels, and the reference volume in each."""

    bricks: tuple[Brick, ...]
    boxes: list[Box]
    volumes_um3: np.ndarray
    spacing: Triple
    shape: tuple[int, ...]
    space: Space

    @classmethod
    def of(
        cls,
        bricks: Brick | Sequence[Brick],
        spacing: Sequence[float],
        shape: Sequence[int],
        space: Space,
    ) -> "SampledBricks":
        voxel_um = check_spacing(spacing)
        bricks = (bricks,) if isinstance(bricks, Brick) else tuple(bricks)
        if not bricks:
            raise StereologyError("There is no brick to count in. Place one first.")
        if space.shape not in (None, tuple(shape)):
            raise StereologyError(
                f"The masks have the shape {space.shape} but the stack has {tuple(shape)}. "
                "Choose masks that were made on this stack."
            )
        boxes = [voxel_box(brick, voxel_um, shape) for brick in bricks]
        check_apart(boxes)
        volumes_um3 = np.array([space.voxels_in(box) for box in boxes]) * np.prod(voxel_um)
        if not volumes_um3.any():
            raise StereologyError(
                "The masks and their guard zones leave no voxels in the brick. Move the brick, "
                "or narrow the guard zone."
            )
        return cls(bricks, boxes, volumes_um3, voxel_um, tuple(shape), space)

    def edge_warnings(self) -> list[str]:
        reached = [(box_start(box) == 0) | (box_stop(box) == self.shape) for box in self.boxes]
        axes = ", ".join(np.array(list("zyx"))[np.any(reached, axis=0)])
        warning = (
            f"The brick reaches the stack's edge in {axes}. It is counted as if nothing lay "
            "beyond, which tends to overcount. Leave a guard margin on every side."
        )
        return [warning] if axes else []


@dataclass(frozen=True, eq=False)
class Count:
    """The result of :func:`count` or :func:`count_marks`.

    Attributes
    ----------
    count : float
        The sum of the weights.
    volume_um3 : float
        The voxels in the bricks, less any that are masked out, times the voxel volume.
    interval : (low, high)
        95% interval of the density, per µm³.
    weights, classes : Series by label
        For every object. Those that do not count weigh 0.
    by_class : DataFrame by class
        ``count``, ``density_per_um3``, ``low_per_um3`` and ``high_per_um3``.
    by_brick : DataFrame
        ``count`` and ``volume_um3``, in the order of ``bricks``.
    """

    count: float
    volume_um3: float
    density_per_um3: float
    interval: tuple[float, float]
    weights: pd.Series
    classes: pd.Series
    by_class: pd.DataFrame
    by_brick: pd.DataFrame
    method: str
    bricks: tuple[Brick, ...]
    spacing: Triple
    warnings: tuple[str, ...]
    _sample: SampledBricks = field(repr=False)
    #: For each brick, the positions of the objects that it counts, and their weights.
    _per_brick: Sequence[tuple[np.ndarray, np.ndarray]] = field(repr=False)

    @property
    def ce(self) -> float:
        """The coefficient of error: the density's standard error over the density."""
        scatter = scatter_variance(self.by_brick["count"].to_numpy(), self._sample.volumes_um3)
        variance = max(float((self.weights**2).sum()), scatter)
        return variance**0.5 / self.count if self.count else np.inf

    def __str__(self) -> str:
        return (
            f"{self.density_per_um3:.3g} per µm³ (95% interval {self.interval[0]:.3g} to "
            f"{self.interval[1]:.3g}): {round(self.count, 2):g} in {self.volume_um3:.4g} µm³"
        )


def class_per_label(labels: pd.Index, classes: Classes) -> np.ndarray:
    known = {} if classes is None else {k: v for k, v in classes.items() if pd.notna(v) and v != ""}
    return np.array([str(known.get(label, UNCLASSIFIED)) for label in labels.tolist()], str)


def members(classes: np.ndarray, group: str | None) -> np.ndarray:
    """Which objects are of a class or of one nested in it. None stands for all."""
    names, kind = np.unique(classes, return_inverse=True)
    return np.array([group is None or group in lineage(name) for name in names], bool)[kind]


def brick_totals(
    per_brick: Sequence[tuple[np.ndarray, np.ndarray]], values: np.ndarray
) -> np.ndarray:
    """For each brick, the weighted sum of a value that each object has."""
    return np.array([weights @ values[items] for items, weights in per_brick], float)


def summarise(
    sample: SampledBricks,
    labels: pd.Index,
    per_brick: Sequence[tuple[np.ndarray, np.ndarray]],
    classes: Classes,
    method: str,
    warnings: tuple[str, ...],
) -> Count:
    names, weights = class_per_label(labels, classes), np.zeros(len(labels))
    for items, own in per_brick:
        weights[items] += own
    volume_um3, is_whole = float(sample.volumes_um3.sum()), "fractional" not in method

    def estimate(group: str | None) -> list[float]:
        chosen = members(names, group)
        counts = brick_totals(per_brick, chosen)
        bounds = count_interval(weights[chosen], counts, sample.volumes_um3, whole=is_whole)
        return [float(counts.sum()), *(float(n / volume_um3) for n in (counts.sum(), *bounds))]

    groups = sorted({group for name in set(names.tolist()) for group in lineage(name)})
    total, density, low, high = estimate(None)
    counts = brick_totals(per_brick, np.ones(len(labels)))
    return Count(
        count=total,
        volume_um3=volume_um3,
        density_per_um3=density,
        interval=(low, high),
        weights=pd.Series(weights, labels, name="weight"),
        classes=pd.Series(names, labels, name="class"),
        by_class=pd.DataFrame(
            list(map(estimate, groups)), pd.Index(groups, name="class"), CLASS_COLUMNS
        ),
        by_brick=pd.DataFrame({"count": counts, "volume_um3": sample.volumes_um3}),
        method=method,
        bricks=sample.bricks,
        spacing=sample.spacing,
        warnings=warnings,
        _sample=sample,
        _per_brick=per_brick,
    )
