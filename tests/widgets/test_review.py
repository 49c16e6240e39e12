"""Review, mend, sweep and audit in the Segment dock, and carry a detector to the next sample."""

import threading
from dataclasses import replace
from operator import attrgetter

import detection
import numpy as np
import pandas as pd
import pytest
from driver import LEFT, PLAIN, SHIFT
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_stereology import objects, study
from napari_stereology.segmentation._queue import meeting
from napari_stereology.widgets._bridge.layers import notes

SPACING = (0.05, 0.01, 0.01)
PLACED = {"scale": SPACING, "units": "um"}


@pytest.fixture
def dock(user, blobs):
    """1 is accepted. 2 lies outside the brick, 3 goes on from 1, 4 is beside 1, and 5 is alone."""
    labels = np.zeros(blobs.data.shape, np.uint16)
    labels[8:11, 54:67, 54:67], labels[8:13, 184:197, 94:107] = 1, 2
    labels[11:13, 54:67, 54:67], labels[8:10, 54:60, 72:78], labels[9:12, 96:105, 96:105] = 3, 4, 5
    features = {"index": range(1, 6), "review": ["accepted", *["proposed"] * 4]}
    features |= {"score": [1, 0.9, 0.8, 0.7, 0.6], "class": ["symmetric", *["unclassified"] * 4]}
    user.viewer.add_labels(labels, name="Objects", features=features, **PLACED)
    user.dock("Counting brick")
    dock = user.dock("Seeded segmentation")
    user.tab(dock.tabs, "Review")
    return dock


def sizes(dock):
    return dock.listing.table.frame["voxels"].to_dict()


def test_the_brick_comes_first_and_no_fragment_counts_twice(user, dock):
    review, layer = dock.reviewing, dock.session.labels
    assert (review.current, layer.contour) == (3, 2)
    assert review.left.text().startswith("3 left in the brick, 1 outside")
    assert "Object 1 lies beside it. Accepting joins" in review.note.text()
    user.key("8")
    assert (sizes(dock)[1], review.current) == (5 * 169, 4)
    assert "Shift+W joins" in review.note.text()
    user.key("W", SHIFT)
    assert (sizes(dock)[1], review.current) == (5 * 169 + 72, 5)
    assert not review.note.isVisible()
    user.key("Period")
    assert layer.get_color(5)[3] == 0
    user.key("W")
    assert layer.get_color(5)[3] > 0
    assert review.current == 2
    assert "needs no more" in review.advice.text()
    assert user.findings()["count"].measures[0].count == 2
    for _ in range(2):
        user.key("U")
    assert (sizes(dock)[4], review.current) == (72, 4)
    user.press(dock.mending.buttons["Shift-W"])
    assert (sizes(dock)[1], review.current) == (5 * 169 + 72, 5)
    user.press(dock.classing.buttons["."])
    assert layer.get_color(5)[3] == 0
    user.press(review.accept)
    assert (dock.session.objects.unreviewed, review.current) == ([2], 2)
    dock.session.objects.select([1])
    user.press(dock.mending.split)
    assert (sizes(dock)[1], sizes(dock)[6]) == (5 * 169, 72)
    user.tab(dock.tabs, "Click")
    assert layer.contour == 0


def test_mending_within_the_review(user, dock):
    user.key("N")
    user.press(dock.reviewing.skip)
    layer, go_to = dock.session.labels, dock.session.go_to_section
    assert dock.reviewing.current == 5
    user.press(dock.mending.buttons["K"])
    assert sizes(dock)[5] == 3 * (81 + 36)
    user.press(dock.mending.buttons["J"])
    assert sizes(dock)[5] == 3 * 81
    go_to(layer, 11)
    user.key("K", SHIFT)
    added = np.argwhere(layer.data[12] == 5)
    assert len(added) > 40
    assert np.abs(added - 100).max() <= 6, "it keeps to the dark block"
    user.press(dock.classing.buttons["U"])
    assert sizes(dock)[5] == 3 * 81
    user.press(dock.mending.buttons["Shift-K"])
    np.testing.assert_array_equal(np.argwhere(layer.data[12] == 5), added)
    go_to(layer, 9)
    user.press(dock.mending.buttons["Shift-J"])
    assert np.flatnonzero((layer.data == 5).any(axis=(1, 2))).tolist() == [10, 11, 12]
    user.press(dock.mending.brush)
    go_to(layer, 10)
    user.drag(layer, (10, 100, 104), (10, 100, 115))
    assert layer.data[10, 100, 113] == dock.reviewing.current == 5
    user.key("8")
    assert "proposed by a search, and some were mended" in user.findings()["count"].method


def test_keys_act_on_the_chosen_object_and_arrows_go_on_paging(user, blobs):
    dock = user.dock("Seeded segmentation")
    user.viewer.reset_view()
    for place in ((10, 60, 60), (10, 100, 100)):
        user.click(blobs, place)
    before, layer = sizes(dock), dock.session.labels
    user.click_row(dock.listing.table, 0)
    assert not dock.growing.slider.isEnabled()
    user.key("K")
    assert sizes(dock) == {1: before[1] + 5 * 4 * 13, 2: before[2]}
    layer.paint((10, 140, 70), 7)
    user.settle()
    assert dock.session.objects.table["outline"].tolist() == ["clicked", "clicked", "drawn"]
    assert (
        "grown from a click or drawn by hand"
        in user.dock("Counting brick")
        .session.open_study.analysed()
        .samples[0]
        .findings["count"]
        .method
    )
    user.dock("Seeded segmentation")
    user.key("Q")
    assert list(sizes(dock)) == [1, 2]
    user.viewer.window._qt_window.activateWindow()
    for control in (dock.listing.table.viewport(), dock.classing.buttons["8"]):
        user.reveal(control)
        QTest.mouseClick(control, LEFT, PLAIN)
        user.settle()
        section = user.viewer.dims.current_step[0]
        user.key("Right", on=QApplication.focusWidget() or control.window().focusWidget())
        assert user.viewer.dims.current_step[0] == section + 1


def test_fragments_that_are_accepted_together_join_and_give_their_class(user, dock):
    dock.session.objects.annotate([1], **{"class": "unclassified"})
    dock.session.objects.select([3, 5])
    user.press(dock.classing.buttons["9"])
    assert dock.listing.summary.text() == "2 symmetric, 2 unreviewed"


def test_a_mend_is_not_undone_by_a_key_and_does_not_move_the_review_on(user, blobs, dock):
    layer = dock.session.labels
    user.type(user.dock("Counting brick").placing.margins[1][0], 0.4)
    user.dock("Seeded segmentation")
    dock.session.go_to_section(layer, 11)
    user.key("J", SHIFT)
    assert (dock.reviewing.current, dock.reviewing.left.text()[:6]) == (3, "2 left")
    user.viewer.reset_view()
    user.click(blobs, (8, 140, 70))
    user.key("J", SHIFT)
    user.key("J")
    assert sizes(dock)[6] == 4 * 11 * 11


def test_a_click_or_an_undo_during_a_search_costs_nothing(user, blobs):
    dock = user.dock("Seeded segmentation")
    user.viewer.reset_view()
    user.click(blobs, (10, 60, 60))
    user.tab(dock.tabs, "Find more")
    user.press(dock.wand.fold.header)
    user.press(dock.wand.take)
    user.press(dock.wand.search)
    objects, go_on = dock.session.objects, threading.Event()
    objects.select([1])

    def slow(progress):
        while not go_on.wait(0.01):
            progress(0, 1)

    dock.wand._proposing.submit(slow, "unclassified", lambda: "by a slow search")
    user.viewer.reset_view()
    user.click(blobs, (10, 20, 20), wait=False)
    assert "A search is running" in dock.status.text()
    QTest.keyClick(user.canvas, Qt.Key.Key_9)
    assert objects.classes[1] == "unclassified"
    user.key("U")
    assert list(sizes(dock)) == [1]


def test_a_click_that_is_unlike_the_examples_is_pointed_out(user, blobs):
    blobs.data[9, 20:26, 150:156] -= 120
    dock = user.dock("Seeded segmentation")
    user.viewer.reset_view()
    for place in ((60, 60), (100, 100), (140, 70), (190, 100)):
        user.click(blobs, (10, *place))
    assert "may have" not in dock.status.text()
    user.click(blobs, (9, 23, 153))
    assert "may have stopped short" in dock.status.text()


def test_a_sweep_is_remembered_and_an_audit_gives_classes(user, blobs, dock, tmp_path):
    for key in "8Q8":
        user.key(key)
    user.press(dock.reviewing.sweep)
    sweep, seen = dock.sweeping, []
    for _ in range(3):
        seen.append(user.viewer.dims.current_step[0])
        user.key("N")
    user.viewer.scene.camera.center = (5, 5)
    user.key("N")
    assert (seen, sweep.position.text()) == ([3, 4, 5], "3 of 14 fields of the brick seen.")
    path = user.with_path(dock.study.save, tmp_path / "s.stereology")
    dock.session.open_study.open(path)
    user.settle()
    assert sweep.position.text().startswith("3 of 14")
    for button, fields in ((sweep.back, 2), (sweep.next, 3)):
        user.press(button)
        assert sweep.position.text().startswith(f"{fields} of 14")
        assert user.viewer.dims.current_step[0] == 3 + fields
    user.tab(dock.tabs, "Review")
    user.press(dock.reviewing.audit)
    user.type(sweep.auditing.tile_um, 0.7)
    user.type(sweep.auditing.share, 100)
    user.press(sweep.auditing.start)
    assert sweep.position.text() == "3 of 14 fields of the tile seen."
    user.viewer.reset_view()
    user.click(dock.session.image, (10, 140, 70))
    user.key("9")
    for _ in notes(dock.session.labels).audit.drawn:
        user.press(sweep.auditing.done)
    assert sweep.auditing.by_class.frame["count"].to_dict() == {"asymmetric": 1, "symmetric": 2}
    table = pd.read_csv(user.with_path(sweep.auditing.export, tmp_path / "audit.csv"))
    assert table.loc[table["record"] == "result", "count"].tolist() == [3, 1, 2]
    pooled = study.pool(dock.session.open_study.analysed()).samples.set_index("quantity")
    assert pooled.loc[["Density", "Density: symmetric"], "count"].tolist() == [3, 2]


def test_next_sample_passes_over_one_that_needs_no_review(user):
    dock, labels = user.dock("Seeded segmentation"), np.zeros((6, 20, 20), np.uint8)
    labels[3, 10, 10], whole = 1, dock.session.open_study
    samples = (*whole.study.samples, study.Sample("b"), study.Sample("c"))
    whole.edit(replace(whole.study, samples=samples))
    for position, review in ((2, "proposed"), (1, "accepted"), (0, "proposed")):
        whole.switch(position)
        features = {"index": [1], "review": [review], "score": [0.5]}
        user.viewer.add_labels(labels.copy(), features=features, **PLACED)
        user.settle()
    user.tab(dock.tabs, "Review")
    user.key("W")
    user.press(dock.reviewing.next)
    assert (whole.study.current, dock.reviewing.current) == (2, 1)


def test_a_detector_goes_on_to_the_next_sample(user, neuropil, tmp_path):
    placed = {"scale": neuropil.spacing, "units": "um"}
    first, second = (np.s_[:16, :300, :300], np.s_[22:38, 148:, 148:])
    user.viewer.add_image(neuropil.image[first], name="first", **placed)
    user.viewer.add_labels(neuropil.labels[first].astype(np.uint32), **placed)
    dock = user.dock("Seeded segmentation")
    user.tab(dock.tabs, "Find more")
    user.press(dock.learning.learn)
    whole = dock.session.open_study
    learnt = whole.study.detector
    user.viewer.add_image(neuropil.image[second] // 2 + 9, name="second", **placed)
    whole.answering.answer("New sample")
    whole.open(user.with_path(dock.study.save, tmp_path / "s.stereology"))
    assert str(whole.study.detector) == str(learnt)
    user.tab(dock.tabs, "Find more")
    user.press(dock.learning.search)
    truth, runs = objects.scan(neuropil.labels[second]), dock.session.objects.runs
    assert len(detection.matches(runs, truth)[2]) >= 0.7 * len(truth.values)
    user.key("W")
    user.tab(dock.tabs, "Find more")
    user.choose(dock.learning.source, "all samples")
    user.press(dock.learning.learn)
    assert f"{learnt.examples + 1} examples in 2 stacks" in dock.learning.detector.text()
    user.key("U")
    assert whole.study.detector.stacks == 1

    user.tab(dock.tabs, "Find more")
    path = user.with_path(dock.learning.save, tmp_path / "a.detector")
    for name, button in (("Seeded segmentation", "learning.open"), ("Study", "protocol.open")):
        whole.edit(replace(whole.study, detector=None))
        front = user.dock(name)
        if name == "Study":
            user.press(front.protocol.fold.header)
        user.with_path(attrgetter(button)(front), path)
        assert (str(whole.study.detector), whole.study.detector.stacks) == (str(learnt), 1)


@pytest.mark.slow
def test_a_review_of_real_synapses_within_ninety_actions(user, data):
    seeds = range(200, 205)
    scores = [reviewed_f1(user, detection.tissue("vnc"), seed) for seed in seeds]
    print("F1 in the brick:", np.round(scores, 2))
    assert np.mean(scores) >= 0.9


def reviewed_f1(user, own, seed):
    """The true masks decide. Every key and every press of a button is an action."""
    dock, rng = user.dock("Seeded segmentation"), np.random.default_rng(seed)
    dock.session.clear()
    user.tab(dock.tabs, "Click")
    image = user.viewer.add_image(own.image, scale=own.spacing, units="um")
    user.viewer.reset_view()
    for label in own.examples(seed).labels:
        user.click(image, own.click_on(label, rng))
    actions, found, review = 0, dock.session.objects, dock.reviewing

    def true_one(label):
        shared = detection.shared_voxels(one := found.runs.only([label]), own.truth)[0]
        return own.truth.labels[shared.argmax()] if shared.max() >= 0.1 * one.voxels[0] else None

    taken = {true_one(n) for n in found.runs.labels.difference(found.unreviewed)}
    while actions < 88:
        user.tab(dock.tabs, "Find more")
        user.press(dock.learning.learn)
        actions += 2
        while review.current is not None and not review.advice.text() and actions < 90:
            there, beside = true_one(review.current), dock.classing.neighbour(review.current)
            is_piece = there and beside and true_one(beside.label) == there
            key = "Q" if there is None or there in taken else "8"
            user.key("W", SHIFT) if is_piece else user.key(key)
            taken.add(there)
            actions += 1
        if "needs no more" in review.advice.text() and actions > 60:
            break
    runs = found.runs.only(found.runs.labels.difference(found.unreviewed))
    ours, theirs, _ = detection.matches(runs, own.truth)
    box = [notes(image).bricks.box]
    inside = [set(meeting(n, n.labels.tolist(), box)) for n in (runs, own.truth)]
    hits = sum(a in inside[0] or b in inside[1] for a, b in zip(ours, theirs, strict=True))
    false, missed = inside[0] - set(ours), inside[1] - set(theirs)
    print(f"{actions} actions: {hits} right, false {sorted(false)}, missed {sorted(missed)}")
    return 2 * hits / (2 * hits + len(false) + len(missed))


@pytest.mark.parametrize(("dtype", "high"), [("u1", 255), ("u4", 59_999), ("u8", 2**40)])
def test_labels_of_any_size_have_their_class_s_colour(user, dtype, high):
    labels = np.zeros((3, 8, 8), dtype)
    labels[1, 1, 1], labels[1, 5, 5] = 3, high
    features = {"index": [3, high], "class": ["asymmetric", "symmetric"]}
    layer = user.viewer.add_labels(labels, features=features, scale=(1, 1, 1), units="um")
    user.dock("Seeded segmentation")
    shown = layer.colormap.map(np.array([0, 3, high, 2], dtype)) * 255
    wanted = [(0, 0, 0, 0), (0, 213, 255, 255), (255, 92, 244, 255), (255, 214, 10, 255)]
    np.testing.assert_allclose(shown, wanted, atol=0.5)


def test_keys_spare_an_object_that_has_been_left_behind(user, dock):
    def spares():
        before = dock.session.objects.runs.labels.tolist()
        user.key("Q")
        return dock.session.objects.runs.labels.tolist() == before

    user.dock("Alignment")
    assert spares()
    user.tab(user.dock("Seeded segmentation").tabs, "Sweep")
    assert spares()
    user.tab(dock.tabs, "Review")
    assert not spares()
    while dock.session.objects.unreviewed:
        user.key("8")
    assert spares()
