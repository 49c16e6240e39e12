from unittest import mock

import numpy as np
import pytest
import tifffile
from driver import CONTROL, SHIFT
from qtpy.QtCore import Qt

from napari_stereology._blocks import arrays
from napari_stereology.widgets._bridge import tracker

BLOCK = 5 * 13 * 13


@pytest.fixture
def dock(user, blobs):
    dock = user.dock("Seeded segmentation")
    user.viewer.reset_view()
    return dock


def listed(dock, column="voxels"):
    return dock.listing.table.frame[column].to_dict()


def test_class_delete_and_undo_by_key(user, blobs, dock):
    user.click(blobs, (10, 60, 60), wait=False)
    user.key("9")
    user.click(blobs, (10, 100, 100))
    user.type(dock.classing.own.lineEdit(), "<b>spine")
    user.key("0")
    assert listed(dock, "class") == {1: "symmetric", 2: "<b>spine"}
    user.click(blobs, (10, 60, 60))
    user.key("Delete")
    assert listed(dock) == {2: BLOCK}
    user.key("U")
    user.key("Z", CONTROL)
    assert listed(dock, "class") == {1: "symmetric", 2: "unclassified"}
    user.key("U")
    assert listed(dock) == {1: BLOCK}
    user.key("Z", CONTROL | SHIFT)
    assert listed(dock) == {1: BLOCK, 2: BLOCK}


def test_the_slider_is_live_and_spares_other_objects(user, blobs, dock):
    user.click(blobs, (10, 60, 60))
    user.click(blobs, (10, 100, 100))
    user.key("End", on=dock.growing.slider)
    assert listed(dock)[1] == BLOCK
    assert listed(dock)[2] > 10 * BLOCK
    assert "leaked" in dock.status.text()
    dock.growing.slider.setValue(100)
    user.settle()
    assert listed(dock) == {1: BLOCK, 2: BLOCK}
    user.key("U")
    assert listed(dock) == {1: BLOCK}


def test_shift_click_adds_a_piece_and_a_drag_adds_nothing(user, blobs, dock):
    user.click(blobs, (10, 60, 60))
    user.click(blobs, (10, 100, 100), SHIFT)
    user.drag(blobs, (10, 140, 70), (10, 120, 40))
    assert listed(dock) == {1: 2 * BLOCK}


@pytest.mark.parametrize("chunked", [False, True])
def test_the_table_follows_naparis_brush_and_undo(user, blobs, dock, monkeypatch, chunked):
    monkeypatch.setattr(arrays, "_MOST_DENSE_VOXELS", 0 if chunked else np.inf)
    user.click(blobs, (10, 60, 60))
    labels = user.viewer.layers["Objects"]
    labels.mode = "paint"
    user.drag(blobs, (3, 20, 20), (3, 20, 60))
    assert listed(dock) == {1: np.count_nonzero(labels.data[:])}
    assert listed(dock, "first_section") == {1: 3}
    user.viewer.dims.set_current_step(0, 15)
    labels.undo()
    user.settle()
    assert listed(dock) == {1: BLOCK}
    labels.redo()
    user.key("U")
    assert listed(dock) == {1: BLOCK}


def test_sorted_rows_lead_to_their_objects(user, blobs, dock):
    user.click(blobs, (10, 60, 60))
    user.click(blobs, (10, 140, 70))
    table = dock.listing.table
    table.horizontalHeader().setSortIndicator(
        table.frame.columns.get_loc("y_um"), Qt.SortOrder.DescendingOrder
    )
    user.viewer.dims.set_current_step(0, 0)
    user.click_row(table, 1)
    assert dock.session.objects.selected == (1,)
    assert user.viewer.dims.current_step[0] == 10
    assert user.viewer.scene.camera.center[1:] == pytest.approx((0.6, 0.6))
    user.key("8", on=table)
    assert listed(dock, "class") == {1: "asymmetric", 2: "unclassified"}


def test_closing_loses_nothing_and_stops_the_clicks(user, blobs, dock):
    user.click(blobs, (10, 60, 60))
    user.close(dock)
    user.click(blobs, (10, 100, 100))
    dock = user.dock("Seeded segmentation")
    assert listed(dock) == {1: BLOCK}
    user.key("U")
    assert listed(dock) == {}


def test_saved_objects_reopen_editable(user, blobs, dock, tmp_path):
    user.click(blobs, (10, 60, 60))
    user.key("9")
    user.with_path(dock.listing.save, tmp_path / "a.ome.tif")
    user.viewer.layers["Objects"].save(str(tmp_path / "b.ome.tif"), plugin="napari-stereology")
    assert "symmetric" in user.with_path(dock.listing.export, tmp_path / "a.csv").read_text("utf-8")
    user.viewer.layers.remove("Objects")
    user.viewer.open(tmp_path / "b.ome.tif", plugin="napari-stereology")
    user.settle()
    assert listed(dock, "class") == {1: "symmetric"}
    with user.answering("Replacement"):
        user.with_path(dock.inputs.open_file, tmp_path / "a.ome.tif")
    user.click(blobs, (10, 100, 100))
    assert listed(dock, "class") == {1: "symmetric", 2: "unclassified"}


def test_bad_input_gets_a_message_and_the_work_stays(user, blobs, dock, tmp_path):
    user.click(blobs, (10, 60, 60))
    labels = user.viewer.layers["Objects"]
    user.click(blobs, (10, -5, 100))
    assert "outside the image" in dock.status.text()
    tifffile.imwrite(path := tmp_path / "cut.tif", blobs.data)
    path.write_bytes(path.read_bytes()[:9999])
    user.with_path(dock.inputs.open_file, path)
    assert "truncated" in dock.status.text()
    user.viewer.add_labels(np.zeros((4, 5, 6), int), name="other", scale=blobs.scale, units="um")
    user.choose(dock.inputs.labels, "other")
    user.click(blobs, (10, 100, 100))
    assert "shape 4×5×6" in dock.status.text()
    user.viewer.add_image(blobs.data[0], name="flat", scale=blobs.scale[1:], units="um")
    user.choose(dock.inputs.image, "flat")
    user.click(blobs, (10, 100, 100))
    assert "single 2D section" in dock.status.text()
    assert np.count_nonzero(labels.data) == BLOCK


def test_a_deleted_layer_comes_back(user, blobs, dock):
    user.click(blobs, (10, 60, 60))
    user.key("9")
    user.viewer.layers.remove("Objects")
    user.key("U")
    assert listed(dock, "class") == {1: "symmetric"}
    user.key("U")
    user.key("U")
    assert listed(dock) == {}


def test_a_mask_from_elsewhere_takes_the_stack_s_voxel_size_and_is_split(
    user, blobs, dock, tmp_path
):
    tifffile.imwrite(tmp_path / "mask.tif", (blobs.data < 120).astype(np.uint8))
    user.with_path(dock.inputs.open_labels, tmp_path / "mask.tif")
    assert "with the voxel size of 'stack'" in dock.status.text()
    user.press(dock.growing.options.header)
    user.press(dock.growing.split)
    assert listed(dock, "volume_um3") == pytest.approx(dict.fromkeys((1, 2, 3, 4), BLOCK * 5e-6))


def test_clicks_keys_and_scrolling_never_reread_the_stack(user, blobs, dock, monkeypatch):
    user.click(blobs, (10, 60, 60))
    user.dock("Counting brick")
    user.dock("Seeded segmentation")
    monkeypatch.setattr(tracker, "scan", scan := mock.Mock(wraps=tracker.scan))
    user.click(blobs, (11, 100, 100))
    user.click(blobs, (11, 140, 70))
    for key in "8KQU":
        user.key(key)
    assert len(listed(dock)) == 3
    scan.assert_not_called()


def test_a_lost_section_is_bridged_by_a_click_and_by_a_split(user, blobs, dock):
    mask = blobs.data < 120
    blobs.data[10], mask[10], mask[:, 80:] = 0, False, False
    user.click(blobs, (9, 100, 100))
    assert listed(dock) == {1: BLOCK}
    assert "followed across lost or flagged section 10" in dock.status.text()
    assert "only 5 section(s) deep" in dock.listing.caution.text()
    # One object is too few to show that the section is lost, so the image must tell.
    layer = user.viewer.add_labels(mask.astype(np.uint8), scale=blobs.scale, units="um")
    dock.session.choose_labels(layer)
    user.press(dock.growing.options.header)
    user.press(dock.growing.split)
    assert listed(dock) == {1: BLOCK}
    assert "section 10" in dock.status.text()


@pytest.mark.parametrize(("section", "order"), [(8, (0, 1, 2)), (12, (0, 1, 2)), (0, (1, 0, 2))])
def test_a_deletion_shows_at_once_in_any_view_of_it(user, blobs, section, order):
    objects = user.dock("Seeded segmentation").session.new_labels()
    objects.paint(tuple(np.mgrid[8:13, 55:65, 55:65].reshape(3, -1)), 1, over=0)
    user.viewer.dims.order = order
    user.viewer.dims.current_step = (section, 60, 60)
    user.settle()
    assert objects.layer._slice.image.raw.any()
    with mock.patch("napari_stereology.widgets._bridge.session.recolour"):  # It redraws too.
        objects.delete([1])
        user.settle()
    assert not objects.layer._slice.image.raw.any()
