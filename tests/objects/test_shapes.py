import junctions
import numpy as np
import pytest

from napari_stereology import objects

SPACING = (0.02, 0.0037, 0.0037)


def test_simulated_junctions_get_their_shapes():
    right = [
        objects.measure_surfaces(
            junctions.junction(shape, SPACING, seed), spacing=SPACING, shapes=True
        )["proposed_shape"][1]
        == shape
        for shape in junctions.SHAPES
        for seed in range(100, 103)
    ]
    assert np.mean(right) >= 0.9


@pytest.mark.parametrize("angle", [0.2, 1.0, np.pi / 2])
def test_a_cap_has_its_perimeter_and_curvature(angle):
    radius = 0.2 / np.sin(angle)
    z, y, x = np.meshgrid(*(np.arange(-0.3, 0.3, n) for n in (0.01, 0.005, 0.005)), indexing="ij")
    along, across = 0.6 * z + 0.8 * y + radius - 0.1, np.hypot(0.8 * z - 0.6 * y, x)
    cap = (np.abs(np.hypot(along, across) - radius) < 0.015) & (np.arctan2(across, along) < angle)
    row = objects.measure_surfaces(cap, spacing=(0.01, 0.005, 0.005), shapes=True).iloc[0]
    assert row["perimeter_um"] == pytest.approx(2 * np.pi * 0.2, rel=0.06)
    assert row["curvature"] == pytest.approx((1 - np.cos(angle)) / 2, abs=0.03)
