import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from napari_stereology import StereologyError, io
from napari_stereology.objects import measure_surfaces, mesh
from napari_stereology.objects._splitting import split_mask

SPACING = np.array((0.02, 0.0037, 0.0037))
TILTS = (0, 8, 25, 45, 70, 90)


def coordinates(tilt, seed=0):
    """(w, u, v) of each voxel, about a centre off the grid, with w tilted from the z axis."""
    rng, shape = np.random.default_rng([seed, tilt]), (30, 150, 150)
    points = (np.moveaxis(np.indices(shape), 0, -1) - np.divide(shape, 2) + rng.random(3)) * SPACING
    turn = Rotation.from_euler("yx", (tilt, rng.uniform(0, 360)), degrees=True)
    return np.moveaxis(points @ turn.as_matrix(), -1, 0)


def sheet(kind, tilt, radius, thickness):
    """A mask, the area of its middle surface, and its number of holes."""
    w, u, v = coordinates(tilt)
    across = np.hypot(u, v)
    if kind in ("disc", "ring"):
        hole = 0.45 * radius * (kind == "ring")
        mask = (abs(w) < thickness / 2) & (across < radius) & (across >= hole)
        return mask, np.pi * (radius**2 - hole**2), int(kind == "ring")
    angle = np.radians(45 if kind == "cap" else 85)
    sphere = radius / np.sin(angle)
    w = w + sphere * (1 + np.cos(angle)) / 2
    mask = (abs(np.hypot(across, w) - sphere) < thickness / 2) & (np.arctan2(across, w) < angle)
    return mask, 2 * np.pi * sphere**2 * (1 - np.cos(angle)), 0


@pytest.mark.parametrize("kind", ["disc", "ring", "cap", "deep cap"])
def test_apposition_area_at_any_tilt(kind):
    errors = []
    for radius, thickness in ((0.11, 0.03), (0.22, 0.05)):
        for tilt in TILTS:
            mask, area_um2, holes = sheet(kind, tilt, radius, thickness)
            found = measure_surfaces(mask, spacing=SPACING).iloc[0]
            errors.append(found.apposition_um2 / area_um2 - 1)
            assert found.perforations == holes
    print(f"{kind}: {min(errors):+.1%} to {max(errors):+.1%}")
    assert np.abs(errors).max() < 0.1


@pytest.mark.parametrize("radius", [0.08, 0.2])
def test_surface_of_a_ball(radius):
    found = measure_surfaces(np.linalg.norm(coordinates(0), axis=0) < radius, spacing=SPACING)
    print(f"ball: {found.surface_um2.item() / (4 * np.pi * radius**2) - 1:+.1%}")
    assert found.surface_um2.item() == pytest.approx(4 * np.pi * radius**2, rel=0.05)


def test_surface_of_tilted_discs():
    truth = 2 * np.pi * 0.2 * (0.2 + 0.05)
    masks = (sheet("disc", tilt, 0.2, 0.05)[0] for tilt in TILTS)
    errors = [measure_surfaces(m, spacing=SPACING).surface_um2.item() / truth - 1 for m in masks]
    print(f"disc surface: {min(errors):+.1%} to {max(errors):+.1%}")
    assert np.abs(errors).max() < 0.1


def test_specks_and_lines_have_finite_areas():
    labels = np.zeros((4, 9, 9), np.uint8)
    labels[0, 0, 0], labels[1, 2, 1:8], labels[:, 8, 8], labels[2, :4, :5] = 1, 2, 3, 4
    table = measure_surfaces(labels, spacing=SPACING)
    assert np.isfinite(table).all(axis=None)
    assert (table.surface_um2 > 0).all()


@pytest.mark.parametrize("suffix", ["stl", "obj", "ply"])
def test_meshes_are_closed_outward_and_in_micrometres(tmp_path, suffix):
    mask = np.linalg.norm(coordinates(0), axis=0) < 0.15
    io.write_mesh(path := tmp_path / f"a.{suffix}", mesh(mask, spacing=SPACING))
    loaded = trimesh.load(path)
    assert loaded.is_watertight
    assert loaded.volume == pytest.approx(4 / 3 * np.pi * 0.15**3, rel=0.03)
    assert loaded.center_mass[::-1] == pytest.approx(np.argwhere(mask).mean(0) * SPACING, abs=2e-3)


def test_splitting_finds_the_neck():
    w, u, v = coordinates(0)
    parts = split_mask(np.sqrt(w**2 + u**2 + (abs(v) - 0.09) ** 2) < 0.1, SPACING)
    assert {*np.unique(parts[v > 0.02]), *np.unique(parts[v < -0.02])} == {0, 1, 2}
    assert len(np.unique(parts[v > 0.02])) == len(np.unique(parts[v < -0.02])) == 2
    with pytest.raises(StereologyError, match="no neck"):
        split_mask(np.sqrt(w**2 + u**2 + v**2) < 0.1, SPACING)
