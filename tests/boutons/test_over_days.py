from datetime import date

import numpy as np
import pandas as pd
import pytest
from boutons import daily
from boutons.scores import ZYX, noisy_repeats
from hypothesis import given
from hypothesis import strategies as st

from napari_stereology import StereologyError, boutons
from napari_stereology.boutons._days import as_days, in_order, like_spans

#: Table 1 of Gala et al., less the two boutons that they leave out: weight, volume, mitochondria.
TABLE_1 = np.array(
    [
        [13.5, 10.8, 1.98, 10.1, 8.65, 6.25, 5.57, 9.54, 1.99, 8.51, 10.8, 5.8, 4.23, 5.96, 2.85],
        [919, 779, 93, 998, 669, 219, 372, 632, 102, 456, 704, 308, 198, 229, 140],
        [189, 170, 0, 225, 139, 43, 27, 182, 0, 0, 161, 0, 0, 27, 0],
    ]
)


def test_a_true_turnover_of_a_fifth_is_found_though_fewer_events_are_certain():
    found = daily.over_one_span(np.random.default_rng(0), 30_000).loc["jump"]
    assert found["true"] == pytest.approx(0.2, abs=0.01)
    assert found["certain"] < 0.16
    assert found["corrected"] == pytest.approx(found["true"], rel=0.07)


@pytest.mark.parametrize("alpha", [0.24, 0.06])
def test_noise_alone_gives_no_turnover_even_if_it_is_less_than_stated(alpha):
    rates = boutons.turnover(noisy_repeats(20_000, 2, alpha, seed=1)).loc["turnover"]
    assert rates["expected"] / rates["boutons"] > 0.05
    assert rates["corrected_count"] / rates["corrected_boutons"] == pytest.approx(0, abs=0.005)


@pytest.mark.parametrize("schedule", ["every 4 days", "every 12 days", "uneven"])
def test_rates_per_day_and_survival_do_not_depend_on_the_schedule(schedule):
    found = daily.scored(80, 0.03, daily.SCHEDULES[schedule], seed=0)
    for part in ("", "first ", "new "):
        assert abs(found[f"{part}bias"]) < 0.1
        # 93%, less two standard errors of so few repeats.
        assert found[f"{part}coverage"] > 0.87


def test_a_rate_that_noise_swamps_gets_a_wide_interval_and_no_survival():
    days, rng = daily.SCHEDULES["daily"], np.random.default_rng(3)
    series = [daily.axons(0.005, days, rng)[0] for _ in range(30)]
    rates = pd.DataFrame(boutons.daily_rates(own, days).loc["turnover"] for own in series)
    assert (rates["count"] < 0).any()
    assert (rates["high"] > 0.005).all()
    new = pd.concat(boutons.survival(own, days).query("cohort == 'new'") for own in series)
    assert new["survival"].isna().mean() > 0.9


@pytest.mark.slow
def test_groups_that_differ_only_in_their_schedule_do_not_differ():
    found = daily.two_groups(400, seed=0)
    assert 0.025 < found["rejected"] < 0.075
    assert found["coverage"] > 0.93


def test_rates_by_hand():
    weights = 30.0 * np.array(
        [(1, 1, 1)] * 2 + [(1, 1, 0)] * 2 + [(1, 0, 0)] * 4 + [(0, 1, 0), (0, 1, 1)]
    )
    days = ["2025-02-27", "2025-03-01", "2025-03-03"]
    # Half of the 8, and then of the 6, go in two days.
    rates, hazard = boutons.daily_rates(weights, days, length_um=50), np.log(2) / 2
    assert rates["rate"]["eliminated"] == pytest.approx(hazard)
    assert rates["rate"]["added"] == pytest.approx(hazard * 2 / 7)
    assert rates["rate"]["added per µm"] == pytest.approx(2 / 50 * hazard)
    curves = boutons.survival(weights, days).set_index(["cohort", "day"])["survival"]
    assert curves.to_dict() == pytest.approx(
        {("first", 2): 0.5, ("first", 4): 0.25, ("new", 2): 0.5}
    )
    changes = boutons.changes_by_day(weights, days).set_index(["event", "day"])["rate"]
    assert changes["eliminated"].to_dict() == pytest.approx({2: 4 / 8, 4: 6 / 8})
    assert changes["added"].to_dict() == pytest.approx({2: 2 / 8, 4: 1 / 8})
    repeated = boutons.daily_rates(weights[:, [0, 1, 1, 2]], [0, 2, 2.03, 4], length_um=50)
    np.testing.assert_allclose(repeated, rates, rtol=1e-6)
    with pytest.raises(StereologyError, match="Hardly a bouton lasts"):
        boutons.daily_rates(weights[4:8], days)
    with pytest.raises(StereologyError, match="within a few hours"):
        boutons.daily_rates(weights, [0, 0.01, 0.02])


def test_axons_that_differ_widen_the_interval():
    weights = np.array([(30.0, 0)] * 40 + [(30, 30)] * 120)
    alike, unlike = (
        boutons.survival(weights, [0, 4], axons=names).iloc[0]
        for names in (np.arange(160) % 4, np.arange(160) // 40)
    )
    assert alike["survival"] == unlike["survival"] == pytest.approx(0.75)
    assert unlike["high"] - unlike["low"] > 3 * (alike["high"] - alike["low"])


@given(st.integers(0, 999), st.floats(0.1, 10))
def test_rates_scale_with_the_unit_of_time_and_lie_in_their_intervals(seed, factor):
    days = daily.SCHEDULES["uneven"]
    weights = daily.axons(0.02, days, np.random.default_rng(seed), sites=80)[0]
    rates, slower = (boutons.daily_rates(weights, days * n + 7) for n in (1, factor))
    np.testing.assert_allclose(slower["rate"] * factor, rates["rate"], rtol=1e-6)
    assert rates["rate"].between(rates["low"], rates["high"]).all()


def test_days_and_dates():
    assert as_days("3, 7;11.5", 3).tolist() == [0, 4, 8.5]
    assert as_days("2024-02-28 12:00 2024-03-01", 2).tolist() == [0, 1.5]
    assert as_days([date(2024, 1, 1), pd.Timestamp("2024-01-03")], 2).tolist() == [0, 2]
    assert as_days("20250330 20250403", 2).tolist() == [0, 4]
    assert in_order({"a": "10", "b": "9"}) == ["b", "a"]
    assert like_spans([4, 8, 4.2, 7, 0]).tolist() == [4.1, 8, 4.1, 7, 0]
    for text, words in (
        ("0 0,5", "3 days are given for 2"),
        ("01/02/2024, 05/02/2024", "year-month-day"),
        ("2024-13-01, 2024-12-01", "is no day"),
        ("250330 250403", "is no day"),
        ("0 nan", "is no day"),
        ("0, 2024-01-01", "mixed"),
        ("4, 0", "Time 1 is dated before time 0"),
    ):
        with pytest.raises(StereologyError, match=words):
            as_days(text, 2)


def test_the_checks_of_the_noise_pass_on_the_model_and_fail_off_it():
    sound, rng = noisy_repeats(600, 4, 0.24, seed=2), np.random.default_rng(0)
    noise = boutons.noise(sound)
    assert noise.warnings == ()
    by_weight = noise.checks.variance
    np.testing.assert_allclose(by_weight["variance"], 0.24 * by_weight["weight"], rtol=0.35)
    assert noise.checks.bias["ratio"].tolist() == pytest.approx([1, 1, 1], abs=0.03)
    faded = boutons.noise(sound * (1, 1, 1, 0.8))
    assert faded.checks.bias["ratio"][3] == pytest.approx(0.8, abs=0.03)
    assert "repeat 3 differ" in faded.warnings[0]
    true = 4 + sound[:, :1]
    level = boutons.noise(true**2 / 8 + rng.normal(0, 0.3, (600, 2)))
    assert "in step with the weight" in level.warnings[-1]
    wild = boutons.noise(true + 0.1 * np.sqrt(true) * rng.standard_t(3, (600, 2)))
    assert "not normal" in wild.warnings[0]


def test_the_papers_weights_go_with_its_volumes():
    weight, volume, mitochondria = TABLE_1
    places = pd.DataFrame(np.outer(np.arange(15), (0, 1, 3)), columns=ZYX)
    sizes = (places + np.array([1.5, 0.3, -0.3])).assign(volume_um3=volume / 1000, note=1)
    sizes["Volume less mitochondria"] = (volume - mitochondria) / 1000
    sizes.loc[15] = 0, 50, 50, 1, 1, 1
    related = boutons.relate(places.assign(weight=weight), sizes[::-1])
    assert related.fits["r"].round(2).tolist() == [0.93, 0.93]
    assert related.fits["slope"].iloc[0] == pytest.approx(np.polyfit(weight, volume / 1000, 1)[0])
    assert "x 50.0, y 50.0" in related.warnings[0]
    for words, table in (
        ("too few", sizes * 1000),
        ("no sizes", places),
        ("holds '1 µm3'", sizes.assign(area="1 µm3")),
        ("needs the column z_um", sizes.drop(columns="z_um")),
    ):
        with pytest.raises(StereologyError, match=words):
            boutons.relate(places.assign(weight=weight), table)
