import numpy as np
import pytest
import tifffile
from bench import one_quick
from driver import LEFT, PLAIN, SHIFT
from PIL import Image
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest

from napari_stereology import io
from napari_stereology.alignment import drop_section
from napari_stereology.widgets._bridge.aligning import SectionSeries
from napari_stereology.widgets._files.open_study import open_study_of


@pytest.fixture
def raw(user, neuropil):
    """Copies of one section, each 6 pixels further right, and a blank one at the end."""
    data = np.stack([np.roll(neuropil.image[9], 6 * z, axis=1) for z in range(5)])
    data[4] = 0
    layer = user.viewer.add_image(data, name="raw", scale=neuropil.spacing, units="um")
    user.viewer.reset_view()
    return layer


def shift(dock, z):
    """Against the first section, as the frame grows."""
    alignment = SectionSeries(dock.session).alignment
    return np.subtract(*(alignment.to_aligned(n, (223.5, 223.5))[0] for n in (z, 0)))


def test_align_trace_realign_and_export(user, raw, tmp_path):
    dock, layers = user.dock("Alignment"), user.viewer.layers
    on_raw = user.viewer.add_points([(2, 100, 112)], name="old", scale=raw.scale, units="um")
    user.press(dock.automatic.run)
    assert "4 (blank)" in dock.status.text()
    assert shift(dock, 3) == pytest.approx((0, -18), abs=0.2)
    plot = dock.automatic.plot
    x, y = plot.axes[0].transData.transform((1, 0.5))
    QTest.mouseClick(plot, LEFT, PLAIN, QPoint(round(x), plot.height() - round(y)))
    assert user.viewer.dims.current_step[0] == 1

    user.tab(dock.tabs, "Result")
    user.choose(dock.results.tracing, "old")
    user.press(dock.results.carry)
    assert layers["old"].data[0] == pytest.approx((2, 100, 118), abs=0.3)
    assert on_raw.data[0].tolist() == [2, 100, 112]
    traced = np.zeros(layers["raw aligned"].data.shape, np.uint8)
    assert traced.shape == (5, 448, 448 + 18)
    traced[:3, 50:60, 50:60] = 7
    placing = {"scale": raw.scale, "units": "um"}
    user.viewer.add_labels(
        traced, name="traced", features={"index": [7], "class": ["a"]}, **placing
    )
    user.viewer.add_shapes([[(2, 10, 10), (2, 10, 50)]], shape_type="line", name="line", **placing)

    user.viewer.dims.set_current_step(0, 2)
    user.tab(dock.tabs, "By hand")
    user.key("Down")
    user.key("Down")
    user.press(dock.by_hand.apply)
    assert layers["traced"].data[:3, :, 55].argmax(axis=1).tolist() == [50, 50, 54]
    assert layers["traced"].features["class"].tolist() == ["a"]
    assert layers["line"].data[0][0] == pytest.approx((2, 14, 10), abs=0.05)
    assert layers["old"].data[0] == pytest.approx((2, 104, 118), abs=0.3)
    user.key("U")
    assert layers["traced"].data is traced
    user.press(dock.by_hand.apply)

    user.tab(dock.tabs, "Result")
    stack = io.read_stack(user.with_path(dock.results.export, tmp_path / "a.ome.zarr"))
    np.testing.assert_array_equal(stack.data, layers["raw aligned"].data)
    assert stack.spacing == tuple(raw.scale)
    user.with_path(dock.results.save, tmp_path / "a.json")
    user.press(dock.results.frame)
    bricks = user.dock("Counting brick")
    user.choose(bricks.placing.frame, "Common frame")
    assert bricks.placing.plan.box[2].stop == pytest.approx(18 + 0.85 * 430, abs=2)
    assert bricks.result.count == 0

    user.dock("Alignment")
    user.type(dock.results.size, 50)
    user.press(dock.results.prepare)
    assert layers["raw aligned prepared"].scale == pytest.approx(raw.scale * (1, 2, 2), rel=0.01)
    before, open_study = np.asarray(layers["raw aligned prepared"].data), dock.session.open_study
    open_study.switch(0)
    assert hasattr(layers["raw aligned prepared"].data, "dask"), "the study holds it as a recipe"
    np.testing.assert_array_equal(layers["raw aligned prepared"].data, before)
    user.choose(dock.inputs.image, "raw")
    user.press(dock.results.prepare)
    user.with_path(dock.results.load, tmp_path / "a.json")
    assert "These transforms are for" in dock.status.text()


def test_keys_locks_and_undo(user, raw):
    dock = user.dock("Alignment")
    user.viewer.dims.set_current_step(0, 3)
    user.tab(dock.tabs, "By hand")
    user.key("L")
    user.key("Left")
    assert "locked" in dock.status.text()
    user.viewer.dims.set_current_step(0, 1)
    user.press(dock.by_hand.onward)
    user.choose(dock.by_hand.view, "Blend in colour")
    preview = user.viewer.layers["Alignment preview"]
    before = np.ptp(preview.data[:, 20:-20], axis=-1).mean()
    for modifier in (PLAIN, PLAIN, SHIFT, SHIFT, SHIFT, SHIFT):
        user.key("Left", modifier)
    assert [shift(dock, z)[1] for z in range(4)] == pytest.approx([0, -6, -6, 0])
    assert np.ptp(preview.data[:, 20:-20], axis=-1).mean() < before / 10
    fitted = SectionSeries(dock.session).alignment
    for key in "EXDSVNT":
        user.key(key)
        assert not np.allclose(
            SectionSeries(dock.session).alignment.transforms, fitted.transforms
        ), key
        user.key("U")
    assert SectionSeries(dock.session).alignment is fitted
    user.key("F")
    shown = preview.data
    assert user.sees(lambda: preview.data is not shown)


def test_point_pairs(user, raw):
    dock = user.dock("Alignment")
    user.viewer.dims.set_current_step(0, 1)
    user.tab(dock.tabs, "By hand")
    pairs = dock.by_hand.pairs
    user.press(pairs.add)
    for y, x in ((80, 80), (90, 350), (360, 100), (340, 330)):
        user.click(raw, (1, y + 10, x + 20))
        assert dock.by_hand.view.currentText() == "Its neighbour"
        user.click(raw, (1, y, x))
    user.press(pairs.fit)
    assert "Fitted as affine" in dock.status.text()
    assert shift(dock, 1) == pytest.approx((-10, -20), abs=1)
    assert len(pairs.table.frame) == 4
    user.press(pairs.fit)
    assert shift(dock, 1) == pytest.approx((-10, -20), abs=1)
    user.press(pairs.clear)
    user.press(pairs.fit)
    assert "0 points" in dock.status.text()


def test_calibration_from_lines(user):
    stack = user.viewer.add_image(np.zeros((6, 300, 300), np.uint8))
    grating = user.viewer.add_image(np.zeros((300, 300), np.uint8), name="grating")
    dock = user.dock("Alignment")
    user.viewer.reset_view()
    user.tab(dock.tabs, "Calibrate")
    panel = dock.calibrating
    user.choose(panel.grating, "grating")
    user.press(panel.pixel.draw)
    for end, squares in (((250, 50), 2), ((50, 280), 2), ((150, 50), 1)):
        user.drag(grating, (50, 50), end)
        user.type(panel.pixel.span, squares)
    assert "±" in panel.pixel.result.text()
    user.press(panel.pixel.apply)
    user.press(panel.thickness.draw)
    user.drag(stack, (3, 100, 200), (3, 200, 200))
    user.type(panel.thickness.span, 9.25)
    user.press(panel.thickness.apply)
    assert stack.scale == pytest.approx((0.463 / 9.25, 0.926 / 200, 0.926 / 230), rel=0.015)


def test_the_slider_reaches_the_last_section(user):
    user.dock("Alignment")
    user.viewer.add_image(np.zeros((30, 40, 40)), scale=(0.04, 0.007, 0.007), units="um")
    assert user.viewer.dims.nsteps[0] == 30


def test_sections_are_rearranged_with_their_tracings_and_volume(user, neuropil):
    data, placing = neuropil.image[[0, 1, 2, 2, 3, 4, 5, 6]], {"scale": neuropil.spacing}
    data[5] = data[5, :, ::-1]
    traced = np.zeros(data.shape, np.uint8)
    traced[5, 200:210, 100:110] = 1
    user.viewer.add_image(data, name="raw", units="um", **placing)
    user.viewer.add_labels(traced, name="traced", units="um", **placing)
    bricks, layers = user.dock("Counting brick"), user.viewer.layers
    volume = bricks.result.volume_um3
    dock = user.dock("Alignment")
    user.press(dock.automatic.run)
    visuals = user.viewer.window._qt_viewer.canvas.layer_to_visual
    assert visuals[layers["traced"]].order > visuals[layers["raw aligned"]].order
    user.tab(dock.tabs, "Sections")
    user.viewer.dims.set_current_step(0, 0)
    user.press(dock.sections.next)
    assert dock.sections.title.text() == "Section 3, imaged twice"
    user.press(dock.sections.drop)
    user.press(dock.sections.next)
    assert dock.sections.title.text().startswith("Section 4, raw section 5")
    user.press(dock.sections.flip)
    user.press(dock.sections.looks["even_brightness"])
    user.tab(dock.tabs, "Automatic")
    user.press(dock.automatic.run)
    fit = SectionSeries(dock.session).shown
    assert (fit.reasons, fit.even_brightness) == ({}, True)
    middle = np.argwhere(np.asarray(layers["traced"].data)).mean(axis=0)
    assert middle == pytest.approx(fit.carry_points([(5, 204.5, 104.5)])[0], abs=1.5)
    assert (middle[0], middle[2]) == pytest.approx((4, 447 - 104.5), abs=15)
    assert user.dock("Counting brick").result.volume_um3 == pytest.approx(volume * 5 / 6)

    user.dock("Alignment")
    user.tab(dock.tabs, "Sections")
    user.viewer.dims.set_current_step(0, 2)
    user.press(dock.sections.insert)
    assert user.dock("Counting brick").result.volume_um3 == pytest.approx(volume)
    user.key("U")
    before = np.asarray(layers["raw aligned"].data)
    dock.session.open_study.switch(0)
    assert len(before) == len(layers["traced"].data) == 7
    np.testing.assert_array_equal(layers["raw aligned"].data, before)


def test_a_fold_is_outlined_and_left_out_of_the_count(user, data):
    whole, folded = (np.array(Image.open(data / f"em/pairs/DOLW7_{n}.png")) for n in (0, 1))
    placing = {"scale": (0.05, 0.05, 0.05), "units": "um"}
    user.viewer.add_image(np.stack([whole, folded, whole])[:, ::2, ::2], name="raw", **placing)
    dock = user.dock("Alignment")
    user.press(dock.automatic.run)
    layers, fit = user.viewer.layers, SectionSeries(dock.session).shown
    assert {line[0, 0] for line in layers["Folds found"].data} == {1}
    hidden = np.asarray(fit.fold_mask())
    objects = np.zeros(hidden.shape, np.uint8)
    y, x = np.median(np.argwhere(hidden[1, 250:251]), axis=0).astype(int) + np.array([250, 0])
    objects[1, y, x], objects[1, 250, fit.shape[1] - 120] = 1, 2
    user.viewer.add_labels(objects, name="objects", **placing)
    bricks = user.dock("Counting brick")
    without = bricks.result
    user.press(bricks.options.masks.header)
    user.press(bricks.options.space["found_folds"])
    assert (without.count, bricks.result.count) == (1, 2)
    assert 0.5 < without.volume_um3 / bricks.result.volume_um3 < 0.9
    user.press(bricks.options.space["found_folds"])
    dock.session.open_study.switch(0)
    user.settle()
    assert bricks.result.volume_um3 == without.volume_um3

    user.dock("Alignment")
    user.tab(dock.tabs, "Sections")
    user.viewer.dims.set_current_step(0, 1)
    user.press(dock.sections.no_fold)
    assert "Folds found" not in layers


def test_a_voxel_size_reaches_the_raw_stack_through_a_wider_frame(user, neuropil):
    data = np.stack([np.roll(neuropil.image[9], 6 * z, axis=1) for z in range(3)])
    layers = user.viewer.layers
    user.viewer.add_image(data, name="raw")
    user.viewer.add_labels((data > 250).astype(np.uint8), name="on raw")
    dock = user.dock("Alignment")
    user.press(dock.automatic.run)
    assert layers["raw aligned"].data.shape != data.shape
    calibration = dock.inputs.calibration
    if not calibration.apply.isVisible():
        user.press(calibration.header)
    for box, size in zip(calibration.sides, (40, 7, 7), strict=True):
        user.type(box, size)
    user.press(calibration.apply)
    assert {tuple(layer.scale) for layer in layers} == {(0.04, 0.007, 0.007)}


@pytest.fixture
def channels(user, raw, tmp_path):
    """The dock, with two channels aligned on the second, and the first one chosen."""
    dock, layers = user.dock("Alignment"), user.viewer.layers
    both = np.stack([raw.data, raw.data // 2], axis=1)
    metadata = {"axes": "ZCYX", "spacing": 0.05, "unit": "um"}
    tifffile.imwrite(path := tmp_path / "a.tif", both, imagej=True, metadata=metadata)
    layers.clear()
    user.viewer.open(path, plugin="napari-stereology")
    open_study_of(dock.session).answering.answer("Replacement")
    user.press(dock.automatic.run)
    assert not dock.session.newcomer
    user.choose(dock.inputs.image, "a channel 1 aligned")
    return dock


@pytest.mark.parametrize("deleted", one_quick("a channel 2", "", "a channel 2 aligned"))
def test_a_tracing_on_any_channel_stays_on_its_tissue(user, channels, deleted):
    session = channels.session
    cells = session.new_cells()
    cells.paint(np.nonzero(np.pad(np.ones((1, 1, 1)), ((2, 0), (90, 0), (90, 0)))), 1)
    before = np.asarray(session.image.data)[2, 85:96, 85:96]
    if deleted:
        user.viewer.layers.remove(deleted)
    user.settle()
    moved = SectionSeries(session).alignment
    step = moved.transform(2) + np.outer((0, 10), np.eye(6)[0])
    channels.show_alignment("Moving", lambda _: moved.with_transform(2, step))
    user.settle()
    (layer,) = (n for n in user.viewer.layers if n.name == "Cells")
    ((z, y, x),) = np.argwhere(np.asarray(layer.data))
    assert (z, y, x) == (2, 90, 80)
    shown = next(n for n in user.viewer.layers[::-1] if n.name.startswith("a channel 1 aligned"))
    assert np.asarray(shown.data)[z, 85:96, 75:86] == pytest.approx(before.astype(float), abs=3)


def test_every_channel_follows_the_alignment(user, channels, tmp_path):
    dock, layers, opened = channels, user.viewer.layers, open_study_of(channels.session)
    series = SectionSeries(dock.session)
    assert shift(dock, 3) == pytest.approx((0, -18), abs=0.2)
    series.edit(drop_section(series.alignment, 1), "a drop")
    user.press(dock.automatic.run)
    first, second = (np.asarray(layers[f"a channel {n} aligned"].data, float) for n in (1, 2))
    assert len(second) == 4
    assert np.abs(first / 2 - second).max() <= 2
    with user.picking(path := tmp_path / "a.stereology"):
        opened.save()
    opened.open(path)
    np.testing.assert_array_equal(layers["a channel 1 aligned"].data, first)
