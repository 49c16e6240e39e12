"""Connected pieces of labels, found on runs so that they stay whole across blocks."""

import numpy as np

from .._blocks.kernels import kernel, or_interpreted
from ._runs import Runs, assemble, renumbered

FILLS = "fills most of the stack"
#: In 8 to 16 bits, and in 8 bits shifted to 16.
_WHITES = (*(2**bits - 1 for bits in (8, 10, 12, 14, 15, 16)), 255 << 8)


def split_pieces(runs: Runs, *, corners: bool = True) -> Runs:
    """Number each connected piece of each object from 1.

    Voxels connect through faces, and with ``corners`` through edges and corners too.
    """
    roots = _roots(runs.rows, runs.offsets, runs.shape[1], int(corners))
    values = np.unique(roots, return_inverse=True)[1].astype(np.uint64) + np.uint64(1)
    return assemble(runs.shape, [(values, runs.rows)])


def looks_like_a_mask(runs: Runs) -> bool:
    """Whether all objects share one value, as in a thresholded image."""
    return len(runs.values) == 1 and len(split_pieces(runs).values) > 2


def background_warning(runs: Runs) -> str:
    value = runs.values[runs.voxels.argmax()]
    return (
        f"Label {value} {FILLS}. If it is the background, delete it, or read the "
        f"file with --background {value} in a command, or background={value} in io.read_labels."
    )


def without_stray_greys(runs: Runs) -> Runs | None:
    """A mask of white alone, if that has most of the voxels, in many pieces, beside other greys."""
    if len(runs.values) < 2 or (white := int(runs.values[-1])) not in _WHITES:
        return None
    # Strays lie singly or along rims. Classes are solid.
    if runs.voxels[:-1].sum() > 2.5 * runs.offsets[-2]:
        return None
    if white > 255:
        # As the eye sees it. In more bits a soft rim reaches further, both out and in.
        greys = np.round(runs.values * (255 / white)).astype(np.uint64)
        seen = renumbered(runs.only(runs.values[greys > 0]), greys[greys > 0])
        mask = seen if looks_like_a_mask(seen) else without_stray_greys(seen)
        return None if mask is None else renumbered(mask, [white])
    if 2 * runs.voxels[-1] < runs.voxels.sum() or not looks_like_a_mask(runs.only([white])):
        return None
    rows = runs.rows[runs.value_per_run > white // 2]
    return assemble(runs.shape, [(np.full(len(rows), white, np.uint64), rows)])


@or_interpreted
@kernel()
def _roots(rows: np.ndarray, offsets: np.ndarray, height: int, slack: int) -> np.ndarray:
    parent = np.arange(len(rows))
    # Spare lines between sections keep the last row of one from meeting the first of the next.
    stride = height + 2
    line = rows[:, 0].astype(np.int64) * stride + rows[:, 1]
    for item in range(len(offsets) - 1):
        for step in (0, 1, stride - slack, stride, stride + slack):
            # Within a row, runs meet end to end where blocks cut them.
            reach = slack if step else 1
            ahead, end = offsets[item], offsets[item + 1]
            for i in range(offsets[item], end):
                target = line[i] + step
                while ahead < end and (
                    line[ahead] < target
                    or (line[ahead] == target and rows[ahead, 3] + reach <= rows[i, 2])
                ):
                    ahead += 1
                j = ahead
                while j < end and line[j] == target and rows[j, 2] < rows[i, 3] + reach:
                    a, b = _root(parent, i), _root(parent, j)
                    parent[max(a, b)] = min(a, b)
                    j += 1
    for i in range(len(parent)):
        parent[i] = parent[parent[i]]
    return parent


@kernel()
def _root(parent: np.ndarray, i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i
