"""First guesses at how two sections lie: every angle and shift, by FFT correlation."""

import numpy as np
from scipy import fft

from . import _transform as tf
from ._pyramid import Level
from ._render import render


def guesses(fixed: Level, moving: Level, *, turn: bool, most: int = 3) -> list[np.ndarray]:
    """Rigid transforms from ``fixed`` to ``moving`` in full-size pixels, best first."""
    side = max(*fixed.texture.shape, *moving.texture.shape)
    size = (fft.next_fast_len(int(1.5 * side), real=True),) * 2
    # A step moves the rim by three pixels, about the width of the correlation's peak.
    half_steps = round(np.pi * side / 6) if turn else 1
    spectrum = fft.rfft2(fixed.texture, size)
    found = []
    for angle in np.arange(half_steps) * np.pi / half_steps:
        pose = _turned(angle, side, moving.texture.shape)
        turned = fft.rfft2(render(moving.texture, pose, (side, side)), size)
        found.append(_best_shift(spectrum * turned.conj(), size, pose, 0))
        if turn:
            # Half a turn more conjugates the spectrum, apart from a shift.
            opposite = _turned(angle + np.pi, side, moving.texture.shape)
            found.append(_best_shift(spectrum * turned, size, opposite, side - 1))
    found = found[::2] + found[1::2]
    scores = np.array([score for score, _ in found])
    peaks = np.flatnonzero((scores >= np.roll(scores, 1)) & (scores >= np.roll(scores, -1)))
    return [_enlarged(found[i][1], fixed.factor) for i in peaks[np.argsort(-scores[peaks])][:most]]


def _turned(angle: float, side: int, shape: tuple[int, ...]) -> np.ndarray:
    turn = tf.rotation(angle)
    return tf.affine(turn, (np.array(shape) - 1) / 2 - turn @ np.full(2, (side - 1) / 2))


def _best_shift(
    product: np.ndarray, size: tuple[int, ...], pose: np.ndarray, lag: int
) -> tuple[float, np.ndarray]:
    correlation = fft.irfft2(product, size)
    peak = np.array(np.unravel_index(correlation.argmax(), size)) - lag
    shift = (peak + size[0] // 2) % size[0] - size[0] // 2
    return float(correlation.max()), tf.affine(pose[:, 1:3], pose[:, 0] - pose[:, 1:3] @ shift)


def _enlarged(rigid: np.ndarray, factor: int) -> np.ndarray:
    middle = np.full(2, (factor - 1) / 2)
    return tf.affine(rigid[:, 1:3], rigid[:, 0] * factor + middle - rigid[:, 1:3] @ middle)
