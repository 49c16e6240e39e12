"""Runs drawn as labels: into an array, as a new one, or a section at a time."""

import numpy as np

from .._blocks.arrays import Array, empty_labels, exchange, grouped, in_threads
from .._blocks.chunks import chunks_of
from .._blocks.kernels import kernel, or_interpreted
from .._blocks.lazy import lazy_sections
from ._runs import Runs, run_voxels


def fill(labels: Array, runs: Runs, *, erase: bool = False) -> None:
    """Write runs into the empty voxels of an array, or take them out again, a section at a time."""
    rows, values = runs.rows, runs.value_per_run

    def write(own: np.ndarray) -> None:
        voxels, value = run_voxels(rows[own]), np.repeat(values[own], rows[own, 3] - rows[own, 2])
        exchange(labels, voxels, *((value, 0) if erase else (0, value)))

    # Sections that may share a chunk or a file are written in turn.
    chunks, sections = chunks_of(labels), grouped(rows[:, 0])
    list(in_threads(write, sections) if chunks and chunks.size[0] == 1 else map(write, sections))


def label_type(runs: Runs) -> type:
    return np.uint64 if runs.values.max(initial=0) >= 2**32 else np.uint32


def as_labels(runs: Runs) -> Array:
    labels = empty_labels(runs.shape, label_type(runs))
    rows, values = runs.rows, runs.value_per_run
    if (chunks := chunks_of(labels)) is None:
        _draw(labels, (0, 0, 0), rows, values)
        return labels

    def write(own: np.ndarray) -> None:
        chunk, (_, height, width) = np.zeros(chunks.size, chunks.dtype), chunks.size
        for band in grouped(rows[own, 1] // height):
            part, value = rows[own[band]], values[own[band]]
            z, y = int(part[0, 0]), int(part[0, 1]) // height
            for x in range(part[:, 2].min() // width, (part[:, 3].max() - 1) // width + 1):
                if _draw(chunk, corner := (z, y * height, x * width), part, value):
                    chunks.put((z, y, x), chunk)
                    _draw(chunk, corner, part, np.zeros_like(value))

    list(in_threads(write, grouped(rows[:, 0])))
    return labels


@or_interpreted
@kernel()
def _draw(block: np.ndarray, corner: tuple, rows: np.ndarray, values: np.ndarray) -> bool:
    """Into a block that holds all of their rows, and some columns. False if it meets none."""
    is_met = False
    for n in range(len(rows)):
        for x in range(max(rows[n, 2] - corner[2], 0), min(rows[n, 3] - corner[2], block.shape[2])):
            block[rows[n, 0] - corner[0], rows[n, 1] - corner[1], x], is_met = values[n], True
    return is_met


def lazy_labels(runs: Runs) -> Array:
    """Labels that are drawn a section at a time, to be written."""
    order, dtype = np.argsort(runs.rows[:, 0], kind="stable"), label_type(runs)
    rows, values = runs.rows[order], runs.value_per_run[order]
    starts = np.searchsorted(rows[:, 0], np.arange(runs.shape[0] + 1))

    def draw(z: int) -> np.ndarray:
        own = slice(starts[z], starts[z + 1])
        section: np.ndarray = np.zeros(runs.shape[1:], dtype)
        section[run_voxels(rows[own])[1:]] = np.repeat(values[own], rows[own, 3] - rows[own, 2])
        return section

    return lazy_sections(draw, runs.shape, dtype, made_from=rows)
