import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from shapes import SPACING, faces, seeds, tangles, tiling

from napari_stereology import StereologyError, calibration, objects
from napari_stereology.counting import Brick, count

METHODS = ("brick", "disector", "fractional", "fractional_sections")
INNER = Brick.from_voxels((2, 5, 6), (7, 15, 16), spacing=SPACING)


@given(seeds, faces, st.sampled_from(METHODS))
def test_weights_sum_to_one_over_tiling_bricks(seed, exclude, method):
    runs = objects.scan(tangles(seed))
    bricks = tiling(seed, runs.shape, exclude)
    total = sum(count(runs, brick, spacing=SPACING, method=method).weights for brick in bricks)
    np.testing.assert_allclose(total, 1)
    assert count(runs, bricks, spacing=SPACING, method=method).count == pytest.approx(len(total))


def weight_by_definition(mask, method):
    (z0, y0, x0), (z1, y1, x1) = (2, 5, 6), (7, 15, 16)
    z, y, x = np.nonzero(mask)
    if method == "disector":
        z, y, x = (axis[z == z.max()] for axis in (z, y, x))
    slab = (z >= z0) & (z < z1)
    rows = slab & (y >= y0) & (y < y1)
    inside = rows & (x >= x0) & (x < x1)
    in_frame = inside.any() and not (slab & (y >= y1)).any() and not (rows & (x >= x1)).any()
    if method == "fractional":
        return inside.mean()
    if method == "fractional_sections":
        return in_frame * len(set(z[slab])) / len(set(z))
    return in_frame and z.max() < z1


@given(seeds, faces, st.sampled_from(METHODS))
def test_weights_follow_the_written_rule(seed, exclude, method):
    labels = tangles(seed)
    expected = {n: float(weight_by_definition(labels == n, method)) for n in np.unique(labels)[1:]}
    # Mirroring the stack and the brick together must change nothing.
    low = np.array(exclude) == "low"
    start = np.where(low, np.subtract(labels.shape, (7, 15, 16)), (2, 5, 6))
    brick = Brick.from_voxels(start, np.add(start, (5, 10, 10)), spacing=SPACING, exclude=exclude)
    result = count(np.flip(labels, np.flatnonzero(low)), brick, spacing=SPACING, method=method)
    assert result.weights.to_dict() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("n", "sections", "density"),
    [(570, 93, 2.620), (185, 33, 2.397), (118, 33, 1.529), (198, 32, 2.645)],
)
def test_densities_of_fiala_and_harris(n, sections, density):
    spacing = (0.049, 0.1, 0.4774)  # 100 × 10 pixels make their frame of 47.74 µm².
    labels = np.zeros((sections + 2, 102, 12), np.uint16)
    labels[5, 1:-1, 1:-1].flat[:n] = np.arange(1, n + 1)
    brick = Brick.from_voxels((1, 1, 1), (sections + 1, 101, 11), spacing=spacing)
    result = count(labels, brick, spacing=spacing)
    assert result.density_per_um3 == pytest.approx(density, abs=5e-4)
    exact = stats.chi2.ppf([0.025, 0.975], [2 * n, 2 * n + 2]) / 2 / (47.74 * 0.049 * sections)
    assert result.interval == pytest.approx(exact)
    assert result.warnings == ()


def test_faces_on_voxel_centres_include_the_start_and_not_the_stop():
    labels = np.zeros((12, 12, 12), np.uint8)
    labels[3, 3, 3], labels[7, 5, 5] = 1, 2
    result = count(labels, Brick([3 * 0.1] * 3, [7 * 0.1] * 3), spacing=(0.1, 0.1, 0.1))
    assert result.weights.to_dict() == {1: 1, 2: 0}
    assert result.volume_um3 == pytest.approx(0.4**3)


def test_shrinkage_enters_once():
    labels = tangles(1)
    spacing = calibration.correct_shrinkage(SPACING, (0.9, 0.9, 0.9))
    brick = Brick.from_voxels((2, 5, 6), (7, 15, 16), spacing=spacing)
    before = count(labels, INNER, spacing=SPACING).density_per_um3
    assert before > 0
    assert count(labels, brick, spacing=spacing).density_per_um3 == pytest.approx(0.729 * before)


def test_classes_add_up_and_unnamed_objects_stay_visible():
    labels = np.zeros((9, 20, 22), np.uint8)
    labels[4, 8, 8:12], labels[0, 0, 0] = (1, 2, 3, 4), 5
    result = count(labels, INNER, spacing=SPACING, classes={1: "a", 2: "a", 3: "b", 5: "c"})
    assert result.by_class["count"].to_dict() == {"a": 2, "b": 1, "c": 0, "unclassified": 1}


@pytest.mark.parametrize("wrap", [np.asarray, lambda a: da.from_array(a, (2, 7, 9)), zarr.array])
def test_any_array_and_the_largest_labels(wrap):
    small = tangles(3)
    large = np.where(small > 0, np.uint64(2**64 - 20) + small, np.uint64(0))
    result, expected = (count(a, INNER, spacing=SPACING) for a in (wrap(large), small))
    assert result.weights.index.tolist() == [2**64 - 20 + n for n in expected.weights.index]
    assert result.weights.tolist() == expected.weights.tolist()


def test_zero_is_a_result():
    result = count(np.zeros((9, 20, 22), int), INNER, spacing=SPACING)
    assert (result.count, result.interval[0]) == (0, 0)
    assert result.interval[1] * result.volume_um3 == pytest.approx(-np.log(0.025))


def test_a_brick_past_the_edge_is_cut_to_the_stack_and_warned_of():
    labels = tangles(2)
    result = count(labels, Brick((-9, -9, -9), (9, 9, 9)), spacing=SPACING)
    assert result.volume_um3 == pytest.approx(labels.size * np.prod(SPACING))
    assert "reaches the stack's edge" in result.warnings[0]
    assert "touch the stack's edge" in result.warnings[1]


def test_a_binary_mask_and_a_grey_image_are_warned_of():
    grey = np.random.default_rng(0).integers(0, 255, (20, 40, 40))
    assert "grey image" in count(grey, INNER, spacing=SPACING).warnings[-1]
    mask = np.zeros((9, 20, 22), bool)
    mask[4, 8, 8:15:3] = True
    assert "mask" in count(mask, INNER, spacing=SPACING).warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"spacing": None}, "voxel size is not known"),
        ({"spacing": (0.05, 0, 1)}, "three positive"),
        ({"labels": np.zeros((20, 22), int)}, "single 2D section"),
        ({"labels": np.zeros((9, 20, 22))}, "whole numbers"),
        ({"labels": np.full((9, 20, 22), -1)}, "negative"),
        ({"bricks": Brick((0.01, 0, 0), (0.02, 1, 1))}, "thinner than one section"),
        ({"bricks": Brick((5, 5, 5), (6, 6, 6))}, "outside the stack"),
        ({"bricks": [INNER, INNER]}, "overlap"),
        ({"method": "guess"}, "no method"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(StereologyError, match=message):
        count(**{"labels": tangles(0), "bricks": INNER, "spacing": SPACING} | change)
