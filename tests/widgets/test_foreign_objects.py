"""Objects that do not match their stack are warned of, in every result and whatever is done."""

import shutil
from dataclasses import replace

import numpy as np
from bench import Bench
from one_sample import PLACED, SPACING, shift, tissue

from napari_stereology import io, study
from napari_stereology.objects import scan
from napari_stereology.objects._matching import MISMATCH
from napari_stereology.study._analyse import ANALYSES, findings_of
from napari_stereology.study._analyses.audit import started
from napari_stereology.study._work.matching import seem_foreign
from napari_stereology.study._work.settings import AuditSettings, CountSettings, SpatialSettings
from napari_stereology.widgets._bridge.layers import notes


def is_doubted(user, dock="Counting brick"):
    return "They belong here" in [button.text() for button in user.dock(dock).cures.buttons]


def test_labels_of_another_stack_are_warned_of_whatever_their_name(user, folder, tmp_path):
    shutil.copy(folder / "b.tif", tmp_path / "m1.tif")
    shutil.copy(folder / "a_synapses.tif", tmp_path / "m1_synapses.tif")
    bench = Bench(user, tmp_path)
    bench.drop("m1", "m1_synapses")
    assert is_doubted(user)
    user.press(bench.dock.cures.buttons[0])
    assert not is_doubted(user)
    user.key("U")
    assert is_doubted(user)
    user.press(user.dock("Seeded segmentation").cures.buttons[0])
    assert not is_doubted(user, "Seeded segmentation")
    user.key("U")
    for is_confirmed in (False, True):
        user.with_path(user.dock("Study").save_as, path := tmp_path / f"{is_confirmed}.stereology")
        (tmp_path / "m1.tif").rename(tmp_path / "gone")
        saved = study.pool(study.analyse(study.read_study(path))).warnings
        assert ("do not match" in " ".join(saved)) != is_confirmed
        (tmp_path / "gone").rename(tmp_path / "m1.tif")
        if not is_confirmed:
            user.press(user.dock("Counting brick").cures.buttons[0])
    (tmp_path / "other").mkdir()
    shutil.copy(folder / "c.tif", tmp_path / "other/m1.tif")
    bench.open("other/m1", "Replacement")
    assert is_doubted(user)


def test_the_doubt_outlasts_a_split_their_stack_joining_and_the_stack_leaving(user, folder):
    bench = Bench(user, folder)
    bench.drop("b", "a_synapses")
    user.dock("Seeded segmentation").growing.split.click()
    user.settle()
    assert notes(bench.session.labels).file is None
    assert is_doubted(user)
    user.viewer.add_image(tissue(120, 120)[0], name="its own")
    bench.answer("Same sample")
    for stack in ("its own", "(none)", "b"):
        user.choose(bench.dock.inputs.image, stack)
        assert is_doubted(user)
        assert "has joined" in bench.dock.readout.warnings.text()
    user.viewer.layers.remove("its own")
    user.press(bench.dock.cures.buttons[0])
    user.viewer.layers.remove("b")
    assert not is_doubted(user)
    for _ in range(2):
        user.key("U")
    user.viewer.layers.remove("b")
    assert is_doubted(user)
    user.press((dock := user.dock("Study")).samples.blind)
    assert f"objects of {dock.open_study.sample.code} do not match" in dock.warnings.text()


def test_every_result_that_rests_on_the_objects_has_the_doubt(user):
    user.viewer.open_sample("napari-stereology", "spiny_dendrite")
    dock, (image, _, synapses) = user.dock("Dendrite per length"), user.viewer.layers
    user.press(dock.adding.from_object)
    dock.session.pick_labels(synapses)
    image.data = np.random.default_rng(0).random(image.data.shape)
    user.dock("Counting brick")
    work = dock.session.work()
    work = work.with_notes(work.stack, counting=CountSettings(surface=work.objects_id))
    audit = started(work, AuditSettings(seed=0))
    audit, spatial = (
        replace(audit, done=frozenset(audit.drawn)),
        SpatialSettings(asked=("Nearest",)),
    )
    found = findings_of(work.with_notes(work.objects, audit=audit, spatial=spatial))
    doubted = {kind for kind, own in found.items() if MISMATCH in " ".join(own.warnings)}
    assert set(ANALYSES) - doubted == {"volume", "boutons", "turnover", "alignment", "preparation"}


def test_objects_that_were_made_here_are_doubted_on_a_replacing_stack(user, folder):
    bench = Bench(user, folder)
    bench.drop("a")
    objects = bench.made_here(tissue(120, 120)[1])
    assert not is_doubted(user)
    bench.open("b", "Replacement")
    assert is_doubted(user)
    assert is_doubted(user, "Seeded segmentation")
    objects.select([1])
    user.tab((dock := user.dock("Seeded segmentation")).tabs, "Manage")
    user.press(dock.managing.buttons["Regrow"])
    assert "settle whose objects" in dock.status.text()
    work, later = bench.session.work(), tissue(40, 40)[1]
    # Four of eight are regrown, and then more are clicked.
    earlier = objects.layer.data * np.isin(objects.layer.data, range(5, 9))
    runs = scan(np.where(later > 0, later + 4 * (later > 4), earlier))
    assert seem_foreign(work.with_layer(replace(work.objects, runs=runs)))
    user.key("U")
    bench.answer("New sample")
    bench.study.switch(0)
    assert not is_doubted(user)
    user.viewer.layers.remove("a")
    user.viewer.add_image(tissue(80, 80)[0], **PLACED)
    bench.answer("Same sample")
    assert is_doubted(user)


def test_they_are_doubted_on_another_stack_that_is_taken_for_their_own(user, folder, tmp_path):
    shutil.copy(folder / "a.tif", tmp_path)
    bench = Bench(user, tmp_path)
    bench.drop("a")
    bench.made_here(tissue(120, 120)[1])
    path = user.with_path(bench.dock.study.save, tmp_path / "s.stereology")
    io.write_stack(tmp_path / "a.tif", tissue(40, 40)[0], spacing=SPACING)
    with user.answering("Use it"):
        user.with_path(user.dock("Study").open, path)
    assert is_doubted(user)


def test_the_segment_dock_doubts_labels_as_they_open_and_none_that_were_drawn_here(user, folder):
    dock = user.dock("Seeded segmentation")
    user.viewer.open([folder / "b.tif", folder / "a_synapses.tif"], plugin="napari-stereology")
    user.settle()
    assert dock.doubting.isVisible()
    user.viewer.layers.remove(dock.session.labels)
    objects = dock.session.new_labels()
    objects.layer.data = tissue(3)[1]
    user.settle()
    objects.annotate(objects.runs.labels, outline="drawn")
    shift(user, 7)
    assert (notes(dock.session.labels).carried, is_doubted(user)) == (True, False)


def test_a_confirmation_outlasts_aligning_and_the_raw_stack(user, folder):
    bench = Bench(user, folder)
    bench.drop("b", "a_synapses")
    user.press(bench.dock.cures.buttons[0])
    shift(user, 7)
    work = bench.session.work()
    assert seem_foreign(work.with_notes(work.objects, confirmed_on=""))
    assert (notes(bench.session.labels).carried, is_doubted(user)) == (True, False)
    user.viewer.layers.remove("b")
    assert not is_doubted(user)
    assert bench.study.gather().samples[0].name == "b"
