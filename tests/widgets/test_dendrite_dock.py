import numpy as np
import pandas as pd
import pytest
from driver import LEFT, PLAIN
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest

from napari_stereology.samples import spiny_dendrite

DOCK = "Dendrite per length"


def counts(dock):
    return dock.result.by_type["count"].to_dict()


def plot_pixel(plot, along_um):
    axes = plot.axes[0]
    plot.draw()
    x, y = axes.transData.transform((along_um, 0)) / plot.devicePixelRatioF()
    return QPoint(round(x), round(plot.height() - y))


def test_from_the_sample_to_synapses_per_length(user, tmp_path):
    truth = spiny_dendrite()
    user.viewer.open_sample("napari-stereology", "spiny_dendrite")
    dock = user.dock(DOCK)
    user.press(dock.adding.from_object)
    assert dock.result.length_um == pytest.approx(10, rel=0.03)
    assert dock.result.count == len(truth.spines)

    user.tab(dock.tabs, "Origins")
    user.choose(dock.origins.synapses, "Synapses")
    for _ in range(2):  # A second time must not count them twice.
        user.press(dock.origins.assign)
    found = counts(dock)
    assert (found["synapses"], found["synapses/symmetric"], found["shaft synapse"]) == (23, 2, 3)
    user.tab(dock.tabs, "Spines")
    spines = pd.read_csv(user.with_path(dock.spines.export, tmp_path / "spines.csv"))
    assert len(spines) == len(truth.spines)
    assert spines["volume_um3"].tolist() == pytest.approx(dock.spines.found["volume_um3"].tolist())
    user.tab(dock.tabs, "Origins")

    along = np.sort(dock.result.origins["along_um"])
    plot = dock.segment.plot
    QTest.mousePress(plot, LEFT, PLAIN, plot_pixel(plot, dock.result.length_um))
    QTest.mouseMove(plot, plot_pixel(plot, 5))
    QTest.mouseRelease(plot, LEFT, PLAIN, plot_pixel(plot, 5))
    user.settle()
    assert dock.result.length_um == pytest.approx(5, abs=0.1)
    assert dock.result.count == (along < dock.result.length_um).sum()

    user.press(dock.segment.grab[0])
    ends = user.viewer.layers["Segment ends (drag me)"]
    goal = truth.centreline[100] / truth.spacing
    user.drag(ends, ends.data[0], (ends.data[0][0], *goal[1:]))
    assert user.sees(lambda: dock.result and abs(dock.result.length_um - 3) < 0.2)
    user.key("U")
    assert dock.result.length_um == pytest.approx(5, abs=0.1)

    expected = counts(dock)
    user.close(dock)
    dock = user.dock(DOCK)
    assert counts(dock) == expected
    table = pd.read_csv(user.with_path(dock.export, tmp_path / "out.csv"))
    assert table.query("record == 'result'").set_index("type")["count"].to_dict() == expected
    report = user.findings()["dendrite"]
    assert report.measures[0].count == expected["origins"]

    user.press(dock.adding.between)
    for point in truth.centreline[[50, 400]]:
        user.click(user.viewer.layers["Dendrite"], point / truth.spacing)
    assert dock.summary.counts["Dendrite 2"].length_um == pytest.approx(7, rel=0.03)
    assert "Dendrite 1 and Dendrite 2 run together for about 4" in dock.warnings.text()


def test_tracing_by_hand_pooling_and_leaving_out(user, blobs, tmp_path):
    dock = user.dock(DOCK)
    user.press(dock.adding.trace)
    user.click(blobs, (2, 20, 20))
    assert "path of Dendrite 1 has only one point" in dock.warnings.text()
    user.click(blobs, (10, 100, 100))
    user.click(blobs, (18, 180, 180))
    assert dock.result.length_um == pytest.approx(np.linalg.norm((0.8, 1.6, 1.6)), rel=0.02)
    line = user.viewer.layers["Centrelines"].data
    assert set(np.rint(line[:, 0])) == set(range(2, 19))

    user.tab(dock.tabs, "Origins")
    user.press(dock.origins.mark)
    user.click(blobs, (6, 80, 50))
    user.choose(dock.origins.type, "shaft synapse/symmetric")
    user.click(blobs, (12, 100, 130))
    assert counts(dock)["spine"] == counts(dock)["synapses/symmetric"] == 1
    user.key("U")
    assert dock.result.count == 1
    first = dock.result.length_um

    swc = tmp_path / "basket.swc"
    swc.write_text("1 3 0.2 1.0 0.5 0.2 -1\n2 3 1.7 1.0 0.5 0.2 1\n")
    user.tab(dock.tabs, "Dendrite")
    user.press(dock.adding.more.header)
    user.with_path(dock.adding.swc, swc)
    assert dock.result.density_per_um == pytest.approx(1 / (first + 1.5), rel=1e-3)
    user.choose(dock.segment.kind, "interneuron")
    user.choose(dock.leave_out, "interneuron")
    assert dock.result.length_um == first
    assert "basket" in dock.warnings.text()

    user.press(dock.inputs.calibration.header)
    for box in dock.inputs.calibration.shrinkage:
        user.type(box, 0.5)
    user.press(dock.inputs.calibration.apply)
    assert dock.result.length_um == pytest.approx(2 * first, rel=0.005)
    user.press(dock.segment.delete)
    assert list(dock.summary.drawn) == ["Dendrite 1"]
