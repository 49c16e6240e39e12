"""Synaptic junctions of a known shape: wavy, curved sheets at any tilt."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

SHAPES = ("macular", "perforated", "horseshoe", "fragmented")


def footprint(shape, u, v, rng):
    """``u`` and ``v`` are in radii."""
    angle, v = np.arctan2(v, u), v / rng.uniform(0.7, 1)
    waves = sum(rng.normal(0, 0.04) * np.cos(k * angle + rng.uniform(0, 7)) for k in (2, 3, 4, 5))
    inside = np.hypot(u, v) < 1 + waves
    turn = rng.uniform(0, 2 * np.pi)
    along, across = u * np.cos(turn) + v * np.sin(turn), v * np.cos(turn) - u * np.sin(turn)
    if shape == "perforated":
        return inside & (np.hypot(along - rng.uniform(0, 0.3), across) > rng.uniform(0.18, 0.4))
    if shape == "horseshoe":
        slot = np.hypot(np.minimum(along - rng.uniform(-0.1, 0.3), 0), across)
        return inside & (slot > rng.uniform(0.18, 0.4))
    if shape == "fragmented":
        return inside & (np.abs(along - rng.uniform(0, 0.3)) > rng.uniform(0.12, 0.25))
    return inside


def junction(shape, spacing, seed):
    """A mask. Complex junctions are the larger ones, as in cortex."""
    rng = np.random.default_rng([seed, SHAPES.index(shape)])
    radius = rng.uniform(*((0.07, 0.25) if shape == "macular" else (0.15, 0.3)))
    bend, half = rng.uniform(0.02, 0.9) / radius, rng.uniform(0.012, 0.025)
    axes = [np.arange(-1.3 * radius - 0.03, 1.3 * radius + 0.03, n, np.float32) for n in spacing]
    grid = np.meshgrid(*axes, indexing="ij", sparse=True)
    turn = Rotation.random(random_state=rng).as_matrix().astype(np.float32)
    w, u, v = (sum(k * axis for k, axis in zip(row, grid, strict=True)) for row in turn)
    height = np.sqrt((w + 1 / bend) ** 2 + u**2 + v**2) - 1 / bend
    # The outline of each section is ragged in its own way.
    ragged = ndimage.gaussian_filter(rng.standard_normal(w.shape, np.float32), (0, 2, 2))
    near = np.abs(height) < half + 0.003 * ragged / ragged.std()
    w, u, v = w[near], u[near], v[near]
    arc = np.arctan2(across := np.hypot(u, v) + 1e-9, w + 1 / bend) / bend / across / radius
    near[near] = footprint(shape, u * arc, v * arc, rng)
    return near.astype(np.uint8)
