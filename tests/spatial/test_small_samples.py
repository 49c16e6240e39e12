"""Pooling samples of few points, and distances in thin boxes."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from napari_stereology import StereologyError, spatial, study
from napari_stereology.spatial._reports import NamedPattern, Options, analyse
from napari_stereology.study._analyses.spatial import Analysed, _finding

BOX = ((0, 0, 0), (5, 6, 7))
R = np.linspace(0, 2, 41)
BALL_UM3 = 4 / 3 * np.pi * R**3


def random_samples(rng, count, density_per_um3=10 / 210):
    """Unequal boxes, each with a Poisson number of points."""
    samples = []
    for sides in rng.uniform(0.8, 1.2, (count, 3)) * BOX[1]:
        points = rng.random((rng.poisson(density_per_um3 * sides.prod()), 3)) * sides
        samples.append(spatial.pattern(points, ((0, 0, 0), sides), for_pooling=True))
    return samples


def test_pooled_pairs_are_unbiased_at_ten_points_a_sample():
    samples = random_samples(np.random.default_rng(0), 2500)
    k = spatial.pool(samples, r=R, animals=np.arange(2500) % 5)
    assert k.mean[-1] == pytest.approx(BALL_UM3[-1], rel=0.02)
    pcf = spatial.pool(samples[:800], function="pcf", r=R, animals=np.arange(800) % 5)
    assert pcf.mean[20:].mean() == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(("function", "correction"), [("G", "km"), ("F", "km")])
def test_samples_of_one_point_or_none_count_towards_g_and_f(function, correction):
    count = 1500 if function == "G" else 400
    samples = random_samples(np.random.default_rng(1), count, 0.015)
    assert {0, 1, 2} < set(map(len, samples))
    options = {"function": function, "correction": correction, "animals": np.arange(count) % 5}
    pooled = spatial.pool(samples, r=R[:31], **options)
    assert pooled.mean[30] == pytest.approx(-np.expm1(-0.015 * BALL_UM3[30]), abs=0.03)


@pytest.mark.parametrize("count", [4, 10])
def test_the_band_covers_random_points(count):
    rng = np.random.default_rng(count)
    curves = [spatial.pool(random_samples(rng, count), r=R[8::8]) for _ in range(150)]
    covered = np.mean([(c.low <= BALL_UM3[8::8]) & (BALL_UM3[8::8] <= c.high) for c in curves], 0)
    assert covered.min() >= 0.92
    # At 2 µm there are pairs enough for the band to be no wider than it need be.
    assert covered[-1] <= 0.99


def test_groups_that_differ_only_in_density_have_the_same_k():
    samples = [spatial.simulate(5 if n < 600 else 40, BOX, seed=n) for n in range(660)]
    groups, animals = ["few"] * 600 + ["many"] * 60, np.arange(660) // 20
    test = spatial.compare_groups(samples, groups, animals=animals, r=R[20:], permutations=99)
    assert test.p_value > 0.05


def test_a_rare_class_mixed_at_random_has_the_same_k_as_its_cross_k():
    found = spatial.pattern(spatial.simulate(60, BOX).points, BOX, classes=["a"] * 6 + ["b"] * 54)
    test = spatial.cross_k_test(found, "a", "b", difference=True, r=R)
    assert abs(test.expected[-1]) < 0.05 * BALL_UM3[-1]


def test_every_pooled_analysis_takes_empty_samples():
    rng = np.random.default_rng(0)
    samples = []
    for k, n in enumerate((0, 1, 2, 30, 40, 3, 25, 0)):
        marks = {"classes": (["a", "b"] * n)[:n], "diameters_um": np.full(n, 0.3)}
        found = spatial.pattern(rng.random((n, 3)) * BOX[1], BOX, for_pooling=True, **marks)
        samples.append(NamedPattern(str(k), found, "", "ab"[k % 2]))
    for function in ("G", "F", "L", "pcf"):
        for analysis in ("curves", "test", "neighbours"):
            report = analyse(analysis, samples, Options(function, null="rsa", simulations=3))
            assert "0, 1, 7: The box holds no pair of points." in report.warnings
    with pytest.raises(StereologyError, match="Too few points"):
        spatial.pool([sample.pattern for sample in samples[:2]])
    with pytest.raises(StereologyError, match="40 points lie outside"):
        spatial.pattern(samples[4].pattern.points * 1000, BOX, for_pooling=True)


def tissue(kind):
    box, rng = ((0, 0, 0), (12, 50, 50)), np.random.default_rng(0)
    if kind == "clustered":
        parents = spatial.simulate(6000, box).points
        return parents.repeat(5, axis=0) + rng.normal(0, 0.25, (30000, 3))
    return spatial.simulate(30000, box, null=kind, diameters_um=[0.6]).points


@pytest.mark.parametrize("kind", ["csr", "rsa", "clustered"])
def test_the_corrected_distance_does_not_depend_on_the_depth(kind):
    points = tissue(kind)
    distances = KDTree(points).query(points, 2)[0][:, 1]
    for depth in (1, 2, 5):
        found = spatial.pattern(points, ((3, 3, 3), (3 + depth, 47, 47)))
        mean, truth = spatial.mean_nearest_distance(found), distances[found.rows]
        assert mean.mean_um == pytest.approx(truth.mean(), rel=0.03)
        assert depth == 1 or mean.sd_um == pytest.approx(truth.std(), rel=0.1)
        if kind == "csr":
            assert mean.mean_um == pytest.approx(0.554, rel=0.03)
            assert mean.kept_mean_um == pytest.approx({1: 0.29, 2: 0.46, 5: 0.53}[depth], abs=0.02)
            assert any("too thin" in warning for warning in mean.warnings) == (depth == 1)


def test_a_study_never_mixes_the_two_means():
    papers, corrected = "Nearest-neighbour distance", "Edge-corrected nearest-neighbour distance"
    found = spatial.simulate(800, ((0, 0, 0), (2, 20, 20)))
    sample, mean = NamedPattern("new", found, ""), spatial.mean_nearest_distance(found)
    new = _finding({"Nearest": Analysed([sample], analyse("nearest", [sample], Options()))}, "")
    saved = study.Finding("Spatial statistics", "", "", (study.Measure(papers, "µm", 0.44),))
    both = (
        study.Sample("new", "1", "a", {"spatial": new}),
        study.Sample("saved", "2", "b", {"spatial": saved}),
    )
    pooled = study.pool(study.Study(both))
    values = pooled.samples.groupby("quantity")["value"].agg(list)
    assert pooled.quantities[1:] == [corrected, papers]
    assert (values[corrected], values[papers]) == ([mean.mean_um], [mean.kept_mean_um, 0.44])
    assert "is missing for saved" in pooled.warnings[0]
    assert "shorter in thinner stacks" in pooled.warnings[1]


def test_a_pool_says_where_its_boxes_are_too_thin_for_the_distances():
    rng, sides = np.random.default_rng(2), (1, 6, 7)
    samples = [spatial.pattern(rng.random((60, 3)) * sides, ((0, 0, 0), sides)) for _ in range(3)]
    assert not spatial.pool(samples, r=1).warnings
    far = spatial.pool(samples, r=R)
    # Pairs further apart in z than the box is deep are missed, which is 5/16 of this ball.
    assert far.mean[-1] == pytest.approx(BALL_UM3[-1] * 11 / 16, rel=0.1)
    (warning,) = far.warnings
    assert warning.startswith("Beyond 1 µm")
    named = [NamedPattern(str(n), own, "") for n, own in enumerate(samples)]
    assert analyse("curves", named, Options("K", r_max_um=2)).warnings == (warning,)
