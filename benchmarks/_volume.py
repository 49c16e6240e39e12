"""A FIB-SEM stack of any depth, with synapses as dark lenses that do not touch."""

from functools import cache

import numpy as np

from napari_stereology._blocks.arrays import Array, box_between, read
from napari_stereology._blocks.lazy import lazy_sections
from napari_stereology.objects import Runs
from napari_stereology.objects._drawing import lazy_labels
from napari_stereology.objects._runs import assemble, block_runs

SHAPE, OBJECTS, SPACING = (250, 1536, 2048), 500, (0.02, 0.0037, 0.0037)
DARK, LIGHT = 60, 170
# Each object has a cell of its own. Diameters are those of Merchán-Pérez and others.
_CELL, _MU, _SIGMA = np.array([31, 170, 170]), 5.828 - np.log(1000), 0.446
_THICKNESS_UM, _WIDEST_UM = 0.07, 0.55


@cache
def synapses(depth: int = SHAPE[0], count: int = OBJECTS) -> Runs:
    rng, shape, parts = np.random.default_rng(0), (depth, *SHAPE[1:]), []
    grid = np.array(shape) // _CELL
    for label, cell in enumerate(rng.choice(grid.prod(), count, replace=False), start=1):
        radius_um = np.clip(rng.lognormal(_MU, _SIGMA), 2 * _THICKNESS_UM, _WIDEST_UM) / 2
        half = np.ceil(radius_um / np.array(SPACING)).astype(int)
        low = np.unravel_index(cell, grid) * _CELL + rng.integers(1, _CELL - 2 * half)
        offsets = [(np.arange(2 * n + 1) - n) * side for n, side in zip(half, SPACING, strict=True)]
        z, y, x = np.meshgrid(*offsets, indexing="ij", sparse=True)
        normal = rng.normal(size=3)
        across = (z * normal[0] + y * normal[1] + x * normal[2]) ** 2 / (normal @ normal)
        along = z**2 + y**2 + x**2 - across
        mask = across / (_THICKNESS_UM / 2) ** 2 + along / radius_um**2 <= 1
        values, rows = block_runs(mask, box_between(low, low + mask.shape, shape))
        parts.append((values * np.uint64(label), rows))
    return assemble(shape, parts)


def lazy_image(runs: Runs, noise: int) -> Array:
    """With uniform noise of up to so many grey levels."""
    labels, (depth, height, width) = lazy_labels(runs), runs.shape
    grain = np.random.default_rng(1).integers(-noise, noise + 1, (height + 97, width), np.int16)

    def section(z: int) -> np.ndarray:
        grey = np.where(read(labels, z) > 0, np.int16(DARK), np.int16(LIGHT))
        return (grey + grain[z % 97 :][:height]).clip(1, 255).astype(np.uint8)

    return lazy_sections(section, (depth, height, width), np.uint8)


def in_memory(lazy: Array) -> np.ndarray:
    """Every voxel is written. Untouched zeros would share one page, and be read far too fast."""
    return read(lazy, np.s_[:])


def middle(runs: Runs, label: int) -> tuple[int, ...]:
    return tuple(round(axis.mean()) for axis in runs.indices(label))
