import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from driver import LEFT, PLAIN
from qtpy.QtGui import QDesktopServices
from qtpy.QtTest import QTest

from napari_stereology import io, samples, study
from napari_stereology.widgets._bridge.restore import Restore
from napari_stereology.widgets._files import autosave

SPACING = (0.05, 0.02, 0.02)


def write_stack(path, seed=0):
    """Sections that drift, with 36 dark blocks. Returns labels for these, and for a dendrite."""
    rng = np.random.default_rng(seed)
    labels = np.zeros((12, 96, 160), np.uint8)
    for n, (z, y, x) in enumerate(np.ndindex(2, 3, 6), 1):
        y, x = 18 + 14 * y + rng.integers(6), 24 + 20 * x + rng.integers(8)
        labels[3 + 4 * z : 5 + 4 * z, y : y + 5, x : x + 5] = n
    texture = np.kron(rng.normal(170, 15, (24, 40)), np.ones((4, 4)))
    image = np.stack([np.roll(texture - 110 * (own > 0), z % 2, 1) for z, own in enumerate(labels)])
    path.parent.mkdir(exist_ok=True)
    io.write_stack(path, image.clip(1, 255).astype(np.uint8), spacing=SPACING)
    return labels


def results(path):
    """Every number of every result in a file."""
    return [
        {
            kind: [(n.quantity, n.value, n.interval) for n in own.measures]
            for kind, own in sample.findings.items()
        }
        for sample in study.read_study(path).samples
    ]


def type_into(user, dock, row, column, words):
    table = dock.samples.table
    user.reveal(table)
    where = table.visualRect(table.model().index(row, column)).center()
    QTest.mouseClick(table.viewport(), LEFT, PLAIN, where)
    QTest.mouseDClick(table.viewport(), LEFT, PLAIN, where)
    editor = table.focusWidget()
    QTest.keyClicks(editor, words)
    user.key("Return", on=editor)


def use_the_five_em_docks(user, path):
    labels, viewer = write_stack(path), user.viewer
    viewer.open(path, plugin="napari-stereology")
    user.press(user.dock("Alignment").automatic.run)
    aligned = viewer.layers[f"{path.stem} aligned"]
    viewer.add_labels(labels, name="synapses", scale=SPACING, units="um")
    segmentation = user.dock("Seeded segmentation")
    user.click_row(segmentation.listing.table, 0)
    user.key("9")
    brick = user.dock("Counting brick")
    user.tab(brick.tabs, "Audit")
    user.type(brick.auditing.tile_um, 0.5)
    user.press(brick.auditing.start)
    while brick.auditing.result is None:
        user.press(brick.auditing.done)
    user.tab(brick.tabs, "Volume")
    user.choose(brick.volumes.structure, "synapses")
    user.press(brick.volumes.place)
    dendrite = user.dock("Dendrite per length")
    user.press(dendrite.adding.trace)
    for voxel in ((4, 80, 10), (6, 80, 150)):
        user.click(aligned, voxel)
    user.tab(dendrite.tabs, "Origins")
    user.press(dendrite.origins.mark)
    user.click(aligned, (5, 70, 60))
    spatial = user.dock("Spatial statistics")
    spatial.tabs.form["simulations"].setValue(19)
    user.press(spatial.tabs.run["Test"])
    return brick, dendrite, spatial


def use_the_boutons_dock(user, path):
    truth = samples.time_lapse(axons=1, times=2, length_um=30)
    placing = {"scale": (1, *truth.spacing), "units": ("pixel", "um", "um", "um")}
    user.viewer.add_image(truth.image, name="axons", axis_labels=list("tzyx"), **placing)
    dock = user.dock("Boutons")
    rows = (f"{n + 1} 2 {x} {y} {z} 1 {n or -1}\n" for n, (z, y, x) in enumerate(truth.traces[0]))
    path.write_text("".join(rows))
    dock.tracing.menu.aboutToShow.emit()
    user.with_path(dock.tracing.menu.actions()[0], path)
    user.press(dock.tracing.find)
    return dock


def test_a_study_of_all_six_docks_reopens_with_identical_results(user, tmp_path):
    brick, dendrite, spatial = use_the_five_em_docks(user, tmp_path / "a/m1.tif")
    dock = user.dock("Study")
    type_into(user, dock, 0, 1, "Mouse 1")
    user.with_path(dock.samples.adding.empty, "")
    assert not user.viewer.layers
    boutons = use_the_boutons_dock(user, tmp_path / "axon.swc")
    user.dock("Study")
    user.with_path(dock.save_as, tmp_path / "a/first.stereology")
    shutil.move(tmp_path / "a", tmp_path / "b")
    saved = results(tmp_path / "b/first.stereology")
    of_docks = {"alignment", "count", "audit", "volume", "dendrite", "spatial"}
    assert set(saved[0]) == of_docks | {"sizes", "preparation"}
    assert {"boutons", "turnover"} <= set(saved[1])

    user.with_path(dock.open, tmp_path / "b/first.stereology")
    assert boutons.result is not None
    assert not dock.open_study.is_unsaved
    user.click_row(dock.samples.table, 0)
    user.press(dock.samples.work_on)
    assert dock.open_study.sample.animal == "Mouse 1"
    assert not dock.open_study.is_unsaved
    user.dock("Counting brick")
    for title in ("Audit", "Volume", "Brick"):
        user.tab(brick.tabs, title)
    user.dock("Spatial statistics")
    assert "p = " in spatial.result.headline
    user.press(spatial.study.save)
    np.testing.assert_equal(results(tmp_path / "b/first.stereology"), saved)
    assert (dendrite.result.count, brick.result.classes[1]) == (1, "symmetric")


def test_counting_blind_comparing_groups_and_reporting(user, tmp_path):
    paths = [tmp_path / f"{name}.tif" for name in ("wt1", "wt2", "ko1", "ko2")]
    labels = [write_stack(path, n) for n, path in enumerate(paths)]
    brick, dock = user.dock("Counting brick"), user.dock("Study")
    user.with_path(dock.samples.adding.files, paths)
    for row, path in enumerate(paths):
        type_into(user, dock, row, 1, path.stem)
        type_into(user, dock, row, 2, path.stem[:2])
    user.press(dock.samples.blind)
    densities, table = {}, dock.samples.table
    for row in range(4):
        user.dock("Study")
        user.click_row(table, row)
        user.press(dock.samples.work_on)
        on_show = [n.name for n in user.viewer.layers] + [
            table.item(row, n).text() for n in range(3)
        ]
        assert not any(word in name for word in ("wt", "ko") for name in on_show)
        n = dock.open_study.study.current
        user.viewer.add_labels(labels[n] * (labels[n] < 36 - 5 * n), scale=SPACING, units="um")
        user.dock("Counting brick")
        densities[paths[n].stem] = brick.result.density_per_um3
    user.dock("Study")
    user.press(dock.report)
    assert "Untick" in dock.status.text()
    with user.answering("Show"):
        user.press(dock.samples.blind)
    assert user.viewer.layers[0].name == paths[n].stem
    assert "ko minus wt" in dock.comparing.details.text()
    user.with_path(dock.report, tmp_path / "report.html")
    written = pd.read_excel(tmp_path / "report.xlsx", "Animals").query("quantity == 'Density'")
    assert written.set_index("animal")["value"].to_dict() == pytest.approx(densities)
    assert "0.05 × 0.02 × 0.02 µm" in (tmp_path / "report.html").read_text("utf-8")
    (show,) = (n for n in dock.cures.buttons if n.text() == "Show the report")
    with mock.patch.object(QDesktopServices, "openUrl") as opened:
        user.press(show)
    assert Path(opened.call_args[0][0].toLocalFile()) == tmp_path / "report.html"


def test_autosave_recovery_moved_images_and_closing(user, tmp_path):
    viewer, path = user.viewer, tmp_path / "raw/m1.tif"
    labels = write_stack(path)
    viewer.open(path, plugin="napari-stereology")
    dock = user.dock("Study")
    open_study = dock.open_study
    assert not open_study.is_unsaved
    viewer.add_labels(labels, name="traced", scale=SPACING, units="um")
    viewer.add_shapes([[(0, 0), (9, 9)]], shape_type="line", metadata={"other": object(), "n": 1})
    viewer.add_points(name="none yet", ndim=3)
    viewer.add_points([(1, 2, 3)], name="told", features={"who": ["=a"]}, text="who")
    viewer.add_labels(np.full((4, 5), -1), name="negative")
    open_study.timer.timeout.emit()
    user.settle()
    assert autosave.abandoned() is None
    with user.answering("Cancel") as asked:
        open_study.window.close()
    assert "unsaved work" in asked[0]
    assert open_study.window.isVisible()

    # As after a crash: the lock is free, and a new open_study finds the file.
    open_study.autosaved.release()
    open_study.autosaved, open_study.offer = autosave.Autosave.new(), autosave.abandoned()
    open_study.changed.emit()
    viewer.layers.clear()
    shutil.move(tmp_path / "raw", tmp_path / "moved")
    with user.answering("Discard", "Go on without"):
        user.press(dock.study.recover)
    assert [n.name for n in viewer.layers] == [
        "m1",
        "traced",
        "Shapes",
        "none yet",
        "told",
        "negative",
    ]
    assert viewer.layers["told"].text.values.tolist() == ["=a"]
    assert viewer.layers["negative"].data.tolist() == [[-1] * 5] * 4
    np.testing.assert_array_equal(viewer.layers["traced"].data, labels)
    assert viewer.layers["Shapes"].metadata["n"] == 1
    user.with_path(dock.study.save, tmp_path / "s.stereology")
    assert not list(autosave.folder().iterdir())

    with user.answering("Find the folder…") as asked, user.picking(tmp_path / "moved"):
        viewer.open(tmp_path / "s.stereology", plugin="napari-stereology")
        assert user.sees(lambda: len(viewer.layers) == 6 and np.any(viewer.layers[0].data[0]))
    assert "m1.tif" in asked[0]
    assert open_study.is_unsaved, "the image's new place is worth saving"


def test_a_sample_that_fails_to_show_is_not_overwritten(user, blobs, tmp_path):
    dock, path = user.dock("Study"), tmp_path / "s.stereology"
    user.viewer.add_points([(1, 2, 3)], name="hours of work", scale=blobs.scale, units="um")
    user.with_path(dock.samples.adding.empty, "")
    with user.answering("Cancel"):
        dock.open_study.window.close()
    with mock.patch.object(Restore, "show", side_effect=MemoryError), pytest.raises(MemoryError):
        dock.open_study.switch(0)
    user.with_path(dock.study.save, path)
    assert "kept as it was" in dock.status.text()
    user.with_path(dock.open, path)
    assert user.viewer.layers["hours of work"].data.tolist() == [[1, 2, 3]]


def test_the_density_follows_a_brick_that_is_undone_after_its_dock_has_closed(user, blobs):
    user.viewer.add_labels((blobs.data < 100).astype(np.uint8), scale=blobs.scale, units="um")
    dock, brick = user.dock("Study"), user.dock("Counting brick")
    before = brick.result.volume_um3
    user.type(brick.placing.margins[0][1], 0.1)
    after = brick.result.volume_um3
    user.close(brick)
    user.dock("Study")
    assert dock.pooled.only("Density").samples["size"].tolist() == [after] != [before]
    user.key("U")
    assert dock.pooled.only("Density").samples["size"].tolist() == [before]


def test_a_study_of_version_1_opens_whole(user):
    path = Path(__file__).parents[1] / "study" / "v1.stereology"
    saved, dock = study.read_study(path).samples[0].findings, user.dock("Study")
    user.with_path(dock.open, path)
    assert [n.name for n in user.viewer.layers][:3] == ["v1", "v1 aligned", "synapses"]
    brick, dendrite = user.dock("Counting brick"), user.dock("Dendrite per length")
    assert brick.result.density_per_um3 == pytest.approx(saved["count"].measures[0].value)
    assert brick.result.classes[1] == "symmetric"
    assert dendrite.result.length_um == pytest.approx(saved["dendrite"].measures[0].size)
    user.dock("Counting brick")
    user.tab(brick.tabs, "Audit")
    assert brick.auditing.result.interval == pytest.approx(saved["audit"].measures[0].interval)
    dock.open_study.switch(1)
    assert user.dock("Boutons").result.by_time["boutons"].sum() > 5
