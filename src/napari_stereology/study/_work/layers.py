"""A sample's images, labels, points and shapes. napari's layers of the same names show them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._blocks.arrays import Array, Triple, check_same_shape, check_stack
from ..._common.errors import StereologyError
from ...calibration._spacing import check_spacing
from ...objects import Runs
from ...objects._classes import IMPORTED, UNRECORDED, outlines, unreviewed
from .notes import Notes


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a layer lies. Its scale is its voxel size, corrected for shrinkage."""

    scale: tuple[float, ...]
    translate: tuple[float, ...]
    units: tuple[str, ...]
    #: None for an axis whose unit is no length.
    um_per_unit: tuple[float | None, ...]
    #: From the layer to the world, only where it is also turned, sheared or otherwise moved.
    matrix: np.ndarray | None = None

    @classmethod
    def in_voxels_of(cls, spacing_um: Any, origin_voxels: Any, times: int = 0) -> "Placement":
        """For a stack, after so many axes of time."""
        scale = (*[1.0] * times, *map(float, spacing_um))
        translate = (*[0.0] * times, *np.multiply(origin_voxels, spacing_um).tolist())
        units = ("pixel",) * times + ("micrometer",) * 3
        return cls(scale, translate, units, (None,) * times + (1.0,) * 3)

    @property
    def is_calibrated(self) -> bool:
        return all(self.um_per_unit[-3:])

    def in_um(self, lengths: Any) -> list[float]:
        return [float(n * (um or 1)) for n, um in zip(lengths, self.um_per_unit, strict=True)]

    def spacing_um(self, name: str) -> Triple:
        if not self.is_calibrated:
            raise StereologyError(f"{name!r} has no voxel size. Enter it, and press Apply.")
        if self.matrix is not None:
            raise StereologyError(
                f"{name!r} is turned, sheared or moved by a transform, so its voxel size is "
                "unclear. Reset the layer's transform."
            )
        return check_spacing(self.in_um(self.scale))

    def matches(self, other: "Placement") -> bool:
        n = min(len(self.scale), len(other.scale), 3)
        return self.units[-n:] == other.units[-n:] and self.has_numbers_of(other)

    def has_numbers_of(self, other: "Placement") -> bool:
        near = 1e-3 * min(self.scale)
        axes = zip(
            *(n[:-4:-1] for p in (self, other) for n in (p.scale, p.translate)), strict=False
        )
        return all(abs(a - b) <= 1e-6 * abs(b) and abs(s - t) <= near for a, s, b, t in axes)

    def to_world(self, points: np.ndarray) -> np.ndarray:
        if self.matrix is None:
            return points * self.scale + self.translate
        return points @ self.matrix[:-1, :-1].T + self.matrix[:-1, -1]


@dataclass(frozen=True, eq=False, kw_only=True)
class Layer:
    name: str
    placement: Placement
    notes: Notes = field(default_factory=Notes)
    #: Work that no analysis reads, and the layer's look, as arguments for napari.
    extras: Mapping[str, Any] = field(default_factory=dict)
    look: Mapping[str, Any] = field(default_factory=dict)

    @property
    def id(self) -> str:
        return self.notes.id

    @property
    def ndim(self) -> int:
        return len(self.placement.scale)

    @property
    def spacing_um(self) -> Triple:
        return self.placement.spacing_um(self.name)

    def lies_on(self, other: "Layer") -> bool:
        return self.placement.matches(other.placement)


@dataclass(frozen=True, eq=False, kw_only=True)
class Voxels(Layer):
    shape: tuple[int, ...]
    dtype: str
    #: An array, or a list of levels. None where ``Work.pixels`` must find them.
    data: Array | None = None
    #: Changes whenever the voxels may have.
    version: str = ""
    is_rgb: bool = False

    @property
    def stack_shape(self) -> tuple[int, ...]:
        if self.is_rgb:
            raise StereologyError(f"{self.name!r} is in colour. Split it, and choose one channel.")
        check_stack(self, f"layer {self.name!r}")
        return self.shape

    @property
    def spacing_um(self) -> Triple:
        _ = self.stack_shape
        return self.placement.spacing_um(self.name)

    def has_grid_of(self, other: "Voxels") -> bool:
        return self.shape == other.shape and self.lies_on(other)

    def check_grid(self, stack: "Voxels") -> None:
        _ = self.stack_shape, stack.stack_shape
        check_same_shape(self, stack, f"labels {self.name!r}")
        if not self.lies_on(stack):
            raise StereologyError(
                f"{self.name!r} and {stack.name!r} differ in voxel size or offset. Check the "
                "voxel size, and press Apply to give it to both."
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class Image(Voxels):
    axis_labels: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Labels(Voxels):
    features: pd.DataFrame
    #: Those of any other shape than a stack's are kept as a stack of their planes.
    runs: Runs | None = None
    #: Why there are no runs, if they must not be read from ``data`` now.
    problem: str = ""
    #: The measures of ``runs`` at this voxel size, where they are known already.
    measures: pd.DataFrame | None = None

    @property
    def table(self) -> pd.DataFrame:
        return object_table(self.features)

    @property
    def unreviewed(self) -> list[int]:
        return unreviewed(self.table)

    def outlines(self, labels: pd.Index) -> pd.Series:
        """How each of these objects was outlined."""
        is_own = self.notes.drawn_on and not (self.notes.file or self.notes.series)
        return outlines(self.table, labels, UNRECORDED if is_own else IMPORTED)


@dataclass(frozen=True, eq=False, kw_only=True)
class Points(Layer):
    data: np.ndarray
    features: pd.DataFrame


@dataclass(frozen=True, eq=False, kw_only=True)
class Shapes(Layer):
    data: list[np.ndarray]
    shape_types: tuple[str, ...]
    features: pd.DataFrame


@dataclass(frozen=True, eq=False, kw_only=True)
class OtherLayer(Layer):
    """Vectors, a surface or tracks. They are kept, and no analysis reads them."""

    kind: str
    data: Any
    features: pd.DataFrame


def object_table(features: pd.DataFrame) -> pd.DataFrame:
    """A layer's features by label. Without an ``index`` column napari takes row n for label n."""
    table = features.set_index("index") if "index" in features else features
    return table[~table.index.duplicated()].rename_axis("label")


def as_features(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename_axis("index").reset_index()


def full_size(data: Any) -> Array:
    return data if hasattr(data, "dtype") and not hasattr(data, "shapes") else data[0]
