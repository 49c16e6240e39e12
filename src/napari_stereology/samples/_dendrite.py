"""A curved dendrite with spines and synapses, whose length and origins are known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial.transform import Rotation

from .._blocks.arrays import Triple, box_between
from ..calibration._spacing import check_spacing
from ..objects._classes import ASYMMETRIC, SYMMETRIC

#: Ranges of a neck's radius, the height of the head's centre above the shaft, and its radius.
_SHAPES = {
    "thin": ((0.05, 0.08), (0.5, 1.2), (0.1, 0.16)),
    "mushroom": ((0.07, 0.11), (0.6, 1.1), (0.22, 0.32)),
    "stubby": ((0.14, 0.19), (0.15, 0.3), (0.15, 0.2)),
}
_STEP_UM = 0.02


@dataclass(frozen=True, eq=False)
class SpinyDendrite:
    """Attributes
    ----------
    image, labels, synapse_labels : (Z, Y, X)
    centreline : (n, 3), in µm
    spines : DataFrame
        z_um, y_um, x_um of each origin, and the spine's ``shape``.
    synapses : DataFrame by label
        ``class``, and the row of its ``spine``, which is -1 on the shaft.
    """

    image: np.ndarray
    labels: np.ndarray
    synapse_labels: np.ndarray
    spacing: Triple
    centreline: np.ndarray
    length_um: float
    radius_um: float
    spines: pd.DataFrame
    synapses: pd.DataFrame


def spiny_dendrite(
    *,
    seed: int = 0,
    spacing: Sequence[float] = (0.05, 0.02, 0.02),
    length_um: float = 10.0,
    radius_um: float = 0.4,
    spines_per_um: float = 2.0,
    direction: Sequence[float] = (0.15, 0.35, 1.0),
    rounded: bool = False,
    smear_um: float = 0.0,
) -> SpinyDendrite:
    """A shaft that winds about ``direction``, with ends that are cut flat or ``rounded``.

    ``smear_um`` draws all of it out upward and downward, as a light microscope does. Its ends are
    then cut as seen from above.
    """
    rng, sides = np.random.default_rng(seed), check_spacing(spacing)
    line = _winding(rng, length_um, np.array(direction, float))
    sites = _sites(rng, line, radius_um, round(spines_per_um * length_um) + 3)
    spines = [_spine(rng, *site) for site in sites[3:]]
    reach = np.vstack([line, *(spine[1] for spine in spines)])
    smear, seen = np.array([smear_um, 0, 0]), np.array([not smear_um, 1, 1])
    corner = reach.min(axis=0) - radius_um - smear - 0.2 - rng.random(3) * sides
    shape = np.ceil((reach.max(axis=0) + radius_um + smear + 0.2 - corner) / sides).astype(int) + 1
    labels, synapse_labels = np.zeros(shape, np.uint8), np.zeros(shape, np.uint16)

    def ball(
        into: np.ndarray, centre: np.ndarray, radius: float, value: int, cut: bool = False
    ) -> None:
        at, half = (centre - corner) / sides, radius + smear
        box = box_between(at - half / sides, at + half / sides + 2, shape)
        z, y, x = (g * s + c for g, s, c in zip(np.ogrid[box], sides, corner, strict=True))
        depth = (z - centre[0]) * (radius / half[0])
        inside = depth**2 + (y - centre[1]) ** 2 + (x - centre[2]) ** 2 <= radius**2
        for end, before in (line[:2], line[:-3:-1]):
            inward = (before - end) * seen
            if cut and np.linalg.norm(centre - end) < 1.5 * radius:
                dz, dy, dx = z - end[0], y - end[1], x - end[2]
                inside &= dz * inward[0] + dy * inward[1] + dx * inward[2] >= 0
        into[box][inside] = value

    for centre in [*line[::3], line[-1]]:
        ball(labels, centre, radius_um, 1, cut=not rounded)
    for _, axis, neck, head in spines:
        for centre in axis:
            ball(labels, centre, neck, 1)
        ball(labels, axis[-1], head, 1)
    tips = [(a[-1] + (a[-1] - a[-2]) / np.linalg.norm(a[-1] - a[-2]) * h) for _, a, _, h in spines]
    for label, tip in enumerate([*tips, *(site[0] for site in sites[:3])], 1):
        ball(synapse_labels, tip, 0.11, label)
    synapse_labels[labels > 0] = 0
    origins = np.reshape([site[0] for site in sites[3:]], (-1, 3)) - corner
    table = pd.DataFrame(origins, columns=["z_um", "y_um", "x_um"]).assign(
        shape=[n[0] for n in spines]
    )
    synapses = pd.DataFrame(
        {
            "class": [ASYMMETRIC] * (len(spines) + 1) + [SYMMETRIC] * 2,
            "spine": [*table.index, -1, -1, -1],
        },
        pd.RangeIndex(1, len(sites) + 1, name="label"),
    )
    image = _micrograph(rng, labels, synapse_labels)
    return SpinyDendrite(
        image, labels, synapse_labels, sides, line - corner, length_um, radius_um, table, synapses
    )


def _winding(rng: np.random.Generator, length_um: float, direction: np.ndarray) -> np.ndarray:
    steps = round(length_um / _STEP_UM)
    along = np.linspace(0, length_um, steps)[:, None]
    sway = 0.5 * np.sin(2 * np.pi * (along / rng.uniform(6, 12, 2) + rng.random(2)))
    tangents = np.column_stack([sway, np.ones(steps)])
    tangents *= length_um / steps / np.linalg.norm(tangents, axis=1, keepdims=True)
    turn = Rotation.align_vectors([direction / np.linalg.norm(direction)], [(0, 0, 1)])[0]
    return np.vstack([np.zeros(3), np.cumsum(turn.apply(tangents), axis=0)])


def _sites(
    rng: np.random.Generator, line: np.ndarray, radius_um: float, count: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Places on the shaft's surface, no closer than two necks can be, and the way out from each."""
    sites: list[tuple[np.ndarray, np.ndarray]] = []
    for n in rng.integers(10, len(line) - 10, 50 * count):
        outward = np.cross(line[n + 1] - line[n], rng.normal(size=3))
        outward /= np.linalg.norm(outward)
        place = line[n] + radius_um * outward
        if len(sites) < count and all(np.linalg.norm(place - n[0]) > 0.45 for n in sites):
            sites.append((place, outward))
    return sites


def _spine(
    rng: np.random.Generator, origin: np.ndarray, outward: np.ndarray
) -> tuple[str, np.ndarray, float, float]:
    shape = str(rng.choice(list(_SHAPES), p=(0.55, 0.3, 0.15)))
    neck, height, head = (rng.uniform(*limits) for limits in _SHAPES[shape])
    lean = outward + rng.normal(0, 0.15, 3)
    steps = np.linspace(-0.05, height, int(height / 0.03) + 3)[:, None]
    return shape, origin + steps * lean / np.linalg.norm(lean), neck, head


def _micrograph(rng: np.random.Generator, labels: np.ndarray, synapses: np.ndarray) -> np.ndarray:
    """Pale cytoplasm in a dark membrane, with darker synapses."""
    image = np.empty(labels.shape, np.uint8)
    for z, inside in enumerate(labels > 0):
        grey = np.where(inside, 205, np.where(ndimage.binary_dilation(inside), 70, 150))
        noise = 12 * rng.standard_normal(inside.shape, np.float32)
        image[z] = np.clip(np.where(synapses[z] > 0, 40, grey) + noise, 1, 255)
    return image
