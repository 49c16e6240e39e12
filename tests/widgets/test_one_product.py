"""What holds for all docks together, and things done out of order."""

import numpy as np
import pytest
import walks
from napari.utils.key_bindings import coerce_keybinding
from napari.utils.shortcuts import default_shortcuts
from qtpy import QtWidgets as qt

from napari_stereology.widgets._parts.key_list import KEYS

CONTROLS = (
    qt.QPushButton,
    qt.QCheckBox,
    qt.QComboBox,
    qt.QAbstractSpinBox,
    qt.QSlider,
    qt.QLineEdit,
    qt.QTableView,
)
PLACED = {"scale": (0.05, 0.01, 0.01), "units": "um"}


def listed(*docks):
    names = (key for dock in docks for keys in KEYS[dock] for key in keys.split(", "))
    return {coerce_keybinding(name.replace("+", "-").replace("Ctrl", "Control")) for name in names}


def test_tooltips_keys_and_fit(user, blobs):
    docks = walks.open_all_docks(user)
    for dock in docks:
        controls = [n for kind in CONTROLS for n in dock.findChildren(kind)]
        parts = [
            n for n in controls if not isinstance(n.parent(), qt.QComboBox | qt.QAbstractSpinBox)
        ]
        assert [n for n in parts if not n.toolTip()] == []
        assert dock.short_name
    assert user.viewer.window.geometry()[2:] == (1366, 768)
    bound = {coerce_keybinding(key) for dock in docks for key in dock.keys._actions}
    assert bound == listed("All docks", "Seeded segmentation") | {coerce_keybinding("H")}
    napari_keys = {key for keys in default_shortcuts.values() for key in keys}
    assert {str(key) for key in bound & napari_keys} == {"Delete", "Backspace"}


@pytest.mark.drawn
@pytest.mark.slow
def test_out_of_order(user, blobs):
    viewer = user.viewer
    _, segment, count, dendrite, spatial, *_ = walks.open_all_docks(user)
    user.dock("Dendrite per length")
    user.click(blobs, (10, 60, 60))
    assert len(viewer.layers) == 1, "a click for another dock grew an object, or a brick was placed"
    user.dock("Counting brick")
    for y, x in ((60, 60), (100, 100), (140, 70)):
        user.click(blobs, (10, y, x))
    density, objects = count.result.density_per_um3, viewer.layers["Objects"]
    assert count.result.count == 3

    user.dock("Seeded segmentation")
    user.click(blobs, (10, 190, 100), wait=False)
    objects.name, blobs.name = "<b>renamed", "=stack"
    viewer.layers.move(viewer.layers.index(objects), 0)
    for name, value in (
        ("ndisplay", 3),
        ("ndisplay", 2),
        ("order", (2, 0, 1)),
        ("order", (0, 1, 2)),
    ):
        setattr(viewer.dims, name, value)
        user.settle()
    assert (len(count.result.weights), count.result.density_per_um3) == (4, density)

    user.dock("Spatial statistics")
    user.press(spatial.tabs.run["Test"], wait=False)
    viewer.layers.remove(objects)
    user.settle()
    assert (count.result, spatial.result, *user.findings()) == (None, None, "preparation")
    user.key("U")
    assert count.result.density_per_um3 == density

    second = viewer.add_image(blobs.data[:, ::-1], scale=(0.05, 0.02, 0.02), units="um")
    user.dock("Counting brick")
    assert count.result is None
    elsewhere = viewer.add_labels(
        objects.data.copy(), scale=(50, 20, 20), translate=(0, 700, 0), units="nm"
    )
    user.settle()
    assert count.result.spacing == pytest.approx(second.scale)
    assert "differ in voxel size or offset" in count.readout.warnings.text()
    user.dock("Seeded segmentation")
    user.click(second, (10, 139, 60))
    assert "differ in voxel size or offset" in segment.status.text()
    np.testing.assert_array_equal(elsewhere.data, objects.data)
    assert dendrite.result is None
