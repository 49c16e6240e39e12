"""Scores of cell tracing on real stacks. scripts/score_cells.py prints them."""

import numpy as np
from scipy import ndimage
from skimage.measure import label

from napari_stereology import StereologyError, io, segmentation

CORTEX, VNC, FLYEM = (0.03, 0.006, 0.006), (0.0475, 0.0046, 0.0046), (0.01, 0.01, 0.01)


def read(data, *names):
    return [np.asarray(io.read_stack(data / "em" / name).data) for name in names]


def iou(a, b):
    return np.sum(a & b) / max(np.sum(a | b), 1)


def clicks(labels, least, every=1):
    """For each object: a random voxel of its inner part, where a person would click."""
    rng, sizes = np.random.default_rng(0), np.bincount(labels.ravel())
    boxes = ndimage.find_objects(labels)
    for n in (np.flatnonzero(sizes[1:] >= least) + 1)[::every]:
        depth = ndimage.distance_transform_edt(np.pad(labels[boxes[n - 1]] == n, 1))
        inner = np.argwhere(depth >= 0.6 * depth.max())
        yield n, rng.choice(inner) - 1 + [side.start for side in boxes[n - 1]]


def clicked(image, seed, spacing, **options):
    mask = np.zeros(image.shape, bool)
    try:
        mask[segmentation.grow_cell(image, seed, spacing=spacing, **options).indices] = True
    except StereologyError as error:
        assert "on a membrane" in str(error)  # noqa: PT017
    return mask


def in_3d(image, labels, spacing, every=1, least=1000, **options):
    return [
        iou(clicked(image, seed, spacing, **options), labels == n)
        for n, seed in clicks(labels, least, every)
    ]


def profiles(image, labels, spacing, sections, every=1, **options):
    return [
        iou(clicked(image, (z, *seed), spacing, follow=False, **options)[z], own == n)
        for z in sections
        for own in [label(labels[z], connectivity=1)]
        for n, seed in clicks(own, 500, every)
    ]


def between(labels, image=None, every=1):
    """For each neurite, on the sections between every fifth."""
    found = []
    for n in (np.flatnonzero(np.bincount(labels.ravel())[1:] >= 8000) + 1)[::every]:
        truth = labels == n
        given = truth & (np.arange(len(truth)) % 5 == 0)[:, None, None]
        if len(drawn := np.flatnonzero(given.any(axis=(1, 2)))) > 1:
            gaps = [z for z in range(drawn[0], drawn[-1]) if z % 5]
            filled = segmentation.fill_between(given, spacing=CORTEX, image=image)
            found.append(iou(filled[gaps], truth[gaps]))
    return found


TUBES = (0.05, 0.01, 0.01)


def tubes(depth=12):
    """Two cells that drift through the sections among many others. The first has an organelle."""
    rng, (z, y, x) = np.random.default_rng(0), np.indices((depth, 160, 160))
    labels = 1 * (np.hypot(y - 50, x - 45 - z) < 22) + 2 * (np.hypot(y - 110, x - 100) < 16)
    near = ndimage.binary_dilation(labels > 0, np.ones((1, 3, 3)), 2)
    walls = np.where(near, labels == 0, ((y + 3 * z) % 24 < 2) | ((x + y // 24 * 9) % 24 < 2))
    organelle = np.hypot(y - 55, x - 50 - z) < 6
    return (rng.normal(180, 8, z.shape) - 110 * (walls | organelle)).astype(np.uint8), labels
