"""Files opened in any order end up with the animal that they are of, and cost no work."""

import re
import shutil
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import tifffile
from bench import Bench, one_quick
from napari._qt.dialogs.qt_notification import NapariQtNotification
from napari.layers import Layer
from one_sample import PLACED, SHAPE, SPACING, choose_space, densities, name_sample, shift, tissue
from qtpy.QtWidgets import QDialog

from napari_stereology import io, study
from napari_stereology.widgets._bridge.layers import is_calibrated, noted, notes
from napari_stereology.widgets._dock.inputs import apply_calibration
from napari_stereology.widgets._files.stacks import stack_layers

WT = ("wt", "m1", "WT")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("animals")
    for name, count in (("wt", 120), ("ko", 40), ("het", 80)):
        for ending, data in zip(("", "_syn"), tissue(count, count), strict=True):
            io.write_stack(folder / f"{name}{ending}.tif", data, spacing=SPACING)
    somata = np.zeros(SHAPE, np.uint8)
    somata[:, 20:70] = tissue(120, 120)[1][:, 20:70] == 0
    io.write_stack(folder / "somata.tif", somata, spacing=SPACING)
    io.write_stack(folder / "thick.tif", tissue()[0], spacing=(0.07, 0.02, 0.02))
    io.write_stack(folder / "small.tif", tissue()[0][:8], spacing=SPACING)
    return folder


@pytest.fixture
def bench(user, files):
    bench = Bench(user, files)
    bench.open("wt")
    bench.open("wt_syn")
    name_sample(user, animal="m1", group="WT")
    return bench


def test_another_animal_s_labels_come_before_its_image(user, bench):
    wild_type = bench.density
    bench.open("ko_syn", "Cancel")
    bench.open("ko", "New sample")
    assert bench.density < wild_type / 2
    assert densities(user) == {WT: wild_type, ("ko", "", ""): bench.density}


def test_masks_and_channels_leave_the_result_and_share_all_else(user, bench):
    plain = bench.density
    bench.drop("het")
    bench.open("somata", "Cancel")
    bench.answer("Same sample")
    assert (bench.density, bench.dock.status.text()) == (plain, "It has joined this sample.")
    choose_space(user, bench.dock, mask="somata")
    bench.calibrate("sides", 70)
    masked = bench.density
    assert masked > 1.5 * plain
    user.choose(bench.dock.inputs.image, "het")
    assert densities(user) == {WT: masked}
    bench.viewer.layers.remove("wt")
    assert bench.density == masked


def test_a_replacement_that_is_undone_is_a_question_again(user, bench):
    bench.calibrate("shrinkage", 0.9)
    before = bench.density
    for name, is_kept in (("thick", True), ("small", False)):
        bench.open(name, "Replacement")
        assert ("wt_syn" in bench.viewer.layers) == is_kept
        assert ("70 × 20 × 20 nm" in bench.dock.status.text()) == is_kept
        user.key("U")
        assert f"{name!r} a new sample" in bench.study.question
        assert densities(user) == {WT: before}
        bench.viewer.layers.remove(name)
        assert bench.density == before


def test_a_deleted_image_and_the_objects_are_replaced(user, bench):
    before = bench.density
    bench.viewer.layers.remove("wt")
    bench.open("het", "Replacement")
    assert (bench.density, bench.session.image.name) == (before, "het")
    bench.open("ko_syn", "Replacement")
    assert densities(user) == {("het", "m1", "WT"): bench.density}
    assert bench.density < before / 2


def test_clearing_the_viewer_for_the_next_sample_keeps_the_last(user, bench):
    before, dock = bench.density, user.dock("Study")
    bench.viewer.layers.clear()
    user.with_path(dock.samples.adding.files, bench.files / "ko.tif")
    bench.study.switch(1)
    bench.study.switch(0)
    assert bench.density == before


def test_stacks_that_come_together_are_asked_about_one_by_one(user, bench):
    wild_type = bench.density
    bench.drop("ko", "het")
    bench.answer("New sample")
    assert "'het' a new sample" in bench.study.question
    bench.open("het_syn", "New sample")
    assert densities(user) == {WT: wild_type, ("het", "", ""): bench.density}
    bench.open("wt", "New sample")
    bench.open("wt_syn")
    warnings = " ".join(study.pool(bench.study.analysed()).warnings)
    assert f"wt, {bench.files.name} wt are made from the same" in warnings


def test_work_on_the_old_stack_while_the_question_is_open_stays_with_it(user, bench):
    bench.drop("ko")
    user.choose(bench.dock.inputs.image, "wt")
    somata = np.asarray(io.read_stack(bench.files / "somata.tif").data)
    bench.viewer.add_labels(somata, name="somata", **PLACED)
    choose_space(user, bench.dock, mask="somata")
    masked = bench.density
    bench.answer("New sample")
    assert [layer.name for layer in bench.session.own_layers] == ["ko"]
    assert densities(user) == {WT: masked}


def test_a_second_table_is_asked_about(user, bench, tmp_path):
    dock = user.dock("Spatial statistics")
    user.tab(dock.tabs, "Nearest")
    for count, answers in ((50, ()), (150, ["New sample"])):
        points = np.random.default_rng(0).random((count, 3)) * SHAPE * SPACING
        table = pd.DataFrame(points, columns=["z_um", "y_um", "x_um"])
        table.to_csv(path := tmp_path / f"{count}.csv", index=False)
        with user.answering(*answers):
            user.with_path(dock.inputs.open, path)
        user.press(dock.tabs.run["Nearest"])
    found = {
        n.name: n.findings["spatial"].measures[0].count for n in bench.study.analysed().samples
    }
    assert found == {"wt": 50, "150": 150}


def test_aligning_carries_a_flat_region_and_the_test_points(user, bench):
    corners = [(-0.5, -0.5), (-0.5, 59.5), (119.5, 59.5), (119.5, -0.5)]
    bench.viewer.add_shapes([corners], name="left", scale=SPACING[1:], units="um")
    bench.open("somata", "Same sample")
    choose_space(user, bench.dock, region="left", mask="somata")
    user.tab(bench.dock.tabs, "Volume")
    user.choose(bench.dock.volumes.structure, "somata")
    user.press(bench.dock.volumes.place)

    def numbers():
        return {kind: user.findings()[kind].measures[0].value for kind in ("count", "volume")}

    before = numbers()
    shift(user, 12)
    assert numbers() == pytest.approx(before)
    bench.viewer.layers.remove("wt aligned")
    assert bench.session.labels.name == "wt_syn"
    for _ in range(2):
        user.key("U")
    assert numbers() == pytest.approx(before)


def test_a_blind_newcomer_does_not_take_the_last_sample_s_code(user, bench):
    user.press(user.dock("Study").samples.blind)
    bench.drop("ko")
    bench.answer("Same sample")
    user.key("U")
    user.sees(lambda: "New image" in bench.study.question)
    assert "'New image' a new sample" in bench.study.question
    bench.answer("New sample")
    (layer,) = bench.session.own_layers
    assert (layer.name, notes(layer).file.path.stem) == (f"{bench.study.sample.code} image", "ko")


@pytest.fixture
def bare(user, files):
    """The labels of 'wt', in a file that states no voxel size."""
    tifffile.imwrite(files / "bare_syn.tif", tissue(120, 120)[1].astype(np.uint32))
    return "bare_syn"


@pytest.mark.parametrize("order", one_quick("stack first", "labels first", "docks last"))
def test_labels_without_a_voxel_size_take_their_stack_s(user, files, bare, order):
    if order == "docks last":
        user.viewer.open([files / "wt.tif", files / f"{bare}.tif"], plugin="napari-stereology")
    bench = Bench(user, files)
    if order == "stack first":
        bench.open("wt")
        bench.open(bare)
    elif order == "labels first":
        bench.open(bare)
        bench.open("wt", "Same sample")
    density = bench.density
    bench.open("wt_syn", *["Replacement"] * (order == "labels first"))
    assert bench.session.labels.name == "wt_syn"
    assert density == bench.density > 0


def test_another_animal_s_labels_do_not_take_this_one_s_voxel_size(user, bench, bare):
    bench.calibrate("shrinkage", 0.5)
    density = bench.density
    bench.open(bare, "Cancel")
    labels = user.viewer.layers[bare]
    assert not is_calibrated(labels)
    bench.answer("Replacement")
    assert bench.density == density
    user.key("U")
    bench.answer("New sample")
    assert (is_calibrated(labels), notes(labels).shrinkage) == (False, (1, 1, 1))


@pytest.mark.parametrize(
    "stated",
    one_quick(
        noted(known_um=(None, 0.01, 0.01)),
        noted(unitless=(7, 2, 2)),
        {"translate": (0, 5, 0)},
        {"scale": (5, 1, 1)},
    ),
)
def test_labels_that_state_something_else_are_left_as_they_are(user, files, stated):
    Bench(user, files).open("wt")
    assert not is_calibrated(user.viewer.add_labels(tissue()[1], **stated))


def placings(bench):
    own = bench.session.image, bench.session.labels
    return [(n.scale.tolist(), is_calibrated(n), notes(n).shrinkage) for n in own]


@pytest.mark.parametrize(
    ("box", "value", "labels"),
    one_quick(
        ("sides", 70, "bare_syn"), ("shrinkage", 0.5, "bare_syn"), ("shrinkage", 0.5, "wt_syn")
    ),
)
def test_labels_opened_since_follow_an_undone_calibration(user, files, bare, box, value, labels):
    bench = Bench(user, files)
    bench.open("wt")
    bench.calibrate(box, value)
    bench.open(labels)
    applied = placings(bench)
    user.key("U")
    assert placings(bench) == [(pytest.approx(SPACING), True, (1, 1, 1))] * 2
    bench.dock.redo()
    assert placings(bench) == applied


def test_undoing_a_newcomer_s_calibration_spares_the_sample_that_it_has_joined(user, bench, bare):
    bench.calibrate("shrinkage", 0.5)
    density = bench.density
    bench.open("ko", "Cancel")
    bench.calibrate("sides", 70)
    bench.open(bare, "Cancel")
    bench.answer("Same sample")
    later = [user.viewer.layers[name] for name in ("ko", bare)]
    user.key("U")
    assert bench.study.question
    user.key("U")
    assert [n.scale for n in later] == [pytest.approx(SPACING)] * 2
    bench.dock.redo()
    bench.dock.redo()
    assert not bench.study.question
    assert [n.scale[0] for n in later] == [pytest.approx(0.14)] * 2
    assert bench.density == density


def test_labels_lose_a_voxel_size_that_their_stack_loses(user, files, bare):
    bench = Bench(user, files)
    user.viewer.add_image(tissue()[0])
    apply_calibration(bench.dock, [bench.session.image], SPACING, (1, 1, 1))
    bench.open(bare)
    user.key("U")
    assert placings(bench) == [([1, 1, 1], False, (1, 1, 1))] * 2
    bench.dock.redo()
    assert placings(bench) == [(pytest.approx(SPACING), True, (1, 1, 1))] * 2


def test_labels_go_with_the_image_that_replaces_another(user, files, bare):
    bench = Bench(user, files)
    bench.open("wt")
    bench.drop("thick")
    bench.open(bare, "Cancel")
    labels = user.viewer.layers[bare]
    bench.answer("Replacement")
    assert labels.scale == pytest.approx(SPACING)
    assert bench.session.labels is labels
    user.key("U")
    assert labels.scale[0] == pytest.approx(0.07)


@pytest.mark.parametrize(
    ("name", "step"), one_quick(("thick", ""), ("thick", "class"), ("thick", "name"), ("wt", ""))
)
def test_labels_that_came_before_their_stack_go_with_it(user, files, name, step):
    tifffile.imwrite(files / f"{name}_bare_syn.tif", tissue()[1].astype(np.uint32))
    bench = Bench(user, files)
    bench.open("wt")
    bench.calibrate("shrinkage", 0.5)
    bench.open(f"{name}_bare_syn")
    density = bench.density
    if step == "class":
        bench.session.objects.annotate([1], **{"class": "symmetric"})
    elif step == "name":
        name_sample(user, animal="m1", group="WT")
    bench.open("thick", "New sample")
    if name == "wt" or step:
        assert bench.session.labels is None
        bench.study.switch(0)
        assert bench.density == density
    else:
        assert placings(bench) == [(pytest.approx([0.07, 0.02, 0.02]), True, (1, 1, 1))] * 2
        assert bench.session.own_layers == [bench.session.image, bench.session.labels]
        assert densities(user)["thick", "", ""] == bench.density
        bench.study.switch(0)
        assert bench.session.labels is None


def test_labels_named_for_no_open_stack_do_not_displace_uncounted_objects(user, files):
    inputs = user.dock("Seeded segmentation").inputs
    user.with_path(inputs.open_file, files / "wt.tif")
    user.with_path(inputs.open_labels, files / "wt_syn.tif")
    with user.answering("Cancel"):
        user.with_path(inputs.open_labels, files / "ko_syn.tif")
    bench = Bench(user, files)
    bench.open("ko", "New sample")
    assert len(bench.session.objects.runs.labels) == len(np.unique(tissue(40, 40)[1])) - 1
    bench.study.switch(0)
    assert [layer.name for layer in bench.session.own_layers] == ["wt", "wt_syn"]


def test_an_aligned_stack_is_named_for_the_image_that_has_replaced_its_own(user, files):
    bench = Bench(user, files)
    bench.open("wt")
    shift(user, 5)
    bench.open("ko", "Replacement")
    assert "ko aligned" in user.viewer.layers
    user.key("U")
    assert "wt aligned" in user.viewer.layers


def test_raw_labels_on_an_aligned_stack_are_carried_or_warned_of(user, files):
    bench = Bench(user, files)
    bench.open("wt")
    shift(user, 30)
    bench.open("ko", "Cancel")
    bench.open("ko_syn", "Cancel")
    bench.answer("Replacement")
    moved = notes(bench.session.image).shows.apply(tissue(40, 40)[1], labels=True)
    np.testing.assert_array_equal(bench.session.labels.data, moved)
    assert not any("Carry" in text for text in bench.dock.result.warnings)
    bench.open("het_syn", "Replacement")
    assert any("Carry" in text for text in bench.dock.result.warnings)
    densities(user)
    assert "not moved with the sections" in user.dock("Study").warnings.text()
    bench.dock.undo()
    bench.dock.undo()
    assert "'ko' a new sample" in bench.study.question
    assert not [n for n in user.viewer.layers if "other alignment" in n.name]
    bench.dock.redo()
    np.testing.assert_array_equal(bench.session.labels.data, moved)


def test_a_replacement_shows_no_name_to_a_blind_counter(user, bench):
    shift(user, 5)
    user.press(user.dock("Study").samples.blind)
    bench.open("ko", "Replacement")
    for step in (user.settle, bench.dock.undo, bench.dock.redo):
        step()
        user.settle()
        assert not [n.name for n in bench.session.own_layers if n.name.startswith(("wt", "ko"))]


def test_the_study_tells_of_labels_at_another_voxel_size_than_their_stack(user, files):
    bench, said = Bench(user, files), "stack of thick differ in voxel size"
    bench.open("thick")
    bench.open("wt_syn")
    densities(user)
    assert said in user.dock("Study").warnings.text()
    bench.calibrate("sides", 70)
    densities(user)
    assert said not in user.dock("Study").warnings.text()


def test_labels_take_no_voxel_size_beside_a_stack_without_one(user, files, bare):
    user.viewer.open(files / "wt.tif", plugin="napari-stereology")
    user.viewer.add_image(tissue()[0])
    (labels,) = user.viewer.open(files / f"{bare}.tif", plugin="napari-stereology")
    Bench(user, files)
    assert not is_calibrated(labels)


def test_the_brick_moves_to_a_series_that_is_opened_beside_a_stack(user, data):
    dock = user.dock("Counting brick")
    user.with_path(dock.inputs.open_file, data / "em/epfl/ca1_10nm.tif")
    with user.answering("New sample"):
        user.with_path(dock.inputs.open_file, data / "reconstruct/cube/Cube_Ideal.ser")
    lines = user.viewer.layers["Brick faces"]
    assert lines.scale == pytest.approx(dock.session.image.scale)
    assert len(lines.edge_color) == len(lines.data) > 0


@pytest.fixture(scope="module")
def others(files):
    """The tissue of 'wt' again: at twice the voxel size, and with none."""
    image, labels = tissue(120, 120)
    for ending, data in (("", image), ("_syn", labels.astype(np.uint32))):
        io.write_stack(files / f"big{ending}.tif", data, spacing=np.multiply(SPACING, 2))
        tifffile.imwrite(files / f"plain{ending}.tif", data)
    io.write_stack(files / "wt_mito.tif", tissue(40, 40)[1].astype(np.uint32), spacing=SPACING)


@pytest.mark.parametrize(
    ("sample", "replacement"),
    one_quick(
        (("wt",), ("plain", "big_syn")),
        (("wt", "wt_mito"), ("big_syn",)),
        (("wt", "wt_mito"), ("big_syn", "big")),
        (("wt", "wt_mito"), ("plain_syn", "big")),
        (("plain", "plain_syn"), ("wt",)),
        (("plain",), ("wt", "plain_syn")),
    ),
)
def test_a_replacement_leaves_the_sample_with_one_voxel_size(
    user, files, others, sample, replacement
):
    bench = Bench(user, files)
    bench.drop(*sample)
    name_sample(user, animal="m1", group="WT")
    bench.drop(*replacement)
    opened = {n: (n.scale.tolist(), n.units) for n in bench.session.layers(Layer)}
    bench.answer("Replacement")
    states_a_size = "wt" in sample and replacement[0] != "plain_syn"
    assert ("came with voxels" in bench.dock.status.text()) == states_a_size
    assert ("has taken its voxel size" in bench.dock.status.text()) == ("plain" in sample)
    user.key("U")
    assert {n: (n.scale.tolist(), n.units) for n in bench.session.layers(Layer)} == opened
    bench.dock.redo()
    if replacement == ("plain_syn", "big"):
        assert "'big' a new sample" in bench.study.question
        bench.answer("Replacement")
    user.settle()
    assert placings(bench) == [(pytest.approx(SPACING), True, (1, 1, 1))] * 2
    assert list(densities(user).values()) == [bench.density]


def test_only_the_first_of_two_stacks_is_the_replacement(user, files, others):
    bench = Bench(user, files)
    bench.open("wt")
    bench.drop("plain", "plain_syn", "big", "big_syn")
    bench.answer("Replacement")
    assert "'big' a new sample" in bench.study.question
    bench.answer("New sample")
    assert [layer.name for layer in bench.session.own_layers] == ["big", "big_syn"]
    eighth = bench.density
    bench.study.switch(0)
    assert [layer.name for layer in bench.session.chosen[:2]] == ["plain", "plain_syn"]
    user.settle()
    assert bench.density == pytest.approx(8 * eighth, rel=0.2)


def test_labels_keep_what_their_file_states_when_their_stack_loses_its_size(user, files):
    bench = Bench(user, files)
    user.viewer.add_image(tissue()[0])
    apply_calibration(bench.dock, [bench.session.image], SPACING, (0.5, 1, 1))
    bench.open("wt_syn")
    applied = placings(bench)
    user.key("U")
    assert placings(bench)[1] == (pytest.approx(SPACING), True, (1, 1, 1))
    bench.dock.redo()
    assert placings(bench) == applied


@pytest.mark.parametrize("answer", one_quick("New sample", "Same sample", "Replacement"))
def test_labels_named_for_the_stack_displace_nothing_until_the_answer(user, bench, others, answer):
    synapses = bench.density
    bench.drop("wt_mito")
    assert bench.study.question
    assert bench.density == synapses
    bench.answer(answer)
    assert bench.session.labels.name == ("wt_syn" if answer == "Same sample" else "wt_mito")
    assert (bench.density == synapses) == (answer == "Same sample")


def test_a_blind_counter_is_not_told_which_file_was_opened(user, bench):
    user.press(user.dock("Study").samples.blind)
    bench.open("ko", "Cancel")
    assert bench.dock.status.text() == "Opened New image."


def test_napari_s_warning_of_units_goes_when_labels_have_taken_theirs(user, files, bare):
    bench = Bench(user, files)
    bench.open("wt")
    for text in ("Inconsistent units across layers", "The disk is full"):
        QDialog.show(NapariQtNotification(text, "warning", parent=user.canvas))
    bench.open(bare)
    shown = [n for n in user.canvas.findChildren(NapariQtNotification) if n.isVisible()]
    texts = {n.message.text() for n in shown} - {"The labels take their stack's voxel size."}
    assert texts == {"The disk is full"}


def counted(bench):
    """For each sample: its stack, its objects, and their section thickness in nm."""
    found = []
    for n in range(len(bench.study.study.samples)):
        bench.study.switch(n)
        image, labels, _ = bench.session.chosen
        found.append((image.name, labels.name[:5], round(1000 * labels.scale[0])))
    return found


PAIRS = [("a", "a_syn", 50), ("b", "b_syn", 70), ("c", "c_syn", 100)]


@pytest.mark.parametrize(
    "order",
    one_quick(
        "a b c a_syn b_syn c_syn",
        "a_synapses b_synapses c_synapses a b c",
        "a a_mito a_syn b b_mito b_syn c c_mito c_syn",
        "a c_synapses b_synapses a_syn b c",
    ),
)
def test_each_stack_counts_the_synapses_that_are_named_for_it(user, folder, order):
    bench = Bench(user, folder)
    bench.drop(*order.split())
    while bench.study.question:
        bench.answer("New sample")
    assert len(densities(user)) == 3
    assert sorted(counted(bench)) == PAIRS


@pytest.mark.parametrize(
    ("order", "has_dock"),
    one_quick(
        ("a/gt a/vol b/gt b/vol c/gt c/vol", False),
        ("a/gt a/vol b/gt b/vol c/gt c/vol", True),
        ("a/vol b/vol c/vol c/gt a/gt b/gt", True),
        ("a_gt a_vol b_gt b_vol c_gt c_vol", False),
        ("a/gt a/ch1 a/ch2 b/gt b/ch1 b/ch2 c/gt c/ch1 c/ch2", False),
    ),
)
def test_files_whose_names_say_nothing_go_by_their_folder(user, folder, tmp_path, order, has_dock):
    paths = [tmp_path / f"{name}.tif" for name in order.split()]
    for name, path in zip(order.split(), paths, strict=True):
        path.parent.mkdir(exist_ok=True)
        shutil.copy(folder / f"{name[0]}{'_synapses' * name.endswith('gt')}.tif", path)
    if has_dock:
        user.dock("Counting brick")
    user.viewer.open(paths, plugin="napari-stereology")
    bench, found = Bench(user, tmp_path), []
    while bench.study.question:
        new, (image, labels, _) = bench.session.newcomer.layer, bench.session.own_choice
        is_same = animal_of(new, tmp_path) == animal_of(image or labels, tmp_path)
        bench.answer("Same sample" if is_same else "New sample")
    for n in range(len(bench.study.study.samples)):
        bench.study.switch(n)
        image, labels, _ = bench.session.chosen
        found.append((animal_of(image, tmp_path), animal_of(labels, tmp_path), labels.scale[0]))
    assert found == [(n, n, pytest.approx(nm / 1000)) for n, _, nm in PAIRS]


def dropped(user, folder, home, names, has_dock):
    """Copies of one stack and its labels, under these names."""
    paths = [home / f"{name}.tif" for name in names.split()]
    for path in paths:
        path.parent.mkdir(exist_ok=True)
        is_labels = re.search("gt|labels|synapses", path.stem)
        shutil.copy(folder / ("a_synapses.tif" if is_labels else "a.tif"), path)
    if has_dock:
        user.dock("Counting brick")
    user.viewer.open(paths, plugin="napari-stereology")
    return Bench(user, home)


def animal_of(layer, home):
    return str(notes(layer).file.path.relative_to(home))[0]


@pytest.mark.parametrize(("stack", "labels"), one_quick(("volume", "synapses"), ("m1_a", "m1_gt")))
def test_animals_of_one_name_keep_their_labels(user, folder, tmp_path, stack, labels):
    for group, own in {"WT": "a", "KO": "b"}.items():
        (tmp_path / group / "m1").mkdir(parents=True)
        shutil.copy(folder / f"{own}.tif", tmp_path / group / "m1" / f"{stack}.tif")
        shutil.copy(folder / f"{own}_synapses.tif", tmp_path / group / "m1" / f"{labels}.tif")
    bench = Bench(user, tmp_path)
    bench.drop(*(f"{group}/m1/{name}" for group in ("WT", "KO") for name in (stack, labels)))
    bench.answer("New sample")
    for n, (group, count) in enumerate({"WT": 120, "KO": 40}.items()):
        bench.study.switch(n)
        np.testing.assert_array_equal(bench.session.labels.data, tissue(count, count)[1])
        assert group in user.dock("Study").samples.table.item(n, 0).toolTip()


def test_a_second_m1_is_named_after_its_folder_and_a_typed_name_stays(user, folder, tmp_path):
    for group, own in {"WT": "a", "KO": "b", "HET": "c"}.items():
        (tmp_path / group).mkdir()
        shutil.copy(folder / f"{own}.tif", tmp_path / group / "m1.tif")
    bench = Bench(user, tmp_path)
    bench.drop("WT/m1", "KO/m1")
    assert bench.study.question.startswith("Is 'KO m1' a new sample")
    bench.answer("New sample")
    assert [sample.name for sample in bench.study.gather().samples] == ["m1", "KO m1"]
    bench.study.switch(0)
    name_sample(user, name="WT m1")
    bench.open("HET/m1", "Replacement")
    assert bench.study.gather().samples[0].name == "WT m1"


def test_the_count_tells_which_of_two_files_of_one_name_it_is_of(user, folder):
    paths = [folder / "a.tif", *(folder / n / "a_synapses.tif" for n in ("proofread", "auto"))]
    for path in paths[1:]:
        path.parent.mkdir()
        shutil.copy(folder / "a_synapses.tif", path)
    user.viewer.open(paths, plugin="napari-stereology")
    bench = Bench(user, folder)
    assert "same name" in " ".join(bench.dock.result.warnings)
    assert str(notes(bench.session.labels).file.path) in bench.dock.inputs.labels.toolTip()
    densities(user)
    assert "two files with the same name" in user.dock("Study").warnings.text()
    user.viewer.layers.remove(bench.session.labels)
    user.choose(user.dock("Counting brick").inputs.labels, bench.session.layers(Layer)[-1].name)
    assert "same name" not in " ".join(bench.dock.result.warnings)
    user.press((samples := user.dock("Study").samples).blind)
    inputs = user.dock("Counting brick").inputs
    tips = (n.toolTip() for n in (inputs.image, inputs.labels, samples.table.item(0, 0)))
    assert ".tif" not in "".join(tips)


@pytest.mark.parametrize(
    ("order", "has_dock"),
    one_quick(
        ("WT/m1 WT/m2 WT/m2_synapses KO/m1_synapses KO/m2 KO/m2_synapses", True),
        ("WT/m1 WT/m2 WT/m2_synapses KO/m1_synapses KO/m2 KO/m2_synapses", False),
        ("WT_m1 WT_m1_synapses WT_m2 WT_m2_synapses KO_m1_synapses KO_m2 KO_m2_synapses", True),
        ("KO/m1_synapses KO/m2_x KO/m2_synapses WT/m1_x WT/m1_synapses WT/m2_x", True),
    ),
)
def test_labels_without_a_stack_go_to_no_other_group(user, folder, tmp_path, order, has_dock):
    bench = dropped(user, folder, tmp_path, order, has_dock)
    while bench.study.question:
        bench.answer("New sample")
    files = [sample.files for sample in bench.study.gather().samples]
    tissues = [{n.relative_to(tmp_path).as_posix()[:5] for n in own} for own in files]
    assert list(map(len, tissues)) == [1] * 4


def test_labels_that_were_painted_in_stay_with_their_sample(user, folder):
    bench = Bench(user, folder)
    bench.drop("a", "b_synapses")
    labels = bench.session.labels
    labels.data = np.array(labels.data)
    labels.paint((3, 30, 30), 999)
    bench.drop("b")
    assert labels in bench.session.own_layers


@pytest.mark.parametrize(
    ("order", "has_dock"),
    one_quick(("a/gt a/vol b/gt", False), ("a/gt a/vol b/gt", True), ("a/vol b/gt a/gt", False)),
)
def test_second_labels_are_asked_about_and_borrow_no_size(user, folder, tmp_path, order, has_dock):
    bench = dropped(user, folder, tmp_path, order, has_dock)
    if "another image" in bench.study.question:
        bench.answer("Same sample")
    bench.answer("New sample")
    image, labels, _ = bench.session.chosen
    assert (image, animal_of(labels, tmp_path), is_calibrated(labels)) == (None, "b", False)


def test_labels_are_paired_by_name_when_the_docks_come_last(user, folder):
    files = [folder / f"{name}.tif" for name in ("a", "a_syn", "b", "b_syn", "b_mito")]
    user.viewer.open(files, plugin="napari-stereology")
    bench = Bench(user, folder)
    bench.answer("New sample")
    assert counted(bench) == PAIRS[:2]


@pytest.mark.parametrize("answer", one_quick("Same sample", "Replacement"))
def test_an_undone_answer_leaves_labels_with_their_own_stack(user, folder, answer):
    bench = Bench(user, folder)
    bench.drop("a", "b_synapses", "b")
    bench.answer(answer)
    user.key("U")
    bench.answer("New sample")
    assert bench.session.labels.scale[0] == pytest.approx(0.07)
    bench.study.switch(0)
    assert bench.session.labels is None


@pytest.mark.parametrize("order", [("b", "b_syn"), ("b_synapses", "b")])
def test_a_replacing_image_brings_its_labels_and_takes_none_away(user, folder, order):
    bench = Bench(user, folder)
    bench.drop("a", "a_syn", *order)
    bench.answer("Replacement")
    assert counted(bench) == [("b", "b_syn", 50)]
    assert "a_syn" in user.viewer.layers


def test_a_mask_joins_without_the_next_animal(user, folder):
    bench = Bench(user, folder)
    bench.drop("a", "a_syn", "a_mito", "b", "b_syn")
    assert "not counted" not in " ".join(bench.dock.result.warnings)
    bench.answer("Same sample")
    bench.answer("New sample")
    assert counted(bench) == PAIRS[:2]


def test_the_synapses_are_counted_whichever_labels_the_question_is_about(user, folder):
    bench = Bench(user, folder)
    bench.drop("c", "a_synapses", "c_mito", "c_syn", "a", "b_synapses", "b")
    for answer in ("Same sample", "New sample", "New sample"):
        bench.answer(answer)
    assert sorted(counted(bench)) == PAIRS


def test_a_stack_s_own_labels_are_counted_and_another_s_are_warned_of(user, folder):
    bench = Bench(user, folder)
    bench.drop("b", "a_synapses", "b_synapses")
    assert (counted(bench), bench.study.question) == (PAIRS[1:2], "")
    for name in ("b_synapses", "a_synapses"):
        user.choose(user.dock("Counting brick").inputs.labels, name)
        densities(user)
        is_warned = "do not match their image" in user.dock("Study").warnings.text()
        assert is_warned == (name == "a_synapses")
        assert ("which are not counted" in user.dock("Study").warnings.text()) != is_warned


def test_an_image_does_not_replace_the_objects_that_lie_on_it(user, folder):
    bench = Bench(user, folder)
    bench.drop("a_synapses", "b")
    bench.answer("Replacement")
    assert counted(bench) == [("b", "a_syn", 70)]


@pytest.mark.parametrize(("name", "white"), [("other", 1), ("mask", 255)])
def test_a_mask_that_fills_most_of_a_stack_opens_as_labels(tmp_path, name, white):
    mask = np.pad(np.full((16, 114, 114), white, np.uint8), ((0, 0), (3, 3), (3, 3)))
    tifffile.imwrite(path := tmp_path / f"{name}.tif", mask)
    assert stack_layers(path, {}, None, as_labels=False)[0][2] == "labels"


@pytest.mark.parametrize("mask", ["m1_synapses.tif", "masks/m1.tif"])
def test_a_white_mask_may_come_before_its_stack(user, tmp_path, mask):
    image, labels = tissue()
    (tmp_path / "masks").mkdir()
    tifffile.imwrite(tmp_path / mask, np.uint8(255) * (labels > 0))
    io.write_stack(tmp_path / "m1.tif", image, spacing=SPACING)
    bench = Bench(user, tmp_path)
    bench.drop(mask.removesuffix(".tif"), "m1")
    image, labels, _ = bench.session.chosen
    assert (bench.study.question, bench.session.layers(Layer)) == ("", [image, labels])
    assert labels.scale == pytest.approx(SPACING)
    assert user.viewer.dims.nsteps[0] == SHAPE[0]


def test_labels_at_another_voxel_size_do_not_join_their_namesake_unasked(user, tmp_path):
    image, labels = tissue()
    io.write_stack(tmp_path / "m1.tif", image, spacing=SPACING)
    io.write_stack(tmp_path / "m1_synapses.tif", labels, spacing=(0.07, 0.02, 0.02))
    bench = Bench(user, tmp_path)
    bench.drop("m1_synapses", "m1")
    assert "'m1' a new sample" in bench.study.question


def test_the_stack_that_has_lent_its_voxel_size_is_named(user, folder):
    bench = Bench(user, folder)
    bench.open("a")
    bench.open("b", "Same sample")
    bench.open("b_syn")
    assert "with the voxel size of 'b'" in bench.dock.status.text()


@pytest.mark.parametrize("is_blind", one_quick(False, True))
def test_a_new_sample_that_is_undone_is_a_question_again(user, bench, is_blind):
    bench.calibrate("shrinkage", 0.9)
    before = bench.density
    bench.study.edit(replace(bench.study.study, blind=is_blind))
    bench.drop("ko", "ko_syn")
    question, knock_out = bench.study.question, bench.density
    bench.answer("New sample")
    user.key("U")
    assert (bench.study.question, len(bench.study.study.samples)) == (question, 1)
    bench.answer("New sample")
    assert bench.session.image.name == (f"{bench.study.sample.code} image" if is_blind else "ko")
    bench.study.edit(replace(bench.study.study, blind=False))
    assert densities(user) == {WT: before, ("ko", "", ""): knock_out}


@pytest.mark.parametrize("more", one_quick((), ("c", "c_syn")))
def test_a_new_sample_that_is_undone_keeps_the_choice_of_its_objects(user, folder, more):
    bench = Bench(user, folder)
    bench.drop("a", "a_syn", "b", "b_syn", "b_synapses", *more)
    user.choose(bench.dock.inputs.image, "b")
    user.choose(bench.dock.inputs.labels, "b_synapses")
    bench.answer("New sample")
    user.key("U")
    while bench.study.question:
        bench.answer("New sample")
    bench.study.switch(1)
    assert bench.session.labels.name == "b_synapses"
    assert counted(bench) == PAIRS[: 2 + bool(more)]


def test_objects_begun_on_one_of_several_waiting_stacks_go_with_it(user, folder):
    bench = Bench(user, folder)
    bench.drop("a", "a_syn", "b", "b_syn", "c")
    user.choose(bench.dock.inputs.image, "b")
    bench.session.new_labels()
    bench.answer("New sample")
    assert (bench.session.image.name, bench.session.labels) == ("c", None)
    bench.answer("New sample")
    bench.study.switch(1)
    assert bench.session.labels.name == "Objects"


@pytest.mark.parametrize(
    "names",
    one_quick(
        "m1_gt m1_volume m2_gt m2_volume m3_gt m3_volume",
        "image1 image2 labels1 labels2",
        "m1_ch1 m1_ch2 m1_labels m2_ch1 m2_ch2 m2_labels",
        "m1_synapses_V1 m1_synapses_V2 m2_synapses_V1 m2_synapses_V2",
    ),
)
@pytest.mark.parametrize("has_dock", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_labels_go_by_the_numbers_in_their_names(user, tmp_path, names, has_dock):
    (image, labels), names = tissue(), names.split()
    expected = [n for n in names if re.search("gt|labels|synapses", n)]
    for name in names:
        data = labels.astype(np.uint32) if name in expected else image
        io.write_stack(tmp_path / f"{name}.tif", data, spacing=SPACING)
    if has_dock:
        user.dock("Counting brick")
    user.viewer.open([tmp_path / f"{name}.tif" for name in names], plugin="napari-stereology")
    bench, found = Bench(user, tmp_path), []
    while question := bench.study.question:
        is_same = re.match(r"Is '(m\d)_(ch|vol).* as '\1", question)
        bench.answer("Same sample" if is_same else "New sample")
    for n in range(len(bench.study.study.samples)):
        bench.study.switch(n)
        stack, objects, _ = bench.session.chosen
        found.append(objects.name)
        assert re.search(r"\d", objects.name)[0] == re.search(r"\d", (stack or objects).name)[0]
    assert found == expected


def test_tables_go_with_the_stack_that_they_are_named_for(user, folder):
    bench = Bench(user, folder)
    bench.drop("a", "b", "c")
    points = pd.DataFrame(np.full((3, 3), 0.2), columns=["z_um", "y_um", "x_um"])
    for name in "abc":
        points.to_csv(path := folder / f"{name}_points.csv", index=False)
        user.viewer.open(path, plugin="napari-stereology")
    while bench.study.question:
        bench.answer("New sample")
    for n, name in enumerate("abc"):
        bench.study.switch(n)
        assert [layer.name for layer in bench.session.own_layers] == [name, f"{name}_points"]


def test_a_choice_of_objects_outlasts_the_next_stack(user, folder):
    bench = Bench(user, folder)
    bench.drop("a", "a_syn", "b", "b_syn", "b_synapses")
    user.choose(bench.dock.inputs.labels, "b_synapses")
    bench.drop("c", "c_syn")
    for _ in range(2):
        bench.answer("New sample")
    bench.study.switch(1)
    assert bench.session.labels.name == "b_synapses"


@pytest.mark.parametrize("has_dock", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("images", one_quick((), ("b",), ("c",)))
def test_labels_that_come_together_are_asked_about_one_by_one(user, folder, images, has_dock):
    if has_dock:
        user.dock("Counting brick")
    names = sorted(["a_synapses", *images, "b_synapses", "c_synapses"])
    user.viewer.open([folder / f"{name}.tif" for name in names], plugin="napari-stereology")
    bench, found = Bench(user, folder), []
    while bench.study.question:
        bench.answer("New sample")
    for n in range(len(bench.study.study.samples)):
        bench.study.switch(n)
        found.append(bench.session.labels.name)
    assert found == ["a_synapses", "b_synapses", "c_synapses"]


@pytest.mark.parametrize(
    "order",
    one_quick(
        "b b_synapses c_synapses a_synapses a",
        "a_synapses b_synapses c_mito c_synapses",
        "a c b_synapses a_synapses c_mito c_synapses",
        "b_synapses c_mito a c_synapses a_synapses b a_mito",
    ),
)
def test_labels_without_their_stack_are_a_sample_and_borrow_no_size(user, folder, order):
    bench = Bench(user, folder)
    bench.drop(*order.split())
    while bench.study.question:
        bench.answer("New sample")
    found = {}
    for n in range(len(bench.study.study.samples)):
        bench.study.switch(n)
        image, labels, _ = bench.session.chosen
        found[labels.name] = image and image.name, is_calibrated(labels)
    stacks = order.split()
    assert found == {f"{n}_synapses": (n, True) if n in stacks else (None, False) for n in "abc"}


@pytest.mark.parametrize("answer", ["Same sample", "Replacement"])
def test_an_answer_about_labels_is_not_about_those_that_follow(user, folder, answer):
    bench = Bench(user, folder)
    bench.drop("a_synapses", "b_synapses", "c_synapses")
    bench.answer(answer)
    assert "'c_synapses' a new sample" in bench.study.question


@pytest.mark.parametrize("other", ["a_mito", "a_dendrites"])
def test_without_an_image_too_the_synapses_are_counted(user, folder, other):
    tifffile.imwrite(folder / "a_dendrites.tif", tissue(40, 40)[1].astype(np.uint16))
    bench = Bench(user, folder)
    bench.drop(other, "a_synapses")
    assert (bench.session.labels.name, bench.study.question) == ("a_synapses", "")


@pytest.mark.parametrize("is_joined", one_quick(True, False))
def test_objects_are_chosen_for_the_sample_while_a_question_is_open(user, folder, is_joined):
    bench = Bench(user, folder)
    bench.drop("a", "a_syn", "a_synapses")
    if is_joined:
        bench.answer("Same sample")
    bench.drop("b", "b_syn")
    user.choose(bench.dock.inputs.image, "a")
    for name in ("a_syn", "a_synapses"):
        user.choose(bench.dock.inputs.labels, name)
    if not is_joined:
        bench.answer("Same sample")
    bench.answer("New sample")
    bench.study.switch(0)
    assert bench.session.labels.name == "a_synapses"


@pytest.mark.parametrize("step", one_quick("work", "name", "leave"))
def test_undoing_stops_at_a_new_sample_that_has_been_worked_on(user, bench, step):
    bench.drop("ko", "ko_syn")
    bench.answer("New sample")
    if step == "work":
        bench.calibrate("shrinkage", 0.9)
        user.key("U")
    elif step == "name":
        name_sample(user, name="second")
    else:
        bench.study.switch(0)
        bench.study.switch(1)
    user.dock("Counting brick")
    user.key("U")
    assert (bench.study.question, len(bench.study.study.samples)) == ("", 2)


@pytest.mark.parametrize("labels", ["m1_synapses", "m1_ch2_synapses"])
def test_channels_that_were_opened_before_the_docks_count_their_labels(user, tmp_path, labels):
    first = "m1" if labels == "m1_synapses" else "m1_ch1"
    io.write_stack(tmp_path / f"{first}.tif", tissue()[0], spacing=SPACING)
    for name, data in zip(("m1_ch2", labels), tissue(), strict=True):
        tifffile.imwrite(tmp_path / f"{name}.tif", data)
    paths = [tmp_path / f"{name}.tif" for name in (first, "m1_ch2", labels)]
    user.viewer.open(paths, plugin="napari-stereology")
    bench = Bench(user, tmp_path)
    bench.answer("Same sample")
    assert bench.session.labels.name == labels
    assert not any("another stack" in text for text in bench.dock.result.warnings)


def test_a_channel_without_a_voxel_size_takes_the_sample_s(user, bench, others):
    density = bench.density
    bench.open("plain", "Same sample")
    user.choose(bench.dock.inputs.image, "plain")
    assert densities(user) == {WT: density}


def test_a_replacement_of_another_shape_keeps_the_shrinkage(user, bench):
    bench.calibrate("shrinkage", 0.5)
    labels = tissue()[1][:8].astype(np.uint32)
    io.write_stack(bench.files / "small_syn.tif", labels, spacing=SPACING)
    bench.drop("small", "small_syn")
    bench.answer("Replacement")
    assert placings(bench) == [(pytest.approx([0.1, 0.02, 0.02]), True, (0.5, 1, 1))] * 2
    user.key("U")
    assert placings(bench) == [(pytest.approx(SPACING), True, (1, 1, 1))] * 2


def test_a_dock_that_its_window_has_deleted_hears_nothing(user):
    dock, heard = user.dock("Study"), []
    dock.listen(dock.session.work_changed, lambda: heard.append(True))
    with mock.patch("napari_stereology.widgets._dock.dock.isalive", return_value=False):
        dock.session.work_changed.emit()
    assert not heard
    dock.session.work_changed.emit()
    assert heard


def test_a_result_does_not_come_to_a_dock_that_has_gone(user):
    dock, came = user.dock("Study"), []
    jobs = dock._pooling
    jobs.submit("Pooling", lambda _: None, came.append)
    dock.destroyed.emit()
    assert user.sees(lambda: not jobs.busy)
    assert not came
