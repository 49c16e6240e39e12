"""Fiala and Harris's tools for sections that need a person: point pairs, and small moves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.errors import StereologyError
from . import _transform as tf
from ._geometry import as_points
from ._series import Alignment

# How each move displaces a point (y, x), both in half frames from the centre.
_MOVES = {
    "down": lambda y, x: (1 + 0 * y, 0 * x),
    "right": lambda y, x: (0 * y, 1 + 0 * x),
    "scale": lambda y, x: (y, x),
    "stretch": lambda y, x: (-y, x),
    "skew_x": lambda y, x: (0 * y, y),
    "skew_y": lambda y, x: (x, 0 * x),
    "squeeze_top": lambda y, x: (0 * y, x * (y - 1) / 2),
    "squeeze_left": lambda y, x: (y * (x - 1) / 2, 0 * x),
}
# Pairs that spread less than this across a line, relative to along it, lie on that line.
_FLAT = 0.02


def nudge(move: str, pixels: float, shape: Sequence[int]) -> np.ndarray:
    """A correction for ``Alignment.corrected`` that moves the frame's rim by about ``pixels``.

    Parameters
    ----------
    move : str
        "down", "right", "rotate" (clockwise), "scale", "stretch" (wider and lower), "skew_x",
        "skew_y", "squeeze_top" or "squeeze_left". Negative ``pixels`` go the other way.
    shape : the aligned frame's (Y, X)
    """
    points, centre, half = tf.grid(shape), (np.array(shape) - 1) / 2, max(shape) / 2
    if move == "rotate":
        turn = tf.rotation(-pixels / half)
        return tf.affine(turn, centre - turn @ centre)
    if move not in _MOVES:
        raise StereologyError(f"There is no move {move!r}. Use rotate, {', '.join(_MOVES)}.")
    # A transform looks up where a pixel comes from, so it runs against the move.
    return tf.fit(
        points, points - pixels * np.transpose(_MOVES[move](*((points - centre) / half).T))
    )


@dataclass(frozen=True, eq=False)
class PairFit:
    """The new alignment, the model that the pairs could bear, and each pair's residual."""

    alignment: Alignment
    model: str
    residuals_px: np.ndarray
    warnings: tuple[str, ...]


def fit_pairs(
    alignment: Alignment,
    section: int,
    points: Any,
    targets: Any,
    *,
    model: str = "quadratic",
    mode: str = "absolute",
    onward: bool = False,
) -> PairFit:
    """Move a section so that its ``points`` fall on ``targets``.

    Parameters
    ----------
    points, targets : (n, 2) as (y, x)
        Both in the aligned frame as it is now.
    mode : "absolute" or "incremental"
        Replace the section's transform, or compose a correction with it.
    onward : bool
        Move the following sections too, up to the next locked one.
    """
    tf.check_model(model)
    points, targets = as_points(points), as_points(targets)
    if mode not in ("absolute", "incremental"):
        raise StereologyError(f"The mode must be 'absolute' or 'incremental', not {mode!r}.")
    if len(points) != len(targets) or not len(points) or not np.isfinite([points, targets]).all():
        raise StereologyError(
            f"There are {len(points)} points on the section and {len(targets)} on its neighbour. "
            "Mark each feature on both, in the same order, at least once."
        )
    used, warnings = _bearable(model, points, targets)
    flat = tf.apply(alignment.transform(section), points)
    transform = tf.fit(targets, flat if mode == "absolute" else points, used)
    if mode == "incremental":
        transform = tf.compose(alignment.transform(section), transform, alignment.shape)
    moved = alignment.with_transform(section, transform, onward=onward)
    if np.linalg.det(transform[:, 1:3]) * np.linalg.det(alignment.transform(section)[:, 1:3]) < 0:
        warnings += ("These pairs mirror the section. Undo that unless it lies face down.",)
    residuals = np.linalg.norm(tf.apply_inverse(transform, flat) - targets, axis=1)
    return PairFit(moved, used, residuals, warnings)


def _bearable(wanted: str, points: np.ndarray, targets: np.ndarray) -> tuple[str, tuple[str, ...]]:
    """The richest model up to the wanted one that the pairs determine."""
    level = min(tf.MODELS.index(wanted), _support(points), _support(targets))
    if tf.MODELS[level] == wanted:
        return wanted, ()
    needed = (2, 3, 6)[level]
    why = (
        f"too few pairs ({len(points)} of {needed})"
        if len(points) < needed
        else ("coincident pairs", "collinear pairs", "pairs on one curve or two lines")[level]
    )
    return tf.MODELS[level], (
        f"Fitted as {tf.MODELS[level]}, not {wanted}, because of {why}. "
        "Add pairs spread over the section.",
    )


def _support(points: np.ndarray) -> int:
    centred = points - points.mean(axis=0)
    if np.abs(centred).max() < 1:
        return 0
    design = tf.terms(centred / np.abs(centred).max())
    for level, n, least in ((1, 3, _FLAT), (2, 6, _FLAT / 4)):
        spread = np.linalg.svd(design[:, :n], compute_uv=False)
        if len(spread) < n or spread[-1] < least * spread[0]:
            return level
    return 3
