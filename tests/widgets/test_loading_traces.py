"""SWC files as the axons or dendrites of the stack on show."""

import numpy as np
import pytest

from napari_stereology.widgets._files.traces import TraceQuestion

SPACING = (0.5, 0.2, 0.2)
VOXELS = np.array([(4, 20, 10), (4, 20, 90)])


def load_dendrite(user, path):
    dock = user.dock("Dendrite per length")
    user.press(dock.adding.more.header)
    user.with_path(dock.adding.swc, path)
    return dock, dock.tracings.paths.data


def load_axon(user, path):
    dock = user.dock("Boutons")
    dock.tracing.menu.aboutToShow.emit()
    user.with_path(dock.tracing.menu.actions()[0], path)
    return dock, dock.results.editor.plan.axons[0].trace


def answer_voxels(question):
    question.unit.setCurrentText("voxels")
    return question.ok.isEnabled()


@pytest.fixture
def cropped(user):
    image = np.ones((10, 40, 100), np.uint8)
    return user.viewer.add_image(image, scale=SPACING, translate=(1, 2, 3), units="um")


@pytest.fixture
def in_voxels(tmp_path, monkeypatch):
    monkeypatch.setattr(TraceQuestion, "exec", answer_voxels)
    (path := tmp_path / "a.swc").write_text("# units: voxels\n1 2 10 20 4 1 -1\n2 2 90 20 4 1 1\n")
    return path


@pytest.mark.parametrize("load", [load_dendrite, load_axon])
def test_a_trace_in_voxels_lies_on_those_voxels(user, cropped, in_voxels, load):
    assert load(user, in_voxels)[1] == pytest.approx(VOXELS)


def test_a_dropped_trace_in_voxels_lies_there_too(user, cropped, in_voxels):
    (trace,) = user.viewer.open(in_voxels, plugin="napari-stereology")
    assert trace.data[0] == pytest.approx(VOXELS * SPACING + cropped.translate)


@pytest.mark.parametrize("load", [load_dendrite, load_axon])
def test_a_broken_trace_is_warned_of(user, cropped, tmp_path, load):
    nodes = "1 2 2 4 2 1 -1\n2 2 18 4 2 1 1\n3 2 2 6 2 1 99\n4 2 18 6 2 1 3\n"
    (path := tmp_path / "a.swc").write_text(nodes)
    assert "parent" in load(user, path)[0].status.text()
