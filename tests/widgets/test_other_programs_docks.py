"""From other programs into a dock, and back."""

from dataclasses import replace

import mrcfile
import numpy as np
import roifile

from napari_stereology import io
from napari_stereology.widgets._bridge.layers import annotate, notes
from napari_stereology.widgets._files.questions import Choosing

OURS = "napari-stereology"


def test_rois_are_counted_and_go_back_as_outlines(user, tmp_path):
    grey = np.random.default_rng(0).integers(100, 200, (8, 60, 80)).astype(np.uint16)
    mrcfile.write(tmp_path / "a.mrc", grey, voxel_size=(100, 100, 500))
    (image,) = user.viewer.open(str(tmp_path / "a.mrc"), plugin=OURS)
    rois = [
        roifile.ImagejRoi.frompoints([(x, 20), (x + 6, 20), (x + 6, 24), (x, 24)], position=z)
        for z, x in ((3, 20), (4, 22), (4, 50))
    ]
    roifile.roiwrite(tmp_path / "set.zip", rois)
    (labels,) = user.viewer.open(str(tmp_path / "set.zip"), plugin=OURS)
    assert tuple(labels.scale) == (0.05, 0.01, 0.01)
    assert user.dock("Counting brick").result.count == 2

    dock, drawn = user.dock("Seeded segmentation"), np.asarray(labels.data)
    series = io.read_reconstruct(user.with_path(dock.listing.save, tmp_path / "b.jser"))
    np.testing.assert_array_equal(series.labels(), drawn)
    model = user.with_path(dock.listing.save, tmp_path / "b.mod")
    np.testing.assert_array_equal(io.read_stack(model).data, drawn)
    annotate(image, file=replace(notes(image).file, first_rules=True))
    model = user.with_path(dock.listing.save, tmp_path / "c.mod")
    np.testing.assert_array_equal(io.read_stack(model).data, drawn[:, ::-1])


def test_rois_from_the_raw_sections_reach_the_aligned_ones(user, tmp_path, monkeypatch):
    user.viewer.add_image(np.random.default_rng(0).random((4, 40, 40)), name="raw")
    dock = user.dock("Alignment")
    user.tab(dock.tabs, "Sections")
    user.viewer.dims.set_current_step(0, 0)
    user.press(dock.sections.drop)
    roi = roifile.ImagejRoi.frompoints([(5, 20), (9, 20), (9, 24), (5, 24)], position=2)
    roifile.roiwrite(tmp_path / "set.zip", [roi])
    monkeypatch.setattr(Choosing, "ask", lambda self: self.options.findText("raw"))
    user.viewer.open(str(tmp_path / "set.zip"), plugin=OURS)
    user.viewer.dims.set_current_step(0, 0)
    user.press(dock.sections.drop)
    assert "have not moved with the sections: 'set'" in dock.status.text()
    user.tab(dock.tabs, "Result")
    user.choose(dock.results.tracing, "set")
    user.press(dock.results.carry)
    assert np.asarray(user.viewer.layers["set"].data).sum(axis=(1, 2)).tolist() == [16, 0]


def test_smaller_labels_in_the_same_file_get_the_voxel_size_too(user, data):
    dock = user.dock("Counting brick")
    found = user.viewer.open(str(data.parent / "cases/hdf5-offset/cremi.hdf"), plugin=OURS)
    user.settle()
    user.choose(dock.inputs.calibration.unit, "nm")
    user.press(dock.inputs.calibration.apply)
    for layer in found:
        np.testing.assert_allclose(layer.scale, (0.04, 0.01, 0.01))
    np.testing.assert_allclose([n.translate for n in found], [(0, 0, 0), (0.2, 0.5, 0.5)])
