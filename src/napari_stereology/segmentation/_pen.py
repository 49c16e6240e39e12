"""What a stroke in one section does to a profile. Strokes are (n, 2) pixels, as y and x."""

import numpy as np
from scipy import ndimage

from .._blocks.arrays import Indices

#: A stroke is closed if its ends are nearer than this share of its width.
_CLOSED = 0.35


class Canvas:
    """A profile and a stroke, in a window of their section."""

    def __init__(
        self, profile: Indices, stroke: np.ndarray, z: int, shape: tuple[int, ...]
    ) -> None:
        points = np.vstack([np.transpose(profile[1:]), stroke.round().astype(int)])
        self._corner, self._z, self._shape = points.min(axis=0) - 2, z, shape
        self.profile = np.zeros(np.ptp(points, axis=0) + 5, bool)
        self.profile[tuple((np.transpose(profile[1:]) - self._corner).T)] = True
        self._stroke = stroke - self._corner
        self._line = self._drawn(self._stroke)

    def _drawn(self, stroke: np.ndarray) -> np.ndarray:
        from skimage.draw import line

        mask, points = np.zeros_like(self.profile), stroke.round().astype(int).tolist()
        for start, end in zip(points, points[1:] or points, strict=False):
            mask[line(*start, *end)] = True
        return mask

    def _enclosed(self) -> np.ndarray:
        return ndimage.binary_fill_holes(self._drawn(np.vstack([self._stroke, self._stroke[:1]])))

    @property
    def _is_closed(self) -> bool:
        gap = np.linalg.norm(self._stroke[0] - self._stroke[-1])
        return bool(gap < _CLOSED * np.ptp(self._stroke, axis=0).max())

    def voxels(self, mask: np.ndarray) -> Indices:
        y, x = (np.argwhere(mask) + self._corner).T
        is_inside = (y >= 0) & (y < self._shape[1]) & (x >= 0) & (x < self._shape[2])
        return np.full(is_inside.sum(), self._z), y[is_inside], x[is_inside]

    def penned(self) -> np.ndarray:
        """A loop is an outline, and replaces one that it largely covers. Other strokes mend.

        What such a stroke encloses with the outline is added, and what it cuts off is dropped.
        """
        pieces = ndimage.label(self.profile)[0]
        if self._is_closed or not self.profile[self._line].any():
            new = self._enclosed()
            if not self._is_closed and not ndimage.binary_erosion(new, iterations=2).any():
                return self.profile  # A straight stroke encloses nothing.
            shares = np.bincount(pieces.ravel(), new.ravel()) / np.bincount(pieces.ravel())
            return new | (self.profile & (shares < 0.5)[pieces])
        holes = ndimage.binary_fill_holes(self.profile) & ~self.profile
        wider = ndimage.binary_fill_holes(self.profile | self._line) & ~holes
        # Ends that stick out enclose nothing.
        added = ndimage.binary_opening(wider, np.ones((3, 3))) & ~self.profile
        inner = self._line & ndimage.binary_erosion(self.profile, iterations=2)
        starts_inside = self.profile[tuple(self._stroke[[0, -1]].round().astype(int).T)].all()
        return self.profile | added if starts_inside or not inner.any() else self.cut() | added

    def cut(self) -> np.ndarray:
        """A loop takes out what it encloses. Of a profile that is parted, the larger side stays."""
        if self._is_closed:
            return self.profile & ~self._enclosed()
        before = ndimage.label(self.profile)[0]
        after = ndimage.label(self.profile & ~self._line)[0]
        kept = self.profile.copy()
        for piece in np.setdiff1d(before[self._line], 0):
            sizes = np.bincount(after[before == piece], minlength=2)[1:]
            if np.count_nonzero(sizes) > 1:
                kept &= (before != piece) | (after == sizes.argmax() + 1)
        return kept
