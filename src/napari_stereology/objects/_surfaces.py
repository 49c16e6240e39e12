"""Objects' surfaces: meshes, and their areas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage

from .._blocks.arrays import Array, Progress, box_start, in_threads
from ..calibration._spacing import check_spacing
from ._apposition import sheet_of
from ._projection import deprojected
from ._runs import Runs, scan
from ._shapes import SHAPE_COLUMNS, shape_of


@dataclass(frozen=True, eq=False)
class Mesh:
    """Vertices (n, 3) as (z, y, x) in µm, and triangles (m, 3) that face outward."""

    vertices_um: np.ndarray
    faces: np.ndarray

    @property
    def area_um2(self) -> float:
        a, b, c = self.vertices_um[self.faces.T]
        return float(np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2)


def mesh(labels: Array, *, spacing: Sequence[float], progress: Progress | None = None) -> Mesh:
    """One mesh of all objects. ``labels`` may be Runs, and ``Runs.only`` chooses some."""
    runs, voxel_um = scan(labels), np.array(check_spacing(spacing))
    parts = list(in_threads(lambda n: _mesh_of(runs, n, voxel_um), runs.labels.tolist(), progress))
    return joined_meshes(parts)


def joined_meshes(parts: Sequence[Mesh]) -> Mesh:
    firsts = np.cumsum([0, *(len(part.vertices_um) for part in parts)])
    return Mesh(
        np.concatenate([np.empty((0, 3)), *(part.vertices_um for part in parts)]),
        np.concatenate(
            [np.empty((0, 3), int), *(p.faces + n for p, n in zip(parts, firsts, strict=False))]
        ),
    )


def measure_surfaces(
    labels: Array,
    *,
    spacing: Sequence[float],
    deproject: bool = False,
    shapes: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """By label: ``surface_um2``, ``apposition_um2`` and ``perforations``.

    The apposition surface is the sheet through the middle of a junction, without its holes.
    It has no meaning for an object that is not a sheet.

    ``deproject`` adds ``deprojected_volume_um3`` and ``deprojected_apposition_um2``, for
    outlines that take in all that lies in the depth of their section.

    ``shapes`` adds ``perimeter_um``, with the rims of holes; ``curvature``, from 0 for a flat
    sheet to 0.5 for a hemisphere; and ``proposed_shape``: macular, perforated, horseshoe or
    fragmented.
    """
    runs, voxel_um = scan(labels), np.array(check_spacing(spacing))

    def row(label: int) -> tuple[float | str, ...]:
        voxels = np.transpose(runs.indices(label))
        sheet = sheet_of(voxels, voxel_um)
        area_um2, holes = sheet.area_um2, len(sheet.holes_um2)
        corrected = deprojected(voxels, voxel_um, area_um2) if deproject else ()
        form = shape_of(sheet) if shapes else ()
        return _mesh_of(runs, label, voxel_um).area_um2, area_um2, holes, *corrected, *form

    names = ["surface_um2", "apposition_um2", "perforations"]
    if deproject:
        names += ["deprojected_volume_um3", "deprojected_apposition_um2"]
    if shapes:
        names += SHAPE_COLUMNS
    return pd.DataFrame(list(in_threads(row, runs.labels.tolist(), progress)), runs.labels, names)


def _mesh_of(runs: Runs, label: int, voxel_um: np.ndarray) -> Mesh:
    from skimage.measure import marching_cubes

    mask, box = runs.crop(label)
    depth = _depth_in_plane(np.pad(mask, ((1, 1), (2, 2), (2, 2))), voxel_um)
    vertices, faces, *_ = marching_cubes(depth, 0, gradient_direction="ascent")
    return Mesh((vertices + box_start(box) - (1, 2, 2)) * voxel_um, faces)


def _depth_in_plane(mask: np.ndarray, voxel_um: np.ndarray) -> np.ndarray:
    """Signed distance to each profile's outline.

    Its zero runs smoothly from one outline to the next, where the voxels themselves would
    make steps that overstate the area by up to half.
    """
    depth, shown = np.zeros(mask.shape, np.float32), mask.max(axis=(1, 2))
    half = voxel_um[1:].min() / 2
    for z in np.flatnonzero(shown):
        inside, outside = (
            ndimage.distance_transform_edt(m, voxel_um[1:]) for m in (mask[z], ~mask[z])
        )
        exact = np.where(mask[z], inside - half, half - outside)
        smooth = ndimage.gaussian_filter(exact, 0.8)
        # Smoothing must not drop a voxel, or thin parts would vanish.
        depth[z] = np.where(mask[z], np.maximum(smooth, half / 50), np.minimum(smooth, -half / 50))
    for z in np.flatnonzero(~shown):
        # An object ends half a section beyond its last profile, and its rim is rounded off.
        beside = [depth[n] for n in (z - 1, z + 1) if 0 <= n < len(mask) and shown[n]]
        inside = np.max([np.zeros(mask.shape[1:]), *beside], axis=0)
        depth[z] = -np.maximum(inside, np.clip(inside.max() / 2, half, voxel_um[0]))
    return depth
