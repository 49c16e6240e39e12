"""The Trace tab, and from there to the Dendrite dock."""

import threading

import cells
import numpy as np
import pytest
import tifffile
from cells import TUBES, iou
from driver import CONTROL, SHIFT
from scipy import ndimage
from skimage.measure import approximate_polygon, find_contours

from napari_stereology import samples
from napari_stereology.dendrites import from_labels
from napari_stereology.widgets._bridge.session import heart


def start(user, image, spacing):
    layer = user.viewer.add_image(image, name="stack", scale=spacing, units="um")
    dock = user.dock("Seeded segmentation")
    user.viewer.reset_view()
    user.tab(dock.tabs, "Trace")
    return layer, dock


def traced(user):
    return np.asarray(user.viewer.layers["Cells"].data)


def loop(z, y, x, radius):
    return [(z, y + radius * np.sin(n), x + radius * np.cos(n)) for n in np.linspace(0, 6.1, 16)]


def outline(user, layer, z, mask):
    """As a hand does: to within a few pixels."""
    line = max(find_contours(np.pad(mask, 1), 0.5), key=len) - 1
    user.stroke(layer, [(z, *point) for point in approximate_polygon(line, 2.5)])


def outlines(user, layer, z, mask):
    """Draw each piece that is no crumb, and say how many."""
    pieces = ndimage.label(mask)[0]
    sizes = np.bincount(pieces.ravel())[1:]
    large = np.flatnonzero(sizes > 0.05 * sizes.sum()) + 1
    for piece in large:
        outline(user, layer, z, pieces == piece)
    return len(large)


def test_clicks_strokes_and_carrying(user):
    image, labels = cells.tubes(6)
    layer, dock = start(user, image, TUBES)
    user.click(layer, (2, 40, 45))
    assert iou(traced(user) == 1, labels == 1) > 0.9
    assert dock.session.labels is None, "cells are not what a brick counts"
    user.click(layer, (2, 27, 47))
    assert "on a membrane" in dock.status.text()
    user.press(dock.tracing.form["follow"])
    user.click(layer, (2, 110, 100))
    assert traced(user)[:, 110, 100].tolist() == [0, 0, 1, 0, 0, 0]
    user.click(layer, (2, 110, 100), SHIFT)
    assert not traced(user)[:, 90:].any()
    user.key("Apostrophe")
    centre = user.viewer.scene.camera.center
    user.stroke(layer, loop(0, 112, 98, 14))
    assert user.viewer.scene.camera.center == centre
    user.key("N", SHIFT)
    assert iou(traced(user)[1] == 2, labels[1] == 2) > 0.9
    user.stroke(layer, [(1, 85, 108), (1, 110, 108), (1, 135, 108)], SHIFT)
    assert traced(user)[1, 110, [100, 112]].tolist() == [2, 0]
    for _ in range(5):
        user.key("U")
    assert iou(traced(user) > 0, labels == 1) > 0.9
    user.key("U")
    assert not traced(user).any()


def test_the_buttons_that_carry_learn_and_delete(user):
    image, labels = cells.tubes(3)
    layer, dock = start(user, image, TUBES)
    panel, whole = dock.tracing, dock.session.open_study
    user.press(panel.form["follow"])
    user.click(layer, (1, 40, 45))
    for key, z, sections in (("Shift-N", 2, [1, 2]), ("Shift-H", 0, [0, 1, 2])):
        user.viewer.dims.set_current_step(0, 1)
        user.press(panel.buttons[key])
        assert np.flatnonzero(traced(user).any(axis=(1, 2))).tolist() == sections
        assert iou(traced(user)[z] == 1, labels[z] == 1) > 0.9
    user.press(panel.learn)
    assert whole.study.membranes is not None, dock.status.text()
    user.press(panel.buttons["'"])
    user.click(layer, (1, 110, 100))
    assert iou(traced(user)[1] == 2, labels[1] == 2) > 0.85
    user.press(panel.more.header)
    user.press(panel.forget)
    assert whole.study.membranes is None
    others = traced(user) == 1
    user.press(panel.delete)
    np.testing.assert_array_equal(traced(user), others)


def test_filled_sections_follow_a_mend_and_keep_one_of_their_own(user):
    layer, dock = start(
        user, np.random.default_rng(0).integers(170, 190, (9, 160, 160), np.uint8), TUBES
    )
    for z in (0, 8):
        user.stroke(layer, loop(z, 80, 80, 20))
    user.key("G", SHIFT)
    bar = dock.tracing.bar

    def radii():
        return np.sqrt((traced(user) > 0).sum(axis=(1, 2)) / np.pi)

    assert (bar.drawn, bar.filled) == ({0, 8}, set(range(1, 8)))
    user.stroke(layer, loop(8, 80, 80, 36))
    assert radii() == pytest.approx(np.linspace(20, 36, 9), abs=2.5)
    user.stroke(layer, loop(4, 80, 80, 45))
    user.stroke(layer, loop(0, 80, 80, 29))
    assert bar.drawn == {0, 4, 8}
    assert radii()[[2, 4]] == pytest.approx([37, 45], abs=2.5)
    for _ in range(2):
        user.key("U")
    assert (bar.drawn, radii()[4]) == ({0, 8}, pytest.approx(28, abs=2.5))
    user.viewer.layers["Cells"].paint((3, 10, 10), 1)
    user.settle()
    user.stroke(layer, loop(0, 80, 80, 29))
    assert traced(user)[3, 10, 10] == 1


@pytest.mark.slow
def test_from_raw_sections_to_synapses_per_length(user):
    truth = samples.spiny_dendrite(
        length_um=4, spacing=(0.05, 0.01, 0.01), direction=(1, 0.15, 0.2), seed=3
    )
    body, rng = truth.labels > 0, np.random.default_rng(0)
    near = ndimage.binary_dilation(body, np.ones((1, 3, 3)), 2)
    z, y, x = np.indices(body.shape, sparse=True)
    walls = np.where(near, ~body, ((y + 7 * z) % 24 < 2) | ((x + y // 24 * 9) % 24 < 2))
    image = rng.normal(180, 8, body.shape) - 70 * walls
    image[truth.synapse_labels > 0] = 30
    layer, dock = start(user, image.astype(np.uint8), truth.spacing)
    missing = body & (truth.synapse_labels == 0)
    for _ in range(60):  # On the largest piece that is still missing.
        depth = np.array([ndimage.distance_transform_cdt(own) for own in missing])
        if depth.max() < 4:
            break
        user.click(layer, np.unravel_index(depth.argmax(), depth.shape))
        missing &= traced(user) == 0
    assert user.sees(lambda: "As a dendrite" in dock.tracing.summary.text())
    user.tab(dock.tabs, "Click")
    for n in truth.synapses.index:
        user.click(layer, heart(np.argwhere(truth.synapse_labels == n)))
    dendrite = user.dock("Dendrite per length")
    user.press(dendrite.adding.from_object)
    user.tab(dendrite.tabs, "Origins")
    user.choose(dendrite.origins.synapses, "Objects")
    user.press(dendrite.origins.assign)
    per_um = dendrite.result.by_type["density_per_um"]
    assert per_um["synapses"] == pytest.approx(len(truth.synapses) / truth.length_um, rel=0.12)
    targets = dock.session.objects.table["target"].tolist()
    assert targets == np.where(truth.synapses["spine"] < 0, "shaft", "spine").tolist()
    user.tab(dendrite.tabs, "Spines")
    assert dendrite.spines.found["synapse_area_um2"].gt(0).sum() == len(truth.spines)


def test_a_dendrite_grows_with_its_cell(user):
    truth = samples.spiny_dendrite(length_um=6, direction=(0, 0, 1))
    whole = truth.labels.copy()
    half = whole * (np.arange(whole.shape[2]) < whole.shape[2] / 2)
    layer = user.viewer.add_labels(half.astype(np.uint8), scale=truth.spacing, units="um")
    dock = user.dock("Dendrite per length")
    user.press(dock.adding.from_object)
    assert dock.result.length_um < 3.6
    dock.session.objects.paint(np.nonzero(whole), 1)
    user.settle()
    assert (dock.result.length_um, dock.result.count) == (
        pytest.approx(6, rel=0.04),
        len(truth.spines),
    )
    assert len(dock.tracings.origins.data) == len(truth.spines)
    user.key("U")
    assert dock.result.length_um < 3.6
    assert np.array_equal(layer.data, half)


def test_spines_with_labels_of_their_own_are_asked_about(user, data):
    labels = tifffile.imread(data / "dendrites/spinetool/d37_labels.tif")
    user.viewer.add_labels(np.asarray(labels), scale=(0.1, 0.05, 0.05), units="um")
    dock = user.dock("Dendrite per length")
    with user.answering("One dendrite"):
        user.press(dock.adding.from_object)
    assert dock.result.count >= 13, "the source has outlined so many, and left some out"


@pytest.mark.slow
def test_ten_real_neurites_in_an_action_for_every_two_sections(user, data):
    image, labels = cells.read(data, "cortex/cortex_raw.tif", "cortex/cortex_neurites.tif")
    layer, _ = start(user, image, cells.CORTEX)
    actions, sections, scores = 0, 0, []
    for cell, n in enumerate(np.argsort(-np.bincount(labels.ravel())[1:])[:10] + 1, start=1):
        truth = labels == n
        present = np.flatnonzero(truth.any(axis=(1, 2)))
        drawn = [present[0], present[len(present) // 2], present[-1]]
        actions += sum(outlines(user, layer, z, truth[z]) for z in drawn)
        user.key("G", SHIFT)
        # A person pages through what was filled, and draws where it is furthest off.
        while iou(traced(user) == cell, truth) < 0.82 and len(drawn) < len(present):
            wrong = ((traced(user) == cell) != truth).sum(axis=(1, 2))
            wrong[drawn] = -1
            drawn.append(wrong.argmax())
            actions += outlines(user, layer, drawn[-1], truth[drawn[-1]])
        user.key("Apostrophe")
        actions, sections = actions + 2, sections + len(present)
        scores.append(iou(traced(user) == cell, truth))
    print(actions, sections, np.round(scores, 2))
    assert actions <= sections / 2
    assert min(scores) >= 0.8


def test_filled_sections_outlast_a_drop_an_erasure_and_a_neighbour(user):
    image = np.random.default_rng(0).integers(100, 200, (9, 160, 260), np.uint8)
    layer, dock = start(user, image, (0.05, 0.01, 0.01))
    for z, radius in ((1, 20), (4, 8), (7, 20)):
        user.viewer.dims.set_current_step(0, z)
        user.stroke(layer, loop(z, 60, 60, radius))
    user.press(dock.tracing.buttons["Shift-G"])
    assert "section 4 is far smaller" in dock.status.text()
    drawn = traced(user)[[1, 4, 7]]
    aligning = user.dock("Alignment")
    user.tab(aligning.tabs, "Sections")
    user.viewer.dims.set_current_step(0, 0)
    user.press(aligning.sections.drop)
    user.dock("Seeded segmentation")
    dock.tracing.objects.select([1])
    user.press(dock.tracing.buttons["Shift-G"])
    assert dock.tracing.objects.filled(1) == {1, 2, 4, 5}
    np.testing.assert_array_equal(traced(user)[[0, 3, 6]], drawn)

    user.viewer.dims.set_current_step(0, 5)
    user.stroke(layer, loop(5, 60, 60, 40), SHIFT)
    assert traced(user).any(axis=(1, 2)).tolist() == [*[True] * 5, False, True, False]
    user.stroke(layer, loop(5, 60, 200, 15))
    assert "µm from the rest of 1" in dock.status.text()
    user.key("U")
    user.press(dock.tracing.buttons["'"])
    user.viewer.dims.set_current_step(0, 1)
    user.stroke(layer, loop(1, 60, 80, 20))
    assert traced(user)[1, 60, 65] == 2


def test_a_dendrite_follows_an_alignment_and_its_synapses(user):
    truth = samples.spiny_dendrite(length_um=3, spacing=(0.05, 0.02, 0.02), seed=3)
    placing, rng = {"scale": truth.spacing, "units": "um"}, np.random.default_rng(0)
    shifts = rng.integers(-3, 4, (len(truth.labels), 2))
    plane = ndimage.gaussian_filter(rng.normal(size=np.add(truth.labels.shape[1:], 8)), 2)
    image = [
        np.roll(plane, n, (0, 1))[4:-4, 4:-4] + rng.normal(0, 0.2, truth.labels.shape[1:])
        for n in shifts
    ]
    labels = [ndimage.shift(n, own, order=0) for n, own in zip(truth.labels, shifts, strict=True)]
    user.viewer.add_image(np.array(image), name="raw", **placing)
    user.viewer.add_labels((np.array(labels) > 0).astype(np.uint8), name="d", **placing)
    dock = user.dock("Dendrite per length")
    user.press(dock.adding.from_object)
    aligning = user.dock("Alignment")
    user.choose(aligning.automatic.model, "translation")
    user.press(aligning.automatic.run)
    user.dock("Dendrite per length")
    carried = np.asarray(user.viewer.layers["d"].data)
    assert carried.shape == aligning.session.image.data.shape
    assert dock.result.length_um == pytest.approx(
        from_labels(carried, spacing=truth.spacing).length_um
    )
    assert "has changed" not in dock.warnings.text()

    rim = np.argwhere(ndimage.binary_dilation(carried) & (carried == 0))
    synapses = np.zeros_like(carried)
    synapses[tuple(rim[[len(rim) // 2, len(rim) // 3]].T)] = 1, 2
    layer = user.viewer.add_labels(synapses, name="synapses", **placing)
    user.tab(dock.tabs, "Origins")
    user.choose(dock.origins.synapses, "synapses")
    user.press(dock.origins.assign)
    assert dock.status.text().startswith("2 synapses touch")
    assert "Assign again" not in dock.warnings.text()
    dock.session.objects_in(layer).delete([2])
    assert user.sees(lambda: "Assign again" in dock.warnings.text())


def test_undo_takes_back_a_click_that_has_yet_to_show(user):
    layer, dock = start(user, cells.tubes(3)[0], TUBES)
    user.click(layer, (1, 40, 45))
    before, go_on = traced(user).copy(), threading.Event()
    dock.jobs.submit("Waiting", lambda _: go_on.wait(20), lambda _: None)
    user.click(layer, (1, 110, 100), wait=False)
    dock.undo()
    go_on.set()
    user.settle()
    assert before.any()
    np.testing.assert_array_equal(traced(user), before)


@pytest.mark.slow
def test_a_cell_body_is_traced_as_a_mask_and_not_counted(user, blobs):
    user.dock("Counting brick")
    dock = user.dock("Seeded segmentation")
    user.tab(dock.tabs, "Trace")
    user.press(dock.tracing.more.header)
    user.choose(dock.tracing.form["layer"], "Mask of cell bodies")
    user.stroke(blobs, loop(10, 140, 140, 20))
    assert "count" not in user.findings()
    mask = user.viewer.layers["Cell bodies"].data
    voxels = np.count_nonzero(mask)
    user.key("Z", CONTROL)
    assert not np.any(mask)
    user.key("Z", CONTROL | SHIFT)
    assert np.count_nonzero(mask) == voxels > 1000
    user.tab(dock.tabs, "Click")
    user.click(blobs, (10, 60, 60))
    density = user.findings()["count"].measures[0]
    assert (density.count, density.size) == (1, pytest.approx((14 * 140**2 - voxels) * 5e-6))


@pytest.mark.slow
def test_assigning_again_renews_its_own_targets_and_spares_a_persons(user):
    z, y, x = np.indices((24, 44, 80))
    shaft, spine = np.hypot(z - 12, y - 12) < 8, (np.hypot(z - 12, x - 40) < 3) & (y > 12)
    synapses = np.zeros(shaft.shape, np.uint8)
    synapses[12, 20, 10], synapses[12, 20, 70], synapses[12, 36, 40] = 1, 2, 3
    placing = {"scale": (0.05,) * 3, "units": "um"}
    user.viewer.add_labels((shaft | (spine & (y < 36))).astype(np.uint8), **placing)
    dock = user.dock("Dendrite per length")
    user.press(dock.adding.from_object)
    objects = dock.session.objects_in(user.viewer.add_labels(synapses, name="s", **placing))
    user.tab(dock.tabs, "Origins")
    user.choose(dock.origins.synapses, "s")
    user.press(dock.origins.assign)
    assert objects.table["target"].tolist() == ["shaft", "shaft", "spine"]
    objects.annotate([1], target="other")
    dock.session.objects.paint(np.nonzero(y > 20), 0, over=1)
    user.settle()
    user.press(dock.origins.assign)
    assert objects.table["target"].fillna("").tolist() == ["other", "shaft", ""]
