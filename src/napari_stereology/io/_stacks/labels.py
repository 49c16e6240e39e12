"""Labels as other programs save them: on a background that is not 0, or as a mask with strays."""

from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from ..._blocks.arrays import Array, Progress, read
from ...objects import Runs, scan
from ...objects._pieces import looks_like_a_mask, split_pieces, without_stray_greys
from ...objects._runs import lazy_labels, whole_numbers
from ...objects._splitting import split_objects
from .read import read_stack
from .stack import Stack

_SAMPLED_SIDE = 4096
#: CREMI marks what is to be ignored with the number below its background.
_CREMI_IGNORED = 2**64 - 2


def read_labels(path: str | PathLike[str], **options: Any) -> Stack:
    """Read objects, numbered on a background of 0. The options are those of :func:`read_stack`.

    Another background is recognised, and so is a mask with stray greys. ``warnings`` say so.
    """
    runs, notes = label_runs(stack := read_stack(path, **options))
    return replace(stack, data=lazy_labels(runs), levels=(), warnings=stack.warnings + notes)


def label_runs(
    stack: Stack, progress: Progress | None = None, *, split: bool = True
) -> tuple[Runs, tuple[str, ...]]:
    """The objects, and what was done to get them. A mask that had to be mended is also split."""
    data, notes = whole_numbers(stack.data), []
    if stack.objects is None and (ground := background(data)):
        import dask.array as da

        dtype = f"u{data.dtype.itemsize}"
        data = da.asarray(data).map_blocks(partial(_on_zero, ground=ground), dtype=dtype)
        notes.append(
            f"The value {ground} fills most of the stack, and is taken for the background."
        )
    runs = scan(data, progress=progress)
    if stack.objects is None and (mask := without_stray_greys(runs)) is not None:
        runs = mask
        notes.append("This is a mask with stray greys. Those of 128 or more are taken as set.")
    if notes and split and looks_like_a_mask(runs):
        spacing = stack.spacing
        runs, bridged = (
            (split_pieces(runs), ()) if spacing is None else split_objects(runs, spacing)
        )
        notes += ["Each connected piece has been taken as one object.", *bridged]
    return runs, tuple(notes)


def sampled_sections(data: Array) -> list[np.ndarray]:
    """The first, the middle and the last, or as much of their corner as is quick to read."""
    depth, window = data.shape[0], np.s_[:_SAMPLED_SIDE, :_SAMPLED_SIDE]
    return [read(data, (z, *window)) for z in sorted({0, depth // 2, depth - 1})]


def background(data: Array) -> int:
    """The value that fills over half of the stack and most of its corners; otherwise 0."""
    if data.dtype.kind not in "iu" or data.ndim != 3:
        return 0
    sections = sampled_sections(data)
    values, counts = np.unique(
        [n[[0, 0, -1, -1], [0, -1, 0, -1]] for n in sections], return_counts=True
    )
    ground = values[counts.argmax()]
    shares = [np.mean(section == ground) for section in sections]
    is_ground = counts.max() >= 0.75 * counts.sum() and min(shares) > 0.5
    # One value throughout may also be one object that fills the stack.
    return int(ground) if is_ground and (min(shares) < 1 or data.min() != data.max()) else 0


def _on_zero(block: np.ndarray, ground: int) -> np.ndarray:
    unsigned = f"u{block.dtype.itemsize}"
    if ground < 0:
        return (block - block.dtype.type(ground)).astype(unsigned)
    labels = np.where(block == 0, block.dtype.type(ground), block)
    labels[(block == ground) | (block == _CREMI_IGNORED)] = 0
    return labels.astype(unsigned)
