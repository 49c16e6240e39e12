"""Labels as runs along rows. One pass lists them, and every count and measure follows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
import pandas as pd

from .._arrays import (
    Array,
    Box,
    Indices,
    Progress,
    bounding_box,
    check_stack,
    empty_labels,
    in_threads,
    read,
    row_blocks,
    within,
)
from .._errors import StereologyError


@dataclass(frozen=True, eq=False)
class Runs:
    """The objects of a label stack, from :func:`scan`.

    Pass it in place of the labels to measure or count again without reading them again.
    Its attributes other than ``shape`` and ``labels`` are internal.
    """

    shape: tuple[int, ...]
    #: Label values, ascending.
    values: np.ndarray
    #: Object i owns ``rows[offsets[i]:offsets[i + 1]]``.
    offsets: np.ndarray
    #: (z, y, first x, last x + 1) for each run, in raster order within an object.
    rows: np.ndarray

    @cached_property
    def labels(self) -> pd.Index:
        fits = not len(self.values) or self.values[-1] <= np.iinfo(np.int64).max
        return pd.Index(self.values.astype(np.int64) if fits else self.values, name="label")

    @cached_property
    def boxes(self) -> np.ndarray:
        """Each object's first voxel and the one past its last, shape (n, 2, 3)."""
        low = np.minimum.reduceat(self.rows[:, :3], self.offsets[:-1])
        high = np.maximum.reduceat(self.rows, self.offsets[:-1])[:, [0, 1, 3]] + (1, 1, 0)
        return np.stack([low, high], axis=1)

    @cached_property
    def voxels(self) -> np.ndarray:
        return np.add.reduceat(self.rows[:, 3] - self.rows[:, 2], self.offsets[:-1], dtype=np.int64)

    @property
    def value_per_run(self) -> np.ndarray:
        return np.repeat(self.values, np.diff(self.offsets))

    def only(self, labels: Iterable[int]) -> "Runs":
        """These objects alone."""
        keep = np.isin(self.values, np.fromiter(labels, np.uint64))
        sizes = np.diff(self.offsets)
        offsets = np.concatenate([[0], np.cumsum(sizes[keep])])
        return Runs(self.shape, self.values[keep], offsets, self.rows[np.repeat(keep, sizes)])

    def crop(self, label: int) -> tuple[np.ndarray, Box]:
        """An object as a mask, and the box that this covers in the stack."""
        voxels = self.indices(label)
        box = bounding_box(voxels)
        mask = np.zeros([side.stop - side.start for side in box], bool)
        mask[within(voxels, box)] = True
        return mask, box

    def indices(self, label: int) -> Indices:
        """An object's voxels, as from ``np.nonzero``."""
        i = self.labels.get_loc(label)
        return run_voxels(self.rows[self.offsets[i] : self.offsets[i + 1]])


def run_voxels(rows: np.ndarray) -> Indices:
    lengths = rows[:, 3] - rows[:, 2]
    z, y, x = np.repeat(rows[:, :3].astype(np.intp), lengths, axis=0).T
    return z, y, x + np.arange(len(x)) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def scan(labels: Array, *, progress: Progress | None = None) -> Runs:
    """List the objects of a label stack in one pass, a block at a time."""
    if isinstance(labels, Runs):
        return labels
    check_stack(labels, "label image")
    if np.dtype(labels.dtype).kind not in "bui":
        raise StereologyError(
            f"Labels must be whole numbers, but these are {labels.dtype}. "
            "Choose a label image, or convert this one to integers."
        )
    parts = in_threads(lambda box: block_runs(read(labels, box), box), row_blocks(labels), progress)
    return assemble(labels.shape, list(parts))


def rescan(runs: Runs, labels: Array, boxes: Sequence[Box]) -> tuple[Runs, set[int]]:
    """Runs after an edit inside ``boxes``, and the labels that it changed."""
    changed: set[int] = set()
    for sections, lines, _ in boxes:
        band = (sections, lines, slice(0, runs.shape[2]))
        new = assemble(runs.shape, [block_runs(read(labels, band), band)])
        z, y, values = runs.rows[:, 0], runs.rows[:, 1], runs.value_per_run
        stale = (z >= sections.start) & (z < sections.stop) & (y >= lines.start) & (y < lines.stop)
        if np.array_equal(runs.rows[stale], new.rows) and np.all(
            values[stale] == new.value_per_run
        ):
            continue
        changed.update(np.union1d(values[stale], new.values).tolist())
        kept = (values[~stale], runs.rows[~stale])
        runs = assemble(runs.shape, [kept, (new.value_per_run, new.rows)])
    return runs, changed


def assemble(shape: Sequence[int], parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> Runs:
    """Sort (values, rows) from any blocks by object."""
    values = np.concatenate([np.empty(0, np.uint64), *(part[0] for part in parts)])
    rows = np.concatenate([np.empty((0, 4), np.int32), *(part[1] for part in parts)])
    raster = (rows[:, 0].astype(np.int64) * shape[1] + rows[:, 1]) * shape[2] + rows[:, 2]
    order = np.lexsort((raster, values))
    values = values[order]
    starts = np.flatnonzero(np.concatenate([values[:1] != 0, values[1:] != values[:-1]]))
    return Runs(tuple(shape), values[starts], np.append(starts, len(values)), rows[order])


def block_runs(block: np.ndarray, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """(values, rows) of a block that lies at ``box`` in its stack."""
    signed = block.dtype.kind == "i"
    # One kernel per width: booleans and signed labels are read as unsigned.
    unsigned = np.ascontiguousarray(block).view(f"u{block.dtype.itemsize}")
    unsigned.flags.writeable = False
    values, rows = _find_runs(unsigned)
    if signed and len(values) and values.max() > np.iinfo(block.dtype).max:
        raise StereologyError(
            "The labels hold negative values. Number objects from 1, with 0 as background."
        )
    rows += np.array([box[0].start, box[1].start, box[2].start, box[2].start], np.int32)
    return values, rows


@numba.njit(cache=True, nogil=True)
def _find_runs(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    depth, height, width = block.shape
    values, rows = np.empty(4 * width, np.uint64), np.empty((4 * width, 4), np.int32)
    n = 0
    for z in range(depth):
        for y in range(height):
            if n + width > len(values):
                values, rows = np.concatenate((values, values)), np.concatenate((rows, rows))
            n = _row_runs(block[z, y], z, y, values, rows, n)
    return values[:n].copy(), rows[:n].copy()


@numba.njit(cache=True, nogil=True)
def _row_runs(row: np.ndarray, z: int, y: int, values: np.ndarray, rows: np.ndarray, n: int) -> int:
    if _is_empty(row):
        return n
    x, width = 0, len(row)
    while x < width:
        stretch_end = min(x + 128, width)
        if _is_empty(row[x:stretch_end]):
            x = stretch_end
        while x < stretch_end:
            first, value = x, row[x]
            x += 1
            if value != 0:
                while x < width and row[x] == value:
                    x += 1
                values[n] = value
                rows[n, 0], rows[n, 1], rows[n, 2], rows[n, 3] = z, y, first, x
                n += 1
    return n


@numba.njit(cache=True, nogil=True, inline="always")
def _is_empty(row: np.ndarray) -> bool:
    # With no early exit this compiles to vector code, and runs at the speed of memory.
    largest = row[0]
    for x in range(len(row)):
        largest = max(largest, row[x])
    return largest == 0


def fill(labels: Array, runs: Runs, *, erase: bool = False) -> None:
    """Write runs into the empty voxels of an array, or take them out again, a section at a time."""
    order = np.argsort(runs.rows[:, 0], kind="stable")
    rows, values = runs.rows[order], runs.value_per_run[order]

    def write(own: np.ndarray) -> None:
        voxels, value = run_voxels(rows[own]), np.repeat(values[own], rows[own, 3] - rows[own, 2])
        box = bounding_box(voxels)
        block, local = np.array(labels[box]), within(voxels, box)
        old, new = (value, 0) if erase else (0, value)
        block[local] = np.where(block[local] == old, new, block[local])
        labels[box] = block

    # In turn, since sections may share a chunk.
    for own in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows[:, 0])) + 1):
        if len(own):
            write(own)


def as_labels(runs: Runs) -> Array:
    labels = empty_labels(
        runs.shape, np.uint64 if runs.values.max(initial=0) >= 2**32 else np.uint32
    )
    fill(labels, runs)
    return labels


def renumbered(runs: Runs, values: Iterable[int]) -> Runs:
    """The same objects under other values. Those that share one become one object."""
    per_run = np.repeat(np.fromiter(values, np.uint64), np.diff(runs.offsets))
    return assemble(runs.shape, [(per_run, runs.rows)])


def joined(shape: Sequence[int], parts: Iterable[Runs]) -> Runs:
    return assemble(shape, [(part.value_per_run, part.rows) for part in parts])
