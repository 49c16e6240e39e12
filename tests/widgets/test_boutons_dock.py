import numpy as np
import pandas as pd
import pytest
from boutons.scores import SPACING, STRAIGHT, bare, straight_axon
from driver import LEFT, PLAIN
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest

from napari_stereology import io, samples

ZYX = ["z_um", "y_um", "x_um"]


def click_plot(user, plot, x, y):
    user.reveal(plot)
    across, up = plot.axes[0].transData.transform((x, y))
    QTest.mouseClick(plot, LEFT, PLAIN, QPoint(round(across), plot.height() - round(up)))
    user.settle()


def entry(menu, words):
    menu.aboutToShow.emit()
    return next(action for action in menu.actions() if words in action.text())


def test_events_noise_and_matches_on_the_sample(user, tmp_path):
    viewer, truth = user.viewer, samples.time_lapse()
    dock = user.dock("Boutons")
    assert "Open a stack" in dock.boutons.details.text()
    viewer.open_sample("napari-stereology", "time_lapse")
    user.settle()
    viewer.reset_view()
    user.press(dock.tracing.trace)
    for point in truth.traces[0][[0, -1]]:
        user.click_at(point)
    user.press(dock.tracing.find)
    user.tab(dock.tabs, "Turnover")
    user.press(dock.turnover.fold.header)
    user.click_row(dock.turnover.events, 0)
    changed = truth.boutons.query("fate != 'stable'")[ZYX].to_numpy()
    assert np.linalg.norm(changed - viewer.dims.point[1:], axis=1).min() < 1

    user.tab(dock.tabs, "Noise")
    user.press(dock.repeats.estimate)
    user.press(dock.repeats.use)
    assert 0.02 < dock.result.survey.alpha < 0.2
    assert dock.result.rates["shuffled"]["turnover"] == 0
    for view, words in (
        ("Bias between repeats", "differ from the first"),
        ("Normality of differences", "p = "),
    ):
        user.choose(dock.repeats.view, view)
        assert words in dock.repeats.verdict.text()

    user.tab(dock.tabs, "Days")
    assert dock.days.days.text() == "0, 0, 4, 8"
    rate = dock.result.over_days.daily["rate"]["turnover"]
    user.type(dock.days.days, "0 1 2")
    assert "3 days are given for 4" in dock.status.text()
    user.type(dock.days.days, "2025-01-01 2025-01-01 2025-01-09 2025-01-17")
    assert dock.days.headline.text() == f"Turnover {rate / 2:.2%} a day"
    user.choose(dock.days.view, "Survival")
    assert b"still there" in user.with_path(dock.export_figure, tmp_path / "s.svg").read_bytes()

    user.tab(dock.tabs, "Weights")
    user.choose(dock.weights.view, "Against sizes from EM")
    form = pd.read_csv(path := user.with_path(dock.weights.form, tmp_path / "em.csv"))
    user.with_path(dock.weights.load, path)
    assert "has no sizes" in dock.status.text()
    form = form.assign(volume_um3=form["weight"] / 10).rename(columns={"time": "Time"})
    form.to_csv(path, sep=";", decimal=",", index=False)
    user.choose(dock.tracing.time, f"Time {(form['Time'][0] + 1) % 4}")
    user.with_path(dock.weights.load, path)
    assert "r = 1.00" in dock.weights.details.text()
    assert dock.result.related.fits["slope"].item() == pytest.approx(0.1, rel=0.01)
    user.choose(dock.weights.view, "Results by threshold")
    assert (
        b"Threshold weight" in user.with_path(dock.export_figure, tmp_path / "t.svg").read_bytes()
    )

    # A wrong match, made and taken back.
    user.tab(dock.tabs, "Match")
    followed = dock.results.followed
    heavy = followed.boutons.query("time == 0")["position_um"][(followed.weights > 3).all(axis=1)]
    click_plot(user, dock.matching.plot, heavy.iloc[0], 1)
    user.press(dock.matching.part)
    assert len(dock.results.followed.weights) == len(followed.weights) + 1
    click_plot(user, dock.matching.plot, heavy.iloc[0], 0)
    click_plot(user, dock.matching.plot, heavy.iloc[0], 1)
    user.press(dock.matching.pin)
    assert len(dock.results.followed.weights) == len(followed.weights)
    user.key("U")
    assert len(dock.results.followed.weights) == len(followed.weights) + 1
    click_plot(user, dock.matching.plot, heavy.iloc[0], 0)
    click_plot(user, dock.matching.plot, heavy.iloc[0], 1)
    user.press(dock.matching.link)
    assert len(dock.results.followed.weights) == len(followed.weights)
    (axon,) = dock.results.editor.plan.axons
    assert (len(axon.links), len(axon.pins)) == (1, 0)

    rates = dock.result.rates
    table = pd.read_csv(user.with_path(dock.export, tmp_path / "boutons.csv"), low_memory=False)
    written = table.query("record == 'rate' and before == 0 and after == 3")
    assert written["rate"].tolist() == pytest.approx(rates["rate"].tolist())
    daily = table.query("record == 'rate per day' and name == 'turnover'")["rate"].item()
    assert daily == pytest.approx(dock.result.over_days.daily["rate"]["turnover"])
    finding = user.findings()["turnover"]
    assert finding.measures[0].count == rates["called"]["added"]
    assert all(file.startswith(b"\x89PNG") for file in finding.figures.values())


def test_editing_a_series_of_layers(user, tmp_path):
    viewer = user.viewer
    truth = samples.time_lapse(seed=4, axons=1, times=2, length_um=34, alpha=0)
    placing = {"scale": truth.spacing, "units": "um"}
    stack = truth.image[0] + 20
    first = viewer.add_image([stack, stack[:, ::2, ::2]], name="day 0", **placing)
    later = viewer.add_image(truth.image[1] + 20, name="day 4", translate=(0, 1, 2), **placing)
    dock = user.dock("Boutons")
    viewer.reset_view()
    page, tracing = dock.boutons, dock.tracing
    user.press(dock.source.fold.header)
    entry(dock.source.menu, "All").trigger()
    swc = tmp_path / "axon.swc"
    swc.write_text(
        "".join(
            f"{n + 1} 2 {x} {y} {z} 1 {n or -1}\n" for n, (z, y, x) in enumerate(truth.traces[0])
        )
    )
    user.with_path(entry(tracing.menu, "SWC"), swc)
    viewer.add_shapes([[(9, 5, 5), (9, 5, 90)]], shape_type="path", name="Astray", units="um")
    entry(tracing.menu, "Astray").trigger()
    user.press(tracing.find)
    assert "Axon 2: Left out" in dock.warnings.text()
    assert "outside the image" in dock.warnings.text()
    user.press(dock.options.header)
    user.press(dock.options.form["measures_offset"])
    lowered = dock.result.boutons["weight"].max()
    user.press(page.subtract)
    assert dock.result.boutons["weight"].max() > 1.1 * lowered
    assert not page.subtract.isVisible()

    def count():
        return (dock.result.boutons["weight"] > 2).sum()

    user.choose(tracing.time, "Time 0")
    assert (first.visible, later.visible) == (True, False)
    whole, length_um = count(), dock.result.by_time["length_um"][0]
    bouton = dock.result.boutons.query("time == 0").nlargest(1, "weight").iloc[0]
    at_um = bouton["position_um"]
    user.press(page.remove)
    user.click_at(bouton[ZYX])
    assert count() == whole - 2
    user.press(page.add)
    click_plot(user, page.plot, at_um, 1)
    assert count() == whole
    user.press(page.move)
    for x in (at_um, at_um + 0.4):
        click_plot(user, page.plot, x, 1)
    placed = dock.result.boutons.query("origin == 'by hand'")
    assert placed["position_um"].tolist() == pytest.approx([at_um + 0.4], abs=0.15)
    user.press(page.exclude)
    for x in (at_um - 2, at_um + 2):
        click_plot(user, page.plot, x, 1)
    assert count() == whole - 2
    assert dock.result.by_time["length_um"][0] == pytest.approx(length_um - 4, abs=0.4)
    for _ in range(3):
        dock.undo()
    user.key("U")
    assert count() == whole
    assert set(dock.result.boutons["origin"]) <= {"fitted", "filled"}

    points = viewer.layers["Boutons"]
    points.selected_data = {int(points.features["weight"].idxmax())}
    points.remove_selected()
    user.settle()
    assert count() == whole - 2 == (points.features["weight"] > 2).sum()

    # No result outlives what it rests on, even if that changes while it is being worked out.
    user.press(tracing.find, wait=False)
    assert user.sees(lambda: dock.jobs.busy)
    later.scale = (0.8, 0.3, 0.3)
    user.settle()
    assert dock.result is None
    assert "differ in voxel size" in page.details.text()
    assert "differ in voxel size" in user.findings()["boutons"].problem
    assert not len(points.data)
    viewer.layers.remove(later)
    user.settle()
    assert "has been closed" in page.details.text()
    entry(dock.source.menu, "None").trigger()
    user.settle()
    assert list(user.findings()) == ["boutons", "preparation"]
    finding = user.findings()["boutons"]
    assert finding.measures[0].size == pytest.approx(length_um, abs=1)

    # The work outlives the dock.
    before = dock.result.boutons
    user.close(dock)
    dock = user.dock("Boutons")
    page = dock.boutons
    pd.testing.assert_frame_equal(dock.result.boutons, before)

    # A plane in colour needs a channel and a size.
    viewer.layers.clear()
    plane = truth.image[0].mean(axis=0)
    viewer.add_image(np.stack([0 * plane, plane, 0 * plane], axis=-1) / plane.max(), rgb=True)
    user.settle()
    assert "3 channels" in page.details.text()
    user.choose(dock.source.channel, "2")
    assert "no voxel size" in page.details.text()
    user.type(dock.source.pixel, 0.26)
    user.press(dock.source.apply)
    assert dock.results.series.spacing[1:] == (0.26, 0.26)


def test_dated_files_crossings_and_terminaux(user, tmp_path):
    viewer, rng = user.viewer, np.random.default_rng(0)
    others = bare(np.array([[(8, -2, 17), (8, 15, 23)], [(8, 6.5, 35), (8, 14, 39)]]))
    image = straight_axon(np.array([10, 50, 60]), np.array([6, 5, 4]), 80) + 160 * others
    dock = user.dock("Boutons")
    for name in ("m1 2025-03-09.tif", "m1 2025-03-02.tif"):
        io.write_stack(tmp_path / name, rng.poisson(image).astype(np.uint16), spacing=SPACING)
        viewer.open(tmp_path / name, plugin="napari-stereology")
    user.settle()
    user.press(dock.source.fold.header)
    assert dock.study.question.isVisible()
    entry(dock.source.menu, "by date").trigger()
    user.settle()
    assert not dock.study.question.isVisible()
    viewer.reset_view()
    user.press(dock.tracing.trace)
    for point in STRAIGHT:
        user.click_at(point)
    user.press(dock.tracing.find)
    assert dock.result.days.tolist() == [0, 7]
    page, crossings = dock.boutons, dock.boutons.crossings
    assert crossings.table.frame["like a"].tolist() == ["crossing", "branch point"]
    length_um = dock.result.by_time["length_um"][0]
    user.click_row(crossings.table, 1)
    assert viewer.dims.point[2] == pytest.approx(35, abs=2)
    user.press(crossings.keep)
    assert dock.result.by_time["length_um"][0] == length_um
    user.press(crossings.exclude)
    assert not crossings.isVisible()
    counted = dock.result.by_time["boutons"][0]
    assert dock.result.boutons.query("time == 0 and weight > 3")["x_um"].round().tolist() == [
        10,
        50,
        60,
    ]
    assert dock.result.survey.warnings == ()

    user.press(page.terminaux)
    for point in ((7.2, 60), (11, 42), (3, 28), (3.2, 28)):
        user.click_at(point)
    assert dock.result.by_time["boutons"][0] == pytest.approx(counted - 1, abs=0.01)
    assert dock.result.terminaux[["time", "boutons"]].to_numpy().tolist() == [[0, 2]]
    user.choose(dock.tracing.time, "Time 1")
    user.press(page.none)
    assert dock.result.terminaux["boutons"].tolist() == [2, 0]
    found = user.findings()["boutons"].measures[-1]
    assert (found.quantity, found.value) == ("Terminaux density", pytest.approx(2 / 66, rel=0.03))


def test_another_animals_series_becomes_one_new_sample(user, tmp_path):
    dock, noise = user.dock("Boutons"), np.random.default_rng(0).poisson(9, (3, 4, 30, 30))
    for name, stack in zip(("a day0", "b day0", "b day4"), noise.astype(np.uint8), strict=True):
        io.write_stack(tmp_path / f"{name}.tif", stack, spacing=SPACING)
        user.viewer.open(tmp_path / f"{name}.tif", plugin="napari-stereology")
    user.choose(dock.source.inputs.image, "b day0")
    entry(dock.source.menu, "b day4").trigger()
    user.settle()
    user.press(dock.study.answers["New sample"])
    assert not dock.study.question.isVisible()
    assert [layer.name for layer in dock.results.series.layers] == ["b day0", "b day4"]
