import re
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from driver import CONTROL, LEFT, PLAIN, SHIFT
from qtpy.QtCore import QPoint
from qtpy.QtGui import QColor
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QColorDialog

from napari_stereology import counting

BLOCK = 5 * 13 * 13


@pytest.mark.slow
def test_examples_search_review_and_count(user, neuropil, tmp_path):
    truth = neuropil.labels
    stack = user.viewer.add_image(neuropil.image, scale=neuropil.spacing, units="um")
    dock = user.dock("Seeded segmentation")
    user.viewer.reset_view()
    user.tab(dock.tabs, "Find more")
    user.press(dock.learning.learn)
    assert "no such examples" in dock.status.text()
    for click in neuropil.synapses[["z", "y", "x"]].to_numpy()[:10]:
        user.click(stack, click)
    labels = user.viewer.layers["Objects"]
    before = labels.data.copy()
    user.press(dock.learning.learn, wait=False)
    assert user.sees(dock.cancel.isVisible)
    user.press(dock.cancel)
    np.testing.assert_array_equal(labels.data, before)

    user.press(dock.learning.learn)
    proposed = len(dock.session.objects.unreviewed)
    assert sum(map(int, re.findall(r"(\d+) (?:left|out)", dock.reviewing.left.text()))) == proposed
    bricks = user.dock("Counting brick")
    brick = bricks.result.bricks[0]
    assert bricks.result.count == counting.count(before, brick, spacing=neuropil.spacing).count
    assert f"Unreviewed proposals: {proposed}" in bricks.readout.warnings.text()
    table = pd.read_csv(user.with_path(bricks.readout.export, tmp_path / "a.csv"))
    assert "NOT included" in table[table.record == "warning"].name.iloc[0]
    user.close(bricks)

    user.dock("Seeded segmentation")
    first = dock.reviewing.current
    user.key("Q")
    assert len(dock.session.objects.rejected.values) == 1
    user.key("U")
    assert dock.reviewing.current == first
    user.key("N")
    assert dock.reviewing.current != first
    seen = set(range(11))
    for _ in range(proposed):
        own = labels.data == dock.reviewing.current
        assert own[user.viewer.dims.current_step[0]].any()
        assert sum(n.pixels is not None for n in dock.reviewing.strip.pictures) >= 2
        label = int(np.bincount(truth[own], minlength=2)[1:].argmax() + 1) * truth[own].any()
        user.key("Q" if label in seen else "98"[neuropil.synapses["class"][label] == "asymmetric"])
        seen.add(label)
    assert "No proposals" in dock.reviewing.left.text()
    result = user.dock("Counting brick").result
    assert result.count == pytest.approx(
        counting.count(truth, brick, spacing=neuropil.spacing).count, abs=2
    )
    assert not any("Unreviewed" in warning for warning in result.warnings)


@pytest.fixture
def dock(user, blobs):
    dock = user.dock("Seeded segmentation")
    user.viewer.reset_view()
    user.click(blobs, (10, 60, 60))
    return dock


def test_the_wand_within_a_region(user, blobs, dock):
    corners = [(20, 20), (20, 180), (120, 180), (120, 20)]
    user.viewer.add_shapes([corners], name="region", scale=blobs.scale[1:], units="um")
    user.choose(dock.growing.region, "region")
    user.viewer.layers.selection.active = blobs
    user.click(blobs, (10, 140, 70))
    assert "region of interest" in dock.status.text()
    user.tab(dock.tabs, "Find more")
    user.press(dock.wand.fold.header)
    user.press(dock.wand.take)
    preview = user.viewer.layers["Wand preview"]
    assert preview.data[100, 100] == 2
    user.type(dock.wand.volume[1], 0.0015)
    assert preview.data[100, 100] == 1
    user.press(dock.wand.take)
    user.press(dock.wand.search)
    assert dock.listing.table.frame["y_um"].tolist() == pytest.approx([0.6, 1.0], abs=0.01)
    user.key("W")
    assert dock.listing.summary.text() == "2 unclassified"
    user.key("U")
    user.press(dock.reviewing.discard)
    assert len(dock.listing.table.frame) == 1


def test_the_manager(user, blobs, dock):
    manager, table, labels = dock.managing, dock.listing.table, user.viewer.layers["Objects"]
    user.click(blobs, (10, 100, 100))
    user.click(blobs, (10, 190, 100))
    user.type(dock.classing.own.lineEdit(), "asymmetric/spine")
    user.press(dock.classing.buttons["0"])
    assert dock.session.objects.classes[3] == "asymmetric/spine"
    user.tab(dock.tabs, "Manage")
    user.click_row(table, 0)
    user.click_row(table, 1, SHIFT)
    user.type(manager.name, "pair")
    user.press(manager.buttons["Merge"])
    assert table.frame["voxels"].to_dict() == {1: 2 * BLOCK, 3: BLOCK}
    user.press(manager.buttons["Split"])
    assert table.frame["name"].dropna().to_dict() == {1: "pair", 4: "pair"}
    with mock.patch.object(QColorDialog, "getColor", return_value=QColor("#0000ff")):
        user.press(manager.buttons["Colour…"])
    user.click_row(table, 0)
    assert labels.get_color(4).tolist() == [0, 0, 1, 1]
    user.press(manager.buttons["Hide/show"])
    assert labels.get_color(1)[3] == 0
    labels.paint((3, 20, 20), 1)
    user.press(manager.buttons["Regrow"])
    assert table.frame["voxels"][1] == BLOCK
    user.choose(manager.kind, "asymmetric")
    assert table.frame.index.tolist() == [3]
    user.choose(manager.kind, "any")
    assert "asymmetric" in user.dock("Counting brick").result.by_class.index
    user.dock("Seeded segmentation")
    user.choose(manager.counted, "counted")
    assert table.frame.index.tolist() == [1, 4]
    user.press(manager.buttons["Choose all"])
    assert dock.session.objects.selected == (1, 4)
    user.press(dock.classing.buttons["Q"])
    assert dock.session.objects.runs.labels.tolist() == [3]


def test_side_views_planes_and_meshes(user, blobs, dock, tmp_path):
    views = dock.viewing
    user.tab(dock.tabs, "Views")
    user.click(blobs, (2, 100, 80), CONTROL)
    assert views.centre.tolist() == [2, 100, 80]
    # The view spans 21 sections and 105 pixels; the block lies 8 below and 20 to the right.
    side = views.pictures["xz"].side
    at = QPoint(round(side * (0.5 + 20 / 105)), round(side * (0.5 + 8 / 21)))
    assert views.pictures["xz"].pixels[2 * at.y(), 2 * at.x(), 0] < 60
    QTest.mouseClick(views.pictures["xz"], LEFT, PLAIN, at)
    user.settle()
    assert dock.listing.table.frame["x_um"].tolist() == pytest.approx([0.6, 1.0])
    user.key("9")
    user.press(dock.listing.areas)
    assert dock.listing.table.frame["surface_um2"].notna().all()
    user.press(views.planes)
    np.testing.assert_array_equal(user.viewer.layers["Plane xz"].data[:, 0], blobs.data[:, 100])
    user.press(views.meshes)
    assert len(np.unique(user.viewer.layers["Meshes"].vertex_colors, axis=0)) == 2
    user.with_path(views.export, tmp_path / "a.stl")
    assert {path.name for path in tmp_path.glob("*.stl")} == {
        "a-symmetric.stl",
        "a-unclassified.stl",
    }
    user.viewer.dims.ndisplay = 2
    user.settle()
    assert blobs.visible
    assert "Plane xz" not in user.viewer.layers
