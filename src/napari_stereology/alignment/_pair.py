"""Match two sections, from coarse to fine, and judge the match."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from . import _transform as tf
from ._blocks import Blocks, match_blocks
from ._coarse import guesses
from ._pyramid import Level, Pyramid
from ._render import render

_FEWEST_BLOCKS = {"quadratic": 60, "affine": 20, "rigid": 4, "translation": 1}
# Correlation over its scatter for unrelated sections. Fitting alone lifts those to about 6.
_LEAST_EVIDENCE = 9.0


@dataclass(frozen=True)
class Match:
    #: From the first section's pixels to the second's.
    transform: np.ndarray
    #: The correlation of the two textures, where they overlap.
    quality: float
    #: The share of the overlap that does not match, as beside a fold or a tear.
    unmatched: float
    #: The share where the second section alone is strikingly dark or light, less that of the first.
    oddness: float


def match(fixed: Pyramid, moving: Pyramid, model: str) -> Match | None:
    """None if the sections have nothing in common."""
    levels = list(zip(fixed.levels, moving.levels, strict=False))
    # Sections of a wide field may share nothing coarse enough for the first level.
    for start in range(min(len(levels), 2)):
        for guess in guesses(*levels[start], turn=model != "translation"):
            found = _refine(levels[start:], guess)
            if found is not None:
                transform, blocks, weights = found
                middle = levels[min(1, len(levels) - 1)]
                verdict = (
                    _correlation(*middle, transform)[0],
                    _unmatched_share(*middle, transform),
                    _oddness(fixed, moving, transform),
                )
                if model != "quadratic":
                    transform = _fit(blocks, weights, model)
                return Match(transform, *verdict)
    return None


def _refine(
    levels: list[tuple[Level, Level]], transform: np.ndarray
) -> tuple[np.ndarray, Blocks, np.ndarray] | None:
    middle, finest = levels[min(1, len(levels) - 1)], levels[-1]
    steps = [(levels[0], 5, "affine"), (middle, 5, "quadratic")]
    steps += [(level, 5, "quadratic") for level in levels[2:]] + [(finest, 4, "quadratic")]
    evidence = 0.0
    for (fixed, moving), reach, model in steps:
        blocks = match_blocks(fixed, moving, transform, reach)
        if np.count_nonzero(blocks.peak) < _FEWEST_BLOCKS["rigid"]:
            return None
        transform, weights = _robust_fit(blocks, transform, model, fixed.factor)
        if tf.folds(transform, np.multiply(fixed.texture.shape, fixed.factor).tolist()):
            return None
        evidence = max(evidence, _correlation(fixed, moving, transform)[1])
    return (transform, blocks, weights) if evidence > _LEAST_EVIDENCE else None


def _fit(blocks: Blocks, weights: np.ndarray, highest: str) -> np.ndarray:
    """The richest model, up to ``highest``, that the matches can bear."""
    support = weights.sum() ** 2 / (weights**2).sum()
    allowed = tf.MODELS[: tf.MODELS.index(highest) + 1]
    model = next((m for m in reversed(allowed) if support >= _FEWEST_BLOCKS[m]), "translation")
    return tf.fit(blocks.fixed, blocks.moving, model, weights)


def _robust_fit(
    blocks: Blocks, transform: np.ndarray, model: str, factor: int
) -> tuple[np.ndarray, np.ndarray]:
    """Weights fall smoothly with a block's residual, so that the fit does not jump."""
    trust = blocks.peak**2
    for width in (4, 3, 2, 2, 2, 2):
        misses = np.linalg.norm(tf.apply(transform, blocks.fixed) - blocks.moving, axis=1)
        weights = trust / (1 + (misses / (width * factor)) ** 2) ** 2
        transform = _fit(blocks, weights, model)
    return transform, weights


def _correlation(fixed: Level, moving: Level, transform: np.ndarray) -> tuple[float, float]:
    """The correlation over the overlap, and that in units of its scatter by chance."""
    a, b = (
        fixed.texture,
        render(moving.texture, tf.reduced(transform, fixed.factor), fixed.texture.shape),
    )
    shared = (a != 0) & (b != 0)
    r = float((a * b).sum() / (np.sqrt((a * a * shared).sum() * (b * b * shared).sum()) + 1e-9))
    # The band-pass leaves about one independent value in 14 pixels.
    return r, r * np.sqrt(shared.sum() / 14)


def _unmatched_share(fixed: Level, moving: Level, transform: np.ndarray) -> float:
    """Averaged over wide areas, since in sound tissue too a single block often fails to match."""
    blocks = match_blocks(fixed, moving, transform, 1)
    if not len(blocks.here):
        return 1.0
    distances = cdist(blocks.fixed, blocks.fixed) / (blocks.side * fixed.factor)
    nearness = np.exp(-0.5 * (distances / 0.6) ** 2)
    agreement = (nearness * blocks.here).sum(axis=1) / nearness.sum(axis=1)
    return float(np.mean(agreement < 0.25 * np.percentile(agreement, 80)))


def _oddness(fixed: Pyramid, moving: Pyramid, transform: np.ndarray) -> float:
    coarse, shape = tf.reduced(transform, fixed.levels[0].factor), fixed.tone.shape
    shared = fixed.levels[0].tissue * render(moving.levels[0].tissue, coarse, shape) > 0.99
    tones = np.stack([fixed.tone[shared], render(moving.tone, coarse, shape)[shared]])
    differ = np.abs(tones[0] - tones[1]) > 1.3
    first, second = np.bincount(np.abs(tones[:, differ]).argmax(axis=0), minlength=2)
    return float((second - first) / max(shared.sum(), 1))
