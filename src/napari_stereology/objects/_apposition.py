"""The synaptic apposition surface: the sheet through the middle of a junction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyvander2d
from scipy import ndimage

_MOST_POINTS = 400_000
# The sheet ends where the junction has thinned to this share of its usual thickness.
RIM = 0.4


@dataclass(frozen=True)
class _Sphere:
    """Unrolls a sphere about its pole onto a plane, so that a deep cap does not overhang."""

    centre: np.ndarray
    #: Negative where the pole lies below the centre.
    radius: float

    def unroll(self, points: np.ndarray) -> np.ndarray:
        w, u, v = ((points - self.centre) / self.radius).T
        across = np.hypot(u, v) + 1e-12
        arc = np.arctan2(across, w) / across
        return self.radius * np.column_stack([np.hypot(across, w) - 1, arc * u, arc * v])

    def roll(self, flat: np.ndarray) -> np.ndarray:
        w, u, v = np.moveaxis(flat / self.radius, -1, 0)
        angle = np.hypot(u, v)
        along = np.sinc(angle / np.pi)
        return (self.radius * (1 + w))[..., None] * np.stack(
            [np.cos(angle), along * u, along * v], -1
        )


@dataclass(frozen=True, eq=False)
class Sheet:
    """A junction unrolled onto a grid of square cells."""

    #: (rows + 1, columns + 1, 3) in µm.
    corners: np.ndarray
    step_um: float
    #: For each cell, as a share of the usual thickness.
    thickness: np.ndarray

    @cached_property
    def footprint(self) -> np.ndarray:
        return self.thickness > RIM

    @cached_property
    def normals(self) -> np.ndarray:
        """Of the footprint's cells, each as long as its cell's area."""
        first = self.corners[:-1, :-1]
        return np.cross(self.corners[1:, :-1] - first, self.corners[:-1, 1:] - first)[
            self.footprint
        ]

    @property
    def area_um2(self) -> float:
        return float(np.linalg.norm(self.normals, axis=-1).sum())

    @cached_property
    def holes_um2(self) -> np.ndarray:
        """Enclosed gaps that go right through. A thin spot is no perforation."""
        gaps, _ = ndimage.label(ndimage.binary_fill_holes(self.footprint) & ~self.footprint)
        open_ones = np.setdiff1d(gaps[self.thickness < 0.1], 0)
        return np.bincount(gaps.ravel())[open_ones] * self.step_um**2


def sheet_of(voxels: np.ndarray, voxel_um: np.ndarray) -> Sheet:
    points = _on_own_axes(_even_points(voxels, voxel_um))
    sphere = _nearest_sphere(points)
    flat = sphere.unroll(points)
    step = max(voxel_um.min(), np.ptp(flat[:, 1:], axis=0).max() / 300)
    sigma = max(0.3 * voxel_um.max(), 1.2 * step) / step
    edges = [
        np.arange(a.min() - 4 * sigma * step, a.max() + 5 * sigma * step, step) for a in flat.T[1:]
    ]
    thickness = ndimage.gaussian_filter(np.histogram2d(flat[:, 1], flat[:, 2], edges)[0], sigma)
    usual = np.median(thickness[thickness > 0.25 * thickness.max()])
    corners = np.meshgrid(*edges, indexing="ij")
    sheet = sphere.roll(np.stack([_middle(flat, *corners), *corners], axis=-1))
    return Sheet(sheet, float(step), thickness / usual)


def _even_points(voxels: np.ndarray, voxel_um: np.ndarray) -> np.ndarray:
    """Points that fill the voxels evenly, however thick the sections are."""
    parts = np.round(voxel_um / voxel_um.min()).astype(int).clip(1, 12)
    offsets = (np.indices(parts).reshape(3, -1).T + 0.5) / parts
    if len(voxels) * len(offsets) > _MOST_POINTS:
        offsets = offsets[len(offsets) // 4 :: max(len(offsets) // 2, 1)]
    return (voxels[:, None] + offsets).reshape(-1, 3) * voxel_um


def _on_own_axes(points: np.ndarray) -> np.ndarray:
    """Centred, with the direction of least extent first."""
    centred = points - points.mean(axis=0)
    return centred @ np.linalg.eigh(centred.T @ centred)[1]


def _nearest_sphere(points: np.ndarray) -> _Sphere:
    size = float(np.abs(points).max()) or 1.0
    scaled = points / size
    design = np.column_stack([np.ones(len(points)), scaled[:, 1:], (scaled**2).sum(axis=1)])
    _, du, dv, bend = np.linalg.lstsq(design, scaled[:, 0])[0]
    if abs(bend) < 0.1:
        # All but flat: a vast sphere leaves the points as they are.
        return _Sphere(np.array([-1e4 * size, 0, 0]), 1e4 * size)
    centre = np.array([1, -du, -dv]) / (2 * bend)
    radius = np.linalg.norm(scaled - centre, axis=1).mean()
    return _Sphere(centre * size, float(-np.sign(bend) * radius * size))


def _middle(flat: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """The height of the sheet over (u, v): a cubic through the points."""
    size = np.abs(flat[:, 1:]).max() or 1.0
    cubic = np.add.outer(range(4), range(4)).ravel() <= 3
    design = polyvander2d(flat[:, 1] / size, flat[:, 2] / size, (3, 3))[:, cubic]
    # A little ridge keeps a narrow ring or a line from tilting the sheet at random.
    normal = design.T @ design + 1e-4 * len(flat) * np.eye(design.shape[1])
    coefficients = np.linalg.solve(normal, design.T @ flat[:, 0])
    return polyvander2d(u / size, v / size, (3, 3))[..., cubic] @ coefficients
