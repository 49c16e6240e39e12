"""napari works as well with the plugin as without it."""

import itertools
import json
import subprocess
import warnings
from unittest import mock

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from napari.components import ViewerModel
from napari.layers import Image, Labels, Points
from napari.utils.key_bindings import coerce_keybinding
from napari.utils.notifications import notification_manager
from PIL import Image as Picture
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

from napari_stereology import StereologyError, io, study
from napari_stereology.widgets._bridge.keys import Keys
from napari_stereology.widgets._bridge.session import session_of
from napari_stereology.widgets._files.opening import file_layers

MOVIE = np.random.default_rng(0).integers(0, 255, (3, 5, 12, 10), np.uint8)
STACK, SECTION, COLOUR = MOVIE[0], MOVIE[0, 0], np.moveaxis(MOVIE[:, 0], 0, -1)
OURS = "napari-stereology"


@pytest.fixture
def viewer(npe2pm, qapp):
    """Ours is the first plugin, and so wins where both claim an ending."""
    npe2pm.register(OURS)
    npe2pm.register("napari")
    return ViewerModel()


@pytest.fixture
def told():
    with notification_manager, warnings.catch_warnings():
        # Python hides these from users, and old libraries give them where warnings are shown.
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="tqdm")
        notification_manager.records = []
        yield lambda: " ".join(note.message for note in notification_manager.records)


IN_UM = {"scale": (2, 0.5, 0.25), "units": "um"}
SAVED = {
    "section": (SECTION, {}),
    "colour": (COLOUR, {"rgb": True}),
    "stack in colour": (np.moveaxis(MOVIE, 0, -1), {"rgb": True, **IN_UM}),
    "movie": (MOVIE, {}),
    "lazy movie": (da.from_array(MOVIE), {}),
    "six axes": (np.stack([[MOVIE, MOVIE]] * 2), {}),
    "pyramid": ([STACK, STACK[:, ::2, ::2]], {"multiscale": True}),
    "pyramid of a section": ([SECTION, SECTION[::2, ::2]], {"multiscale": True}),
    "turned": (STACK, {"rotate": 30, **IN_UM}),
    "mirrored": (STACK, {"scale": (1, -1, 1), "units": "um"}),
    "affine": (STACK, {"affine": np.diag([1, 2, 2, 1]), **IN_UM}),
    "mask": (STACK > 100, {}),
    "huge values": (STACK.astype(np.uint64) << 40, {}),
    "halves": (STACK.astype(np.float16), {}),
}


@pytest.mark.parametrize("name", SAVED)
def test_any_layer_is_saved(viewer, tmp_path, name):
    data, options = SAVED[name]
    is_image_only = "rgb" in options or name == "halves"
    for kind, file in [(Image, "a.ome.tif"), (Labels, "b.tif")][: 2 - is_image_only]:
        path = str(tmp_path / file)
        assert kind(data, **options).save(path) == [path]
        (back,) = viewer.open(path, plugin="napari")
        np.testing.assert_array_equal(back.data, data[0] if isinstance(data, list) else data)
        assert kind is Image or isinstance(back, Labels)


def test_a_saved_layer_keeps_what_its_file_can_hold(viewer, tmp_path, told):
    path = str(tmp_path / "a.ome.tif")
    Image(MOVIE, scale=(1, 50, 4, 5), units=("s", "nm", "nm", "nm")).save(path)
    (back,) = viewer.open(path, plugin=OURS)
    np.testing.assert_allclose(back.scale, (1, 0.05, 0.004, 0.005))
    np.testing.assert_array_equal(back.data, MOVIE)
    assert told() == ""
    with pytest.warns(UserWarning, match="still read from|No data written") as caught:
        assert back.save(path) == []
    assert "still read from" in str(caught[0].message)
    turned = Labels(STACK, rotate=30, features={"index": [3], "class": ["spine"]}, **IN_UM)
    turned.save(other := str(tmp_path / "b.ome.zarr"))
    assert io.read_stack(other).spacing is None
    assert io.read_stack(other).objects["class"].to_dict() == {3: "spine"}
    assert "without the layer's transform" in told()
    assert tuple(turned.scale) == IN_UM["scale"]


def others_files(folder):
    for name in ("a.png", "b.png", "a.jpg"):
        Picture.fromarray(COLOUR).save(folder / name)
    Picture.fromarray(SECTION).save(folder / "grey.png")
    tifffile.imwrite(folder / "section.tif", SECTION)
    tifffile.imwrite(folder / "colour.tif", COLOUR)
    Points(np.eye(3)).save(str(folder / "points.csv"))
    zarr.create_array(folder / "plain.zarr", data=STACK)
    zarr.open_group(folder / "group.zarr", mode="w").create_array("raw", data=STACK)
    for name in ("colour", "bitmaps", "stacks"):
        (folder / name).mkdir()
    for z in range(2):
        Picture.fromarray(COLOUR + z).save(folder / "colour" / f"{z}.png")
        Picture.fromarray(STACK[z]).save(folder / "bitmaps" / f"{z}.bmp")
        tifffile.imwrite(folder / "stacks" / f"{z}.tif", MOVIE[z])
    lists = [("a.png", "b.png"), ("plain.zarr", "plain.zarr"), ("stacks/0.tif", "stacks/1.tif")]
    return [[n] for n in sorted(folder.iterdir())] + [[folder / n for n in own] for own in lists]


def test_what_is_not_ours_opens_as_in_napari(viewer, tmp_path):
    for paths in others_files(tmp_path):
        ours, own = (viewer.open(paths, plugin=n, stack=len(paths) > 1) for n in (OURS, "napari"))
        assert [type(layer) for layer in ours] == [type(layer) for layer in own], paths
        np.testing.assert_array_equal(ours[0].data, own[0].data, err_msg=str(paths))
        viewer.layers.clear()
    assert len(viewer.open([tmp_path / "points.csv"] * 2, plugin=OURS, stack=True)) == 2


def test_what_nobody_can_open_gets_advice(viewer, tmp_path):
    files = {
        "notes.txt": (b"Mouse 3", "no table of coordinates"),
        "names.csv": (b"mouse,cage\nAda,left", "no table of coordinates"),
        "settings.xml": (b"<settings/>", "Cell Counter"),
        "genome.seg": (b"ID\tchrom", "ESPINA"),
        "spectrum.ser": (b"II\x97\x01", "microscope"),
        "drawing.png": (b"%!PS-Adobe-3.0 EPSF-3.0\n%%BoundingBox: 0 0 9 9\n%%EndComments\n", "png"),
    }
    (tmp_path / "drawings").mkdir()
    (tmp_path / "drawings" / "1.eps").write_bytes(files["drawing.png"][0])
    with mock.patch.object(subprocess, "Popen") as started:
        for name, (content, advice) in files.items():
            (tmp_path / name).write_bytes(content)
            with pytest.raises(StereologyError, match=advice):
                viewer.open(tmp_path / name, plugin=OURS)
        with pytest.raises(StereologyError, match="holds no TIFF"):
            viewer.open(tmp_path / "drawings", plugin=OURS)
    assert not started.called
    zarr.create_array(tmp_path / "a.zarr", data=STACK, zarr_format=2)
    described = json.loads((tmp_path / "a.zarr/.zarray").read_text())
    described["compressor"] = {"id": "base64"}
    (tmp_path / "a.zarr/.zarray").write_text(json.dumps(described))
    with pytest.raises(StereologyError, match="packed with base64"):
        viewer.open(tmp_path / "a.zarr", plugin=OURS)


def test_labels_of_other_programs_open_as_labels(viewer, tmp_path):
    labels = np.zeros((5, 12, 10), np.uint32)
    labels[1:4, 2:5, 2:5] = 70000
    for data, kind in ((labels, Labels), (STACK.astype(np.uint32), Image)):
        tifffile.imwrite(path := tmp_path / f"{kind.__name__}.tif", data)
        assert type(viewer.open(path, plugin=OURS)[0]) is kind
    tifffile.imwrite(tmp_path / "floats.tif", labels.astype(np.float32))
    ((data, _, kind),) = file_layers(str(tmp_path / "floats.tif"), as_labels=True)
    assert (kind, data.dtype.kind in "iu") == ("labels", True)
    np.testing.assert_array_equal(data, labels)
    tifffile.imwrite(tmp_path / "chances.tif", labels / 80000)
    with pytest.raises(StereologyError, match="whole numbers"):
        file_layers(str(tmp_path / "chances.tif"), as_labels=True)


@pytest.mark.parametrize("head", ["", "BaryCenterX,BaryCenterY,BaryCenterZ\n"])
def test_a_table_with_unknown_headings_is_asked_about(viewer, tmp_path, head):
    (tmp_path / "a.csv").write_text(f"{head}10.5,11.5,2.5\n1,2,3\n")

    def answer():
        if dialog := QApplication.activeModalWidget():
            for column, unit, n in zip(dialog.columns, dialog.units, (3, 2, 1), strict=True):
                column.setCurrentIndex(n)
                unit.setCurrentText("nm")
            dialog.accept()

    timer = QTimer(interval=10, timeout=answer)
    timer.start()
    try:
        (points,) = viewer.open(tmp_path / "a.csv", plugin=OURS)
    finally:
        timer.stop()
    np.testing.assert_allclose(points.data_to_world(points.data[0]), (0.0025, 0.0115, 0.0105))


def places_um(layer):
    sides = [(1 * n).m_as("um") if n.is_compatible_with("um") else 1 for n in layer.units]
    corners = 7 * np.vstack([np.eye(layer.ndim), np.zeros(layer.ndim)])
    return [np.multiply(layer.data_to_world(corner), sides) for corner in corners]


@pytest.mark.parametrize("units", [("nm",) * 3, ("mm",) * 3, ("um", "nm", "nm"), ("s", "nm", "nm")])
@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")
def test_a_dock_moves_no_layer(qapp, units):
    viewer, rng = ViewerModel(), np.random.default_rng(0)
    affine = np.eye(4)
    affine[:3] += rng.normal(0, (0.1, 0.1, 0.1, 500), (3, 4))
    placing = {"scale": (50, 4, 5), "translate": (100, 30, -20), "units": units}
    viewer.dims.ndisplay = 3
    viewer.add_image(STACK, affine=affine, **placing)
    viewer.add_labels(STACK, rotate=(10, 20, 30), shear=(0.1, 0.2, 0.3), **placing)
    viewer.add_points(np.eye(3), affine=affine, rotate=(10, 20, 30), **placing)
    viewer.add_shapes([np.eye(3)], shape_type="path", affine=affine, **placing)
    viewer.add_vectors(np.ones((1, 2, 3)), affine=affine, **placing)
    viewer.add_surface((np.eye(3), np.array([[0, 1, 2]])), affine=affine, **placing)
    viewer.add_image(SECTION, affine=affine[1:, 1:], scale=(4, 5), units=units[1:])
    before = [places_um(layer) for layer in viewer.layers]
    session_of(viewer)
    for layer, places in zip(viewer.layers, before, strict=True):
        np.testing.assert_allclose(places_um(layer), places, rtol=1e-9, atol=1e-9)
        assert f"{layer.units[-1]}" == "micrometer"


def test_linked_layers_and_later_ones_are_converted_once(user):
    viewer, placing = user.viewer, {"scale": (50, 4, 5), "units": "nm"}
    viewer.layers.link_layers([viewer.add_image(STACK, **placing) for _ in range(2)], ["scale"])
    user.dock("Counting brick")
    viewer.add_labels(STACK, scale=placing["scale"])
    for layer in session_of(viewer).layers((Image, Labels)):
        np.testing.assert_allclose(layer.scale, (0.05, 0.004, 0.005))


def test_a_dock_keeps_the_picture(user, told):
    viewer, camera = user.viewer, user.viewer.scene.camera
    image = viewer.add_image(STACK, scale=(50, 4, 5), units="nm")
    labels = viewer.add_labels(STACK, scale=image.scale, name="cells")
    unrelated = viewer.add_points(np.eye(3), name="dots")
    viewer.dims.set_point(0, 150)
    camera.center, camera.zoom = (0, 12, 30), 9
    user.dock("Counting brick")
    np.testing.assert_allclose(labels.data_to_world((1, 2, 3)), image.data_to_world((1, 2, 3)))
    assert image.world_to_data(viewer.dims.point)[0] == pytest.approx(3)
    np.testing.assert_allclose(image.world_to_data((0, *camera.center[1:]))[1:], (3, 6))
    assert camera.zoom * image.scale[-1] == pytest.approx(45)
    assert f"{unrelated.units[0]}" == "pixel"
    assert "'cells' lies on the voxels" in told()
    assert "'dots' has no unit" in told()


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_keys_come_back_in_whatever_order_docks_close(qapp, order):
    viewer = ViewerModel()
    first, second = viewer.add_labels(STACK), viewer.add_labels(STACK)
    places = [(viewer, "G"), (viewer, "Control-Z"), (first, "Delete"), (second, "Control-Z")]
    own, actions = mock.Mock(), [mock.Mock() for _ in order]
    for owner, key in places:
        owner.bind_key(key, own)
    session = session_of(viewer)
    docks = [Keys(session) for _ in order]
    for dock, action in zip(docks, actions, strict=True):
        for key in ("G", "H", "J", "Control-Z", "Delete"):
            dock.bind(key, mock.Mock(return_value=action))
    session.choose_labels(second)
    viewer.bind_key("J", own, overwrite=True)
    viewer.layers.remove(first)
    for done, n in enumerate(order):
        for owner, key in places:
            assert owner.keymap[coerce_keybinding(key)]() is actions[max(order[done:])]
        docks[n].release()
    for owner, key in [*places, (viewer, "J")]:
        assert owner.keymap.pop(coerce_keybinding(key)) is own
    assert viewer.keymap == first.keymap == second.keymap == {}


def test_a_user_s_key_works_again_once_the_dock_is_closed(user, blobs):
    pressed = []
    user.viewer.bind_key("G", lambda _: pressed.append("G"))
    dock = user.dock("Seeded segmentation")
    user.key("G")
    assert not pressed
    user.close(dock)
    user.key("G")
    assert pressed == ["G"]


def test_a_study_opens_in_the_viewer_that_was_asked(user, make_napari_viewer, tmp_path):
    user.viewer.add_image(STACK, name="mine", **IN_UM)
    user.with_path(user.dock("Study").study.save, tmp_path / "a.stereology")
    assert len(study.read_study(tmp_path / "a.stereology").samples) == 1
    asked, current = make_napari_viewer(), make_napari_viewer()
    asked.open(tmp_path / "a.stereology", plugin=OURS)
    user.sees(lambda: len(asked.layers) + len(current.layers))
    assert ([layer.name for layer in asked.layers], len(current.layers)) == (["mine"], 0)
    with pytest.raises(StereologyError, match="no window"):
        ViewerModel().open(tmp_path / "a.stereology", plugin=OURS)


def test_points_step_with_the_stack_of_the_viewer_that_was_asked(user, tmp_path):
    user.viewer.add_image(STACK, scale=(7, 1, 1), units="um")
    asked = ViewerModel()
    asked.add_image(STACK, **IN_UM)
    (tmp_path / "a.csv").write_text("z_um,y_um,x_um\n4,1,1\n6,2,2\n")
    assert asked.open(tmp_path / "a.csv", plugin=OURS)[0].scale[0] == 2
