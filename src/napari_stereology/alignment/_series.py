"""The transforms of a series, and all that can be carried through them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._blocks.arrays import Array, Box, Progress, in_threads, nearest_voxels
from .._blocks.blur import shrink
from .._blocks.borders import empty_border, largest_rectangle
from .._common.errors import StereologyError
from . import _transform as tf
from ._aligned import aligned_stack, fold_mask
from ._fold import is_same_fold
from ._geometry import Geometry, check_section
from ._render import render
from ._sections import read_section, section_shapes
from ._warnings import warnings_of

_FRAME_SIDE = 1024


@dataclass(frozen=True, eq=False)
class Alignment(Geometry):
    """Where each section lies. Edits return a new Alignment; raw images are never changed.

    Attributes
    ----------
    transforms : array, shape (Z, 2, 6)
        From the aligned frame to each raw section: for y and for x, the coefficients of
        (1, y, x, yx, y², x²), in pixels.
    source_shapes : the (Y, X) of each raw section
    shape : the (Y, X) of the aligned frame
    quality : array
        Each section's correlation with the one that it was matched to; 0 if there was none.
    reasons : mapping
        Why each suspect section was flagged.
    locked : frozenset
        Sections that edits leave alone.
    sources : tuple
        The raw section that each aligned one shows, or a negative number for a lost one that was
        put in. All else but ``source_shapes`` counts aligned sections.
    folds : mapping
        For a section with two sides, the transform leads to it as it lies flat, and its fold
        from there to the image.
    even_brightness, remove_curtains : bool
        What :meth:`apply` does to a grey image.
    remarks : tuple
        Warnings from the time of matching.
    """

    @classmethod
    def unaligned(cls, stack: Array) -> "Alignment":
        """Every section as it is: the start for aligning by hand."""
        return cls._of_shapes(section_shapes(stack))

    @classmethod
    def _of_shapes(cls, shapes: tuple[tuple[int, ...], ...]) -> "Alignment":
        shape, count = tuple(np.max(shapes, axis=0).tolist()), len(shapes)
        return cls(np.tile(tf.IDENTITY, (count, 1, 1)), shapes, shape, "none", np.zeros(count))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return (*warnings_of(self), *self.remarks)

    def carry_points(self, points: Any, *, drawn_on: "Alignment | None" = None) -> np.ndarray:
        """Points (n, 3) as (section, y, x), from the raw sections or an earlier alignment.

        Those on a section that has been dropped pass to the nearest one that is left.
        """
        old, carried = drawn_on or self._raw, np.array(points, float).reshape(-1, 3)
        sections = nearest_voxels(carried[:, 0])
        kept = [n for n, source in enumerate(old.sources) if source in self.sources]
        for z in np.unique(sections).tolist():
            check_section(old, z)
            was = min(kept, key=lambda n: abs(n - z))
            now, own = self.sources.index(old.sources[was]), carried[sections == z, 1:]
            if is_same_fold(self.folds.get(now), old.folds.get(was)):
                own = tf.apply_inverse(self.transforms[now], tf.apply(old.transforms[was], own))
            else:
                own = self.to_aligned(now, old.to_source(was, own))
            carried[sections == z, 1:] = own
            carried[sections == z, 0] += now - z
        return carried

    @property
    def _raw(self) -> "Alignment":
        return self._of_shapes(self.source_shapes)

    def apply(
        self, stack: Array, *, labels: bool = False, drawn_on: "Alignment | None" = None
    ) -> Array:
        """The aligned stack as a dask array. Each section is interpolated once, when it is read.

        Parameters
        ----------
        labels : bool
            Take the nearest pixel, so that no new values arise. Otherwise a microscope's data bar
            is blanked, and so are lost sections.
        drawn_on : Alignment, optional
            The stack lies in this earlier alignment's frame, not on the raw sections.
        """
        if drawn_on is None:
            self.check_fits(section_shapes(stack))
        return aligned_stack(self, stack, drawn_on or self._raw, labels)

    def fold_mask(self) -> Array:
        """What folds hide in the aligned stack: a lazy mask, for a reference space's ``hidden``."""
        return fold_mask(self)

    def holding_all(self) -> "Alignment":
        """With the frame widened by whole pixels, until it holds every section."""
        edge = np.linspace(0, 1, 17)
        rim = np.array([p for side in (0, 1) for n in edge for p in ((side, n), (n, side))])
        rims = [
            self.to_aligned(z, rim * np.add(self.source_shape(z), -1))
            for z in np.flatnonzero(self._has_image).tolist()
        ]
        points = np.vstack([*rims, (0, 0), np.add(self.shape, -1)]).round()
        start, last = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        transforms = np.array([tf.rescaled(t, -start, 1) for t in self.transforms])
        return replace(self, transforms=transforms, shape=tuple(int(n) for n in last - start + 1))

    def check_fits(self, shapes: Sequence[tuple[int, ...]]) -> None:
        """Sections of different sizes may have been padded to the largest."""
        largest, count = tuple(np.max(self.source_shapes, axis=0).tolist()), len(self.source_shapes)
        if tuple(shapes) not in (self.source_shapes, (largest,) * count):
            raise StereologyError(
                f"These transforms are for {count} sections of {largest[0]}×{largest[1]} "
                f"pixels, not {len(shapes)} of {shapes[0][0]}×{shapes[0][1]}. Choose the stack "
                "that they were made for."
            )

    def corrected(
        self, section: int, correction: np.ndarray, *, onward: bool = False
    ) -> "Alignment":
        """With a section moved by a correction from :func:`nudge`.

        With ``onward`` the following sections move with it, up to the next locked one.
        """
        moved = tf.compose(self.transform(section), correction, self.shape)
        return self.with_transform(section, moved, onward=onward)

    def with_transform(
        self, section: int, transform: np.ndarray, *, onward: bool = False
    ) -> "Alignment":
        """With a section's transform replaced. ``onward`` is as for :meth:`corrected`."""
        section += len(self) if -len(self) <= section < 0 else 0
        if section in self.locked:
            raise StereologyError(f"Section {section} is locked. Unlock it first.")
        transforms = self.transforms.copy()
        transforms[section] = self._unfolded(section, transform)
        if onward:
            correction = tf.between(self.transform(section), transform, self.shape)
            stop = min((z for z in self.locked if z > section), default=len(self))
            for z in range(section + 1, stop):
                transforms[z] = self._unfolded(z, tf.compose(transforms[z], correction, self.shape))
        return replace(self, transforms=transforms)

    def _unfolded(self, section: int, transform: np.ndarray) -> np.ndarray:
        if tf.folds(transform, self.shape):
            raise StereologyError(
                f"That would fold section {section} over itself, so it stays as it was. Check for "
                "a swapped pair, spread the pairs out, or use a simpler model."
            )
        return transform

    def with_lock(self, section: int, locked: bool = True) -> "Alignment":
        check_section(self, section)
        return replace(self, locked=self.locked | {section} if locked else self.locked - {section})

    def common_frame(self, stack: Array | None = None, *, progress: Progress | None = None) -> Box:
        """The rows and columns of the largest upright rectangle inside all sections.

        Blank sections do not limit it. Given the raw ``stack``, its own empty borders do.
        """
        factor = max(1, max(self.shape) // _FRAME_SIDE)
        small = tuple(n // factor for n in self.shape)

        def covered(z: int) -> np.ndarray:
            tissue = np.ones([n // factor for n in self.source_shape(z)], np.float32)
            if stack is not None:
                tissue = np.float32(1) - empty_border(
                    shrink(read_section(stack, self.sources[z]), factor)
                )
            return render(tissue, tf.reduced(self.transforms[z], factor), small) > 0.999

        inside = np.ones(small, bool)
        for mask in in_threads(covered, np.flatnonzero(self._has_image).tolist(), progress):
            inside &= mask
        y0, y1, x0, x1 = largest_rectangle(inside)
        # A reduced pixel may lie only partly inside.
        trim = int(factor > 1)
        if min(y1 - y0, x1 - x0) <= 2 * trim:
            raise StereologyError(
                "No area lies inside all sections. Correct those that are out of place."
            )
        return tuple(
            slice((a + trim) * factor, (b - trim) * factor) for a, b in ((y0, y1), (x0, x1))
        )


def is_unaligned(alignment: Alignment) -> bool:
    """Whether it is still, or again, what ``Alignment.unaligned`` gives."""
    start = Alignment._of_shapes(alignment.source_shapes)
    return alignment.model == start.model and alignment.identity == start.identity
