"""The variance of a point count for one round body, such as a nucleus.

Its opposite sides meet the grid's planes in step or out of step, as its width decides. That can
double the variance that its area gives on average, or take most of it away.
"""

import numpy as np
from scipy import ndimage, special

_LEAST_POINTS, _ORDER = 20, 20
# The share of the points along the surface that may lie on the wrong side of the ellipsoid.
_MOST_WRONG = 0.02
_PAIRS = np.triu_indices(3)


def round_variance(hits: np.ndarray) -> float | None:
    """That of the ellipsoid which holds the hits and no other points, or None if there is none."""
    if hits.sum() < _LEAST_POINTS or (form := _ellipsoid(np.pad(hits, 1))) is None:
        return None
    # Half of the dual lattice, without its origin. The other half mirrors it.
    side = 2 * _ORDER + 1
    k = np.indices([side] * 3, float).reshape(3, -1)[:, : side**3 // 2] - _ORDER
    phase = 2 * np.pi * np.sqrt((k * (form @ k)).sum(axis=0))
    spectrum = 4 * np.pi * (np.sin(phase) - phase * np.cos(phase)) / phase**3
    return float(2 * np.linalg.det(form) * (spectrum**2).sum())


def _ellipsoid(hits: np.ndarray) -> np.ndarray | None:
    """A matrix whose eigenvalues are the squared semi-axes, in grid steps."""
    if ndimage.label(hits)[1] > 1:
        return None
    inside = np.argwhere(hits)
    is_near = ndimage.binary_dilation(hits) & ~ndimage.binary_erosion(hits)
    size = inside.std(axis=0) + 0.1
    at = (np.argwhere(is_near) - inside.mean(axis=0)) / size
    terms = np.column_stack([at[:, _PAIRS[0]] * at[:, _PAIRS[1]], at, np.ones(len(at))])
    quadric = _separating(terms, ~hits[is_near])
    if np.mean((terms @ quadric < 0) != hits[is_near]) > _MOST_WRONG:
        return None
    upper = np.zeros((3, 3))
    upper[_PAIRS] = quadric[:6]
    bend, slope = (upper + upper.T) / 2, quadric[6:9] / 2
    if np.linalg.eigvalsh(bend).min() <= 0:
        return None
    inverse = np.linalg.inv(bend)
    return inverse * (slope @ inverse @ slope - quadric[9]) * np.outer(size, size)


def _separating(terms: np.ndarray, is_outside: np.ndarray) -> np.ndarray:
    """Logistic regression by Newton's steps. The slight ridge keeps a clean split finite."""
    weights, ridge = np.zeros(terms.shape[1]), 1e-4 * np.eye(terms.shape[1])
    for _ in range(15):
        chance = special.expit(terms @ weights)
        curvature = (terms.T * (chance * (1 - chance))) @ terms + ridge
        weights += np.linalg.solve(curvature, terms.T @ (is_outside - chance) - ridge @ weights)
    return weights
