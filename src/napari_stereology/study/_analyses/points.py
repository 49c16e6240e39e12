"""A layer as points in a window, for spatial statistics."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

import numpy as np
import pandas as pd

from ... import spatial
from ..._blocks.arrays import Progress, box_start, box_stop
from ..._common.errors import StereologyError
from ...io._results.patterns import class_column, diameter_column, lengths_um
from ...objects import scan
from ...objects._voxels import VoxelSet
from ...spatial._centroids import calibration_text, reviewed_centroids
from ...spatial._pattern import AXES
from ...spatial._reports import NamedPattern
from .._work.layers import Labels, Layer, Points, Shapes, Voxels
from .._work.memory import Keyed
from .._work.settings import SpatialSettings
from .._work.shrinkage import is_own_export
from .._work.tracings import Marks
from .._work.work import Work, bricks_on
from .doubts import of_objects
from .space import mask_of, space_of, space_text

_ON_BOXES = {
    "extent": (
        "The box is only the extent of the points, and any unsearched space in it looks like "
        "clustering. Type the box in which the points were sought."
    ),
    "stack": (
        "The box is the whole stack. Cut objects have shifted centroids, and empty borders "
        "look like clustering. Place a brick in the Counting brick dock."
    ),
}


def chosen_layer(work: Work) -> Points | Labels | None:
    """The points that the user chose, or else the sample's objects, or the newest points."""
    points = work.all(Points)
    chosen = [layer for layer in points if layer.notes.spatial.is_chosen]
    return next(filter(None, (*chosen[::-1], work.objects, *points[::-1])), None)


def replicates(work: Work) -> list[Points | Labels]:
    """By name, so that the order of the layers does not change what a seed gives."""
    layers: list[Points | Labels] = [*work.all(Points), *work.all(Labels)]
    return sorted((n for n in layers if n.notes.spatial.is_replicate), key=lambda n: n.name)


def stack_of(work: Work, layer: Points | Labels) -> Voxels | None:
    """The stack that a layer lies on, with its brick and its reference space."""
    notes, is_points = layer.notes, isinstance(layer, Points)
    marked = notes.role.stack if isinstance(notes.role, Marks) else ""
    chosen = (work.image_id, work.objects_id if is_points else "")
    for wanted in (notes.spatial.stack, notes.drawn_on, marked, *chosen):
        stack = work.find(Voxels, wanted)
        is_stack = stack is not None and stack.ndim == 3 and stack.placement.is_calibrated
        if stack and is_stack and (isinstance(layer, Points) or layer.has_grid_of(stack)):
            return work.first_channel(stack)
    return None if isinstance(layer, Points) else layer


@dataclass(frozen=True, eq=False)
class PointSet:
    """Quick to make, as it reads no voxels."""

    work: Work
    layer: Points | Labels
    #: The points in the world's coordinates, with their features.
    table: pd.DataFrame
    #: With the layer's own suggestions where the user has chosen nothing.
    settings: SpatialSettings
    warnings: tuple[str, ...]

    @property
    def stack(self) -> Voxels | None:
        """A table with a box of its own may have nothing to do with the stack that is open."""
        stack = stack_of(self.work, self.layer)
        is_related = self.settings.box in ("brick", "stack") or (
            stack is not None and self.layer.lies_on(stack)
        )
        return stack if is_related else None

    @property
    def corners_um(self) -> np.ndarray:
        kind, placement = self.settings.box, self.layer.placement
        if kind == "typed":
            return placement.to_world(np.array(self.settings.corners))
        if kind == "extent":
            places = self.table[AXES].replace([np.inf, -np.inf], np.nan).dropna()
            if len(places) < 2:
                raise StereologyError(f"Too few points: {self.layer.name!r} has {len(places)}.")
            return np.array([places.min(), places.max()])
        if (stack := self.stack) is None:
            raise StereologyError("No stack with a voxel size is open. Open one, or type the box.")
        voxels = np.array([(0, 0, 0), stack.stack_shape])
        if kind == "brick":
            if (plan := bricks_on(stack)) is None:
                raise StereologyError(
                    "There is no brick yet. Place one in the Counting brick dock."
                )
            voxels = np.array([box_start(plan.box), box_stop(plan.box)])
        return (voxels - 0.5) * stack.spacing_um + stack.placement.translate

    @property
    def all_warnings(self) -> tuple[str, ...]:
        kind, plan = self.settings.box or "", self.stack and bricks_on(self.stack)
        of_design = "Of the sampling design's bricks, only the one on show is used."
        of_box = of_design if kind == "brick" and plan and plan.design else _ON_BOXES.get(kind)
        return (*self.warnings, *filter(None, [of_box]))

    def pattern(
        self, progress: Progress | None, *, with_sizes: bool = False, for_pooling: bool = False
    ) -> NamedPattern:
        settings = self.settings
        inputs = (
            self.table[AXES],
            self.work.memory(_window, self.corners_um, *self._left_out(progress), many=True),
            self.table.get(settings.class_column),
            self._diameters_um() if with_sizes else None,
            settings.only or None,
            for_pooling,
        )
        found = self.work.memory(_pattern, *inputs, many=True)
        doubts = of_objects(self.work) if self.layer.id == self.work.objects_id else ()
        words = self._origin(), settings.group, settings.animal, self.all_warnings + doubts
        return NamedPattern(self.layer.name, found, *words)

    def _mask(self) -> Labels | Shapes | None:
        mask = self.work.find(Layer, self.settings.mask)
        if self.settings.mask and not isinstance(mask, Labels | Shapes):
            raise StereologyError(
                f"The mask of {self.layer.name!r} has been deleted. Undo that, or choose a mask "
                "or none."
            )
        return mask if isinstance(mask, Labels | Shapes) else None

    def _left_out(self, progress: Progress | None) -> tuple[list[VoxelSet], tuple | None]:
        """What the reference space and the mask leave out, and the grid of those voxels."""
        work, grid, mask, parts = self.work, self.stack, self._mask(), []
        if grid is not None:
            space = space_of(work, grid, progress)
            parts = [space.left_out] if len(space.left_out.starts) else []
        if mask is not None:
            grid = mask if isinstance(mask, Labels) and not parts else stack_of(work, self.layer)
            if grid is None:
                raise StereologyError(f"The outlines in {mask.name!r} need a stack. Open it.")
            found = mask_of(work, mask, grid, "between")
            parts.append(work.memory(_voxels, found, progress=progress))
        if grid is None or not parts:
            return [], None
        return parts, (grid.shape, grid.spacing_um, grid.placement.translate)

    @property
    def _diameter_shrinkage(self) -> float:
        """A table's sizes are as imaged, like its positions."""
        notes = self.layer.notes
        is_as_imaged = isinstance(self.layer, Points) and not is_own_export(self.layer.features)
        return float(np.cbrt(np.prod(notes.shrinkage))) if is_as_imaged else 1.0

    def _diameters_um(self) -> np.ndarray:
        column = self.table.get(self.settings.diameter_column)
        sizes_um = None if column is None else lengths_um(column, self.settings.diameter_unit)
        if sizes_um is None:
            raise StereologyError(
                f"Choose the column of diameters for {self.layer.name!r}, and its unit, in the "
                "Sizes tab."
            )
        return sizes_um / self._diameter_shrinkage

    def _origin(self) -> str:
        layer, settings = self.layer, self.settings
        what = "those" if isinstance(layer, Points) else "the centroids"
        sentences = [
            f"The points are {what} of the layer {layer.name!r}.",
            calibration_text(layer.spacing_um, layer.notes.shrinkage)
            + (space_text(self.work, self.stack) if self.stack else ""),
        ]
        if settings.only:
            sentences.append(f"Only the class {settings.only!r} was used.")
        if settings.diameter_column:
            factor = self._diameter_shrinkage
            shrunk = f", divided by {factor:.3g} for shrinkage" if factor != 1 else ""
            column = settings.diameter_column
            sentences.append(f"Any diameters are from the column {column!r}{shrunk}.")
        if (mask := self._mask()) is not None:
            sentences.append(f"The mask is the layer {mask.name!r}.")
        return " ".join(sentences)


def point_set(work: Work, layer: Points | Labels | None, only: str | None = None) -> PointSet:
    """With ``only``, that class is taken in place of the layer's own choice."""
    if layer is None:
        raise StereologyError(
            "Press 'Open table' for a file of coordinates, or add a Points or Labels layer."
        )
    table, warnings = _table(work, layer)
    chosen, stack = layer.notes.spatial, stack_of(work, layer)
    own = stack if stack is not None and layer.lies_on(stack) else None
    suggested = {
        "box": "extent" if own is None else "brick" if bricks_on(own) else "stack",
        "class_column": class_column(table) or "",
        "diameter_column": diameter_column(table) or "",
    }
    values: dict = {name: n for name, n in suggested.items() if getattr(chosen, name) is None}
    settings = replace(chosen, only=chosen.only if only is None else only, **values)
    return PointSet(work, layer, table, settings, warnings)


def simulated(points: PointSet, progress: Progress | None) -> spatial.Pattern:
    """One pattern of the chosen model, in the points' window."""
    own = points.settings
    found = points.pattern(progress, with_sizes=own.null == "rsa").pattern
    model: dict = {"null": own.null, "sizes": own.sizes, "rule": own.rule, "seed": own.seed}
    return spatial.simulate(len(found), found.window, diameters_um=found.diameters_um, **model)


def _table(work: Work, layer: Points | Labels) -> tuple[pd.DataFrame, tuple[str, ...]]:
    if layer.ndim != 3:
        raise StereologyError(f"{layer.name!r} is not in 3D. Choose points with z, y and x.")
    if isinstance(layer, Points) and not layer.placement.is_calibrated:
        raise StereologyError(
            f"{layer.name!r} has no unit. Choose it above, or give its stack a voxel size."
        )
    spacing, warnings = layer.spacing_um, layer.notes.warnings
    if isinstance(layer, Points):
        table, places = layer.features.reset_index(drop=True), layer.data * spacing
    else:
        table, left_out = reviewed_centroids(work.measures(layer), layer.table)
        places, warnings = table[AXES].to_numpy(), warnings + left_out
    world = places + layer.placement.translate
    return table.assign(**dict(zip(AXES, world.T, strict=True))), warnings


def _voxels(mask: Keyed, progress: Progress | None) -> VoxelSet:
    return VoxelSet.of_runs(scan(mask.value, progress=progress))


def _window(corners_um: np.ndarray, parts: list[VoxelSet], grid: tuple | None) -> spatial.Window:
    if grid is None:
        return spatial.window(corners_um)
    shape, spacing, origin_um = grid
    mask = reduce(or_, parts).as_runs(shape)
    return spatial.window(corners_um, mask=mask, spacing=spacing, origin_um=origin_um)


def _pattern(
    points: pd.DataFrame,
    window: spatial.Window,
    classes: pd.Series | None,
    diameters_um: np.ndarray | None,
    only: str | None,
    for_pooling: bool,
) -> spatial.Pattern:
    chosen: dict = {"classes": classes, "diameters_um": diameters_um, "only": only}
    return spatial.pattern(points, window, for_pooling=for_pooling, **chosen)
