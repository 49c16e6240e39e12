"""Images on the same voxels share the work. Objects that stay on other voxels are warned of."""

import random
import shutil
from contextlib import suppress

import numpy as np
import pytest
import tifffile
from bench import Bench, one_quick
from driver import CONTROL, SHIFT
from napari.layers import Image
from one_sample import PLACED, SHAPE, SPACING, choose_space, densities, shift, tissue

from napari_stereology import StereologyError
from napari_stereology.objects._matching import MISMATCH
from napari_stereology.study._work.left_behind import LEFT_BEHIND
from napari_stereology.widgets._bridge.layers import notes

IMAGE, LABELS = tissue(120, 120)


def make_copy(user, **values):
    user.tab((dock := user.dock("Alignment")).tabs, "Result")
    for name, value in values.items():
        user.type(getattr(dock.results, name), value)
    user.press(dock.results.prepare)
    return dock.status.text()


def warnings(user):
    return " ".join(user.dock("Counting brick").result.warnings)


def go_back(user):
    buttons = user.dock("Counting brick").cures.buttons
    user.press(next(n for n in buttons if n.text() == "Back to the objects"))


def with_somata(bench):
    somata = bench.session.new_mask("mask").layer
    somata.data = np.broadcast_to(np.arange(SHAPE[2]) < 50, SHAPE).astype(np.uint8)
    bench.user.settle()


def write_channels(path, *images):
    sizes = {f"PhysicalSize{axis}": um for axis, um in zip("ZYX", SPACING, strict=True)}
    tifffile.imwrite(path, np.stack(images, 1), ome=True, metadata={"axes": "ZCYX", **sizes})


def reopen(user, path):
    user.with_path(user.dock("Study").save_as, path)
    user.with_path(user.dock("Study").open, path)


@pytest.mark.parametrize("deleted", one_quick("a", "a prepared"))
def test_a_blurred_copy_shares_the_work_and_either_may_be_deleted(user, folder, deleted):
    bench = Bench(user, folder)
    bench.drop("a")
    objects, whole = bench.made_here(LABELS), bench.density
    with_somata(bench)
    masked = bench.density
    assert masked != whole
    assert make_copy(user, blur=30) == "Added a prepared."
    assert (bench.session.image.name, bench.density) == ("a prepared", masked)
    user.choose(bench.dock.inputs.image, "a")
    assert [layer.visible for layer in user.viewer.layers[:2]] == [True, False]
    user.viewer.layers.remove(deleted)
    user.choose(bench.dock.inputs.image, bench.session.image.name)
    assert (bench.session.labels, bench.density) == (objects.layer, masked)
    assert densities(user) == {("a", "", ""): masked}


@pytest.mark.slow
def test_a_blurred_copy_of_an_aligned_stack_follows_its_alignment(user, folder, tmp_path):
    bench = Bench(user, folder)
    bench.drop("a")
    bench.made_here(LABELS)
    before = bench.density
    shift(user, 3)
    make_copy(user, blur=30)
    blurred = np.asarray(bench.session.image.data)
    assert 0 < blurred[..., 20:].std() < 0.5 * IMAGE.std()
    shift(user, 7)
    reopen(user, tmp_path / "s.stereology")
    assert bench.session.image.name == "a prepared aligned"
    np.testing.assert_array_equal(bench.session.image.data[..., 20:], blurred[..., 16:-4])
    np.testing.assert_array_equal(bench.session.labels.data[..., 7:], LABELS[..., :-7])
    assert bench.density == before


@pytest.mark.slow
def test_a_copy_can_be_undone_and_what_was_drawn_on_it_follows_once_it_is_deleted(user, folder):
    bench = Bench(user, folder)
    bench.drop("a")
    shift(user, 3)
    make_copy(user, blur=30)
    user.key("U")
    assert [(n.name, n.visible) for n in bench.session.layers(Image)][1:] == [("a aligned", True)]
    bench.session.history.redo()
    point = user.viewer.add_points([[5, 50, 50]], **PLACED)
    assert notes(point).drawn_on == notes(user.viewer.layers["a prepared aligned"]).id
    user.viewer.layers.remove("a prepared aligned")
    assert bench.session.image.visible
    shift(user, 7)
    np.testing.assert_allclose(user.viewer.layers["Points"].data, [[5, 50, 54]])


@pytest.mark.slow
def test_going_back_and_carrying_keep_to_the_objects_that_were_counted(user, folder, tmp_path):
    shutil.copy(folder / "a.tif", tmp_path)
    for name, count in (("auto", 30), ("proofread", 120)):
        tifffile.imwrite(tmp_path / f"a_synapses_{name}.tif", LABELS * np.uint32(count >= LABELS))
    bench = Bench(user, tmp_path)
    bench.drop("a", "a_synapses_auto", "a_synapses_proofread")
    bench.answer("Same sample")
    user.choose(bench.dock.inputs.labels, "a_synapses_proofread")
    before = bench.density
    user.key("U")
    bench.session.history.redo()
    assert bench.density == before
    make_copy(user, first=1)
    go_back(user)
    assert bench.density == before
    shift(user, 7, shape=(120, 127))
    assert LEFT_BEHIND not in warnings(user)
    user.choose(bench.dock.inputs.image, "a")
    user.tab((dock := user.dock("Alignment")).tabs, "Result")
    user.choose(dock.results.tracing, "a_synapses_auto")
    user.press(dock.results.carry)
    assert "still 'a_synapses_proofread'" in dock.status.text()
    assert (bench.session.image.name, bench.density) == ("a aligned", before)


def test_objects_that_stay_behind_a_crop_are_warned_of_however_many_are_new(user, folder):
    bench = Bench(user, folder)
    bench.drop("a")
    earlier, before = bench.made_here(LABELS * (LABELS < 40)).layer, bench.density
    assert "The objects stay on 'a'" in make_copy(user, first=1)
    assert user.dock("Counting brick").readout.details.text() == LEFT_BEHIND
    assert "Objects of a are not counted" in user.dock("Study").warnings.text()
    bench.made_here(LABELS[1:])
    assert user.dock("Seeded segmentation").doubting.isVisible()
    assert "Objects of a are not counted" in user.dock("Study").warnings.text()
    assert LEFT_BEHIND in warnings(user)
    go_back(user)
    assert (bench.session.image.visible, bench.density) == (True, before)
    go_back(user)
    user.viewer.layers.remove("a")
    assert LEFT_BEHIND in warnings(user)
    user.viewer.layers.remove(earlier)
    assert LEFT_BEHIND not in warnings(user)


@pytest.mark.slow
def test_a_cropped_copy_is_not_counted_without_the_mask_of_its_stack(user, folder):
    bench = Bench(user, folder)
    bench.drop("a")
    with_somata(bench)
    make_copy(user, first=1)
    bench.made_here(LABELS[1:])
    assert user.dock("Counting brick").result is None
    assert "Cell bodies" in bench.dock.readout.details.text()
    choose_space(user, bench.dock, mask="(none)")
    assert bench.density > 0


@pytest.mark.slow
def test_carrying_chooses_the_synapses_and_mitochondria_are_not_missed(user, folder):
    user.dock("Alignment")
    files = [folder / f"{name}.tif" for name in ("a", "a_mito", "a_synapses")]
    user.viewer.open(files, plugin="napari-stereology")
    shift(user, 7, shape=(120, 127))
    user.tab((dock := user.dock("Alignment")).tabs, "Result")
    user.choose(dock.results.tracing, "a_synapses")
    user.press(dock.results.carry)
    np.testing.assert_array_equal(dock.session.labels.data[..., 7:], LABELS)
    user.key("U")
    assert dock.session.labels is None
    dock.session.history.redo()
    assert LEFT_BEHIND not in warnings(user)
    user.choose(user.dock("Counting brick").inputs.image, "a")
    assert LEFT_BEHIND in warnings(user)
    go_back(user)
    assert (dock.session.labels.name, LEFT_BEHIND in warnings(user)) == ("a_synapses", False)


def test_the_channels_of_one_file_share_the_work_and_are_replaced_together(user, folder, tmp_path):
    write_channels(tmp_path / "m1.tif", IMAGE, tissue(0)[0])
    write_channels(tmp_path / "m2.tif", *(others := [tissue(40, n)[0] for n in (1, 2, 3)]))
    shutil.copy(folder / "a_synapses.tif", tmp_path / "m1_synapses.tif")
    bench = Bench(user, tmp_path)
    bench.drop("m1", "m1_synapses")
    assert MISMATCH not in warnings(user)
    user.viewer.layers.remove("m1_synapses")
    objects = bench.made_here(LABELS)
    with_somata(bench)
    before = densities(user)
    user.choose(user.dock("Counting brick").inputs.image, "m1 channel 1")
    assert bench.session.labels is objects.layer
    assert densities(user) == before == {("m1", "", ""): bench.density}
    bench.open("m2", "Replacement")
    channels = bench.session.channels(bench.session.image)
    np.testing.assert_array_equal(
        sorted(np.sum(n.data) for n in channels), sorted(map(np.sum, others))
    )
    assert MISMATCH in warnings(user)
    user.key("U")
    np.testing.assert_array_equal(user.viewer.layers["m1 channel 1"].data, IMAGE)
    assert len(bench.session.channels(user.viewer.layers["m2 channel 1"])) == 3


@pytest.mark.slow
def test_a_channel_that_the_replacing_file_lacks_goes(user, folder, tmp_path):
    write_channels(tmp_path / "m1.tif", tissue(0)[0], tissue(40)[0])
    shutil.copy(folder / "a.tif", tmp_path)
    bench = Bench(user, tmp_path)
    bench.drop("m1")
    bench.made_here(LABELS)
    before = bench.density
    bench.open("a", "Replacement")
    assert bench.session.layers(Image) == [bench.session.image]
    np.testing.assert_array_equal(bench.session.image.data, IMAGE)
    assert bench.density == before
    user.key("U")
    bench.answer("New sample")
    bench.study.switch(0)
    assert (len(bench.session.channels(bench.session.image)), bench.density) == (2, before)


@pytest.mark.slow
@pytest.mark.parametrize("copy", [{"blur": 30}, {"first": 1}])
def test_objects_that_were_begun_on_a_copy_come_back_with_it(user, blobs, copy):
    make_copy(user, **copy)
    session = user.dock("Seeded segmentation").session
    user.click(session.image, (10, 100, 100))
    before = user.dock("Counting brick").result.density_per_um3
    while len(session.layers(Image)) > 1:
        user.key("U")
    for _ in range(2):
        user.key("Z", CONTROL | SHIFT)
    assert user.dock("Counting brick").result.density_per_um3 == before > 0


@pytest.mark.slow
def test_a_copy_is_undone_with_its_undone_alignment(user, folder):
    bench = Bench(user, folder)
    bench.drop("a")
    bench.made_here(LABELS)
    before = bench.density
    for pixels in (3, 7):
        make_copy(user, blur=30)
        shift(user, pixels)
        np.testing.assert_array_equal(
            bench.session.labels.data[..., pixels:], LABELS[..., :-pixels]
        )
        assert bench.density == before
        for _ in range(2):
            user.key("U")
        assert [n.name for n in bench.session.layers(Image)] == ["a", "a (not aligned)"]
        assert bench.density == before
    for _ in range(2):
        bench.session.history.redo()
    assert (bench.session.image.name, bench.density) == ("a prepared aligned", before)


@pytest.mark.slow
def test_picked_mitochondria_are_gone_back_to_though_a_raw_channel_is_deleted(user, folder):
    bench = Bench(user, folder)
    bench.drop("a", "a_mito", "a_synapses")
    make_copy(user, blur=30)
    shift(user, 3)
    user.viewer.layers.remove("a prepared")
    user.choose(user.dock("Counting brick").inputs.image, "a aligned")
    user.choose(bench.dock.inputs.labels, "a_mito")
    before = bench.density
    make_copy(user, first=1)
    go_back(user)
    assert (bench.session.labels.name, bench.density) == ("a_mito", before)


def wander(user, bench, rng, path):
    """Takes one step, and gives its name."""
    session, images = bench.session, bench.session.layers(Image)
    image = rng.choice(images)
    steps = {
        "blur": lambda: make_copy(user, first=0, blur=30),
        "crop": lambda: make_copy(user, first=1, blur=0),
        "align": lambda: shift(user, rng.choice((2, 4, 6))),
        "undo": lambda: session.history.mark is bench.begun or session.history.undo(),
        "undo twice": lambda: [steps["undo"]() for _ in range(2)],
        "redo": session.history.redo,
        f"choose {image.name}": lambda: session.show_image(image),
        f"delete {image.name}": lambda: len(images) > 1 and user.viewer.layers.remove(image),
        "reopen": lambda: (reopen(user, path), setattr(bench, "begun", None)),
    }
    name = rng.choice(list(steps))
    with suppress(StereologyError):
        steps[name]()
    user.settle()
    return name


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, 24, 81, 82, 91])
def test_in_any_order_the_count_stays_or_says_where_the_objects_are(user, tmp_path, seed):
    write_channels(tmp_path / "m1.tif", *(IMAGE, IMAGE // 2)[: 1 + seed % 2])
    bench, rng, taken = Bench(user, tmp_path), random.Random(seed), []
    bench.drop("m1")
    bench.made_here(LABELS * (np.arange(SHAPE[2]) < 100))
    before, bench.begun = bench.density, bench.session.history.mark
    for n in range(14):
        taken.append(wander(user, bench, rng, tmp_path / f"{n}.stereology"))
        dock = user.dock("Counting brick")
        if dock.result is None:
            assert dock.readout.details.text() == LEFT_BEHIND, str(taken)
        else:
            assert dock.result.density_per_um3 == pytest.approx(before), str(taken)
            assert LEFT_BEHIND not in dock.result.warnings, str(taken)
