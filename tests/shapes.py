"""Labels with awkward shapes, for property tests."""

from itertools import pairwise, product

import numpy as np
from hypothesis import strategies as st

from napari_stereology.counting import Brick

SPACING = (0.05, 0.004, 0.007)
seeds = st.integers(0, 2**32 - 1)
faces = st.tuples(*[st.sampled_from(["low", "high"])] * 3)


def tangles(seed, shape=(9, 20, 22), count=14):
    """Random walks that overwrite each other: curved, hooked, and often in several pieces."""
    rng, labels = np.random.default_rng(seed), np.zeros(shape, np.uint16)
    for label in range(1, count + 1):
        steps = np.eye(3, dtype=int)[rng.integers(0, 3, 50)] * rng.choice([-1, 1], (50, 1))
        path = (rng.integers(0, shape) + steps.cumsum(axis=0))[: rng.integers(1, 50)]
        labels[tuple(path.clip(0, np.subtract(shape, 1)).T)] = label
    return labels


def tiling(seed, shape, exclude):
    rng = np.random.default_rng(seed)
    cuts = [pairwise(sorted({0, n, *rng.integers(1, n, 2)})) for n in shape]
    return [
        Brick.from_voxels(*zip(*sides, strict=True), spacing=SPACING, exclude=exclude)
        for sides in product(*cuts)
    ]
