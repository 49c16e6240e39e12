"""Labels as runs along rows. One pass lists them, and every count and measure follows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .._blocks.arrays import (
    Array,
    Box,
    Indices,
    Progress,
    blocks,
    bounding_box,
    box_between,
    box_start,
    box_stop,
    check_stack,
    pieces,
    within,
)
from .._blocks.cluster import on_workers
from .._blocks.kernels import kernel, or_interpreted, or_meanwhile
from .._common.errors import StereologyError

_NO_ROWS = np.empty((0, 4), np.int32)
# Values below this index a table themselves. Larger ones are ranked first.
_MOST_DIRECT_VALUE = 2**20
# Stretches of a row that are passed over at once if they are empty.
_WIDE, _NARROW = 256, 16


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
        return _boxes(self.rows, self.offsets) if len(self.rows) else np.empty((0, 2, 3), np.int64)

    @cached_property
    def voxels(self) -> np.ndarray:
        return np.add.reduceat(self.rows[:, 3] - self.rows[:, 2], self.offsets[:-1], dtype=np.int64)

    @property
    def value_per_run(self) -> np.ndarray:
        return np.repeat(self.values, np.diff(self.offsets))

    def only(self, labels: Iterable[int]) -> "Runs":
        """These objects alone."""
        items = np.flatnonzero(np.isin(self.values, np.fromiter(labels, np.uint64)))
        starts, stops = self.offsets[items], self.offsets[items + 1]
        parts = [self.rows[a:b] for a, b in zip(starts.tolist(), stops.tolist(), strict=True)]
        offsets = np.concatenate([[0], np.cumsum(stops - starts)])
        return Runs(self.shape, self.values[items], offsets, np.concatenate([_NO_ROWS, *parts]))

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


@or_interpreted
@kernel()
def _boxes(rows: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    boxes = np.empty((len(offsets) - 1, 2, 3), np.int64)
    for i in range(len(boxes)):
        first, last = offsets[i], offsets[i + 1] - 1
        y0, y1, x0, x1 = rows[first, 1], rows[first, 1], rows[first, 2], rows[first, 3]
        for r in range(first, last + 1):
            y0, y1 = min(y0, rows[r, 1]), max(y1, rows[r, 1])
            x0, x1 = min(x0, rows[r, 2]), max(x1, rows[r, 3])
        boxes[i, 0, 0], boxes[i, 0, 1], boxes[i, 0, 2] = rows[first, 0], y0, x0
        boxes[i, 1, 0], boxes[i, 1, 1], boxes[i, 1, 2] = rows[last, 0] + 1, y1 + 1, x1
    return boxes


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
    parts = on_workers(partial(_runs_in, labels), blocks(labels), labels, progress)
    return assemble(labels.shape, list(parts))


def _runs_in(labels: Array, box: Box) -> tuple[np.ndarray, np.ndarray]:
    return _together([block_runs(piece, at) for at, piece in pieces(labels, box)])


def _together(parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    values = np.concatenate([np.empty(0, np.uint64), *(part[0] for part in parts)])
    return values, np.concatenate([_NO_ROWS, *(part[1] for part in parts)])


def rescan(runs: Runs, labels: Array, boxes: Sequence[Box]) -> tuple[Runs, set[int]]:
    """Runs after an edit inside ``boxes``, and the labels that it changed."""
    changed: set[int] = set()
    for box in boxes:
        box = box_between(box_start(box), box_stop(box), runs.shape)
        fresh = _runs_in(labels, box)
        meets = np.all((runs.boxes[:, 0] < box_stop(box)) & (runs.boxes[:, 1] > box_start(box)), 1)
        touched = np.union1d(runs.values[meets], fresh[0])
        old = runs.only(touched)
        new = assemble(runs.shape, [*_outside(old, box), fresh])
        if not alike(old, new):
            changed.update(touched.tolist())
            runs = _replaced(runs, touched, new)
    return runs, changed


def alike(a: Runs, b: Runs) -> bool:
    return all(np.array_equal(getattr(a, n), getattr(b, n)) for n in ("values", "offsets", "rows"))


def _outside(runs: Runs, box: Box) -> list[tuple[np.ndarray, np.ndarray]]:
    """(values, rows) of what lies in other rows than a box, and to its left and right."""
    values, (z, y, first, stop) = runs.value_per_run, runs.rows.T
    in_band = (z >= box[0].start) & (z < box[0].stop) & (y >= box[1].start) & (y < box[1].stop)
    is_left, is_right = in_band & (first < box[2].start), in_band & (stop > box[2].stop)
    left, right = runs.rows[is_left], runs.rows[is_right]
    left[:, 3] = np.minimum(left[:, 3], box[2].start)
    right[:, 2] = np.maximum(right[:, 2], box[2].stop)
    rest = (values[~in_band], runs.rows[~in_band])
    return [rest, (values[is_left], left), (values[is_right], right)]


def _replaced(runs: Runs, leaving: np.ndarray, new: Runs) -> Runs:
    """Other objects in place of some. The rest are copied in stretches, and not sorted again."""
    kept = np.flatnonzero(~np.isin(runs.values, leaving))
    values = np.concatenate([runs.values[kept], new.values])
    order = np.argsort(values, kind="stable")
    # Places are counted as if the new rows followed the old, after a gap.
    shift = len(runs.rows) + 1
    starts = np.concatenate([runs.offsets[kept], new.offsets[:-1] + shift])[order]
    stops = np.concatenate([runs.offsets[kept + 1], new.offsets[1:] + shift])[order]
    begins, ends = starts != np.append(-1, stops[:-1]), stops != np.append(starts[1:], -1)
    parts = [
        runs.rows[a:b] if a < shift else new.rows[a - shift : b - shift]
        for a, b in zip(starts[begins].tolist(), stops[ends].tolist(), strict=True)
    ]
    offsets = np.concatenate([[0], np.cumsum(stops - starts)])
    result = Runs(runs.shape, values[order], offsets, np.concatenate([_NO_ROWS, *parts]))
    # Filling the cached property spares a pass over all runs.
    vars(result)["boxes"] = np.concatenate([runs.boxes[kept], new.boxes])[order]
    return result


def assemble(shape: Sequence[int], parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> Runs:
    """Sort (values, rows) from any blocks by object, and join the runs that blocks have cut."""
    values, rows = _together(parts)
    if not len(values):  # A new layer must not wait for the compiler.
        return Runs(tuple(shape), values, np.zeros(1, np.int64), rows)
    if (highest := int(values.max(initial=0))) < min(_MOST_DIRECT_VALUE, 8 * len(values)):
        kinds, places = np.arange(highest + 1, dtype=np.uint64), values.astype(np.int64)
    else:
        kinds, places = np.unique(values, return_inverse=True)
    rows, offsets, is_sorted = _by_object(places, rows, len(kinds))
    for i in np.flatnonzero(~is_sorted).tolist():
        own = rows[offsets[i] : offsets[i + 1]]
        raster = (own[:, 0].astype(np.int64) * shape[1] + own[:, 1]) * shape[2] + own[:, 2]
        own[:] = own.take(np.argsort(raster, kind="stable"), axis=0)
    _join_ends(rows, offsets)
    present = np.flatnonzero(np.diff(offsets))
    ends = np.append(offsets[present], offsets[-1])
    return Runs(tuple(shape), kinds[present], ends, rows[: offsets[-1]])


@or_interpreted
@kernel()
def _by_object(
    places: np.ndarray, rows: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A counting sort: the rows, their offsets, and which objects are in raster order."""
    offsets, is_sorted = np.zeros(count + 1, np.int64), np.ones(count, np.bool_)
    for place in places:
        offsets[place + 1] += 1
    for i in range(count):
        offsets[i + 1] += offsets[i]
    result, ends = np.empty_like(rows), offsets.copy()
    for r, place in enumerate(places):
        n = ends[place]
        ends[place] += 1
        for column in range(4):
            result[n, column] = rows[r, column]
        if n > offsets[place]:
            before = (result[n - 1, 0], result[n - 1, 1], result[n - 1, 2])
            is_sorted[place] &= before < (rows[r, 0], rows[r, 1], rows[r, 2])
    return result, offsets, is_sorted


@or_interpreted
@kernel()
def _join_ends(rows: np.ndarray, offsets: np.ndarray) -> None:
    """Make one of an object's runs that meet end to end, in place."""
    n = first = 0
    for i in range(len(offsets) - 1):
        for r in range(first, offsets[i + 1]):
            start = (rows[r, 0], rows[r, 1], rows[r, 2])
            if r > first and start == (rows[n - 1, 0], rows[n - 1, 1], rows[n - 1, 3]):
                rows[n - 1, 3] = rows[r, 3]
                continue
            for column in range(4):
                rows[n, column] = rows[r, column]
            n += 1
        first, offsets[i + 1] = offsets[i + 1], n


def block_runs(block: np.ndarray, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """(values, rows) of a block that lies at ``box`` in its stack."""
    if not block.size:
        return np.empty(0, np.uint64), _NO_ROWS
    signed = block.dtype.kind == "i"
    # One kernel per width: booleans and signed labels are read as unsigned.
    unsigned = np.ascontiguousarray(block).view(f"u{block.dtype.itemsize}")
    unsigned.flags.writeable = False
    values, rows = or_meanwhile(_find_runs, _find_runs_uncompiled)(unsigned)
    if signed and len(values) and values.max() > np.iinfo(block.dtype).max:
        raise StereologyError(
            "The labels hold negative values. Number objects from 1, with 0 as background."
        )
    rows += np.array([box[0].start, box[1].start, box[2].start, box[2].start], np.int32)
    return values, rows


def _find_runs_uncompiled(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    z, y = np.nonzero(block.any(axis=2))
    lines = np.pad(block[z, y], [(0, 0), (1, 1)])
    line, x = np.nonzero(lines[:, 1:] != lines[:, :-1])
    # A line's last change is to the padding, so each run ends at the next change.
    firsts = np.flatnonzero(values := lines[line, x + 1])
    rows = np.column_stack([z[line[firsts]], y[line[firsts]], x[firsts], x[firsts + 1]])
    return values[firsts].astype(np.uint64), rows.astype(np.int32)


@kernel()
def _find_runs(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    depth, height, width = block.shape
    values, rows = np.empty(4 * width, np.uint64), np.empty((4 * width, 4), np.int32)
    voxels, n, line = block.reshape(block.size), 0, 0
    while line < depth * height:
        values, rows = np.concatenate((values, values)), np.concatenate((rows, rows))
        n, line = _lines_runs(voxels, block.shape, line, values, rows, n)
    return values[:n].copy(), rows[:n].copy()


@kernel()
def _lines_runs(
    voxels: np.ndarray, shape: tuple, line: int, values: np.ndarray, rows: np.ndarray, n: int
) -> tuple[int, int]:
    """The runs of as many lines as there is room for. Slices would count references all along."""
    depth, height, width = shape
    while line < depth * height and n + width <= len(values):
        at, x = line * width, 0
        while x < width:
            if x + _WIDE <= width and _is_empty(voxels, at + x, _WIDE):
                x += _WIDE
                continue
            stop = min(x + _WIDE, width)
            while x < stop:
                if x + _NARROW <= width and _is_empty(voxels, at + x, _NARROW):
                    x += _NARROW
                    continue
                while x < width and voxels[np.uint64(at + x)] == 0:
                    x += 1
                if x < width:
                    first, value = x, voxels[np.uint64(at + x)]
                    while x < width and voxels[np.uint64(at + x)] == value:
                        x += 1
                    values[n], rows[n, 0], rows[n, 1] = value, line // height, line % height
                    rows[n, 2], rows[n, 3] = first, x
                    n += 1
        line += 1
    return n, line


@kernel(inline="always")
def _is_empty(voxels: np.ndarray, first: int, count: int) -> bool:
    # With no early exit this compiles to vector code, and runs at the speed of memory.
    largest = voxels[np.uint64(first)]
    for x in range(count):
        largest = max(largest, voxels[np.uint64(first + x)])
    return largest == 0


def free_labels(runs: Runs, count: int) -> list[int]:
    """Values that no object has: those after the highest, if there is room."""
    used = set(runs.values.tolist())
    first = max(used) + 1 if used and max(used) < 2**63 else 1
    return [n for n in range(first, first + len(used) + count) if n not in used][:count]


def renumbered(runs: Runs, values: Iterable[int]) -> Runs:
    """The same objects under other values. Those that share one become one object."""
    per_run = np.repeat(np.fromiter(values, np.uint64), np.diff(runs.offsets))
    return assemble(runs.shape, [(per_run, runs.rows)])


def joined(shape: Sequence[int], parts: Iterable[Runs]) -> Runs:
    return assemble(shape, [(part.value_per_run, part.rows) for part in parts])


def whole_numbers(labels: Array) -> Array:
    """ImageJ has no integers of 32 bits, and saves many objects as floats."""
    if np.dtype(labels.dtype).kind != "f":
        return labels
    import dask.array as da

    return da.asarray(labels).map_blocks(_as_integers, meta=np.empty((0, 0, 0), np.int64))


def _as_integers(block: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        whole = block.astype(np.int64)
    if not np.array_equal(whole, block):
        raise StereologyError(
            "Labels must be whole numbers, and some of these are not. Choose a label image."
        )
    return whole
