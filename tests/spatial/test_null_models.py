import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist

from napari_stereology import StereologyError, spatial
from napari_stereology.spatial._envelope import rank_test
from napari_stereology.spatial._kolmogorov import VALUES, compare_values

# The paper's average sample, and two diameters whose log-normal fit is the paper's.
BOX = ((0, 0, 0), (5.5, 4.58, 7.16))
SIZES_UM = np.exp([5.828 - 0.446, 5.828 + 0.446]) / 1000


def spheres(seed=0, n=170, box=BOX, **options):
    return spatial.simulate(n, box, null="rsa", seed=seed, **{"diameters_um": SIZES_UM} | options)


def clusters(seed):
    rng = np.random.default_rng(seed)
    parents = rng.uniform(-1, 8, (120, 3))
    return spatial.pattern(parents.repeat(6, axis=0) + rng.normal(0, 0.2, (720, 3)), BOX)


@settings(max_examples=20)
@given(st.integers(2, 200), st.sampled_from(["keep", "redraw"]), st.sampled_from([0.3, 5.0]))
def test_spheres_never_overlap_and_none_is_missing(n, rule, depth):
    found = spheres(n, n, ((-9, 3, 0), (depth - 9, 23, 20)), rule=rule)
    first, second = np.triu_indices(n, 1)
    assert len(found) == n
    assert found.window.in_box(found.points).all()
    assert np.all(2 * pdist(found.points) >= found.diameters_um[first] + found.diameters_um[second])


def test_keeping_sizes_preserves_them_and_the_papers_rule_does_not():
    big = ((0, 0, 0), (27.7, 27.7, 27.7))
    kept, redrawn = (spheres(0, 20000, big, rule=rule) for rule in ("keep", "redraw"))
    assert kept.diameters_um.mean() == pytest.approx(0.3752, abs=0.004)
    assert redrawn.diameters_um.mean() < 0.365
    assert set(spheres(sizes="resampled").diameters_um) == set(SIZES_UM)
    # Spheres do come into contact: the excluded space is no larger than it should be.
    equal = spatial.nearest_neighbours(spheres(0, 20000, big, diameters_um=[0.5]))
    assert equal["distance_um"].min() == pytest.approx(0.5, abs=0.001)


@pytest.mark.parametrize("rule", ["keep", "redraw"])
@pytest.mark.parametrize("size_um", [1.4, 375])
def test_spheres_that_cannot_fit_end_in_a_message(rule, size_um):
    with pytest.raises(StereologyError, match=r"do not fit: only \d+ of 170"):
        spheres(diameters_um=[size_um], rule=rule)


def ranked(curves):
    count = curves.shape[1]
    return rank_test(curves, np.arange(count), np.full(count, "G"), "chance", 0, 0.05)


@settings(max_examples=20)
@given(st.integers(0, 1000), st.sampled_from([3, 1000]))
def test_ranks_follow_their_definition(seed, levels):
    curves = np.random.default_rng(seed).integers(levels, size=(300, 6)).astype(float)
    curves[0, : seed % 4] = levels - 1
    ranks = stats.rankdata(curves, axis=0)
    words = [sorted(row) for row in np.minimum(ranks, 301 - ranks).tolist()]
    test = ranked(np.column_stack([curves, [np.nan, *range(299)]]))
    assert test.p_value == sum(word <= words[0] for word in words) / 300
    assert test.departure.any() == test.rejects
    assert np.isnan(test.low[-1])


def test_the_level_holds_for_random_points():
    """Each of 200 curves takes its turn as the data. benchmarks/spatial.py runs whole tests."""
    r = np.linspace(0, 1.2, 25)
    patterns = (spatial.simulate(170, BOX, seed=seed).points for seed in range(200))
    curves = np.array(
        [spatial.g_function(points, BOX, r, correction="none") for points in patterns]
    )
    rejected = [ranked(np.roll(curves, -n, axis=0)).rejects for n in range(200)]
    assert 0.03 <= np.mean(rejected) <= 0.05


def test_adsorption_is_told_from_randomness_but_not_from_itself():
    patterns = [spheres(seed, rule="redraw") for seed in range(20)]
    against_random = [spatial.pooled_test(p, simulations=99, seed=1) for p in patterns]
    assert np.mean([test.rejects for test in against_random]) >= 0.8
    assert "more regular than expected: G is too low" in str(against_random[0])
    own = [
        spatial.pooled_test(p, null="rsa", simulations=19, seed=n) for n, p in enumerate(patterns)
    ]
    # A true model is rejected once in twenty, and over three times only in 2% of such runs.
    assert sum("does not prove" in str(test) for test in own) >= 17
    assert spatial.pooled_test(patterns[:3], simulations=39).rejects


def test_points_that_lie_far_apart_on_the_faces_are_not_called_clustered():
    corners = 0.05 + 3.9 * np.indices((2, 2, 2)).reshape(3, -1).T
    points = corners + np.random.default_rng(0).uniform(-0.04, 0.04, corners.shape)
    words = str(
        spatial.envelope_test(points, ((0, 0, 0), (4, 4, 4)), function="GFL", simulations=99)
    )
    assert "more uneven than expected: F is too low" in words
    assert "clustered" not in words


def test_clusters_are_named_so_by_every_function_and_a_seed_repeats():
    points = clusters(0).points
    test, again, other = (
        spatial.envelope_test(points, BOX, function="GFL", simulations=39, seed=seed)
        for seed in (3, 3, 4)
    )
    assert test.p_value == 1 / 40
    for words in ("more clustered than expected: G is too high", "F is too low", "L is too high"):
        assert words in str(test)
    assert test.table.equals(again.table)
    assert not test.table.equals(other.table)
    assert "cannot give" in spatial.envelope_test(points, BOX, simulations=9).warnings[0]


def test_simulations_keep_out_of_the_mask():
    soma = np.zeros((11, 10, 15), bool)
    soma[1:10, 1:8, 2:11] = True
    masked = spatial.window(BOX, mask=soma, spacing=(0.5, 0.5, 0.5))
    assert masked.volume_um3 == pytest.approx(np.prod(BOX[1]) - soma.sum() / 8)
    found = spheres(box=masked, diameters_um=[0.05])
    assert not np.pad(soma, (0, 1))[tuple(np.rint(found.points * 2).astype(int).T)].any()
    options = {"function": "F", "simulations": 39}
    assert spatial.envelope_test(found.points, BOX, **options).rejects
    assert not spatial.envelope_test(found.points, masked, **options).rejects


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"null": "rsa"}, "needs the objects' diameters"),
        ({"null": "rsa", "diameters_um": [-1]}, "above zero"),
        ({"null": "poisson"}, "csr, rsa"),
        ({"simulations": 0}, "at least 1"),
        ({"seed": -1}, "seed"),
        ({"r": 0}, "must rise"),
        ({"r": 1e-6, "simulations": 19}, "nothing to test"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(StereologyError, match=message):
        spatial.envelope_test(spheres().points, BOX, **options)


def test_the_papers_table_3():
    expected, p_value = spatial.fisher_test([[704, 38], [43, 20]])
    assert expected.round(2).tolist() == [[688.54, 53.46], [58.46, 4.54]]
    assert p_value == pytest.approx(7.37e-10, rel=0.001)


def test_the_papers_log_normal_moments_and_the_choice_between_fits():
    assert spatial.lognormal_moments(5.828, 0.446) == pytest.approx((375.198, 30981.351), rel=1e-5)
    rng = np.random.default_rng(0)
    fit = spatial.fit_sizes([*rng.lognormal(5.828, 0.446, 1695) / 1000, 0, np.nan])
    assert (fit.mu + np.log(1000), fit.sigma) == pytest.approx((5.828, 0.446), abs=0.025)
    assert (fit.best, fit.warnings[0][:9]) == ("log-normal", "2 of 1697")
    assert spatial.fit_sizes(rng.gamma(3, 0.1, 1695)).best == "gamma"
    weibull = spatial.fit_sizes(0.4 * rng.weibull(3, 1695))
    assert weibull.best == "Weibull"
    assert weibull.table.loc["Weibull", ["shape", "scale_um"]].tolist() == pytest.approx(
        [3, 0.4], 0.05
    )


def test_the_p_values_of_the_papers_table_2_are_those_of_shifted_curves():
    printed = {
        "G": {3: 0.998, 4: 0.952, 5: 0.799, 8: 0.236, 9: 0.134, 10: 0.071, 11: 0.035, 13: 0.007},
        "K": {3: 0.994, 4: 0.906, 5: 0.699, 6: 0.468},
    }
    for function, p_values in printed.items():
        curve = np.arange(VALUES[function])
        for shift, p_value in p_values.items():
            assert compare_values(curve, curve + shift)[1] == pytest.approx(p_value, abs=5e-4)
    table = spatial.ks_comparison(spheres(), null="rsa")
    assert table["p_value"].min() > 0.2
    assert "no evidence" in table.attrs["warnings"][0]


def test_the_real_neighbour_table(data):
    points = np.loadtxt(data / "spatial/real_synapses.csv", delimiter=",", skiprows=1)[:, ::-1]
    box, classes = ((150, 900, 2800), (6050, 7600, 10200)), ["A"] * 717 + ["S"] * 19
    test = spatial.neighbour_table(spatial.pattern(points, box, classes=classes), permutations=9)
    assert test.observed.to_numpy().tolist() == [[460, 6], [10, 2]]


def test_classes_that_keep_apart_are_told_from_mixed_ones():
    points, r = spheres(n=300).points, np.linspace(0, 2, 9)
    sides = np.where(points[:, 2] < 2, "left", "right")
    apart = spatial.pattern(points, BOX, classes=sides)
    mixed = spatial.pattern(
        points, BOX, classes=[None, *np.random.default_rng(0).permutation(sides[1:])]
    )
    counts = dict(zip(*np.unique(sides, return_counts=True), strict=True))
    parts = [
        counts[a] * counts[b] * spatial.cross_k(apart, a, b, r) for a in counts for b in counts
    ]
    np.testing.assert_allclose(sum(parts), 300**2 * spatial.k_function(points, BOX, r))
    assert spatial.neighbour_table(apart, permutations=99).p_value == 0.01
    unsure = spatial.neighbour_table([mixed, mixed], permutations=99)
    assert "2 points have no class" in unsure.warnings[0]
    assert "does not prove" in str(spatial.neighbour_table(mixed, permutations=99))
    for difference in (False, True):
        options = {"difference": difference, "permutations": 39}
        assert "more segregated" in str(spatial.cross_k_test(apart, "left", "right", **options))
    with pytest.raises(StereologyError, match="The classes are left, right"):
        spatial.pattern(points, BOX, classes=sides, only="up")


def test_classes_given_at_random_are_rejected_once_in_twenty():
    points, rng, rejected = spheres(n=80).points, np.random.default_rng(0), np.zeros(2)
    for seed in range(60):
        found = spatial.pattern(points, BOX, classes=rng.permutation(["a", "b", "b", "b"] * 20))
        options = {"permutations": 19, "seed": seed}
        rejected += [
            spatial.cross_k_test(found, "a", "b", **options).rejects,
            spatial.neighbour_table(found, **options).p_value <= 0.05,
        ]
    # Three are expected, and over seven come in 1% of such runs.
    assert rejected.max() <= 7


def test_classes_are_shuffled_within_their_own_sample():
    """Samples that differ in their classes make like neighbours, but by no pattern of theirs."""
    samples = [spatial.pattern(spheres(n).points, BOX, classes=[n] * 170) for n in (0, 1)]
    test = spatial.neighbour_table(samples, permutations=19)
    assert (test.p_value, test.fisher_p_value < 1e-9) == (1, True)


def test_pooling_weights_samples_and_shuffles_whole_animals():
    small, large, r = spheres(n=50), spheres(n=200), np.linspace(0, 1, 11)
    k = [spatial.k_function(found.points, BOX, r) for found in (small, large)]
    pairs = (50**2 * k[0] + 200**2 * k[1]) / (50 * 49 + 200 * 199)
    np.testing.assert_allclose(spatial.pool([small, large], r=r).mean, pairs)
    g = [spatial.g_function(found.points, BOX, r, correction="none") for found in (small, large)]
    pooled = spatial.pool([small, large], function="G", correction="none", r=r)
    np.testing.assert_allclose(pooled.mean, (g[0] + 4 * g[1]) / 5)
    np.testing.assert_allclose([pooled.low, pooled.high], np.sort(g, axis=0))
    samples, groups = [make(n) for make in (spheres, clusters) for n in range(6)], "aaaaaabbbbbb"
    assert spatial.compare_groups(samples, groups, permutations=199).p_value < 0.02
    assert spatial.compare_groups(samples, "ab" * 6, permutations=199).p_value > 0.2
    few = spatial.compare_groups(samples, groups, animals="112233445566", permutations=199)
    assert 0.1 <= few.p_value < 0.2
    assert "cannot fall below 0.1" in few.warnings[-1]
    with pytest.raises(StereologyError, match="more than one group"):
        spatial.compare_groups(samples, groups, animals="112233345566")
