import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from scipy import ndimage, optimize
from shapes import SPACING, seeds, tangles

from napari_stereology.objects import measure, scan
from napari_stereology.objects._drawing import fill
from napari_stereology.objects._pieces import split_pieces
from napari_stereology.objects._runs import rescan


def assert_like_simpleitk(labels):
    image = sitk.GetImageFromArray(labels.astype(np.uint16))
    image.SetSpacing(SPACING[::-1])
    itk = sitk.LabelShapeStatisticsImageFilter()
    itk.ComputeFeretDiameterOn()
    itk.Execute(image)
    table = measure(labels, spacing=SPACING)
    assert tuple(table.index) == itk.GetLabels()
    for label, row in table.iterrows():
        corner, size = np.reshape(itk.GetBoundingBox(label), (2, 3))[:, ::-1]
        moments = itk.GetPrincipalMoments(label)
        expected = {
            "voxels|^volume": (itk.GetNumberOfPixels(label), itk.GetPhysicalSize(label)),
            "^._um$": itk.GetCentroid(label)[::-1],
            "feret": itk.GetFeretDiameter(label),
            "moment": moments,
            "_min_": (corner - 0.5) * SPACING,
            "_max_": (corner + size - 0.5) * SPACING,
        }
        if moments[0] > 1e-9:
            expected["ellipsoid"] = itk.GetEquivalentEllipsoidDiameter(label)
        for columns, values in expected.items():
            np.testing.assert_allclose(row.filter(regex=columns), values, rtol=1e-5, atol=1e-12)
        if np.diff(moments).min() > 1e-7:
            theirs = np.reshape(itk.GetPrincipalAxes(label), (3, 3))[:, ::-1]
            ours = row.filter(like="axis").to_numpy().reshape(3, 3)
            np.testing.assert_allclose(np.abs((ours * theirs).sum(axis=1)), 1, rtol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_tangles_agree_with_simpleitk(seed):
    assert_like_simpleitk(tangles(seed))


def test_real_synapses_agree_with_simpleitk(vnc):
    assert_like_simpleitk(vnc[1])


@given(seeds)
def test_enclosing_sphere_against_a_general_optimiser(seed):
    labels = tangles(seed, count=3)
    for label, row in measure(labels, spacing=(3, 1, 2)).iterrows():
        points = np.argwhere(labels == label) * (3, 1, 2)
        holds = {"type": "ineq", "fun": lambda v, p=points: v[3] - ((p - v[:3]) ** 2).sum(axis=1)}
        best = optimize.minimize(
            lambda v: v[3], [*points.mean(0), 1e3], constraints=holds, tol=1e-10
        )
        assert row.enclosing_diameter_um**2 / 4 == pytest.approx(best.fun, rel=1e-5, abs=1e-6)
        assert row.feret_um <= row.enclosing_diameter_um <= row.feret_um * 1.5**0.5 + 1e-9


def test_a_voxel_a_line_a_plane_and_a_gap():
    labels = np.zeros((5, 9, 9), np.uint8)
    labels[0, 0, 0], labels[1, 2, 1:6], labels[2, :4, :5], labels[::4, 8, 8] = 1, 2, 3, 4
    table = measure(labels, spacing=(1, 1, 1))
    assert table.feret_um.tolist() == pytest.approx([0, 4, 5, 4])
    assert table.enclosing_diameter_um.tolist() == pytest.approx([0, 4, 5, 4])
    assert table.sections.tolist() == [1, 1, 1, 2]
    assert table.notna().all(axis=None)
    assert measure(labels * 0, spacing=(1, 1, 1)).columns.equals(table.columns)


@given(seeds)
def test_runs_follow_an_edit(seed):
    labels, box = tangles(seed), np.s_[2:5, 3:12, 4:9]
    before, old = scan(labels), labels.copy()
    labels[box] = tangles(seed + 1)[box]
    runs, changed = rescan(before, labels, [box])
    fill(rebuilt := np.zeros_like(labels), runs)
    np.testing.assert_array_equal(rebuilt, labels)
    assert changed >= {*old[old != labels], *labels[old != labels]} - {0}


@pytest.mark.parametrize("corners", [False, True])
@given(seed=seeds)
def test_pieces_are_scipys_components(seed, corners):
    mask = np.random.default_rng(seed).random((5, 8, 300)) < 0.12
    fill(pieces := np.zeros(mask.shape, int), split_pieces(scan(mask), corners=corners))
    np.testing.assert_array_equal(
        pieces, ndimage.label(mask, np.ones((3, 3, 3)) if corners else None)[0]
    )
