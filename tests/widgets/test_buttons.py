"""The buttons and menu entries that no longer story passes by, each with its known result."""

import threading
from operator import attrgetter
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import tifffile
from qtpy.QtWidgets import QApplication, QInputDialog, QPushButton

from napari_stereology import io
from napari_stereology.widgets._bridge.aligning import SectionSeries
from napari_stereology.widgets._files import autosave, running

SPACING = (0.05, 0.01, 0.01)
PLACED = {"scale": SPACING, "units": "um"}


def labelled(panel, label):
    (button,) = (n for n in panel.findChildren(QPushButton) if n.text() == label)
    return button


def test_each_move_by_hand_goes_its_own_way(user):
    user.viewer.add_image(np.random.default_rng(0).integers(1, 255, (3, 80, 80), "u1"), **PLACED)
    dock = user.dock("Alignment")
    user.viewer.dims.set_current_step(0, 1)
    user.tab(dock.tabs, "By hand")
    panel, point = dock.by_hand, (9.5, 19.5)
    user.viewer.layers.remove("Alignment preview")
    user.settle()
    assert "Alignment preview" not in user.viewer.layers
    user.press(panel.resume)
    assert user.viewer.layers.selection.active.name == "Alignment preview"
    assert panel.title.text() == "Section 1 against 0"

    def moved():
        return SectionSeries(dock.session).alignment.to_aligned(1, point)[0] - point

    # A step is 2 pixels at the rim. The point lies 3/4 of the way up, and half way to the left.
    steps = {
        ("←", "→"): (0, 2),
        ("↑", "↓"): (2, 0),
        ("− Q", "+ E"): (-1, 1.5),
        ("− Z", "+ X"): (-1.5, -1),
        ("− A", "+ D"): (0, -1.5),
        ("− W", "+ S"): (-1, 0),
        ("− C", "+ V"): (0, 0.875),
        ("− B", "+ N"): (1.125, 0),
        ("− R", "+ T"): (1.5, -1),
    }
    for labels, step in steps.items():
        for label, sign in zip(labels, (-1, 1), strict=True):
            before = moved()
            # A move is made at once. Only its preview would have to be waited for.
            user.press(labelled(panel, label), wait=False)
            assert moved() - before == pytest.approx(sign * np.array(step), abs=0.2), label
    user.press(labelled(panel, "Undo (U)"))
    assert moved() == pytest.approx(before)


def test_a_section_is_moved_lost_and_found_again(user):
    greys = np.array([50, 100, 150, 200], np.uint8)
    user.viewer.add_image(np.tile(greys[:, None, None], (1, 40, 40)), name="raw", **PLACED)
    dock = user.dock("Alignment")
    user.tab(dock.tabs, "Sections")

    def shown():
        return np.asarray(user.viewer.layers["raw aligned"].data)[:, 20, 20].tolist()

    user.viewer.dims.set_current_step(0, 0)
    user.type(dock.sections.place, 2)
    user.press(dock.sections.move_to)
    assert shown() == [100, 150, 50, 200]
    user.viewer.dims.set_current_step(0, 1)
    user.press(labelled(dock.sections, "Mark as lost"))
    assert shown() == [100, 0, 50, 200]
    user.press(labelled(dock.sections, "Not lost"))
    assert shown() == [100, 150, 50, 200]


def test_each_step_of_the_guide_leads_to_its_control(user):
    def follow(start, step, end, path, advice):
        # Only the dock in front keeps its line of steps up to date.
        button = user.dock(start).guide.buttons[step]
        assert user.sees(button.isVisible), step
        user.press(button)
        (front,) = (n for n in dock.session.docks if n.is_in_front)
        assert front.short_name == end
        assert not attrgetter(path)(front).visibleRegion().isEmpty(), step
        assert advice in front.status.text()

    segment, dendrite = "Seeded segmentation", "Dendrite per length"
    dock = user.dock(segment)
    follow(segment, "Open", "Segment", "inputs.open", "Drop a stack")
    user.viewer.add_image(np.ones((3, 20, 20), np.uint8))
    follow(segment, "Size", "Segment", "inputs.calibration.apply", "Enter the voxel size")
    follow(segment, "Review", "Segment", "reviewing", "for each proposal")
    follow(segment, "Sweep", "Segment", "sweeping", "what the search missed")
    follow(segment, "Click", "Segment", "growing", "Click on about 10")
    follow(segment, "Align", "Align", "automatic.run", "Press Align")
    follow(dendrite, "Synapses", "Dendrite", "origins", "press Assign")
    follow(dendrite, "Shaft", "Dendrite", "adding", "From object")
    follow(dendrite, "Trace", "Segment", "tracing", "Click in the dendrite")
    follow("Boutons", "Days", "Boutons", "days", "Enter the day")
    follow("Boutons", "Axons", "Boutons", "tracing.trace", "along each axon")
    follow("Boutons", "Boutons", "Boutons", "tracing.find", "Find boutons")
    follow("Boutons", "Report", "Study", "report", "animal and group")


def test_keys_cancel_and_discard(user, blobs):
    dock = user.dock("Study")
    with user.answering("OK") as asked:
        user.press(dock.key_list)
    assert "<td>W</td><td>Accept a proposal</td>" in asked[0]

    go_on, results = threading.Event(), []
    dock.jobs.submit("Waiting", lambda _: go_on.wait(20), results.append)
    assert user.sees(dock.cancel.isVisible)
    user.press(dock.cancel, wait=False)
    go_on.set()
    user.settle()
    assert (results, dock.status.text(), dock.cancel.isVisible()) == ([], "Cancelled.", False)

    user.viewer.add_points([(1, 2, 3)], **PLACED)
    opened = dock.open_study
    opened.timer.timeout.emit()
    user.settle()
    # As after a crash: the lock is free, and the file is found.
    opened.autosaved.release()
    opened.autosaved, opened.offer = autosave.Autosave.new(), autosave.abandoned()
    opened.changed.emit()
    files = set(autosave.folder().iterdir())
    with user.answering("Cancel"):
        user.press(dock.study.discard)
    assert set(autosave.folder().iterdir()) == files != set()
    with user.answering("Delete"):
        user.press(dock.study.discard)
    assert not list(autosave.folder().iterdir())
    assert not dock.study.offer.isVisible()


def test_a_copy_and_a_split_of_a_mask_keep_its_affine(user, tmp_path):
    mask = np.zeros((3, 20, 20), np.uint8)
    mask[1, 2:5, 2:5] = mask[1, 12:16, 12:16] = 1
    for z, section in enumerate(mask):
        tifffile.imwrite(tmp_path / f"{z}.tif", section)
    dock = user.dock("Seeded segmentation")
    (entry,) = (n for n in dock.inputs.open.menu().actions() if n.text() == "A folder of labels…")
    user.with_path(entry, tmp_path)
    np.testing.assert_array_equal(dock.session.labels.data, mask)

    user.viewer.layers.clear()
    affine = np.diag([1.0, 2, 3, 1])
    affine[1:3, 3] = 0.5, 0.25
    mask.flags.writeable = False
    source = user.viewer.add_labels(mask, affine=affine, **PLACED)
    user.press(dock.growing.options.header)
    for button, voxels in ((dock.growing.copy, [25]), (dock.growing.split, [9, 16])):
        user.press(button)
        made = dock.session.labels
        assert made is not source
        assert not source.visible
        assert made.data.flags.writeable
        np.testing.assert_array_equal(made.data > 0, mask)
        assert np.bincount(made.data.ravel())[1:].tolist() == voxels
        np.testing.assert_allclose(made.affine.affine_matrix, affine)
        assert made.data_to_world((1, 10, 10)) == pytest.approx((0.05, 0.7, 0.55))
        source = made


def test_dendrites_from_paths_with_origins_from_points(user, tmp_path):
    labels, viewer = np.zeros((3, 60, 120), np.uint8), user.viewer
    labels[1, 5:15, 5:15], labels[1, 30:50, 30:50] = 1, 2
    names = pd.DataFrame({"name": ["d01", "d02"]}, index=[1, 2])
    io.write_outlines(tmp_path / "a.jser", labels, spacing=SPACING, objects=names)
    viewer.open(tmp_path / "a.jser", plugin="napari-stereology")
    dock = user.dock("Dendrite per length")
    both = np.asarray(dock.session.labels.data)
    user.press(dock.adding.more.header)
    user.type(dock.adding.names, "*2")
    user.press(dock.adding.draw)
    assert dock.session.objects.table["name"].tolist() == ["d02"]
    assert np.count_nonzero(dock.session.labels.data) == np.count_nonzero(both) - 100 == 400

    viewer.layers.clear()
    viewer.add_image(labels, **PLACED)
    paths = [[(1, 10, 10), (1, 10, 110)], [(1, 50, 10), (1, 50, 60)]]
    viewer.add_shapes(paths, shape_type="path", name="paths", **PLACED)
    viewer.add_points([(1, 15, 30), (1, 15, 80), (1, 45, 30)], name="points", **PLACED)
    user.choose(dock.adding.shapes, "paths")
    user.press(dock.adding.from_shapes)
    assert [n.length_um for n in dock.summary.counts.values()] == pytest.approx([1, 0.5])
    user.press(dock.segment.grab[1])
    assert viewer.layers.selection.active.name == "Segment ends (drag me)"
    assert viewer.scene.camera.center[1:] == pytest.approx((0.5, 0.6))

    user.tab(dock.tabs, "Origins")
    panel = dock.origins
    user.choose(panel.points, "points")
    user.press(panel.take)
    assert [n.count for n in dock.summary.counts.values()] == [2, 1]

    def densities():
        return {n.quantity: n.value for n in user.findings()["dendrite"].measures}

    before = densities()
    user.press(panel.complete)
    assert [value for name, value in densities().items() if name not in before] == [0]

    user.press(panel.select)
    origins = dock.tracings.origins
    assert (viewer.layers.selection.active, origins.mode) == (origins, "select")
    user.click(origins, (1, 45, 30))
    user.type(panel.borne["asymmetric"], 2)
    user.press(panel.set_borne)
    assert dock.result.by_type["count"][["spine", "synapses/asymmetric"]].tolist() == [3, 2]
    user.click(origins, (1, 15, 30))
    user.choose(panel.type, "shaft synapse/symmetric")
    user.press(panel.set_type)
    assert origins.features["type"].tolist() == ["shaft synapse/symmetric", "spine", "spine"]
    assert dock.result.by_type["count"][["spine", "synapses"]].tolist() == [2, 3]


def test_landmarks_and_a_deleted_axon(user):
    viewer, stack = user.viewer, np.full((5, 40, 60), 10, np.uint8)
    stack[2, 20, 20], placing = 200, {"scale": (1, 0.25, 0.25), "units": "um"}
    first = viewer.add_image(stack, name="day 0", **placing)
    later = viewer.add_image(np.roll(stack, 12, axis=2), name="day 4", **placing)
    paths = [[(2, y, 2), (2, y, 58)] for y in (10, 30)]
    viewer.add_shapes(paths, shape_type="path", name="paths", **placing)
    dock = user.dock("Boutons")
    editor = dock.results.editor

    def trigger(menu, words):
        menu.aboutToShow.emit()
        next(n for n in menu.actions() if words in n.text()).trigger()
        user.settle()

    trigger(dock.source.menu, "All")
    trigger(dock.tracing.menu, "paths")
    user.choose(dock.tracing.axon, "Axon 1")
    user.press(dock.tracing.delete)
    assert [(n.name, n.trace[0, 1]) for n in editor.plan.axons] == [("Axon 2", 30)]

    viewer.reset_view()
    user.tab(dock.tabs, "Match")
    user.press(dock.matching.landmark)
    for time, layer, x in ((0, first, 20), (1, later, 32)):
        user.choose(dock.tracing.time, f"Time {time}")
        user.click(layer, (2, 20, x))
    (pair,) = editor.plan.landmarks
    np.testing.assert_allclose([n.voxel for n in pair], [(2, 20, 20), (2, 20, 32)], atol=0.6)
    user.press(dock.matching.forget)
    assert editor.plan.landmarks == ()

    # The menu also offers the axons of another series.
    trigger(dock.source.menu, "None")
    traced = editor.layer.name
    user.choose(dock.source.inputs.image, "day 4")
    assert editor.plan.axons == ()
    trigger(dock.tracing.menu, f"The layer {traced}")
    np.testing.assert_allclose([n.trace for n in editor.plan.axons], paths[1:])


def test_the_menus_of_samples_and_a_cancelled_run(user, tmp_path):
    stack = np.random.default_rng(0).integers(1, 255, (6, 40, 40), np.uint8)
    for name in "ab":
        io.write_stack(tmp_path / f"{name}.tif", stack, spacing=SPACING)
    (tmp_path / "c").mkdir()
    for z, section in enumerate(stack):
        tifffile.imwrite(tmp_path / "c" / f"{z}.tif", section)
    dock = user.dock("Study")
    panel, opened = dock.samples, dock.open_study

    def listed(field):
        return [getattr(n, field) for n in opened.study.samples]

    rows = (f"{n}\tmouse {n}\twt\t{tmp_path / n}.tif\n" for n in "ab")
    QApplication.clipboard().setText("name\tanimal\tgroup\tstack\n" + "".join(rows))
    user.with_path(panel.adding.paste, "")
    assert listed("animal") == ["mouse a", "mouse b"]
    QApplication.clipboard().setText("name\tgroup\na\twt\nb\tko\n")
    user.with_path(panel.adding.paste, "")
    assert dock.status.text().startswith("Added 0, and changed 1.")
    user.with_path(panel.adding.folder, tmp_path / "c")
    assert listed("name") == ["a", "b", "c"]
    with mock.patch.object(QInputDialog, "getText", return_value=(" layer ", True)):
        user.with_path(panel.new_factor, "")
    assert list(opened.study.factors) == ["layer"]
    user.click_row(panel.table, 2)
    user.with_path(panel.remove, "")
    assert listed("name") == ["a", "b"]

    user.press(dock.protocol.fold.header)
    for box, side_nm in zip(dock.protocol.form["spacing_um"], (100, 20, 20), strict=True):
        user.type(box, side_nm)
    user.click_row(panel.table, 0)
    with user.answering("Reset"):
        user.with_path(panel.reset, "")
    assert user.viewer.layers[0].scale == pytest.approx((0.1, 0.02, 0.02))

    # The second sample is held up, or it would be done before anyone could cancel it.
    go_on, before = threading.Event(), opened.study.samples[1]

    def held(sample, *_):
        assert sample.name == "a" or go_on.wait(20)
        return run_sample(sample, *_)

    run_sample = running.run_sample
    with mock.patch.object(running, "run_sample", held):
        user.press(dock.protocol.run, wait=False)
        assert user.sees(dock.protocol.cancel.isVisible)
        user.press(dock.protocol.cancel, wait=False)
        go_on.set()
        user.settle()
    assert dock.status.text() == "Cancelled. Run goes on from here."
    assert (opened.running.left, opened.study.samples[1].state) == (0, before.state)
    assert opened.study.samples[1].work is None
