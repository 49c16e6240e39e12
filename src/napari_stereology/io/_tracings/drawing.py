"""Outlines, lines and points that were drawn on a stack's voxels in another program."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..._blocks.arrays import read
from ..._blocks.lazy import lazy_sections
from ...objects._drawing import lazy_labels
from ...objects._runs import Runs, assemble
from .._files.limits import check_shape
from .._stacks.stack import UNKNOWN, NotAStackError, Sides, Stack
from .reconstruct_frame import crossings

CLOSED, OPEN, POINTS = "closed", "open", "points"


@dataclass(frozen=True, eq=False)
class Contour:
    #: Counted from 1. An outline within another of the same object is a hole.
    object: int
    name: str
    kind: str
    #: Rows of (z, y, x), with whole numbers at the voxels' centres.
    voxels: np.ndarray


@dataclass(frozen=True, eq=False)
class Drawing:
    path: Path
    contours: list[Contour]
    #: Of the stack, if the file states it.
    shape: tuple[int, ...] | None = None
    known_um: Sides = UNKNOWN
    warnings: tuple[str, ...] = ()

    def of_kind(self, kind: str) -> list[Contour]:
        return [own for own in self.contours if own.kind == kind and len(own.voxels)]

    def labels(self, shape: Sequence[int] | None = None) -> Stack:
        """Each object's closed outlines, filled with its number."""
        closed, shape = self.of_kind(CLOSED), shape or self.shape
        if not closed or shape is None:
            why = "does not state the size of its stack" if closed else "holds no closed outline"
            raise NotAStackError(f"{self.path.name} {why}. Drop it on the open stack in napari.")
        check_shape(self.path, shape)
        sections: dict[int, dict[int, list[np.ndarray]]] = {}
        for own in closed:
            z = round(float(np.median(own.voxels[:, 0])))
            sections.setdefault(z, {}).setdefault(own.object, []).append(own.voxels[:, 1:])
        names = pd.DataFrame({"name": {own.object: own.name for own in closed}})
        dtype = np.min_scalar_type(names.index.max())
        data = lazy_sections(_Filled(sections, tuple(shape[1:]), dtype), shape, dtype)
        beyond = sum(
            bool(np.any((own.voxels.max(axis=0) < -0.5) | (own.voxels.min(axis=0) + 0.5 >= shape)))
            for own in closed
        )
        warning = f"{beyond} outlines of {self.path.name} lie beyond the stack, and are left out."
        warnings = (*self.warnings, warning) if beyond else self.warnings
        return Stack(data, self.known_um, warnings, objects=names.rename_axis("label"))


@dataclass(frozen=True, eq=False)
class _Filled:
    sections: dict[int, dict[int, list[np.ndarray]]]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __call__(self, z: int) -> np.ndarray:
        """Where objects overlap, the smaller lies on top."""
        plane, objects = np.zeros(self.shape, self.dtype), self.sections.get(z, {})
        for label in sorted(objects, key=lambda n: -np.ptp(np.vstack(objects[n]), axis=0).prod()):
            corners = np.vstack(objects[label]).clip(0, np.subtract(self.shape, 1))
            low, high = corners.min(axis=0).astype(int), corners.max(axis=0).astype(int) + 2
            view = plane[low[0] : high[0], low[1] : high[1]]
            turns = np.zeros((view.shape[0], view.shape[1] + 1), np.uint8)
            for outline in objects[label]:
                np.add.at(turns, crossings(outline - low, view.shape), 1)
            view[np.cumsum(turns[:, :-1], axis=1, dtype=np.uint8) % 2 == 1] = label
        return plane


def joined_profiles(runs: Runs) -> Runs:
    """With the labels that overlap from one section to the next as one object, numbered from 1."""
    from scipy.sparse import coo_array, csgraph

    sections, pairs = lazy_labels(runs), [np.empty((2, 0), int)]
    for z in np.intersect1d(runs.rows[:, 0], runs.rows[:, 0] - 1).tolist():
        both = np.array([read(sections, z), read(sections, z + 1)], runs.values.dtype)
        pairs.append(np.searchsorted(runs.values, np.unique(both[:, both.all(axis=0)], axis=1)))
    links, count = np.hstack(pairs), len(runs.values)
    graph = coo_array((np.ones(links.shape[1]), links), shape=(count, count))
    numbers = csgraph.connected_components(graph, directed=False)[1].astype(np.uint64) + 1
    return assemble(runs.shape, [(np.repeat(numbers, np.diff(runs.offsets)), runs.rows)])
