import numpy as np
import pandas as pd
import pytest
import simulation as sim
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats
from shapes import SPACING, faces, seeds, tangles, tiling

from napari_stereology import StereologyError, counting, objects
from napari_stereology.counting import Brick, count, reference_space
from napari_stereology.objects._voxels import VoxelSet

QUICK = (
    "One brick",
    "A brick of four sections",
    "Fold and drifting border",
    "Detector misses 30%, invents 20%",
)


@pytest.mark.parametrize(
    "case", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in sim.CASES]
)
def test_bias_coverage_and_width_on_known_tissue(case):
    # Coverage from so few repeats has an error of its own. scripts/validate.py runs 2000.
    table = sim.validate(case, repeats := 300)
    assert (table.bias.abs() < np.maximum(0.01, 3 * table.error)).all(), table
    assert (table.coverage >= 0.93 - 2 * np.sqrt(0.93 * 0.07 / repeats)).all(), table
    assert (table.width <= 1.4).all(), table


@given(seeds, st.tuples(*[st.integers(0, 5)] * 3))
def test_voxel_sets_agree_with_dense_masks(seed, margins):
    a, b = tangles(seed, count=3) > 0, tangles(seed + 1) > 0
    one, other = (VoxelSet.of_runs(objects.scan(mask)) for mask in (a, b))
    voxels = np.argwhere(np.ones(a.shape))
    wide = ndimage.maximum_filter(a, 2 * np.array(margins) + 1, mode="constant")
    np.testing.assert_array_equal(
        (~one.widened(margins) | other).holds(voxels), (~wide | b).ravel()
    )
    assert one.shared(other) == (a & b).sum()


@given(seeds, faces, st.sampled_from(sim.METHODS))
def test_a_region_and_the_rest_share_each_object(seed, exclude, method):
    labels, region = tangles(seed), np.random.default_rng(seed).random((9, 20, 22)) < 0.5
    whole = Brick((-1, -1, -1), (9, 9, 9), exclude)
    parts = [
        count(
            labels,
            whole,
            spacing=SPACING,
            method=method,
            space=reference_space(spacing=SPACING, region=part),
        )
        for part in (region, ~region)
    ]
    np.testing.assert_allclose(parts[0].weights + parts[1].weights, 1)
    assert parts[0].volume_um3 == pytest.approx(region.sum() * np.prod(SPACING))


@given(seeds, faces)
def test_sections_add_up_to_the_brick(seed, exclude):
    labels = tangles(seed)
    found = counting.compare(labels, tiling(seed, labels.shape, exclude), spacing=SPACING)
    profiles = [len(np.unique(section[section > 0])) for section in labels]
    assert found.by_section["frame"].tolist() == profiles
    assert found.by_section.sum()[list(sim.METHODS[1:])].tolist() == pytest.approx(
        [len(np.unique(labels)) - 1] * 3
    )
    assert found.table.density["frame"] == pytest.approx(
        sum(profiles) / (labels.size * 0.004 * 0.007)
    )


def test_lost_sections_stay_in_the_volume_and_borders_do_not():
    image = np.random.default_rng(0).integers(1, 255, (20, 60, 60))
    image[[0, 7, 12]] = 0
    image[:, :, :10] = 0
    space = reference_space(spacing=SPACING, hidden=counting.empty_borders(image), guard_um=0)
    result = count(image * 0, Brick((-1, -1, -1), (9, 9, 9)), spacing=SPACING, space=space)
    assert result.volume_um3 == pytest.approx((17 * 50 + 2 * 60) * 60 * np.prod(SPACING))


def marks_at(sections, **columns):
    return pd.DataFrame({"z_um": np.multiply(sections, 0.049), "y_um": 1.0, "x_um": 1.0, **columns})


def test_the_fractional_count_of_fiala_and_harris():
    # 195 whole objects, one with half its sections inside and one with 13 of 25 make their 196.02.
    marks = marks_at(
        [40] * 195 + [51, 51],
        first_section=[40] * 195 + [51, 39],
        last_section=[40] * 195 + [52, 63],
    )
    where = {"spacing": (0.049, 0.1, 0.4774), "shape": (70, 102, 12)}
    brick = Brick.from_voxels((20, 1, 1), (52, 101, 11), spacing=where["spacing"])
    result = counting.count_marks(marks, brick, method="fractional_sections", **where)
    assert (result.count, result.density_per_um3) == pytest.approx((196.02, 2.619), abs=5e-4)
    assert result.warnings == ()
    marks.loc[0, "first_section"] = 0
    assert (
        "cut off"
        in counting.count_marks(marks, brick, method="fractional_sections", **where).warnings[0]
    )
    with pytest.raises(StereologyError, match="first and last section"):
        counting.count_marks(marks_at([40]), brick, method="fractional_sections", **where)
    result = counting.count_marks(marks_at([19, 20, 51, 52]), brick, **where)
    assert result.weights.tolist() == [0, 1, 1, 0]
    assert "left out: 2" in result.warnings[0]


def test_ratios_are_the_right_way_up_with_exact_intervals():
    labels = np.zeros((3, 3, 42), np.uint8)
    labels[1, 1, 1:41] = range(1, 41)
    classes = {n: "a/x" if n <= 10 else "a" if n <= 32 else "s" for n in range(1, 41)}
    result = count(labels, Brick((-1, -1, -1), (9, 9, 9)), spacing=SPACING, classes=classes)
    low, high = stats.binomtest(8, 40).proportion_ci()
    share, odds = counting.ratio(result, "s"), counting.ratio(result, "s", "a")
    assert (share.value, *share.interval) == pytest.approx((0.2, low, high))
    assert (odds.value, *odds.interval) == pytest.approx((0.25, low / (1 - low), high / (1 - high)))
    assert counting.ratio(result, "a/x", "a").value == pytest.approx(10 / 32)


def test_mean_volume_does_not_favour_large_objects():
    rng, found = np.random.default_rng(0), []
    truth = np.mean([(rows[:, 3] - rows[:, 2]).sum() for rows in sim.shapes()]) * np.prod(
        sim.SPACING
    )
    for _ in range(200):
        runs = sim.draw(sim.germs(rng))
        volume = counting.mean_volume(count(runs, sim.BRICK, spacing=sim.SPACING), runs)
        found.append((volume.value, volume.interval[0] < truth < volume.interval[1]))
    mean, coverage = np.mean(found, axis=0)
    assert mean == pytest.approx(truth, rel=0.03)
    assert coverage > 0.9


def test_surface_per_volume_of_a_tube_that_runs_through_the_brick():
    z, y, _ = np.indices((24, 100, 60))
    spacing, synapses = (0.04, 0.01, 0.01), np.zeros(z.shape, np.uint8)
    tube = np.hypot((z - 11.7) * 0.04, (y - 50.2) * 0.01) < 0.3
    synapses[12, 20, 20:23] = 1, 2, 3
    result = count(
        synapses, Brick.from_voxels((2, 5, 10), (22, 95, 50), spacing=spacing), spacing=spacing
    )
    surface, area_um2 = counting.surface_density(result, tube), 2 * np.pi * 0.3 * 0.4
    assert surface.value == pytest.approx(area_um2 / (0.8 * 0.9 * 0.4), rel=0.04)
    assert counting.per_surface(result, surface).value == pytest.approx(3 / area_um2, rel=0.04)
