"""A section that is folded or torn, and the way from that section laid flat to its image."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from PIL import Image, ImageDraw

from .._blocks.kernels import kernel

#: A field reaches this share of the section beyond each edge, where a side may come to lie.
MARGIN = 0.25
_MAP_SIDE = 2048


@dataclass(frozen=True, eq=False)
class Fold:
    """Two sides that move on their own. Positions are (y, x) pixels of the raw section.

    Attributes
    ----------
    shape : the raw section's (Y, X)
    outline : array, shape (n, 2)
        A polygon around the fold itself.
    side : array, shape (n, 2)
        A polygon around the second side. All else is the first.
    fields : array, shape (2, n, n, 2)
        For each side, the shift from the flat section to the raw one, on an even grid.
    """

    shape: tuple[int, ...]
    outline: np.ndarray
    side: np.ndarray
    fields: np.ndarray

    def __post_init__(self) -> None:
        """A kernel trusts these numbers, which may come from a file."""
        nodes, polygons = self.fields.shape[1], (self.outline, self.side)
        if not (
            self.fields.shape == (2, max(nodes, 2), nodes, 2)
            and all(n.shape == (max(len(n), 3), 2) for n in polygons)
            and all(np.all(np.abs(n) <= 4 * max(self.shape)) for n in (self.fields, *polygons))
        ):
            raise ValueError("a fold has the wrong form")

    @cached_property
    def _map(self) -> np.ndarray:
        """1 on the second side, plus 2 within the outline."""
        factor = -(-max(self.shape) // _MAP_SIDE)
        small = [-(-side // factor) for side in self.shape]
        side, outline = (filled((n + 0.5) / factor - 0.5, small) for n in (self.side, self.outline))
        return side + 2 * outline.astype(np.uint8)

    def _at(self, raw: np.ndarray) -> np.ndarray:
        factor = -(-max(self.shape) // _MAP_SIDE)
        places = np.clip((np.nan_to_num(raw) + 0.5) // factor, 0, np.array(self._map.shape) - 1)
        return self._map[tuple(places.astype(int).T)]

    def _shifts(self, side: int, flat: np.ndarray) -> np.ndarray:
        return _interpolated(self.fields[side], nodes_of(flat, self.shape, self.fields.shape[1]))

    def to_raw(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where points of the flat section lie, and which of them the image shows."""
        first, second = (flat + self._shifts(side, flat) for side in (0, 1))
        on_first, on_second = self._at(first) % 2 == 0, self._at(second) % 2 == 1
        return np.where((on_second & ~on_first)[:, None], second, first), on_first | on_second

    def shown_at(self, flat: np.ndarray) -> np.ndarray:
        """The raw positions, and NaN in the gap."""
        raw, is_shown = self.to_raw(flat)
        return np.where(is_shown[:, None], raw, np.nan)

    def mirrored(self) -> "Fold":
        outline, side = (n * (1, -1) + (0, self.shape[1] - 1) for n in (self.outline, self.side))
        return Fold(self.shape, outline, side, self.fields[:, :, ::-1] * (1, -1))

    def to_flat(self, raw: np.ndarray) -> np.ndarray:
        flat = raw.copy()
        for side in (0, 1):
            own = self._at(raw) % 2 == side
            for _ in range(40):
                flat[own] = raw[own] - self._shifts(side, flat[own])
        return flat

    def hides(self, flat: np.ndarray) -> np.ndarray:
        """Which points of the flat section lie in the fold, or in the gap that it leaves."""
        raw, is_shown = self.to_raw(flat)
        return ~is_shown | (self._at(raw) >= 2)


def is_same_fold(a: Fold | None, b: Fold | None) -> bool:
    """Then even what was drawn across the gap can be carried from one to the other."""
    if a is None or b is None:
        return a is b
    return np.array_equal(a.side, b.side) and np.array_equal(a.fields, b.fields)


def filled(polygon: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    picture = Image.new("1", (shape[1], shape[0]))
    ImageDraw.Draw(picture).polygon(np.round(polygon[:, ::-1]).ravel().tolist(), fill=1)
    return np.array(picture)


def nodes_of(flat: np.ndarray, shape: Sequence[int], count: int) -> np.ndarray:
    """Points in the units of a field's grid."""
    return (np.nan_to_num(flat) / shape + MARGIN) / (1 + 2 * MARGIN) * (count - 1)


@kernel()
def _interpolated(field: np.ndarray, places: np.ndarray) -> np.ndarray:
    shifts, last = np.empty_like(places), len(field) - 1.0
    for n in range(len(places)):
        y, x = min(max(places[n, 0], 0.0), last), min(max(places[n, 1], 0.0), last)
        i, j = int(min(y, last - 1)), int(min(x, last - 1))
        for k in range(2):
            top = field[i, j, k] + (x - j) * (field[i, j + 1, k] - field[i, j, k])
            bottom = field[i + 1, j, k] + (x - j) * (field[i + 1, j + 1, k] - field[i + 1, j, k])
            shifts[n, k] = top + (y - i) * (bottom - top)
    return shifts
