"""Neuropil as an electron microscope shows it, with every synapse known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage

from .._blocks.arrays import Box, Triple, box_between
from ._cells import Cells, pack_cells

SPACING = (0.04, 0.007, 0.007)
# Each section is the mean of two planes, which smears oblique membranes as real sections do.
_FINE = (SPACING[0] / 2, SPACING[1], SPACING[2])
_CYTOPLASM, _MEMBRANE, _VESICLE, _DENSITY = 182.0, 80.0, 96.0, 42.0
# How far the dense material reaches into the cells before and after the cleft.
_THICKNESS_UM = {"asymmetric": (0.018, 0.045), "symmetric": (0.020, 0.022)}


@dataclass(frozen=True)
class Neuropil:
    """A synthetic stack and its truth.

    Attributes
    ----------
    image : uint8 array, shape (Z, Y, X)
    labels : uint16 array
        The true synapses.
    synapses : DataFrame by label
        ``class``, ``perforated``, and ``z``, ``y``, ``x``: a voxel inside, as a user would click.
    mitochondria : uint16 array
        The true mitochondria.
    spacing : (z, y, x) in µm
    """

    image: np.ndarray
    labels: np.ndarray
    synapses: pd.DataFrame
    mitochondria: np.ndarray
    spacing: Triple
    seed: int


def neuropil(
    *, shape: tuple[int, int, int] = (44, 448, 448), seed: int = 0, per_um3: float = 2.2
) -> Neuropil:
    """Make a stack with membranes, vesicles, mitochondria and synapses of two classes.

    There are ``per_um3`` synapses, as far as they find room.
    """
    rng = np.random.default_rng(seed)
    cells = pack_cells((2 * shape[0], shape[1], shape[2]), _FINE, rng)
    grey = _membranes(cells, rng)
    mitochondria = _add_mitochondria(grey, cells, rng)
    labels = np.zeros(grey.shape, np.uint16)
    rows = [
        _add_synapse(grey, labels, label, cells, site, rng)
        for label, site in enumerate(_sites(cells, per_um3, rng), start=1)
    ]
    image = _photograph(grey, rng)
    labels = np.maximum(labels[::2], labels[1::2])
    synapses = pd.DataFrame(
        rows, pd.RangeIndex(1, len(rows) + 1, name="label"), ["class", "perforated"]
    )
    synapses[["z", "y", "x"]] = _clicks(image, labels)
    mitochondria = np.maximum(mitochondria[::2], mitochondria[1::2])
    return Neuropil(image, labels, synapses, mitochondria, SPACING, seed)


def _membranes(cells: Cells, rng: np.random.Generator) -> np.ndarray:
    tones = rng.normal(_CYTOPLASM, 9, cells.cell.max() + 1).astype(np.float32)
    grey = tones[cells.cell]
    for plane, near, far in zip(grey, cells.to_membrane_um, cells.to_next_membrane_um, strict=True):
        # A smooth minimum rounds the corners and leaves small gaps where three cells meet.
        depth_um = near - np.maximum(0.09 - (far - near), 0) ** 2 / 0.36
        plane += (_MEMBRANE - plane) * np.exp(-np.minimum((depth_um / 0.009) ** 2, 30))
    return grey


def _around(centre: np.ndarray, reach_um: float, shape: tuple[int, ...]) -> tuple[Box, np.ndarray]:
    """The box around a voxel, and each of its voxels' offset in µm, shape (..., 3)."""
    reach = np.ceil(reach_um / np.array(_FINE))
    box = box_between(centre - reach, centre + reach + 1, shape)
    return box, ((np.moveaxis(np.mgrid[box], 0, -1) - centre) * _FINE).astype(np.float32)


def _spread_out(
    allowed: np.ndarray, per_um3: float, apart_um: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Random allowed voxels that keep a distance from each other."""
    wanted = round(per_um3 * allowed.size * np.prod(_FINE))
    tries = rng.integers(0, allowed.shape, (4000 * wanted, 3))
    chosen: list[np.ndarray] = []
    for voxel in tries[allowed[tuple(tries.T)]]:
        if len(chosen) == wanted:
            break
        if all(np.linalg.norm((voxel - other) * _FINE) > apart_um for other in chosen):
            chosen.append(voxel)
    return chosen


def _sites(cells: Cells, per_um3: float, rng: np.random.Generator) -> list[np.ndarray]:
    mid_face = (cells.to_membrane_um < 0.004) & (cells.to_next_membrane_um > 0.13)
    return _spread_out(mid_face, per_um3, 0.55, rng)


def _add_mitochondria(grey: np.ndarray, cells: Cells, rng: np.random.Generator) -> np.ndarray:
    labels = np.zeros(grey.shape, np.uint16)
    for label, centre in enumerate(_spread_out(cells.to_membrane_um > 0.2, 0.9, 0.75, rng), 1):
        box, offset = _around(centre, 0.32, grey.shape)
        axis = rng.normal(size=3)
        along = offset @ (axis / np.linalg.norm(axis))
        across = np.sqrt(np.maximum((offset**2).sum(-1) - along**2, 0))
        depth_um = np.minimum(
            0.14 * (1 - np.hypot(along / 0.3, across / 0.14)), cells.to_membrane_um[box] - 0.075
        )
        inside = (depth_um > 0) & (cells.cell[box] == cells.cell[tuple(centre)])
        cristae = 112 + 26 * np.sin(along * 2 * np.pi / 0.055)
        grey[box][inside] = np.where(depth_um < 0.012, 78, cristae)[inside]
        labels[box][inside] = label
    return labels


def _add_synapse(
    grey: np.ndarray,
    labels: np.ndarray,
    label: int,
    cells: Cells,
    site: np.ndarray,
    rng: np.random.Generator,
) -> tuple[str, bool]:
    kind = "symmetric" if label % 5 == 0 else "asymmetric"
    perforated = label % 5 == 2
    radius_um = 0.22 if perforated else np.clip(rng.lognormal(np.log(0.17), 0.2), 0.11, 0.24)
    box, offset = _around(site, 0.3, grey.shape)
    distance_um = np.linalg.norm(offset, axis=-1)
    axon, spine = cells.cell[tuple(site)], cells.neighbour[tuple(site)]
    cell, neighbour, depth_um = cells.cell[box], cells.neighbour[box], cells.to_membrane_um[box]
    before_um, after_um = _THICKNESS_UM[kind]
    taper = np.sqrt(np.maximum(1 - (distance_um / radius_um) ** 6, 0))
    dense = (cell == axon) & (neighbour == spine) & (depth_um < before_um * taper)
    dense |= (cell == spine) & (neighbour == axon) & (depth_um < after_um * taper)
    if perforated:
        dense &= distance_um**2 - depth_um**2 > 0.07**2
    pool = (cell == axon) & (depth_um > 0.05) & (distance_um < 0.26) & (grey[box] > 150)
    _add_vesicles(grey[box], pool, rng)
    grey[box][dense] = _DENSITY + rng.normal(0, 5) + 700 * depth_um[dense]
    labels[box][dense] = label
    return kind, perforated


def _add_vesicles(grey: np.ndarray, pool: np.ndarray, rng: np.random.Generator) -> None:
    places = np.argwhere(pool)
    for centre in rng.permutation(places)[: len(places) // 130]:
        box, offset = _around(centre, 0.026, grey.shape)
        wall = np.exp(-(((np.linalg.norm(offset, axis=-1) - 0.019) / 0.006) ** 2))
        grey[box] = np.minimum(grey[box], grey[box] + (_VESICLE - grey[box]) * wall)


def _photograph(grey: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    image = np.empty((len(grey) // 2, *grey.shape[1:]), np.uint8)
    mottle = rng.standard_normal(image.shape[1:], np.float32)
    for z in range(len(image)):
        fresh, grain = rng.standard_normal((2, *image.shape[1:]), np.float32)
        # The cytoplasm's filaments run on through several sections; the camera's grain does not.
        mottle = 0.8 * mottle + 0.6 * fresh
        section = ndimage.gaussian_filter((grey[2 * z] + grey[2 * z + 1]) / 2, 0.7)
        section += 70 * ndimage.gaussian_filter(mottle, 2.0) + 10 * grain + rng.normal(0, 2)
        image[z] = np.clip(section, 1, 254)
    return image


def _clicks(image: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each synapse, the voxel in the middle of its darker half by grey level."""
    clicks = []
    for label, box in enumerate(ndimage.find_objects(labels), start=1):
        voxels = np.argwhere(labels[box] == label) + [side.start for side in box]
        clicks.append(voxels[np.argsort(image[tuple(voxels.T)], kind="stable")[len(voxels) // 4]])
    return np.reshape(clicks, (-1, 3))
