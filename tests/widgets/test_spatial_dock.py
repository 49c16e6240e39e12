from threading import Event

import numpy as np
import pandas as pd
import pytest
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

from napari_stereology import spatial
from napari_stereology.study._work.settings import SpatialSettings
from napari_stereology.widgets._bridge.layers import annotate

NAME = "Spatial statistics"


def answer_nm():
    question = QApplication.activeModalWidget()
    if question is None:
        return QTimer.singleShot(20, answer_nm)
    for box in question.units:
        box.setCurrentText("nm")
    question.ok.click() if question.ok.isEnabled() else question.reject()


def test_real_synapses_from_file_to_figure(user, data, tmp_path):
    dock = user.dock(NAME)
    tabs, inputs = dock.tabs, dock.inputs
    assert "Open table" in dock.readout.details.text()
    QTimer.singleShot(20, answer_nm)
    user.with_path(inputs.open, next((data / "spatial/espina_export").glob("*.xls")))
    assert "extent of the points" in dock.readout.warnings.text()
    for boxes, corner in zip(inputs.corners, [(0.15, 0.9, 2.8), (6.05, 7.6, 10.2)], strict=True):
        for box, value in zip(boxes, corner, strict=True):
            user.type(box, value)
    assert "736 points in 292.5 µm³, or 2.52 per µm³. 514 points lie outside" in inputs.count.text()
    tabs.form["simulations"].setValue(19)
    user.press(tabs.run["Test"])
    assert "more regular than expected: G is too low" in dock.readout.details.text()
    assert (
        b"envelope" in user.with_path(dock.readout.export_figure, tmp_path / "a.svg").read_bytes()
    )
    written = pd.read_csv(user.with_path(dock.readout.export_curves, tmp_path / "a.csv"))
    np.testing.assert_allclose(written["high"], dock.result.table["high"])
    first = dock.result.table
    user.choose(tabs.form["null"], "Random spheres (RSA)")
    assert dock.result is None
    user.press(tabs.spheres)
    assert "its unit" in dock.status.text()
    user.choose(tabs.form["null"], "Random points (CSR)")
    user.close(dock)
    dock = user.dock(NAME)
    user.press(dock.tabs.run["Test"])
    assert dock.result.table.equals(first)


def test_labels_in_the_counting_brick_never_show_a_stale_result(user):
    viewer, data = user.viewer, np.zeros((20, 40, 40), np.uint8)
    voxels = np.indices((3, 4, 4)).reshape(3, -1).T * (3, 6, 6) + (7, 10, 10)
    for x in (0, 1):
        data[tuple((voxels + np.array([0, 0, x])).T)] = np.arange(1, 49)
    data[10, 1, 1] = 60
    features = {"index": [1], "review": ["proposed"]}
    placing = {"scale": (0.2, 0.1, 0.1), "translate": (2, 3, 4), "units": "um"}
    labels = viewer.add_labels(data, features=features, **placing)
    brick = user.dock("Counting brick")
    volume_um3, dock = brick.result.volume_um3, user.dock(NAME)
    user.close(brick)
    tabs = dock.tabs
    assert f"47 points in {volume_um3:.4g} µm³" in dock.inputs.count.text()
    user.choose(tabs.form["null"], "Random spheres (RSA)")
    user.press(tabs.spheres)
    assert viewer.layers["Simulated pattern"].size == pytest.approx([1] * 47)
    user.tab(tabs, "Nearest")
    user.press(tabs.lines)
    steps_um = viewer.layers["Nearest neighbours"].data[:, 1] * labels.scale
    assert np.linalg.norm(steps_um, axis=1) == pytest.approx(0.6)
    user.press(tabs.run["Nearest"])
    assert dock.result.table["x_um"].min() == pytest.approx(5.05)
    finding = user.findings()["spatial"]
    assert [m.value for m in finding.measures] == pytest.approx([47 / volume_um3, 0.6, 0.6])
    assert "0.2 × 0.1 × 0.1 µm" in finding.method
    assert "Unreviewed" in finding.warnings[0]

    viewer.dims.ndisplay, viewer.dims.order = 2, (1, 0, 2)
    release = Event()
    dock.jobs.submit("Waiting", lambda _: release.wait(10), lambda _: None)
    user.press(tabs.run["Nearest"], wait=False)
    labels.scale = (0.4, 0.2, 0.2)
    release.set()
    user.settle()
    assert dock.result.headline.startswith("1,200 ±")
    assert "Nearest neighbours" not in viewer.layers
    mask = np.zeros_like(data)
    mask[:, :, 26:] = 1
    somata = viewer.add_labels(mask, name="somata", **placing | {"scale": labels.scale})
    user.press(dock.inputs.fold.header)
    user.choose(dock.inputs.mask, "somata")
    assert "12 points lie in the mask" in dock.inputs.count.text()
    user.press(tabs.run["Nearest"])
    assert dock.result.headline.startswith("1,200 ±")
    viewer.layers.remove(somata)
    user.settle()
    assert dock.result is None
    assert "has been deleted" in dock.readout.details.text()


def test_samples_pool_by_group_and_follow_any_of_them(user):
    box, added = [[0, 0, 0], [4, 4, 4]], []
    for n in range(4):
        points = spatial.simulate(60, box, seed=n).points
        settings = {"box": "typed", "corners": box, "simulations": 19, "group": "ab"[n % 2]}
        added.append(user.viewer.add_points(points, units="um" if n < 3 else None, name=f"s{n}"))
        annotate(added[-1], spatial=SpatialSettings(is_replicate=n < 3, **settings))
    dock = user.dock(NAME)
    tabs = dock.tabs
    assert "has no unit" in dock.readout.details.text()
    user.choose(dock.inputs.unit, "µm")
    user.tab(tabs, "Samples")
    user.press(tabs.add)
    user.type(tabs.form["animal"], "rat 1")
    user.press(tabs.run["Samples"])
    table = dock.result.table
    np.testing.assert_allclose(table["b 2: s3"], spatial.l_function(points, box, table["r_um"]))
    assert "cannot fall below 0.33" in dock.readout.warnings.text()
    added[0].data = added[0].data[1:]
    user.settle()
    assert not dock.result.table["a 1: s0"].equals(table["a 1: s0"])
    user.click_row(tabs.samples, 0)
    assert "59 points" in dock.inputs.count.text()
    user.press(tabs.run["Samples"])
    user.close(dock)
    assert user.findings()["spatial"].figures
    added[2].name = "renamed"
    assert "'renamed'" in user.findings()["spatial"].method


def test_marks_on_the_planes_of_a_thin_stack(user):
    box = [[0, 0, 0], [2, 20, 20]]
    points = spatial.simulate(800, box, seed=1).points
    points[:, 0] = np.floor(points[:, 0] / 0.5)
    marks = user.viewer.add_points(points, scale=(0.5, 1, 1), units="um")
    corners = [[-0.5, 0, 0], [3.5, 20, 20]]
    annotate(marks, spatial=SpatialSettings(box="typed", corners=corners, simulations=39))
    dock = user.dock(NAME)
    user.press(dock.tabs.run["Test"])
    assert dock.result.headline.startswith("No departure")
    assert "z in steps of 0.5 µm" in dock.readout.warnings.text()
    user.tab(dock.tabs, "Nearest")
    user.press(dock.tabs.run["Nearest"])
    assert float(dock.result.headline.split()[0]) == pytest.approx(554, rel=0.04)


def test_the_box_a_curve_and_the_classes_of_two_lattices(user):
    left = np.indices((3, 3, 3)).reshape(3, -1).T + 1.0
    points, corners = np.vstack([left, np.add(left, (0, 0, 5))]), [[0, 0, 0], [4, 5, 9]]
    marks = user.viewer.add_points(points, units="um", features={"class": ["a"] * 27 + ["b"] * 27})
    settings = {"function": "G", "r_max_um": 1.5, "simulations": 19, "comparison": "neighbours"}
    annotate(marks, spatial=SpatialSettings(box="typed", corners=corners, **settings))
    dock = user.dock(NAME)
    user.tab(dock.tabs, "Curves")
    user.press(dock.tabs.run["Curves"])
    # Every point has its nearest neighbour at 1 µm, and in its own lattice.
    curve = dock.result.table.query("abs(r_um - 1) > 0.02")
    assert curve["G"].tolist() == pytest.approx((curve["r_um"] > 1).astype(float).tolist())
    in_sphere = 54 / (4 * 5 * 9) * 4 / 3 * np.pi * curve["r_um"] ** 3
    np.testing.assert_allclose(curve["random"], 1 - np.exp(-in_sphere), atol=1e-9)
    user.tab(dock.tabs, "Classes")
    user.press(dock.tabs.run["Classes"])
    assert dock.result.table["observed"].tolist() == [27, 0, 0, 27]
    assert dock.result.headline == "Not mixed at random, p = 0.05"
    user.press(dock.inputs.fold.header)
    user.press(dock.inputs.view)
    edges = user.viewer.layers["Spatial box"].data
    assert user.viewer.dims.ndisplay == 3
    assert sorted(np.linalg.norm(edges[:, 1], axis=1)) == [4] * 4 + [5] * 4 + [9] * 4
    assert [edges[:, 0].min(axis=0).tolist(), edges.sum(axis=1).max(axis=0).tolist()] == corners
