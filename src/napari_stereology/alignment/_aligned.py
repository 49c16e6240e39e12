"""A stack as an alignment shows it, made a section at a time."""

from collections.abc import Callable
from functools import cache, partial
from uuid import uuid4

import numpy as np

from .._blocks.arrays import Array, read
from .._blocks.lazy import cached, identity_of, lazy_sections
from . import _transform as tf
from ._cleaning import brightness, cleaned, without_bar
from ._fold import is_same_fold
from ._geometry import LOST, Geometry
from ._render import over_frame, render, resample
from ._sections import read_section, sections_in_turn


def aligned_stack(new: Geometry, stack: Array, old: Geometry, labels: bool) -> Array:
    """The stack lies in the frame of ``old``."""
    key, first = uuid4(), stack[0] if isinstance(stack, list | tuple) else stack
    dtype = read(first, (slice(1),) * len(first.shape)).dtype
    image = partial(read_section, stack) if labels else _grey_reader(new, stack, len(old))

    def section(z: int) -> np.ndarray:
        if new.sources[z] not in old.sources or (new.reasons.get(z) == LOST and not labels):
            return np.zeros(new.shape, dtype)
        was = old.sources.index(new.sources[z])
        return _rendered(new, z, old, was, image(was).astype(dtype, copy=False), labels)

    # Labels may be edited, so a kept copy of them would go stale.
    load = section if labels else lambda z: cached((key, z), lambda: section(z))
    identity = partial(identity_of, stack, "aligned", new.identity, old.identity, labels)
    return lazy_sections(load, (len(new), *new.shape), dtype, identity, made_from=stack)


def _grey_reader(new: Geometry, stack: Array, count: int) -> Callable[[int], np.ndarray]:
    section = sections_in_turn(stack)
    if not (new.even_brightness or new.remove_curtains):
        return lambda z: without_bar(section(z))

    @cache
    def usual() -> np.ndarray:
        some = np.unique(np.linspace(0, count - 1, 7).astype(int)).tolist()
        found = [n for z in some if np.isfinite(n := brightness(section(z))).all()]
        return np.median(found or [(np.nan, np.nan)], axis=0)

    return lambda z: cleaned(
        without_bar(section(z)),
        of_curtains=new.remove_curtains,
        like=usual() if new.even_brightness else None,
    )


def _rendered(
    new: Geometry, now: int, old: Geometry, was: int, image: np.ndarray, nearest: bool
) -> np.ndarray:
    transform, before = new.transforms[now], old.transforms[was]
    if is_same_fold(new.folds.get(now), old.folds.get(was)):
        if not np.array_equal(before, tf.IDENTITY):
            transform = tf.between(before, transform, new.shape)
        return render(image, transform, new.shape, nearest=nearest)

    def locate(points: np.ndarray) -> np.ndarray:
        raw = tf.apply(transform, points)
        raw = new.folds[now].shown_at(raw) if now in new.folds else raw
        is_raw = was not in old.folds and np.array_equal(before, tf.IDENTITY)
        return raw if is_raw else old.to_aligned(was, raw)

    return resample(image, locate, new.shape, nearest=nearest)


def reduced_section(alignment: Geometry, z: int, small: np.ndarray, factor: int) -> np.ndarray:
    """From a raw section that has been shrunk by ``factor``."""
    shape, transform = [n // factor for n in alignment.shape], alignment.transforms[z]
    if (fold := alignment.folds.get(z)) is None:
        return render(small, tf.reduced(transform, factor), shape)

    def locate(points: np.ndarray) -> np.ndarray:
        raw = fold.shown_at(tf.apply(transform, (points + 0.5) * factor - 0.5))
        return (raw + 0.5) / factor - 0.5

    return resample(small, locate, shape)


def fold_mask(alignment: Geometry) -> Array:
    def section(z: int) -> np.ndarray:
        if (fold := alignment.folds.get(z)) is None:
            return np.zeros(alignment.shape, np.uint8)
        transform = alignment.transforms[z]
        return over_frame(lambda p: fold.hides(tf.apply(transform, p)), alignment.shape).view("u1")

    return lazy_sections(section, (len(alignment), *alignment.shape), np.uint8)
