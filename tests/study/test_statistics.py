"""scripts/validate.py runs the same simulations at length."""

import cohorts
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from napari_stereology import study
from napari_stereology.study._statistics.mixed import effects, fit_mixed
from napari_stereology.study._statistics.pairs import group_mean


def classed(name, group, counts, size=100.0, animal=None):
    """As a count gives them: a nested class is in its parent's count too."""
    totals = {"Density": sum(counts.values())}
    for kind, count in counts.items():
        for n in range(1, kind.count("/") + 2) if kind else ():
            key = f"Density: {'/'.join(kind.split('/')[:n])}"
            totals[key] = totals.get(key, 0) + count
    measures = tuple(
        study.Measure(
            k,
            "per µm³",
            n / size,
            None,
            n,
            size,
            "Density" * (":" in k),
            counts.get("", 0) * (":" not in k),
        )
        for k, n in totals.items()
    )
    return study.Sample(name, animal or name, group, {"count": study.Finding("", "", "", measures)})


def means(pooled, quantity):
    return pooled.only(quantity).groups.set_index("group")["mean"].to_dict()


FULL = {"asymmetric/spine": 60, "asymmetric/shaft": 30, "symmetric": 10}


@pytest.mark.parametrize(
    ("other", "is_left_out"),
    [
        ({"asymmetric": 90, "symmetric": 10}, True),
        ({"asymmetric/spine": 30, "asymmetric/shaft": 15, "asymmetric": 45, "symmetric": 10}, True),
        ({"AS": 90, "SS": 10}, True),
        ({"": 100}, True),
        ({"asymmetric/spines": 60, "asymmetric/shaft": 30, "symmetric": 10}, True),
        ({"asymmetric/Spine": 60, "asymmetric/shaft": 30, "symmetric": 10}, False),
        (
            {
                "Asymmetric / spine": 20,
                "asymmetric/spine": 40,
                "asymmetric/shaft": 30,
                "symmetric": 10,
            },
            False,
        ),
    ],
)
def test_what_was_not_scored_is_not_zero(other, is_left_out):
    samples = [classed(f"a{n}", "A", FULL) for n in range(4)]
    samples += [classed(f"b{n}", "B", other if n % 2 else FULL) for n in range(4)]
    pooled = study.pool(study.Study(tuple(samples)))
    assert means(pooled, "Density: asymmetric/spine") == pytest.approx({"A": 0.6, "B": 0.6})
    assert means(pooled, "Proportion: asymmetric/spine") == pytest.approx({"A": 2 / 3, "B": 2 / 3})
    assert means(pooled, "Ratio: asymmetric to symmetric") == pytest.approx({"A": 9, "B": 9})
    assert any("b1, b3" in warning for warning in pooled.warnings) == is_left_out


def test_a_class_that_was_looked_for_is_zero_and_still_counts_for_its_animal():
    rows = ({"asymmetric": 40}, {"asymmetric": 30, "symmetric": 10})
    pooled = study.pool(
        study.Study(tuple(classed(str(n), "", own, animal="m") for n, own in enumerate(rows)))
    )
    assert means(pooled, "Density: symmetric") == {"": 0.05}
    assert means(pooled, "Ratio: asymmetric to symmetric") == {"": 7}


def test_where_only_special_objects_are_marked_a_sample_may_have_none():
    rows = [{"asymmetric": 19, "asymmetric/perforated": 1}, {"asymmetric": 20}]
    pooled = study.pool(study.Study(tuple(classed(str(n), "", own) for n, own in enumerate(rows))))
    assert means(pooled, "Proportion: asymmetric/perforated") == {"": 0.025}


@given(st.lists(st.tuples(st.integers(0, 300), st.integers(1, 300)), min_size=2, max_size=6))
def test_an_interval_holds_its_mean_and_only_possible_values(pairs):
    count, size = np.sort(pairs, axis=1).T * 1.0
    for unit, most in (("per µm³", np.inf), ("proportion", 1)):
        animals = pd.DataFrame({"value": count / size, "count": count, "size": size})
        _, mean, _, low, high = group_mean(animals, unit)
        assert 0 <= low <= mean <= high <= most


def test_the_chi_square_is_that_of_the_pooled_table():
    counts = {"A": (8, 12, 15), "B": (20, 25, 19)}
    samples = (
        classed(f"{g}{n}", g, {"a": 100 - n, "s": n}) for g, own in counts.items() for n in own
    )
    row = study.pool(study.Study(tuple(samples))).only("Proportion: s").comparisons.iloc[0]
    chi_square = 600 * (35 * 236 - 64 * 265) ** 2 / (300 * 300 * 99 * 501)
    assert row["p_chi_square"] == pytest.approx(stats.chi2.sf(chi_square, 1))
    assert row["p_rank"] == pytest.approx(2 / 20)


def split_plot():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(np.ndindex(2, 4, 3), columns=["group", "animal", "layer"])
    cells["animal"] += 4 * cells["group"]
    return cells.assign(
        value=rng.normal(size=8)[cells["animal"]] + rng.normal(size=24) + cells["layer"]
    )


def test_a_balanced_mixed_model_is_the_split_plot_analysis_of_variance():
    from statsmodels.regression.linear_model import OLS

    cells = split_plot()
    group, layer, both = effects(cells, ["group", "layer"], on_logs=False)
    animals = cells.groupby("animal")["value"].mean().to_numpy()
    p = stats.ttest_ind(animals[:4], animals[4:]).pvalue
    assert group[3:6] == pytest.approx((1, 6, p), rel=1e-4)
    full, less = (
        OLS.from_formula(f"value ~ C(animal) + {n}", cells).fit()
        for n in ("C(layer) + I(group * layer) + I(group * layer**2)", "C(layer)")
    )
    assert both[2:5] == pytest.approx(
        ((less.ssr - full.ssr) / 2 / (full.ssr / 12), 2, 12), rel=1e-4
    )
    assert (group[1], layer[1]) == ("between animals", "within animals")


def test_an_unbalanced_fit_is_that_of_statsmodels():
    from statsmodels.regression.mixed_linear_model import MixedLM

    cells = split_plot().drop([0, 4, 5, 17])
    given = (
        cells["value"].to_numpy(),
        cells[["group", "layer"]].assign(one=1).to_numpy(float),
        cells["animal"].to_numpy(),
    )
    ours, theirs = fit_mixed(*given), MixedLM(*given).fit()
    np.testing.assert_allclose(ours.coefficients, theirs.fe_params, rtol=1e-3)
    assert ours.variance * ours.correlation == pytest.approx(theirs.cov_re[0, 0], rel=1e-2)


def test_the_variance_is_found_where_it_was_put():
    found = study.pool(cohorts.cohort(1, (60, 60), density=1.01)).variation("d0")
    assert (found.animals, found.stacks, found.counting) == pytest.approx(
        (0.2, 0.12, 0.1), abs=0.025
    )


def test_the_stated_power_is_that_of_welchs_test():
    rng, variation = np.random.default_rng(0), study.Variation(0.2, 0.12, 0.1)
    needed = variation.needed(-0.3)
    assert needed["animals"].is_monotonic_decreasing
    assert (
        variation.power(-0.3, animals=needed["animals"][3] - 1, stacks=3)
        < 0.8
        <= needed["power"][3]
    )
    for n in (3, 8):
        a, b = (
            rng.poisson(
                100
                * mean
                * cohorts.scatter(rng, 0.2, (4000, n, 1))
                * cohorts.scatter(rng, 0.12, (4000, n, 2))
            ).mean(axis=2)
            for mean in (1, 0.7)
        )
        found = (stats.ttest_ind(a, b, axis=1, equal_var=False).pvalue < 0.05).mean()
        assert variation.power(-0.3, animals=n, stacks=2) == pytest.approx(found, abs=0.05)


def test_a_layer_that_one_group_has_more_of_does_not_pass_for_a_difference():
    rng, samples = np.random.default_rng(0), []
    for group, layers in (("A", "2225"), ("B", "2555")):
        for animal, layer in ((n, layer) for n in range(5) for layer in layers):
            own = classed(
                f"{group}{animal}", group, {"": rng.poisson(200 if layer == "2" else 100)}
            )
            samples.append(
                study.Sample(
                    str(len(samples)), own.animal, group, own.findings, factors={"layer": layer}
                )
            )
    pooled = study.pool(study.Study(tuple(samples)))
    p = pooled.effects.set_index("effect")["p"]
    assert pooled.comparisons["p"][0] < 0.001
    assert p["layer"] < 0.001
    assert p["group"] > 0.05
    assert "not sampled alike in layer" in pooled.warnings[-1]
    assert pooled.levels["mean"].tolist() == pytest.approx([2, 1, 2, 1], rel=0.1)
    assert (
        pooled.contrasts["test"].tolist()
        == ["Welch's t-test"] * 2 + ["paired t-test, 5 animals"] * 2
    )


@pytest.mark.slow
def test_nulls_are_rejected_as_often_as_stated():
    found = cohorts.two_groups(1500, (6, 6)) | cohorts.mixed(
        1500, (4, 5), cohorts.LAYERS, lost=0.15
    )
    assert found.pop("chi-square on pooled counts") > 0.15
    for name, share in found.items():
        assert share >= 0.93 if name.startswith("interval") else 0.03 <= share <= 0.07, name
