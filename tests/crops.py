"""Pairs of crops from real sections, with the way from one to the other."""

import numpy as np
import tifffile
from PIL import Image

from napari_stereology.alignment import _transform as tf
from napari_stereology.alignment import align
from napari_stereology.alignment._render import render


def stacks(data):
    """Each with the side of its crops."""
    vnc = np.stack([Image.open(path) for path in sorted((data / "em/vnc/raw").iterdir())])
    cortex = tifffile.imread(data / "em/cortex/cortex_raw.tif")
    return [(vnc, 480), (cortex, 256), (tifffile.imread(data / "em/epfl/ca1_5x5x20nm.tif"), 256)]


def pair(stack, side, whole, overlap, rng, *, related=True):
    """Two crops, and the transform from the first to the second as ``whole`` has it."""
    z = rng.integers(len(stack) - 1)
    along = rng.choice([0, 0.5, 1])
    shift = side * (1 - overlap ** np.array([along, 1 - along])) * rng.choice([-1, 1], 2)
    room = stack.shape[1] - side - np.abs(shift)
    corner = (rng.random(2) * room + np.maximum(-shift, 0)).astype(int)
    turn = tf.rotation(rng.uniform(-1, 1) * rng.choice([0, 0.05, np.pi]))
    middle = np.full(2, side / 2)
    to_stack = tf.affine(turn, corner + shift + middle - turn @ middle)
    other = stack[z + 1] if related else stack[(z + len(stack) // 2) % len(stack), ::-1]
    first = stack[z, corner[0] : corner[0] + side, corner[1] : corner[1] + side]
    points = tf.grid(first.shape)
    there = whole.to_source(z + 1, whole.to_aligned(z, points + corner))
    truth = tf.fit(points, tf.apply_inverse(to_stack, there))
    return first, render(other, to_stack, first.shape), truth if related else None


def pairs(data, count, seed):
    """A fifth of them are unrelated. The published stacks are some pixels out of register."""
    rng = np.random.default_rng(seed)
    sources = [(stack, side, align(stack)) for stack, side in stacks(data)]
    for n in range(count):
        overlap = 0.2 + 0.8 * rng.random() ** 2
        yield overlap, *pair(*sources[n % 3], overlap, rng, related=n % 5 < 4)


def error_px(carry, truth, shape):
    """RMS, over the overlap."""
    if truth is None:
        return np.inf
    points = tf.grid(shape, 20)
    targets = tf.apply(truth, points)
    inside = np.all((targets > 0) & (targets < shape), axis=1)
    return np.sqrt(((carry(points[inside]) - targets[inside]) ** 2).sum(axis=1).mean())


def folded(section, shift, rng, dark=True):
    """A section with one side of a curved line moved, and which pixels lie on that side."""
    y, x = np.indices(section.shape) / len(section) - 0.5
    angle = rng.uniform(0, 2 * np.pi)
    along, across = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
    beyond = across - rng.uniform(0, 0.2) - 0.02 * np.sin(7 * along)
    move = np.round(shift * np.array([-np.sin(angle), np.cos(angle)]))
    result = np.where(beyond > 0, render(section, tf.affine(np.eye(2), move), y.shape), section)
    ribbon = np.abs(beyond) * len(section) < 5
    return np.where(ribbon & dark, result // 4, result), beyond > 0, move
