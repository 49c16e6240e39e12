from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from napari_stereology import StereologyError, study
from napari_stereology.cli import main


def sample(animal, group, count, size, name="s", **classes):
    measures = [study.Measure("Density", "per µm³", count / size, None, count, size)]
    measures += [
        study.Measure(k, "per µm³", n / size, None, n, size, "Density") for k, n in classes.items()
    ]
    finding = study.Finding(
        "Count", "<i>summary</i>", "Seed 7.", tuple(measures), warnings=("Mind <this>.",)
    )
    return study.Sample(name, animal, group, {"count": finding})


def two_groups():
    counts = {"WT": (10, 12, 17), "KO": (20, 26, 23, 30)}
    return study.Study(tuple(sample(f"{g}{n}", g, n, 10) for g, own in counts.items() for n in own))


def test_an_animal_is_its_sum_over_its_sum_however_it_is_spelt():
    samples = (
        sample("M1", "WT", 10, 1, rare=5),
        sample(" m1", "wt ", 10, 9),
        sample("", "WT", 9, 1, "x"),
    )
    pooled = study.pool(study.Study(samples))
    assert pooled.animals.set_index("quantity")["value"].to_dict() == {"Density": 2, "rare": 0.5}
    assert "No animal is given for x" in pooled.warnings[0]


def test_groups_are_compared_by_welchs_test_on_animals():
    pooled = study.pool(two_groups())
    wt, ko = np.array([1, 1.2, 1.7]), np.array([2, 2.6, 2.3, 3])
    a, b = wt.var(ddof=1) / 3, ko.var(ddof=1) / 4
    freedom, row = (a + b) ** 2 / (a**2 / 2 + b**2 / 3), pooled.comparisons.iloc[0]
    assert (row["group"], row["difference"]) == ("KO", pytest.approx(1.175))
    assert row["p"] == pytest.approx(2 * stats.t.sf(1.175 / np.sqrt(a + b), freedom))
    assert pooled.groups["high"][0] == pytest.approx(1.3 + 4.302653 * np.sqrt(a))


def test_many_samples_of_few_animals_do_not_make_a_difference_up():
    rng, samples = np.random.default_rng(0), []
    for animal in range(8):
        # Each of 200 quantities is a study of its own, in which the groups do not differ.
        rates = rng.gamma(16, 200 / 16, 200)
        for _ in range(5):
            measures = [
                study.Measure(str(k), "", n, None, n, 1) for k, n in enumerate(rng.poisson(rates))
            ]
            findings = {"count": study.Finding("", "", "", tuple(measures))}
            samples.append(study.Sample("", str(animal), "AB"[animal % 2], findings))
    tests = study.pool(study.Study(tuple(samples))).comparisons
    assert len(tests) == 200
    assert 0.01 < (tests["p"] < 0.05).mean() < 0.08


def test_an_animal_in_two_groups_is_never_guessed_at():
    counts = {"L2": (10, 20, 30), "L5": (12, 21, 33)}
    both = study.Study(
        tuple(sample(str(k), g, n, 1) for g, own in counts.items() for k, n in enumerate(own))
    )
    assert study.pool(both).comparisons.empty
    assert "several groups" in study.pool(both).warnings[0]
    row = study.pool(replace(both, paired=True)).comparisons.iloc[0]
    assert row["p"] == pytest.approx(2 * stats.t.sf(2 * np.sqrt(3), 2))


def test_cautions_know_an_animal_and_a_group_by_the_spellings_that_pooling_does():
    def is_in_several(*names):
        samples = tuple(sample(animal, group, 10, 1) for animal, group in names)
        return any("several groups" in own for own in study.pool(study.Study(samples)).warnings)

    # A name from a file on a Mac has its accent as a sign of its own.
    assert is_in_several(("K\u00e4the", "WT"), ("Ka\u0308the", "KO"))
    assert not is_in_several(("m1", "gel\u00e4hmt"), ("m1", "gela\u0308hmt"))


def test_three_groups_get_holms_correction():
    third = tuple(sample(f"x{n}", "Het", n, 10) for n in (14, 19, 18))
    tests = study.pool(study.Study(two_groups().samples + third)).comparisons.sort_values("p")
    assert tests["p_holm"].tolist() == pytest.approx(
        np.maximum.accumulate(tests["p"] * [3, 2, 1]).tolist()
    )


def test_the_report_keeps_names_as_text(tmp_path, capsys):
    whole = two_groups().changed(0, name="=1+1").changed(1, name="<b>x</b>", group="$a_$")
    study.write_study(path := tmp_path / "s.stereology", replace(whole, blind=True))
    assert main(["report", str(path)]) == 2
    assert "--unblind" in capsys.readouterr().err
    assert main(["report", str(path), "--unblind"]) == 0
    page = (tmp_path / "s.html").read_text("utf-8")
    for words in (
        "&lt;b&gt;x&lt;/b&gt;",
        "Mind &lt;this&gt;.",
        "Seed 7.",
        "KO minus WT",
        "numpy",
        "data:image/svg+xml",
    ):
        assert words in page
    assert not any(words in page for words in ("<b>x", "<i>", "http://", "https://", "<script"))
    sheets = pd.read_excel(tmp_path / "s.xlsx", None)
    assert sheets["Samples"]["sample"].tolist()[:2] == ["=1+1", "<b>x</b>"]
    assert sheets["Groups"]["mean"].tolist() == pytest.approx(
        study.pool(whole).groups["mean"].tolist()
    )
    with pytest.raises(StereologyError, match="no result yet"):
        study.write_report(tmp_path / "a.html", study.Study((study.Sample("a"),)))


def test_a_sample_that_is_not_classed_yet_does_not_pool_as_zero():
    classed, waiting = sample("M1", "", 8, 10, asymmetric=8), sample("M1", "", 8, 10, "new")
    (whole,) = waiting.findings["count"].measures
    findings = {"count": study.Finding("", "", "", (replace(whole, unsorted=8),))}
    pooled = study.pool(study.Study((classed, replace(waiting, findings=findings))))
    assert pooled.animals.set_index("quantity")["value"].to_dict() == {
        "Density": 0.8,
        "asymmetric": 0.8,
    }
    assert "counted in new has been given" in pooled.warnings[0]


def test_dendrites_on_which_only_spines_were_marked_do_not_pool_as_without_shaft_synapses():
    def traced(name, spines, on_shaft, group="WT"):
        counts = {"origins": spines + on_shaft, "spine": spines, "shaft synapse": on_shaft}
        measures = tuple(
            study.Measure(
                f"Per length: {kind}",
                *("per µm", count / 20, None, count, 20),
                part_of="Per length: origins" * (kind != "origins"),
            )
            for kind, count in counts.items()
            if count
        )
        return study.Sample(name, name, group, {"dendrite": study.Finding("", "", "", measures)})

    samples = traced("whole", 40, 10), traced("spines", 40, 0), traced("short", 5, 0)
    pooled = study.pool(study.Study(samples))
    values = pooled.animals.set_index(["quantity", "animal"])["value"]
    assert values["Per length: shaft synapse"].to_dict() == {"whole": 0.5, "short": 0}
    assert set(values["Per length: origins"].index) == {"whole", "short"}
    assert values["Per length: spine", "spines"] == 2
    assert any("dendrites of spines" in n for n in pooled.warnings)
    few = traced("one", 40, 1, "KO"), traced("none", 40, 0, "KO")
    groups = study.pool(study.Study(samples + few)).only("Per length: shaft synapse").groups
    assert groups.set_index("group").loc["KO", "mean"] == pytest.approx(0.025)
