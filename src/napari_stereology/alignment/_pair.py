"""Match two sections, from coarse to fine, and measure how well they fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from . import _transform as tf
from ._blocks import CELLS_PER_BLOCK, Blocks, match_blocks
from ._coarse import guesses
from ._fitting import Fit, correlation, full_shape, refined, stiff_fit, under
from ._pyramid import Level, Pyramid, smooth

#: Evidence is a correlation over its scatter by chance. Searching and fitting lift that of
#: unrelated sections to about 6, and now and then to 9.
_LEAST_EVIDENCE, FAIR_EVIDENCE, SURE_EVIDENCE = 8.5, 10.5, 12.0
#: Chance gets so far only where a wide overlap gives the fit much to bend, and so at low quality.
_RARE_EVIDENCE, _CHANCE_QUALITY = 9.0, 0.25
#: A guess with less is chance, or needs a search that is worth its time only as a last resort.
PROMISING = 6.0
_UPRIGHT = np.radians(4)


@dataclass(frozen=True)
class Step:
    """The straight line across which the matches jump most."""

    #: Its far side is where ``points @ normal > offset``.
    normal: np.ndarray
    offset: float
    #: The transform on its near side, and on its far one.
    transforms: tuple[np.ndarray, np.ndarray]
    #: The share of the squared misses that it explains.
    share: float


@dataclass(frozen=True)
class Match:
    #: From the first section's pixels to the second's.
    transform: np.ndarray
    #: The same with all the freedom that the matches bear, whatever the model.
    free: np.ndarray
    #: The correlation of the two textures, where they overlap.
    quality: float
    evidence: float
    #: The share of the smaller section that the other covers.
    overlap: float
    #: The share of the overlap that does not match, as beside a fold or a tear.
    unmatched: float
    #: The share where the second section alone is strikingly dark or light, less that of the first.
    oddness: float
    step: Step | None

    @property
    def is_weak(self) -> bool:
        """Whether unrelated sections might match as well."""
        return self.evidence < (FAIR_EVIDENCE if self.quality < _CHANCE_QUALITY else _RARE_EVIDENCE)


def match(fixed: Pyramid, moving: Pyramid, model: str) -> Match | None:
    """None if the sections have nothing in common."""
    best, evidence = _best_fit(fixed, moving, turn=model != "translation")
    if best is None:
        return None
    middle = fixed.middle, moving.middle
    blocks = match_blocks(*middle, best.transform, 6)
    shared = fixed.middle.tissue * under(*middle, best.transform, moving.middle.tissue)
    wanted = stiff_fit(best.blocks, best.weights, model, fixed.shape)
    return Match(
        wanted.transform,
        best.transform,
        correlation(*middle, best.transform)[0],
        evidence,
        float(shared.sum() / min(level.tissue.sum() for level in middle)),
        _unmatched_share(blocks, fixed.middle.factor),
        _oddness(fixed.levels[0], moving.levels[0], best.transform),
        best_step(blocks, best.transform, fixed.middle),
    )


def _best_fit(fixed: Pyramid, moving: Pyramid, *, turn: bool) -> tuple[Fit | None, float]:
    levels = list(zip(fixed.levels, moving.levels, strict=False))
    best, most = None, _LEAST_EVIDENCE
    for start, guess in _guesses(levels, turn):
        found, evidence = refine(levels[start:], guess)
        if evidence > most:
            best, most = found, evidence
        if most > SURE_EVIDENCE:
            break
    return best, most


def _guesses(levels: list[tuple[Level, Level]], turn: bool) -> Iterator[tuple[int, np.ndarray]]:
    """The quickest first. Sections of a wide field may share nothing that the first level shows."""
    for guess in guesses(*levels[0], within=_UPRIGHT)[:1] if levels and turn else ():
        if correlation(*levels[0], guess)[1] > PROMISING:
            yield 0, guess
    tries = [(0, np.pi, False), (0, _UPRIGHT, True), (1, _UPRIGHT, True), (0, np.pi, True)]
    for start, within, wide in [*tries, (1, np.pi, False)] if turn else tries[:3]:
        if start < len(levels):
            for guess in guesses(*levels[start], within=within * turn, wide=wide):
                yield start, guess


def refine(levels: list[tuple[Level, Level]], transform: np.ndarray) -> tuple[Fit | None, float]:
    """The fit near a guess, and the evidence for it."""
    middle, finest = levels[min(1, len(levels) - 1)], levels[-1]
    steps = [(levels[0], "affine", 5), (middle, "quadratic", 5)]
    steps += [(level, "quadratic", 5) for level in levels[2:]] + [(finest, "quadratic", 4)]
    evidence = 0.0
    for level, model, reach in steps:
        if (found := refined(*level, transform, model, reach)) is None:
            return None, 0
        transform = found.transform
        evidence = max(evidence, correlation(*level, transform)[1])
    return found, evidence


def _unmatched_share(blocks: Blocks, factor: int) -> float:
    """Averaged over wide areas, since in sound tissue too a single block often fails to match."""
    if not len(blocks.here):
        return 1.0
    distances = cdist(blocks.fixed, blocks.fixed) / (blocks.side * factor)
    nearness = np.exp(-0.5 * (distances / 0.6) ** 2)
    agreement = (nearness * blocks.here).sum(axis=1) / nearness.sum(axis=1)
    return float(np.mean(agreement < 0.25 * np.percentile(agreement, 80)))


def _oddness(fixed: Level, moving: Level, transform: np.ndarray) -> float:
    shared = fixed.tissue * under(fixed, moving, transform, moving.tissue) > 0.99
    other = under(fixed, moving, transform, smooth(moving.grey, 2))
    tones = np.stack([smooth(fixed.grey, 2)[shared], other[shared]])
    differ = np.abs(tones[0] - tones[1]) > 1.3
    first, second = np.bincount(np.abs(tones[:, differ]).argmax(axis=0), minlength=2)
    return float((second - first) / max(shared.sum(), 1))


def best_step(blocks: Blocks, transform: np.ndarray, level: Level) -> Step | None:
    """A bend can mimic much of a small fold, so both are fitted together, for every line."""
    points, weights = blocks.fixed, blocks.peak**2
    if np.count_nonzero(weights) < 6 * CELLS_PER_BLOCK**2:
        return None
    misses = blocks.moving - tf.apply(transform, points)
    weights = weights / weights.sum()
    design = tf.terms(points / max(full_shape(level))) * np.sqrt(weights)[:, None]
    basis = np.linalg.qr(design)[0] * np.sqrt(weights)[:, None]
    left = misses * weights[:, None] - basis @ (basis.T @ misses)
    angles = np.linspace(0, np.pi, 24, endpoint=False)
    normals = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    order = np.argsort(normals @ points.T, axis=1)
    near, sums = weights[order].cumsum(axis=1), left[order].cumsum(axis=1)
    open_to_step = near - (basis[order].cumsum(axis=1) ** 2).sum(axis=2) + 1e-9
    gains = (sums**2).sum(axis=2) / open_to_step * (np.abs(near - 0.5) < 0.42)
    line, last = np.unravel_index(gains.argmax(), gains.shape)
    offset = float(points[order[line, last]] @ normals[line])
    jump = sums[line, last] / open_to_step[line, last]
    is_near = points @ normals[line] <= offset
    far = tf.fit(points, blocks.moving - is_near[:, None] * jump, "affine", weights)
    sides = far + tf.affine(np.zeros((2, 2)), jump), far
    total = (left**2).sum(axis=1) @ (1 / np.maximum(weights, 1e-12)) + 1e-9
    return Step(normals[line], offset, sides, float(gains.max() / total))
