"""First guesses at how two sections lie: every angle and shift, by FFT correlation."""

import numpy as np
from scipy import fft

from . import _transform as tf
from ._pyramid import Level
from ._render import render

#: Of the smaller section. Less is taken for no overlap.
_LEAST_OVERLAP = 0.1


def guesses(
    fixed: Level, moving: Level, *, within: float = np.pi, about: float = 0, wide: bool = False
) -> list[np.ndarray]:
    """Rigid transforms from ``fixed`` to ``moving`` in full-size pixels, best first.

    Angles are tried ``within`` so many radians ``about`` one. ``wide`` takes longer, and gives
    a small overlap the same chance as a large one.
    """
    side = max(*fixed.texture.shape, *moving.texture.shape)
    size = (fft.next_fast_len(int((1.9 if wide else 1.5) * side), real=True),) * 2
    # A step moves the rim by three pixels, about the width of the correlation's peak.
    half_steps, is_round = round(np.pi * side / 6), within >= np.pi
    reach = round(within * half_steps / np.pi)
    steps = np.arange(half_steps) if is_round else np.arange(-reach, reach + 1)
    own, other = ([level.texture, level.tissue][: 1 + wide] for level in (fixed, moving))
    spectra = fft.rfft2(own, size)
    least = _LEAST_OVERLAP * min(fixed.tissue.sum(), moving.tissue.sum()) + 1
    found, opposites = [], []
    for angle in about + steps * np.pi / half_steps:
        pose = _turned(angle, side, moving.texture.shape)
        turned = fft.rfft2([render(image, pose, (side, side)) for image in other], size)
        found.append(_best_shift(_scores(spectra * turned.conj(), size, least), pose, 0))
        if is_round:
            # Half a turn more conjugates the spectrum, apart from a shift.
            pose = _turned(angle + np.pi, side, moving.texture.shape)
            opposites.append(_best_shift(_scores(spectra * turned, size, least), pose, side - 1))
    found += opposites
    scores = np.array([score for score, _ in found])
    peaks = np.flatnonzero((scores >= np.roll(scores, 1)) & (scores >= np.roll(scores, -1)))
    return [_enlarged(found[i][1], fixed.factor) for i in peaks[np.argsort(-scores[peaks])][:3]]


def _scores(products: np.ndarray, size: tuple[int, ...], least_overlap: float) -> np.ndarray:
    sums, *overlaps = fft.irfft2(products, size)
    for overlap in overlaps:
        sums *= (overlap > least_overlap) / np.sqrt(np.maximum(overlap, 1))
    return sums


def _turned(angle: float, side: int, shape: tuple[int, ...]) -> np.ndarray:
    turn = tf.rotation(angle)
    return tf.affine(turn, (np.array(shape) - 1) / 2 - turn @ np.full(2, (side - 1) / 2))


def _best_shift(scores: np.ndarray, pose: np.ndarray, lag: int) -> tuple[float, np.ndarray]:
    peak, size = np.array(np.unravel_index(scores.argmax(), scores.shape)) - lag, len(scores)
    shift = (peak + size // 2) % size - size // 2
    return float(scores.max()), tf.affine(pose[:, 1:3], pose[:, 0] - pose[:, 1:3] @ shift)


def _enlarged(rigid: np.ndarray, factor: int) -> np.ndarray:
    middle = np.full(2, (factor - 1) / 2)
    return tf.affine(rigid[:, 1:3], rigid[:, 0] * factor + middle - rigid[:, 1:3] @ middle)
