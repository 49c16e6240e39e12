"""Sections that are lost, or thick."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapes import SPACING, seeds, tangles

from napari_stereology import counting, io, objects
from napari_stereology.cli import main
from napari_stereology.objects._drawing import as_labels
from napari_stereology.objects._splitting import split_mask, split_objects


def test_a_blank_section_leaves_the_real_count_as_it_was(vnc):
    _, labels, spacing = vnc
    mask, errors = labels > 0, []
    for z in range(1, len(mask) - 1):
        mask[z] = False
        found, warnings = split_objects(objects.scan(mask), spacing)
        mask[z] = labels[z] > 0
        errors.append(len(found.labels) / 50 - 1)
        assert f"section {z}," in warnings[0]
        assert found.voxels.sum() == pytest.approx(mask.sum(), rel=0.06)
    print(f"mean {np.mean(errors):+.1%}, from {min(errors):+.0%} to {max(errors):+.0%}")
    assert abs(np.mean(errors)) < 0.02


@given(seeds, st.integers(1, 7))
def test_bridging_keeps_every_voxel_and_adds_only_in_the_lost_section(seed, z):
    labels = tangles(seed)
    labels[z] = 0
    runs, _ = split_objects(objects.scan(labels), SPACING, [z])
    found = as_labels(runs)
    assert runs.voxels.sum() == np.count_nonzero(found)
    found[z] = 0
    np.testing.assert_array_equal(found > 0, labels > 0)
    assert all(len(np.unique(labels[found == n])) == 1 for n in runs.labels)


def columns():
    """Three columns of different heights, each cut by an empty section 5."""
    mask = np.zeros((12, 60, 60), np.uint8)
    for n, x in enumerate((15, 27, 39)):
        mask[3 - n : 8 + n, 25:31, x : x + 6] = 1
    mask[5] = 0
    return mask


def test_layers_of_a_test_pattern_are_not_a_lost_section():
    mask = columns()
    mask[:3] = mask[8:] = 0
    assert len(split_objects(objects.scan(mask), SPACING)[0].labels) == 6


def test_splitting_one_object_keeps_it_whole_across_a_lost_section():
    assert np.unique(split_mask(columns() > 0, SPACING, [5])).tolist() == [0, 1, 2, 3]


def test_the_shell_bridges_and_says_so_and_a_count_of_cut_labels_warns(tmp_path, capsys):
    io.write_stack(tmp_path / "a.tif", columns(), spacing=SPACING)
    command = ["measure", str(tmp_path / "a.tif"), "--split", "-o"]
    assert main([*command, str(tmp_path / "a.csv")]) == 0
    assert pd.read_csv(tmp_path / "a.csv").voxels.tolist() == [36 * 9, 36 * 7, 36 * 5]
    said = capsys.readouterr().err
    assert "section 5" in said
    assert "deprojected" in said
    assert main([*command, str(tmp_path / "b.csv"), "--lost-sections"]) == 0
    assert len(pd.read_csv(tmp_path / "b.csv")) == 6
    assert main([*command, str(tmp_path / "c.csv"), "--lost-sections", "11"]) == 2
    cut, _ = split_objects(objects.scan(columns()), SPACING, find_lost=False)
    count = counting.count(cut, counting.Brick((0, 0, 0), (0.5, 0.2, 0.4)), spacing=SPACING)
    assert "empty section 5" in count.warnings[-1]


def projected_disc(seed, spacing, across_um=0.2, thick_um=0.04):
    """A voxel is labelled if the disc meets it anywhere in the depth of its section."""
    rng, shape = np.random.default_rng(seed), np.array([8, 64, 64])
    normal = rng.normal(size=3)
    points = (np.moveaxis(np.indices(shape), 0, -1) - shape / 2 + rng.random(3)) * spacing
    mask = np.zeros(shape, bool)
    for depth in np.linspace(-0.5, 0.5, 21):
        at = points + np.array([depth * spacing[0], 0, 0])
        height = at @ normal / np.linalg.norm(normal)
        mask |= (abs(height) < thick_um / 2) & ((at**2).sum(axis=-1) - height**2 < across_um**2 / 4)
    return mask


def test_deprojected_sizes_of_discs_in_thick_sections():
    spacing, area_um2 = (0.05, 0.004, 0.004), np.pi * 0.1**2
    labels = np.hstack([projected_disc(seed, spacing) * (seed + 1) for seed in range(30)])
    plain = objects.measure(labels, spacing=spacing)
    sizes = objects.measure_surfaces(labels, spacing=spacing, deproject=True).join(plain).mean()
    volumes = sizes[["volume_um3", "deprojected_volume_um3"]] / (area_um2 * 0.04)
    areas = sizes[["apposition_um2", "deprojected_apposition_um2"]] / area_um2
    print(volumes, areas)
    assert volumes.iloc[1] == pytest.approx(1, abs=0.05)
    assert areas.iloc[1] == pytest.approx(1, abs=0.1)  # As for thin sections.
    assert "inflates" in plain.attrs["warnings"][0]
    assert not objects.measure(labels, spacing=(0.01, 0.004, 0.004)).attrs["warnings"]


def test_a_stray_voxel_does_not_hide_a_lost_section():
    mask = np.repeat(columns(), 2, axis=1)
    mask[5, 0, 0] = 1
    assert len(split_objects(objects.scan(mask), SPACING)[0].labels) == 4
