"""Labels as other programs save them: on a background that is not 0, or as a mask with strays."""

from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from ..._blocks.arrays import Array, Progress, read
from ..._common.errors import StereologyError
from ...objects import Runs, scan
from ...objects._drawing import lazy_labels
from ...objects._pieces import (
    background_warning,
    looks_like_a_mask,
    split_pieces,
    without_stray_greys,
)
from ...objects._runs import whole_numbers
from ...objects._splitting import split_objects
from .read import read_stack
from .stack import Stack

_SAMPLED_SIDE = 4096
#: CREMI marks what is to be ignored with the number below its background.
_CREMI_IGNORED = 2**64 - 2


def read_labels(
    path: str | PathLike[str], *, background: int | None = None, **options: Any
) -> Stack:
    """Read objects, numbered on a background of 0. The options are those of :func:`read_stack`.

    Another ``background`` is recognised where that is plain, and so is a mask with stray greys.
    The stack's ``warnings`` say so. With a white background, black is an object.
    """
    stack = read_stack(path, **options)
    runs, notes = label_runs(stack, background=background)
    return replace(stack, data=lazy_labels(runs), levels=(), warnings=stack.warnings + notes)


def label_runs(
    stack: Stack,
    progress: Progress | None = None,
    *,
    split: bool = True,
    background: int | None = None,
) -> tuple[Runs, tuple[str, ...]]:
    """The objects, and what was done to get them. A mask that had to be mended is also split."""
    data, notes = whole_numbers(stack.data), []
    if data.dtype == bool and (stack.is_white_zero or background):
        data = data.astype(np.uint8) * np.uint8(255)
        background = background and 255
    ground = plain_background(replace(stack, data=data)) if background is None else background
    if ground:
        data = _with_zero_for(data, ground)
        notes.append(f"The value {ground} is taken for the background.")
    runs = scan(data, progress=progress)
    if stack.objects is None and (mask := without_stray_greys(runs)) is not None:
        runs = mask
        least = int(mask.values[0]) // 2 + 1
        notes.append(f"This is a mask with stray greys. Those of {least} or more are taken as set.")
    if notes and split and looks_like_a_mask(runs):
        spacing = stack.spacing
        runs, bridged = (
            (split_pieces(runs), ()) if spacing is None else split_objects(runs, spacing)
        )
        notes += ["Each connected piece has been taken as one object.", *bridged]
    if stack.objects is None and background is None:
        notes += _doubts(runs)
    return runs, tuple(notes)


def _doubts(runs: Runs) -> list[str]:
    """A count says the same of one label among several."""
    is_full = len(runs.values) == 1 and 0.5 < runs.voxels[0] / np.prod(runs.shape) < 1
    return [background_warning(runs)] if is_full else []


def sampled_sections(data: Array) -> list[np.ndarray]:
    """Up to five, or as much of their corner as is quick to read."""
    sections = np.unique(np.linspace(0, data.shape[0] - 1, 5).round().astype(int)).tolist()
    return [read(data, (z, *np.s_[:_SAMPLED_SIDE, :_SAMPLED_SIDE])) for z in sections]


def plain_background(stack: Stack) -> int:
    """The value that fills over half of the stack and most of its corners; otherwise 0.

    Beside 0, such a value may as well be tissue, or one large cell.
    """
    data = stack.data
    if stack.objects is not None or data.dtype.kind not in "iu" or data.ndim != 3:
        return 0
    if not len(shown := np.array([n for n in sampled_sections(data) if n.any()])):
        return 0
    values, counts = np.unique(shown[:, [0, 0, -1, -1], [0, -1, 0, -1]], return_counts=True)
    share = np.mean(shown == (ground := values[counts.argmax()]))
    if not ground or share <= 0.5 or counts.max() < 0.75 * counts.sum():
        return 0
    if ground < 0 or shown.all():
        # One value throughout may also be one object that fills the stack.
        return int(ground) if share < 1 or data.min() != data.max() else 0
    is_white = ground == np.iinfo(data.dtype).max
    return int(ground) if is_white and (stack.is_white_zero or data.dtype.itemsize > 2) else 0


def _with_zero_for(data: Array, ground: int) -> Array:
    import dask.array as da

    limits, unsigned = np.iinfo(data.dtype), np.dtype(f"u{data.dtype.itemsize}")
    if not limits.min <= ground <= limits.max:
        raise StereologyError(f"The background must lie between {limits.min} and {limits.max}.")
    return da.asarray(data).map_blocks(partial(_on_zero, ground=ground), dtype=unsigned)


def _on_zero(block: np.ndarray, ground: int) -> np.ndarray:
    unsigned = f"u{block.dtype.itemsize}"
    if ground < 0:
        return (block - block.dtype.type(ground)).astype(unsigned)
    black = ground if ground == np.iinfo(block.dtype).max else 0
    labels = np.where(block == 0, block.dtype.type(black), block)
    labels[(block == ground) | (block == _CREMI_IGNORED)] = 0
    return labels.astype(unsigned)
