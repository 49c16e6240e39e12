"""Quadratic maps of the plane.

A transform is an array of shape (2, 6): for y and for x, the coefficients of
(1, y, x, yx, y², x²), in pixels. A section's transform leads from the aligned frame to its
raw image, which is the direction that rendering needs.
"""

from collections.abc import Sequence

import numpy as np

from .._common.errors import StereologyError

MODELS = ("translation", "rigid", "affine", "quadratic")
IDENTITY = np.eye(2, 6, 1)
IDENTITY.flags.writeable = False


def check_model(model: str) -> None:
    if model not in MODELS:
        raise StereologyError(f"There is no model {model!r}. Use one of {', '.join(MODELS)}.")


def terms(points: np.ndarray) -> np.ndarray:
    y, x = points.T
    return np.stack([np.ones_like(y), y, x, y * x, y * y, x * x], axis=1)


def apply(transform: np.ndarray, points: np.ndarray) -> np.ndarray:
    return terms(points) @ transform.T


def jacobians(transform: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Shape (n, 2, 2): the change of each output with y and x."""
    y, x, c = points[:, :1], points[:, 1:], transform.T
    return np.stack([c[1] + c[3] * x + 2 * c[4] * y, c[2] + c[3] * y + 2 * c[5] * x], axis=2)


def apply_inverse(transform: np.ndarray, points: np.ndarray) -> np.ndarray:
    """By Newton steps. NaN where a point has no origin, which happens only far from the image."""
    found = np.linalg.solve(transform[:, 1:3], (points - transform[:, 0]).T).T
    with np.errstate(all="ignore"):
        for _ in range(30):
            miss = apply(transform, found) - points
            if not np.any(np.abs(miss) > 1e-9):
                break
            (a, b), (c, d) = jacobians(transform, found).transpose(1, 2, 0)
            step = np.stack([d * miss[:, 0] - b * miss[:, 1], a * miss[:, 1] - c * miss[:, 0]], 1)
            found -= step / (a * d - b * c)[:, None]
    return np.where(np.abs(miss).max(axis=1, keepdims=True) < 1e-6, found, np.nan)


def affine(matrix: np.ndarray, offset: np.ndarray) -> np.ndarray:
    return np.column_stack([offset, matrix, np.zeros((2, 3))])


def rotation(radians: float) -> np.ndarray:
    return np.array([[np.cos(radians), np.sin(radians)], [-np.sin(radians), np.cos(radians)]])


def rescaled(transform: np.ndarray, centre: np.ndarray, scale: float) -> np.ndarray:
    """The transform of p, given that of (p - centre) / scale."""
    (cy, cx), s = centre, scale
    in_plain_terms = [
        [s * s, 0, 0, 0, 0, 0],
        [-cy * s, s, 0, 0, 0, 0],
        [-cx * s, 0, s, 0, 0, 0],
        [cy * cx, -cx, -cy, 1, 0, 0],
        [cy * cy, -2 * cy, 0, 0, 1, 0],
        [cx * cx, 0, -2 * cx, 0, 0, 1],
    ]
    return transform @ np.array(in_plain_terms) / s**2


def reduced(transform: np.ndarray, factor: int) -> np.ndarray:
    """The same map between images that were both shrunk by block means."""
    middle = (factor - 1) / 2
    result = rescaled(transform, np.full(2, -middle / factor), 1 / factor)
    result[:, 0] -= middle
    return result / factor


def fit(
    sources: np.ndarray,
    targets: np.ndarray,
    model: str = "quadratic",
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """The least-squares transform from sources to targets."""
    weights = np.ones(len(sources)) if weights is None else weights
    centre, goal = weights @ sources / weights.sum(), weights @ targets / weights.sum()
    if model in ("translation", "rigid"):
        (yy, yx), (xy, xx) = ((targets - goal).T * weights) @ (sources - centre)
        turn = rotation(np.arctan2(yx - xy, yy + xx) if model == "rigid" else 0)
        return affine(turn, goal - turn @ centre)
    scale, n = float(np.abs(sources - centre).max()) or 1.0, 3 if model == "affine" else 6
    root, result = np.sqrt(weights)[:, None], np.zeros((2, 6))
    design = terms((sources - centre) / scale)[:, :n]
    result[:, :n] = np.linalg.lstsq(design * root, targets * root)[0].T
    return rescaled(result, centre, scale)


def grid(shape: Sequence[int], n: int = 7) -> np.ndarray:
    """Points that cover an image evenly."""
    shares = (np.indices((n, n)).reshape(2, -1).T + 0.5) / n
    return shares * shape - 0.5


def compose(outer: np.ndarray, inner: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """``outer(inner(p))``. Two quadratics make a quartic, so it is refitted over the frame."""
    points = grid(shape)
    return fit(points, apply(outer, apply(inner, points)))


def between(old: np.ndarray, new: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The map from a section's new aligned frame to its old one."""
    if np.array_equal(old, new):
        return IDENTITY
    points = grid(shape, 9)
    targets = apply_inverse(old, apply(new, points))
    found = np.isfinite(targets[:, 0])
    if found.sum() < len(points) / 2:
        raise StereologyError("The two alignments of a section lie too far apart to be related.")
    return fit(points[found], targets[found])


def inverse(transform: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    points = grid(shape)
    return fit(apply(transform, points), points)


def folds(transform: np.ndarray, shape: Sequence[int]) -> bool:
    """Whether the transform doubles the frame over, or all but collapses part of it."""
    corners = np.indices((9, 9)).reshape(2, -1).T / 8 * shape - 0.5
    areas = np.linalg.det(jacobians(transform, corners))
    # A section that lies face down is mirrored everywhere, which is no fold.
    return not (np.all(areas > 0.02) or np.all(areas < -0.02))


def mirrored(transform: np.ndarray, source_shape: Sequence[int]) -> np.ndarray:
    """The transform to the same raw section, with its left and right exchanged."""
    return transform * [[1], [-1]] + affine(np.zeros((2, 2)), np.array([0, source_shape[1] - 1]))
