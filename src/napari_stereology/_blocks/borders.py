"""The padding and the data bar around a section, and the rectangle that keeps clear of it."""

from typing import Any

import numpy as np
from scipy import ndimage

from .kernels import kernel

_RIPPLE = 32


def empty_border(section: np.ndarray) -> np.ndarray:
    """The pixels of a section that are padding or a data bar, rather than tissue."""
    border, rows = ~np.isfinite(section), rows_without_bar(section)
    border[: rows.start] = border[rows.stop :] = True
    for value in padding_values(section):
        pieces, _ = ndimage.label(section == value)
        at_edge = np.concatenate([pieces[0], pieces[-1], pieces[:, 0], pieces[:, -1]])
        contact = np.bincount(at_edge, minlength=pieces.max() + 1)
        contact[0] = 0
        border |= (contact >= 8)[pieces]
    return border


def rows_without_bar(section: np.ndarray) -> slice:
    """All rows but those of a microscope's data bar, at the top or the bottom."""
    return slice(_bar_height(section[::-1]), len(section) - _bar_height(section))


def _bar_height(section: np.ndarray) -> int:
    step = max(section.shape[1] // 256, 1)
    rows = section[-(len(section) // 4 + 3) :, ::step]
    if min(rows.shape) < 16:
        return 0
    if (height := _bar_in(rows)) or section.dtype != np.uint8:
        return height
    # JPEG leaves ripples on black and white. The picture itself must be neither.
    greys = np.arange(256)
    levelled = np.select([greys < _RIPPLE, greys > 255 - _RIPPLE], [0, 255], greys).astype(np.uint8)
    is_picture = np.mean(levelled[section[::16, ::step]] % 255 > 0) > 0.5
    return _bar_in(levelled[rows]) if is_picture else 0


def _bar_in(rows: np.ndarray) -> int:
    """A bar begins with a plain row right under the picture, and is writing on a plain ground."""
    plain = np.mean(rows[:, 1:] == rows[:, :-1], axis=1)
    for first in np.flatnonzero((plain[3:-8] > 0.9) & (plain[:-11] < 0.5)) + 3:
        bar = rows[first:]
        counts = np.sort(np.unique(bar, return_counts=True)[1])
        has_writing = np.mean(plain[first:] < 0.97) > 0.1
        # Some microscopes leave a row or two of the picture under the bar.
        if has_writing and counts[-2:].sum() > 0.6 * bar.size and plain[first:-3].min() > 0.25:
            return len(bar)
    return 0


def padding_values(section: np.ndarray) -> list[Any]:
    """Tissue hardly repeats one value along a tenth of an edge, as padding does."""
    edge = np.concatenate([section[0], section[-1], section[:, 0], section[:, -1]])
    values, counts = np.unique(edge[np.isfinite(edge)], return_counts=True)
    least = max(min(section.shape) // 10, 8)
    return [value for value in values[counts >= least] if _longest_stretch(edge == value) >= least]


def _longest_stretch(flags: np.ndarray) -> int:
    return int(np.diff(np.flatnonzero(np.concatenate([[True], ~flags, [True]]))).max()) - 1


@kernel()
def largest_rectangle(free: np.ndarray) -> tuple[int, int, int, int]:
    """(y0, y1, x0, x1) of the largest upright rectangle of true pixels."""
    rows, columns = free.shape
    heights, rising = np.zeros(columns + 1, np.int64), np.empty(columns + 1, np.int64)
    best, best_area = (0, 0, 0, 0), 0
    for y in range(rows):
        n = 0
        for x in range(columns + 1):
            heights[x] = heights[x] + 1 if x < columns and free[y, x] else 0
            while n and heights[rising[n - 1]] >= heights[x]:
                n -= 1
                height, left = heights[rising[n]], rising[n - 1] + 1 if n else 0
                if height * (x - left) > best_area:
                    best, best_area = (y + 1 - height, y + 1, left, x), height * (x - left)
            rising[n] = x
            n += 1
    return best
