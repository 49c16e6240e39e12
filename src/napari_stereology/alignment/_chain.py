"""From matches between sections to a transform for each, with no drift in size or shape.

Errors of single matches add up along a chain, and change the area by a tenth over twenty real
sections. So the slow trend of each section's strain and bend is taken out again.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from . import _transform as tf

_TREND_SECTIONS = 20
# In a handful of sections a slope is mostly chance, and is only partly believed.
_SLOPE_DOUBT = 30.0
_FEWEST_FOR_DRIFT, _DRIFT_CHI_SQUARE = 7, 12.0


@dataclass(frozen=True)
class Link:
    """A section hangs on an earlier one by a transform from that one's pixels to its own."""

    section: int
    parent: int
    transform: np.ndarray


def solve_chain(
    links: Sequence[Link], sound: np.ndarray, shape: Sequence[int], reference: int | None
) -> np.ndarray:
    """Transforms, shape (sections, 2, 6). ``links`` must list parents before their children.

    Only ``sound`` sections set the trend. A ``reference`` keeps its raw pixels.
    """
    points = tf.grid(shape)
    root = links[0].parent
    # A first pass keeps each section rigid, and only adds up the deformation that it would get.
    transforms = np.tile(tf.IDENTITY, (len(sound), 1, 1))
    deformations = np.zeros((len(sound), *points.shape))
    for link in links:
        targets = tf.apply(link.transform, tf.apply(transforms[link.parent], points))
        transforms[link.section] = tf.fit(points, targets, "rigid")
        deformations[link.section] = deformations[link.parent] + _deformation(points, targets)
    drift = _trend(deformations, sound)
    for _ in range(4):
        transforms[root] = tf.fit(points, points - drift[root])
        for link in links:
            moved = points - (drift[link.section] - drift[link.parent])
            targets = tf.apply(link.transform, tf.apply(transforms[link.parent], moved))
            transforms[link.section] = tf.fit(points, targets)
        deformations = np.array([_deformation(points, tf.apply(t, points)) for t in transforms])
        # A slope that is partly believed must not be taken out again at each pass.
        drift = _trend(deformations + drift, sound)
    if reference is not None:
        undo = tf.between(transforms[reference], tf.IDENTITY, shape)
        transforms = np.array([tf.compose(t, undo, shape) for t in transforms])
    return transforms


def _deformation(points: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The displacement of each point that is left when the best rigid move is undone."""
    rigid = tf.fit(points, targets, "rigid")
    return (targets - rigid[:, 0]) @ rigid[:, 1:3] - points


def _trend(deformations: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """Straight lines cut the corners of a curved trend, so what they leave is smoothed too."""
    lines = _local_lines(deformations, sound)
    return lines + _local_lines(deformations - lines, sound)


def _local_lines(deformations: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """Local straight lines through the deformations of the sound sections."""
    z, flat = np.flatnonzero(sound), deformations[sound].reshape(np.count_nonzero(sound), -1)
    trend = np.empty((len(sound), flat.shape[1]))
    for section in range(len(sound)):
        distance = np.abs(z - section)
        weights = np.exp(-0.5 * (distance**2 - distance.min() ** 2) / _TREND_SECTIONS**2)
        middle = weights @ z / weights.sum()
        slope = weights * (z - middle) / (weights @ (z - middle) ** 2 + _SLOPE_DOUBT)
        trend[section] = (weights / weights.sum() + slope * (section - middle)) @ flat
    return trend.reshape(deformations.shape)


def steady_drift(shifts: np.ndarray) -> np.ndarray | None:
    """The mean step of shifts (sections, 2), if it stands out from jitter and a random walk."""
    steps = np.diff(shifts, axis=0)
    if len(steps) < _FEWEST_FOR_DRIFT:
        return None
    centred = steps - steps.mean(axis=0)
    variance = np.mean(centred**2) + 1e-6
    # Jitter makes each step undo the one before, by half at most. A walk does not.
    undoing = np.clip(np.mean(centred[1:] * centred[:-1]) / variance, -0.48, 0)
    bands = np.repeat([[undoing], [1.0]], len(steps), axis=1) * variance
    weights = solveh_banded(bands, np.ones(len(steps)))
    step = weights @ steps / weights.sum()
    return step if step @ step * weights.sum() > _DRIFT_CHI_SQUARE else None
