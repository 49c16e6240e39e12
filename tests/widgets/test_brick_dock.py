import numpy as np
import pytest
from napari.utils.color import ColorValue

from napari_stereology.widgets._bridge.colours import EXCLUDED, INCLUDED


@pytest.fixture
def labels(user, blobs):
    data = np.zeros(blobs.data.shape, np.uint8)
    data[10, 60, 60], data[10, 100, 100], data[10, 160:190, 100] = 3, 7, 20
    features = {"index": [3, 7], "class": ["asymmetric", "symmetric"]}
    return user.viewer.add_labels(data, scale=(50, 10, 10), units="nm", features=features)


def test_the_count_follows_margins_objects_and_calibration(user, labels):
    dock = user.dock("Counting brick")
    assert (dock.result.count, dock.result.volume_um3) == (2, pytest.approx(0.7 * 1.4 * 1.4))
    assert not np.allclose(labels.get_color(20), labels.get_color(3))
    user.type(dock.placing.margins[1][1], 0.05)
    assert dock.result.by_class["count"].to_dict() == dict.fromkeys(
        ["asymmetric", "symmetric", "unclassified"], 1
    )
    user.key("U")
    assert dock.result.count == 2
    labels.paint((9, 80, 80), 9)
    user.settle()
    assert dock.result.count == 3
    density, calibration = dock.result.density_per_um3, dock.inputs.calibration
    user.press(calibration.header)
    for box in calibration.shrinkage:
        user.type(box, 0.9)
    for _ in range(2):
        calibration.set_open(True)
        user.press(calibration.apply)
        assert dock.result.density_per_um3 == pytest.approx(0.729 * density)
    user.key("U")
    user.key("U")
    assert dock.result.density_per_um3 == pytest.approx(density)


def test_forbidden_lines_run_to_the_edges_in_every_view(user, labels):
    dock = user.dock("Counting brick")
    lines = user.viewer.layers["Brick faces"]

    def ends(colour):
        vectors = lines.data[np.all(np.isclose(lines.edge_color, ColorValue(colour)), axis=1)]
        return {tuple(p) for p in vectors.cumsum(axis=1).reshape(-1, 3).round(3).tolist()}

    user.viewer.dims.set_current_step(0, 5)
    assert ends(EXCLUDED) > {(5, 169.5, -0.5), (5, 29.5, 199.5)}
    assert ends(INCLUDED) == {(5, 169.5, 29.5), (5, 29.5, 29.5), (5, 29.5, 169.5)}
    user.viewer.dims.set_current_step(0, 18)
    assert not ends(INCLUDED)
    user.viewer.dims.order = (1, 0, 2)
    user.viewer.dims.set_current_step(1, 80)
    assert {point[1] for point in ends(INCLUDED)} == {80}
    user.viewer.dims.order, user.viewer.dims.ndisplay = (0, 1, 2), 3
    assert (2.5, 29.5, 29.5) in ends(INCLUDED)
    assert (16.5, 169.5, 169.5) in ends(EXCLUDED)
    user.type(dock.placing.margins[0][1], 0.5)
    user.viewer.dims.ndisplay = 2
    assert user.viewer.layers["Brick (drag me)"].data[0][0].tolist() == [49.5, 29.5]


def test_bad_bricks_and_warnings(user, blobs, labels):
    blobs.data[3, :, :50] = 0
    dock = user.dock("Counting brick")
    assert dock.result.bricks[0].start[2] > 0.6
    volume_um3 = dock.result.volume_um3
    user.type(dock.placing.margins[0][0], 5)
    assert "no voxels" in dock.status.text()
    assert dock.result.volume_um3 == volume_um3
    user.type(dock.placing.margins[0][2], 0)
    assert "stack's edge in x" in dock.readout.warnings.text()
    assert "empty border" in dock.readout.warnings.text()
    user.close(dock)
    assert user.dock("Counting brick").result.bricks[0].start[2] < 0
    dock = user.dock("Counting brick")
    user.press(dock.placing.reset)
    assert dock.result.volume_um3 == volume_um3
    assert dock.result.bricks[0].start[2] > 0.6


def test_labels_alone_need_a_voxel_size(user):
    dock = user.dock("Counting brick")
    assert "Open a stack" in dock.readout.details.text()
    user.viewer.add_labels(np.zeros((20, 100, 100), np.uint8))
    user.settle()
    assert dock.result is None
    assert "no voxel size" in dock.readout.details.text()
    user.choose(dock.inputs.calibration.unit, "µm")
    for box, size in zip(dock.inputs.calibration.sides, (0.05, 0.0037, 0.0037), strict=True):
        user.type(box, size)
    user.press(dock.inputs.calibration.apply)
    assert dock.result.spacing == pytest.approx((0.05, 0.0037, 0.0037))
    assert dock.readout.density.text() == "0 per µm³"
    user.viewer.layers.clear()
    user.settle()
    assert dock.result is None
