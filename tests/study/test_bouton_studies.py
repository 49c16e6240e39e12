"""The same axons, imaged on different schedules, from a table of samples to the report."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from napari_stereology import io, samples, study
from napari_stereology.cli import main
from napari_stereology.study._table import merged

TURNOVER = "Bouton turnover"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two animals whose stacks are the same, but twice as many days apart."""
    home = tmp_path_factory.mktemp("days")
    lapse = samples.time_lapse(seed=2, axons=1, times=3, length_um=45, changing=0.6)
    nodes = "".join(
        f"{n + 1} 2 {x} {y} {z} 1 {n or -1}\n" for n, (z, y, x) in enumerate(lapse.traces[0])
    )
    for animal in "ab":
        (home / f"{animal}.swc").write_text(nodes)
        for n, stack in zip((0, 4), lapse.image[::2], strict=True):
            io.write_stack(home / f"{animal} day{n}.tif", stack, spacing=lapse.spacing)
    last = lapse.boutons.query("time == 2 and brightness > 1")
    last.assign(volume_um3=last["brightness"] / 10).drop(columns="time").to_csv(home / "em.csv")
    (home / "t.csv").write_text(
        "name,animal,group,stack,later_stacks,axons,imaging_days,em_sizes\n"
        "a,a,WT,a day0.tif,a day4.tif,a.swc,,em.csv\n"
        "b,b,WT,b day0.tif,b day4.tif,b.swc,2025-01-01 2025-01-09,\n"
    )
    assert not main(["study", "new", str(home / "t.csv"), "--alpha", "0.1", "--exclude-crossings"])
    assert not main(["study", "run", str(home / "t.stereology")])
    return home


@pytest.fixture(scope="module")
def whole(folder):
    return study.read_study(folder / "t.stereology")


def values(pooled, quantity):
    return pooled.only(quantity).samples["value"].tolist()


def test_unlike_spans_are_pooled_apart_and_rates_per_day_together(whole):
    pooled = study.pool(whole)
    assert TURNOVER not in pooled.quantities
    assert values(pooled, f"{TURNOVER} over 4 days") == values(pooled, f"{TURNOVER} over 8 days")
    quick, slow = values(pooled, f"{TURNOVER} per day")
    assert quick == pytest.approx(2 * slow)
    assert slow > 0.01
    assert "unlike spans" in pooled.warnings[0]
    assert "every 4 to 8 days" in pooled.warnings[1]


def test_days_that_are_corrected_in_the_table_reach_the_results(whole):
    source = replace(whole.samples[1].source, days="0, 4.2")
    pooled = study.pool(again := study.run(whole.changed(1, source=source)))
    assert len(values(pooled, TURNOVER)) == 2
    assert pooled.warnings == ()
    curves = study.bouton_curves(again).set_index("curve")
    assert curves.loc["eliminated", ["day", "animals"]].tolist() == [4.1, 2]
    assert curves.loc["eliminated", "mean"] == pytest.approx(
        values(pooled, "Boutons eliminated")[0]
    )
    lost = values(pooled, "Boutons eliminated, corrected for noise")[0]
    assert curves.loc["survival of first boutons", "mean"] == pytest.approx(1 - lost)


@pytest.mark.parametrize(("days", "step"), [("0, 0.05, 0.5", 0.25), ("0, 4, 4.05", 4)])
def test_the_step_between_stacks_is_that_which_the_rates_have(whole, folder, days, step):
    source = whole.samples[1].source
    source = replace(source, files={**source.files, "stack 3": folder / "a day4.tif"}, days=days)
    alone = replace(whole, samples=(replace(whole.samples[1], source=source),))
    facts = study.run(alone).samples[0].findings["turnover"].facts
    assert facts["days between stacks"] == pytest.approx(step)


def test_the_protocol_and_the_sizes_reach_the_report(whole, folder, capsys):
    assert not main(["study", "run", str(folder / "t.stereology")])
    assert re.search(r"Bouton turnover per day\n.* traced ", capsys.readouterr().out)
    assert not main(["report", str(folder / "t.stereology"), "--figures", "none"])
    page, book = (folder / "t.html").read_text("utf-8"), folder / "t.xlsx"
    for words in ("α = 0.1 ", "seemed to cross", "on days 0, 8", "Boutons over days"):
        assert words in page
    assert pd.read_excel(book, "boutons Fits to EM")["r"].item() > 0.9
    assert set(pd.read_excel(book, "Boutons by day")["day"]) == {4, 8}


def test_a_sample_that_is_judged_otherwise_is_pointed_out(whole):
    own = whole.samples[1].findings
    other = replace(own["boutons"], facts={**own["boutons"].facts, "threshold": "3"})
    warnings = study.pool(whole.changed(1, findings={**own, "boutons": other})).warnings
    assert "the threshold of b is 3, but of others 2" in warnings[-1]


def test_series_without_days_pool_only_over_as_many_steps():
    def sample(name, steps, count):
        measure = study.Measure(
            TURNOVER, "per bouton", max(count, 0) / 50, None, count, 50, span=(steps, "steps")
        )
        return study.Sample(name, name[0], "", {"turnover": study.Finding("", "", "", (measure,))})

    rows = (("a1", 2, 5), ("a2", 2, -1), ("b1", 2, -2), ("c1", 6, 12))
    pooled = study.pool(study.Study(tuple(sample(*row) for row in rows)))
    assert pooled.quantities == [f"{TURNOVER} over 2 steps", f"{TURNOVER} over 6 steps"]
    np.testing.assert_allclose(pooled.animals["value"], [0.04, -0.04, 0.24])
    assert pooled.groups[["mean", "low"]].iloc[0].tolist() == [0, 0]
    assert "missing or wrong" in pooled.warnings[1]
    assert "In animal b," in pooled.warnings[2]


def test_a_corrected_list_of_later_stacks_replaces_the_earlier_one():
    def rows(later):
        table = pd.DataFrame([{"stack": "a.tif", "axons": "a.swc", "later_stacks": later}])
        return study.from_table(table).samples

    (sample,) = merged(rows("b.tif; c.tif"), list(rows("c.tif")))
    assert [path.name for path in sample.source.files.values()] == ["a.tif", "a.swc", "c.tif"]
