"""A sample has one stack, one calibration and one reference space, whatever is done to it."""

from threading import Event

import numpy as np
import pandas as pd
import pytest
from bench import one_quick
from one_sample import PLACED, SHAPE, SPACING, choose_space, densities, name_sample, shift, tissue

from napari_stereology import counting, io, study
from napari_stereology.objects import scan
from napari_stereology.widgets._bridge import tracker
from napari_stereology.widgets._bridge.layers import notes


@pytest.fixture
def counted(user):
    image, labels = tissue()
    user.viewer.add_image(image, name="wt", **PLACED)
    user.viewer.add_labels(labels, name="synapses", **PLACED)
    return user.dock("Counting brick")


def audit(user, brick, correct=lambda tile: None):
    user.tab(brick.tabs, "Audit")
    user.type(brick.auditing.tile_um, 0.6)
    user.type(brick.auditing.seed, 3)
    user.press(brick.auditing.start)
    for _ in notes(brick.session.labels).audit.drawn:
        correct(brick.auditing.tile())
        user.press(brick.auditing.done)
    return brick.auditing.result


@pytest.mark.parametrize("how", one_quick("beside it", "after clearing", "dropped and unanswered"))
def test_another_stack_is_not_filed_under_the_last_animal(user, counted, tmp_path, how):
    wild_type, (image, labels) = counted.result.density_per_um3, tissue(40, 1)
    io.write_stack(path := tmp_path / "ko.tif", image, spacing=SPACING)
    name_sample(user, animal="m1", group="WT")
    segment = user.dock("Seeded segmentation")
    if how == "after clearing":
        user.viewer.layers.clear()
    if how.startswith("dropped"):
        user.viewer.open(path, plugin="napari-stereology")
    else:
        with user.answering("New sample") as asked:
            user.with_path(segment.inputs.open_file, path)
        assert "'ko' a new sample" in asked[0]
    user.viewer.add_labels(labels, **PLACED)
    knock_out = user.dock("Counting brick").result.density_per_um3
    assert knock_out < wild_type / 2
    assert densities(user)["wt", "m1", "WT"] == wild_type
    if how.startswith("dropped"):
        (dock := user.dock("Study")).open_study.timer.timeout.emit()
        user.settle()
        assert len(study.read_study(dock.open_study.autosaved.path).samples) == 2
        user.press(dock.study.answers["New sample"])
    assert densities(user) == {("wt", "m1", "WT"): wild_type, ("ko", "", ""): knock_out}
    user.dock("Study").open_study.switch(0)
    assert user.dock("Counting brick").result.density_per_um3 == wild_type


def test_another_image_of_the_sample_and_a_replacement_keep_its_work(user, counted):
    density, viewer, (other, _) = counted.result.density_per_um3, user.viewer, tissue(seed=1)
    first = viewer.layers["wt"].data
    viewer.add_image(other, name="channel", **PLACED)
    user.settle()
    user.press(counted.study.answers["Same sample"])
    assert (counted.result.density_per_um3, counted.session.image.name) == (density, "wt")
    viewer.add_image(other, name="better", **PLACED)
    user.settle()
    user.press(counted.study.answers["Replacement"])
    assert "wt" not in viewer.layers
    assert counted.session.image.data is other
    assert densities(user) == {("better", "", ""): density}
    user.key("U")
    assert viewer.layers["wt"].data is first


def test_an_audit_is_in_the_reference_space_as_it_is_now(user, counted):
    whole = audit(user, counted).density_per_um3
    somata = np.zeros(SHAPE, np.uint8)
    somata[:, 20:70] = user.viewer.layers["synapses"].data[:, 20:70] == 0
    user.viewer.add_labels(somata, name="somata", **PLACED)
    choose_space(user, counted, mask="somata")
    user.tab(counted.tabs, "Audit")
    assert counted.auditing.result.density_per_um3 == pytest.approx(counted.result.density_per_um3)
    assert counted.result.density_per_um3 > 2 * whole
    assert densities(user)["wt", "", ""] == counted.auditing.result.density_per_um3


def test_the_audited_density_leads(user, counted, tmp_path):
    objects, truth = counted.session.objects, counted.result.density_per_um3
    objects.annotate(range(1, 121, 2), review="proposed", likely=True, score=0.5)
    user.settle()

    def review(tile):
        objects.annotate(np.unique(objects.layer.data[tile])[1:].tolist(), review="accepted")
        user.settle()

    audited = audit(user, counted, review).density_per_um3
    assert audited == pytest.approx(truth)
    assert counted.result.density_per_um3 < 0.85 * truth
    assert densities(user) == {("wt", "", ""): audited}
    dock = user.dock("Study")
    assert dock.comparing.quantity.currentText() == "Density"
    user.with_path(dock.report, tmp_path / "r.html")
    written = pd.read_excel(tmp_path / "r.xlsx", "Samples")
    assert written.loc[0, ["quantity", "value"]].tolist() == ["Density", pytest.approx(audited)]
    assert "Unaudited density" in set(written["quantity"])


def test_a_volume_fraction_leaves_out_the_empty_borders(user):
    image, structure = tissue()[0], np.zeros(SHAPE, np.uint8)
    image[:, :, :30], structure[:, :12, 30:] = 0, 1
    user.viewer.add_image(image, **PLACED)
    user.viewer.add_labels(structure, name="tenth", **PLACED)
    brick = user.dock("Counting brick")
    user.tab(brick.tabs, "Volume")
    for box in brick.volumes.step[1:]:
        user.type(box, 0.12)
    user.choose(brick.volumes.structure, "tenth")
    user.press(brick.volumes.place)
    assert "Tick 'Empty borders'" in brick.volumes.warnings.text()
    choose_space(user, brick, borders=True)
    user.tab(brick.tabs, "Volume")
    assert brick.volumes.result.volume_fraction == pytest.approx(0.1)
    assert not brick.volumes.result.warnings
    # Cell bodies stay in the reference where it is they that are measured.
    choose_space(user, brick, mask="tenth")
    assert user.findings()["volume"].measures[1].value == pytest.approx(0.1)


@pytest.mark.parametrize("table_first", [False, True])
def test_points_from_a_table_take_the_stack_s_shrinkage(user, tmp_path, table_first):
    points_um = (np.random.default_rng(0).random((200, 3)) * SHAPE - 0.5) * SPACING
    table = pd.DataFrame(points_um, columns=["z_um", "y_um", "x_um"]).assign(diameter_nm=90)
    table["diameter_nm"] += np.arange(200) % 2 * 18 - 9
    table.to_csv(path := tmp_path / "points.csv", index=False)
    user.viewer.add_image(tissue()[0], **PLACED)
    dock = user.dock("Spatial statistics")
    if table_first:
        user.with_path(dock.inputs.open, path)
    calibration = user.dock("Seeded segmentation").inputs.calibration
    calibration.set_open(True)
    for box in calibration.shrinkage:
        user.type(box, 0.9)
    user.press(calibration.apply)
    user.dock("Spatial statistics")
    if not table_first:
        user.with_path(dock.inputs.open, path)
    user.choose(dock.inputs.box, "Counting brick")
    user.choose(dock.inputs.box, "Whole stack")
    user.tab(dock.tabs, "Sizes")
    user.press(dock.tabs.run["Sizes"])
    density, diameter = user.findings()["spatial"].measures
    assert density.count == 200
    assert density.value == pytest.approx(0.729 * 200 / np.prod(np.multiply(SHAPE, SPACING)))
    assert diameter.value == pytest.approx(0.1)


def test_random_points_in_a_region_are_not_clustered(user):
    stack = user.viewer.add_image(tissue()[0], **PLACED)
    corners = [(-0.5, -0.5), (-0.5, 59.5), (119.5, 59.5), (119.5, -0.5)]
    user.viewer.add_shapes([corners], name="left half", scale=stack.scale[1:], units="um")
    brick = user.dock("Counting brick")
    choose_space(user, brick, region="left half")
    voxels = np.random.default_rng(0).random((400, 3)) * (16, 120, 60) - 0.5
    user.viewer.add_points(voxels, **PLACED)
    dock = user.dock("Spatial statistics")
    dock.tabs.form["simulations"].setValue(199)
    user.press(dock.tabs.run["Test"])
    assert dock.result.headline.startswith("No departure")
    box = brick.placing.plan.box
    half_um3 = np.prod([n.stop - n.start for n in box]) * np.prod(SPACING) / 2
    assert user.findings()["spatial"].measures[0].size == pytest.approx(half_um3)


def test_realigning_carries_the_brick_the_audit_the_masks_and_the_rejections(user, counted):
    viewer, session = user.viewer, counted.session
    somata = np.zeros(SHAPE, np.uint8)
    somata[:, 20:40] = viewer.layers["synapses"].data[:, 20:40] == 0
    viewer.add_labels(somata, name="somata", **PLACED)
    choose_space(user, counted, mask="somata")
    session.objects.annotate([label := int(counted.result.weights.idxmax())], review="proposed")
    rejected = np.transpose(session.objects.current_indices(label))
    session.objects.delete([label])
    audited, weights = audit(user, counted).interval, counted.result.weights
    box = counted.placing.plan.box
    for pixels in (5, 12):
        shift(user, pixels)
        user.dock("Counting brick")
        assert counted.placing.plan.box[2] == slice(box[2].start + pixels, box[2].stop + pixels)
        assert counted.result.weights.loc[lambda n: n > 0].equals(weights[weights > 0])
        assert counted.auditing.result.interval == pytest.approx(audited)
        carried = np.transpose(session.objects.rejected.indices(label))
        np.testing.assert_array_equal(carried, rejected + np.array([0, 0, pixels]))
    for _ in range(2):
        user.key("U")
    assert counted.placing.plan.box == box
    assert counted.auditing.result.interval == pytest.approx(audited)


def test_a_deleted_image_comes_back_with_all_that_was_on_it(user, counted):
    viewer, calibration = user.viewer, counted.inputs.calibration
    calibration.set_open(True)
    user.type(calibration.sides[0], 60)
    user.press(calibration.apply)
    user.type(counted.placing.margins[0][1], 0.8)
    before, image = counted.result, viewer.layers["wt"]
    hidden = user.dock("Study")
    user.dock("Counting brick")
    viewer.layers.remove(image)
    user.settle()
    assert counted.result.bricks == before.bricks
    user.key("U")
    assert viewer.layers[0] is image is counted.session.image
    assert (counted.result.bricks, counted.result.spacing) == (before.bricks, (0.06, 0.02, 0.02))
    assert not hidden.is_in_front
    assert counted.status.text() == "Undone: deleting a layer."
    expected = counting.count(viewer.layers["synapses"].data, before.bricks, spacing=before.spacing)
    assert counted.result.density_per_um3 == expected.density_per_um3


def test_the_study_follows_an_edit_although_a_long_check_comes_after_it(user, counted, monkeypatch):
    before, checked = densities(user), Event()
    monkeypatch.setattr(tracker, "scan", lambda *a, **k: checked.wait(30) and scan(*a, **k))
    objects, dock = counted.session.objects, user.dock("Study")
    objects.layer.data[:, :60] = 0
    objects.tracker.edited(np.s_[0:16, 0:60, 0:120])
    objects.tracker.doubt()
    assert user.sees(dock._gathering.isActive)
    assert user.sees(lambda: not dock._gathering.isActive())
    checked.set()
    user.settle()
    assert densities(user) == {("wt", "", ""): counted.result.density_per_um3} != before
