"""Many stacks under one protocol, in the Study dock."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from driver import CONTROL
from many_stacks import BRICK_UM3, cut_twelve, write_sample, write_table
from qtpy.QtWidgets import QApplication
from scoring import draw_examples

from napari_stereology import io, segmentation, study
from napari_stereology.cli import main
from napari_stereology.study._folders import listing_of
from napari_stereology.widgets._study._naming import Naming


def add_folder(user, dock, folder):
    with mock.patch.object(Naming, "exec", lambda self: self.ok.isEnabled()):
        user.with_path(dock.samples.adding.stacks, folder)


def cells(dock, column):
    return [dock.samples.table.item(n, column).text() for n in range(dock.samples.table.rowCount())]


@pytest.mark.slow
def test_twelve_real_stacks_from_a_folder_to_a_report(user, vnc, tmp_path):
    image, labels, spacing = vnc
    (folder := tmp_path / "stacks").mkdir()
    truths = cut_twelve(folder, image, labels)
    io.write_detector(
        detector := tmp_path / "a.detector",
        segmentation.train(image, draw_examples(labels, 0), spacing=spacing),
    )
    # Thirteen actions: the dock, four to add, the fold, three sizes, two to open, Run and Next.
    dock = user.dock("Study")
    add_folder(user, dock, folder)
    user.press(dock.protocol.fold.header)
    for box, side in zip(dock.protocol.form["spacing_um"], (47.5, 4.6, 4.6), strict=True):
        user.type(box, side)
    user.with_path(dock.protocol.open, detector)
    user.press(dock.protocol.run)
    assert all(state.startswith(("searched", "reviewed")) for state in cells(dock, 3))
    queues = [n.read_work().objects.runs for n in dock.open_study.study.samples]
    user.press(dock.protocol.next)
    segment = user.dock("Seeded segmentation")
    while True:
        truth = truths[dock.open_study.sample.name]
        while not segment.reviewing.next.isVisible():
            hit = truth[segment.session.objects.current_indices(segment.reviewing.current)]
            user.key("8" if np.mean(hit > 0) > 0.2 else "Q")
        user.press(segment.reviewing.next)
        if "No other sample" in segment.status.text():
            break
    user.dock("Study")
    user.with_path(dock.save_as, tmp_path / "s.stereology")
    user.with_path(dock.report, tmp_path / "dock.html")
    assert main(["report", str(tmp_path / "s.stereology")]) == 0
    ours, theirs = (pd.read_excel(tmp_path / f"{n}.xlsx", "Animals") for n in ("dock", "s"))
    pd.testing.assert_frame_equal(ours, theirs)
    assert ours.query("quantity == 'Density'")["count"].gt(0).sum() == 4
    flags = ["--spacing", "47.5", "4.6", "4.6", "--unit", "nm", "--detector", str(detector)]
    assert main(["study", "new", str(folder), *flags]) == 0
    assert main(["study", "run", str(tmp_path / "stacks.stereology")]) == 0
    for own, sample in zip(
        queues, study.read_study(tmp_path / "stacks.stereology").samples, strict=True
    ):
        np.testing.assert_array_equal(own.rows, sample.read_work().objects.runs.rows)


def test_a_folder_is_run_pasted_into_and_compared(user, tmp_path, tmp_path_factory):
    write_table(tmp_path, spacing=None)
    dock = user.dock("Study")
    add_folder(user, dock, tmp_path)
    assert (cells(dock, 1), cells(dock, 2)) == (["m2", "m3", "m0", "m1"], ["KO", "KO", "WT", "WT"])
    user.press(dock.protocol.fold.header)
    for box, side_nm in zip(dock.protocol.form["spacing_um"], (100, 10, 10), strict=True):
        user.type(box, side_nm)
    user.press(dock.protocol.run)
    densities = np.divide([20, 26, 10, 14], 2 * BRICK_UM3)
    assert list(map(float, cells(dock, 4))) == pytest.approx(densities, rel=5e-3)
    assert user.viewer.layers[0].scale[0] == pytest.approx(0.1)
    user.press(dock.protocol.next)
    assert "No other sample" in dock.status.text()

    QApplication.clipboard().setText(
        "name\tlayer\r\nWT_m0\tL2\r\nKO_m2\tL2\r\nWT_m1\tL5\r\nKO_m3\tL5\r\n"
    )
    user.click_row(dock.samples.table, 1)
    user.key("V", CONTROL, on=dock.samples.table)
    assert cells(dock, 3) == ["L2", "L5", "L2", "L5"]
    QApplication.clipboard().setText("x\tm9\n")
    user.key("V", CONTROL, on=dock.samples.table)
    assert cells(dock, 1)[1] == "m9"
    QApplication.clipboard().setText("WT_m1\tlast\nKO_m2\tfirst")
    user.key("V", CONTROL, on=dock.samples.table)
    write_sample(elsewhere := tmp_path_factory.mktemp("new"), "KO_m2", 40, spacing=None)
    (elsewhere / "KO_m2_labels.tif").replace(tmp_path / "KO_m2_labels.tif")
    add_folder(user, dock, tmp_path)
    assert cells(dock, 1) == ["first", "m9", "m0", "last"]
    user.press(dock.protocol.run)
    assert dock.pooled.only("Density").samples["count"][0] == 40, "it has only been looked at"
    user.choose(dock.comparing.factor, "overall")
    assert "WT minus KO" in dock.comparing.details.text()
    user.press(dock.comparing.planning.header)
    assert dock.comparing.needed.frame["power"].min() >= 0.8

    segment = user.dock("Seeded segmentation")
    user.click_row(segment.listing.table, 0)
    user.key("Comma")
    user.choose(segment.classing.attributes["shape"], "horseshoe")
    found = {n.quantity: n.value for n in user.findings()["sizes"].measures}
    assert (found["Proportion: target spine"], found["Proportion: shape horseshoe"]) == (1, 0.025)


def test_labels_beside_the_stacks_are_named_and_can_be_left_out(qtbot, tmp_path):
    found = listing_of([tmp_path / "a.tif", tmp_path / "a_mask.tif"], tmp_path)
    qtbot.addWidget(naming := Naming(None, "a", found))
    assert naming.table.frame["labels"].tolist() == ["a_mask.tif"]
    naming.labelled.click()
    assert naming.outcome()[0]["labels"].tolist() == [""]


def test_another_version_of_the_labels_is_chosen_for_all_samples(qtbot, tmp_path):
    names = ["a", "a_psd", "a_psd_final", "a_mito", "b", "b_psd"]
    found = listing_of([tmp_path / f"{name}.tif" for name in names], tmp_path)
    qtbot.addWidget(naming := Naming(None, "a", found))
    assert "would fit too: a_psd_final.tif" in naming.warnings.text()
    for kind, files in {
        "psd final": ["a_psd_final.tif", "b_psd.tif"],
        "mito": ["a_mito.tif", ""],
    }.items():
        naming.kind.setCurrentText(kind)
        assert naming.table.frame["labels"].tolist() == files
        assert "would fit too" not in naming.warnings.text()


def test_a_run_leaves_alone_what_is_edited_meanwhile(user, tmp_path):
    dock = user.dock("Study")
    user.with_path(dock.samples.adding.table, write_table(tmp_path))
    study_ = dock.open_study
    study_.running.start()
    study_.edit(study_.study.changed(2, animal="typed"))
    study_.switch(3)
    user.viewer.add_points([(1, 2, 3)], name="mine", scale=user.viewer.layers[0].scale, units="um")
    user.settle()
    user.press(dock.protocol.run)
    assert "mine" in user.viewer.layers
    assert cells(dock, 1) == ["m0", "m1", "typed", "m3"]
    assert dock.pooled.only("Density").samples["count"].tolist() == [10, 14, 20, 26]
