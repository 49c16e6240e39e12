"""A transform from block matches, with no more freedom than they bear."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import _transform as tf
from ._blocks import CELLS_PER_BLOCK, Blocks, match_blocks
from ._pyramid import Level
from ._render import render

#: How much two cut sections are expected to differ at their rims, in half sides.
_STRAIN, _BEND = 0.025, 0.012
_FEWEST_BLOCKS = 4


@dataclass(frozen=True)
class Fit:
    transform: np.ndarray
    blocks: Blocks
    weights: np.ndarray


def refined(
    fixed: Level, moving: Level, transform: np.ndarray, model: str, reach: int = 5
) -> Fit | None:
    """Weights fall smoothly with a block's residual, so that the fit does not jump."""
    blocks = match_blocks(fixed, moving, transform, reach)
    if np.count_nonzero(blocks.peak) < _FEWEST_BLOCKS:
        return None
    for width in (4, 3, 2, 2, 2, 2):
        misses = np.linalg.norm(tf.apply(transform, blocks.fixed) - blocks.moving, axis=1)
        weights = blocks.peak**2 / (1 + (misses / (width * fixed.factor)) ** 2) ** 2
        found = stiff_fit(blocks, weights, model, full_shape(fixed))
        transform = found.transform
    return None if tf.folds(transform, full_shape(fixed)) else found


def full_shape(level: Level) -> list[int]:
    return [side * level.factor for side in level.texture.shape]


def stiff_fit(blocks: Blocks, weights: np.ndarray, model: str, shape: Sequence[int]) -> Fit:
    """Strain and bend are drawn toward none, as far as the matches scatter or leave them open."""
    is_stiff = model in ("translation", "rigid")
    transform = tf.fit(blocks.fixed, blocks.moving, model if is_stiff else "rigid", weights)
    if is_stiff:
        return Fit(transform, blocks, weights)
    shares, half = weights / weights.sum(), np.sqrt(shape[0] * shape[1]) / 2
    centre, count = shares @ blocks.fixed, 3 if model == "affine" else 6
    design = tf.terms((blocks.fixed - centre) / half)[:, :count]
    misses = blocks.moving - tf.apply(transform, blocks.fixed)
    normal, right = (design.T * shares) @ design, (design.T * shares) @ misses
    stiffness = np.diag(np.array([np.inf, *[_STRAIN] * 2, *[_BEND] * 3])[:count] ** -2) / half**2
    # Blocks overlap, so there are far fewer independent matches than blocks.
    independent, left = 1 / (shares @ shares) / CELLS_PER_BLOCK**2, misses
    for _ in range(3):
        variance = shares @ (left**2).mean(axis=1) / independent + 1e-9
        bent = np.linalg.solve(normal + variance * stiffness, right)
        left = misses - design @ bent
    transform += tf.rescaled(np.pad(bent.T, ((0, 0), (0, 6 - count))), centre, half)
    return Fit(transform, blocks, weights)


def under(fixed: Level, moving: Level, transform: np.ndarray, image: np.ndarray) -> np.ndarray:
    """An image of ``moving``, laid under ``fixed``."""
    return render(image, tf.reduced(transform, moving.factor), fixed.texture.shape)


def correlation(fixed: Level, moving: Level, transform: np.ndarray) -> tuple[float, float]:
    """The correlation over the overlap, and that in units of its scatter by chance."""
    a, b = fixed.texture, under(fixed, moving, transform, moving.texture)
    shared = (a != 0) & (b != 0)
    r = float((a * b).sum() / (np.sqrt((a * a * shared).sum() * (b * b * shared).sum()) + 1e-9))
    # The band-pass leaves about one independent value in 14 pixels.
    return r, r * np.sqrt(shared.sum() / 14)
