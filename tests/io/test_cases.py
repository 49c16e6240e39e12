"""The files of shared/cases, each through the library and through a drop on the viewer."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from napari.components import ViewerModel
from napari.layers import Image, Labels

from napari_stereology import StereologyError, counting, io, objects
from napari_stereology.cli import main
from napari_stereology.objects._pieces import split_pieces
from napari_stereology.study._work.images import read_image
from napari_stereology.study._work.notes import SourceFile
from napari_stereology.widgets._bridge.layers import notes
from napari_stereology.widgets._files import questions

SPACING = (0.04, 0.01, 0.01)


@pytest.fixture
def case(data):
    def find(name):
        folder = data.parent / "cases" / name
        return folder, json.loads((folder / "expected.json").read_text("utf-8"))

    return find


@pytest.fixture
def drop(npe2pm, qapp):
    npe2pm.register("napari-stereology")
    npe2pm.register("napari")
    return lambda path: ViewerModel().open(str(path), plugin="napari-stereology")


def corners(data):
    return np.asarray(data[..., 0, 0]).tolist()


def test_swc_units(case, drop):
    folder, expected = case("swc-stated-units")
    for name in ("snt_nm.swc", "navis_aniso.swc"):
        for paths in (io.swc_paths(io.read_swc(folder / name)), drop(folder / name)[0].data):
            length = sum(np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in paths)
            assert length == pytest.approx(expected[name]["length_um"])


def test_objects_in_their_own_alignment(case, drop):
    folder, expected = case("jser-object-alignment")
    series = io.read_reconstruct(folder / "objalign.jser")
    assert series.objects.loc["d01", "volume_um3"] == pytest.approx(expected["d01"]["volume_um3"])
    assert series.ztraces.loc["d01_z", "length_um"] == pytest.approx(0.608276)
    layer = drop(folder / "objalign.jser")[0]
    assert layer.features["traced_volume_um3"].tolist() == pytest.approx([0.1815])
    assert any("alignment of their own" in text for text in notes(layer).warnings)


@pytest.mark.parametrize("stated", ["images.zarr", r"D:\lab\a\b\images.zarr", "/x/images.zarr"])
def test_a_series_finds_its_zarr(case, drop, tmp_path, stated):
    folder = case("jser-zarr-images")[0]
    below = {"D": "a/b", "/": "raw"}.get(stated[0], "")
    shutil.copytree(folder / "images.zarr", tmp_path / below / "images.zarr")
    saved = json.loads((folder / "series.jser").read_text())
    saved["series"]["src_dir"] = stated
    (path := tmp_path / "s.jser").write_text(json.dumps(saved))
    for image in (io.read_reconstruct(path).image(), drop(path)[0].data):
        assert np.asarray(image).max(axis=(1, 2)).tolist() == [101, 102, 103]


def test_section_zero_is_named(case):
    series = io.read_reconstruct(case("ser-section-zero")[0] / "s0.ser")
    assert "closed traces of section 0 (a)" in series.warnings[0]


@pytest.mark.parametrize("name", ["v38_interleaved.tif", "v2018_averaged_8z.tif"])
def test_scanimage(case, drop, name):
    folder, expected = case("scanimage")
    right = [[1000 * c + z for z in range(expected[name]["CZYX"][1])] for c in (1, 2)]
    assert [corners(layer.data) for layer in drop(folder / name)] == right
    stack = io.read_stack(folder / name, channel=1)
    assert (corners(stack.data), stack.known_um[0], stack.warnings) == (right[1], 1, ())


@pytest.mark.parametrize("name", ["ilastik_bg1.tif", "cremi_clefts.h5", "imod_signed.mrc"])
def test_backgrounds(case, drop, capsys, name):
    path = case("labels-background-not-zero")[0] / name
    (layer,) = drop(path)
    assert isinstance(layer, Labels)
    for labels in (io.read_labels(path, spacing=SPACING).data, layer.data):
        brick = counting.default_brick(labels.shape, spacing=SPACING)
        result = counting.count(labels, brick, spacing=SPACING, method="fractional")
        assert (len(objects.scan(labels).values), round(result.density_per_um3, 1)) == (4, 14.6)
    assert main(["count", str(path), "--spacing", *map(str, SPACING), "--unit", "um"]) == 0
    said = capsys.readouterr()
    assert "14.6" in said.out
    assert ("background" in said.err) == (name != "imod_signed.mrc")


def test_a_real_mask_with_stray_greys(data):
    folder, spacing = data / "em/vnc/synapses", (0.05, 0.0046, 0.0046)
    raw, stack = np.asarray(io.read_stack(folder).data), io.read_labels(folder)
    assert "stray greys" in stack.warnings[0]
    pieces = split_pieces(objects.scan(raw > 127))
    assert objects.scan(stack.data).voxels.tolist() == pieces.voxels.tolist()
    result = counting.count(
        raw, counting.default_brick(raw.shape, spacing=spacing), spacing=spacing
    )
    assert any("stray greys" in text for text in result.warnings)


def test_hdf5(case, drop):
    path = case("hdf5-offset")[0] / "cremi.hdf"
    assert io.read_stack(path, dataset="volumes/labels/clefts").origin_voxels == (5, 50, 50)
    assert [tuple(layer.translate) for layer in drop(path)] == [(0, 0, 0), (5, 50, 50)]
    path = case("hdf5-bigdataviewer")[0] / "bdv.h5"
    for data in (io.read_stack(path).data, drop(path)[0].data):
        assert (data.dtype, int(data[0].min()), int(data[0].max())) == (np.uint16, 0, 65278)


def test_mrc_lies_as_in_fiji_and_an_earlier_study_keeps_its_rows(case, drop):
    folder = case("mrc-rows")[0]
    right = np.asarray(io.read_stack(folder / "same_stack_from_fiji.tif").data)
    np.testing.assert_array_equal(drop(folder / "stack.mrc")[0].data, right)
    data, file = io.read_stack(folder / "stack.mrc").data, SourceFile(folder / "stack.mrc")
    for key in (np.s_[:, 1:9:3, 2:], np.s_[1, 3], np.s_[:, ::-2]):
        np.testing.assert_array_equal(data[key], right[key])
    np.testing.assert_array_equal(read_image(replace(file, first_rules=True)), right[:, ::-1])


def test_exports_state_the_origin(case, tmp_path):
    folder, expected = case("offset-not-exported")
    for command in ("measure", "count"):
        out = str(tmp_path / f"{command}.csv")
        assert main([command, str(folder / "offset.mha"), "--unit", "nm", "-o", out]) == 0
    first = pd.read_csv(tmp_path / "measure.csv").iloc[0]
    assert first[["z_um", "y_um", "x_um"]].tolist() == pytest.approx(
        expected["label_1_centroid_zyx_um"]
    )
    settings = pd.read_csv(tmp_path / "count.csv").query("record == 'setting'").set_index("name")
    assert float(settings.loc["origin_x_um", "value"]) == first["origin_x_um"] == pytest.approx(3)


def test_folder_names(case, drop):
    folder = case("folder-names")[0]
    stack = io.read_stack(folder / "decimal_depths")
    assert (corners(stack.data), stack.warnings) == ([0, 1, 2, 3, 4, 5], ())
    assert [n.data.shape[0] for n in drop(folder / "two_channel_letters")] == [4, 4]
    with pytest.raises(StereologyError, match="2 channels"):
        io.read_stack(folder / "two_channel_letters")


@pytest.mark.parametrize("name", ["one_channel", "two_channels", "companion"])
def test_ome_tiff_in_many_files(case, drop, name):
    folder = case("multi-file-ome-tiff")[0] / name
    right = [[1000 * c + z for z in range(4)] for c in ((1, 2) if "two" in name else (2,))]
    for path in (folder, *sorted(folder.iterdir())[:2]):
        layers = drop(path)
        assert [corners(layer.data) for layer in layers] == right
        assert tuple(layers[0].scale) == io.read_stack(path, channel=0).spacing == (1.5, 0.2, 0.2)


def test_a_file_that_lacks_its_siblings_is_not_damaged(case, tmp_path):
    path = shutil.copy(min((case("multi-file-ome-tiff")[0] / "one_channel").iterdir()), tmp_path)
    with pytest.raises(StereologyError, match="one of the 4 files"):
        io.read_stack(path)


def test_sections_with_their_stacks_header(case, drop):
    folder = case("stale-imagej-header")[0] / "sections"
    assert io.read_stack(folder).data.shape == drop(folder)[0].data.shape == (3, 173, 173)
    with pytest.raises(StereologyError, match="single 2D section"):
        io.read_stack(folder / "0.tif")


def test_sound_files_are_read_or_named(case, drop):
    folder = case("sound-files-called-damaged")[0]
    for read in (io.read_reconstruct, drop, io.read_points, io.read_swc):
        with pytest.raises(StereologyError, match="TIA series, which is not supported"):
            read(folder / "64x64x5_TEM_preview_1.ser")
    assert len(io.read_points(folder / "imageJ_ROIs.zip", spacing=SPACING)) == 2
    assert len(io.read_points(folder / "two_contour_example.mod")) == 25
    assert isinstance(drop(folder / "two_contour_example.mod")[0], Labels)
    for (path,) in (
        io.swc_paths(io.read_swc(folder / "SinglePath.traces")),
        drop(folder / "SinglePath.traces")[0].data,
    ):
        assert np.linalg.norm(np.diff(path, axis=0), axis=1).sum() == pytest.approx(11.094785)


@pytest.mark.parametrize(
    "name",
    [
        "FEI-Helios-Ebeam-8bits.tif",
        "test_tiff_Zeiss_SEM_512pix.tif",
        "test_loading_image_saved_with_DM.tif",
    ],
)
def test_vendors_pixel_sizes(case, drop, tmp_path, name):
    folder, expected = case("vendor-pixel-size")
    for z in range(3):
        shutil.copy(folder / name, tmp_path / f"{z}.tif")
    stack, pixel = io.read_stack(tmp_path), pytest.approx(expected[name]["pixel_um"], rel=1e-4)
    assert stack.known_um == notes(drop(tmp_path)[0]).known_um == (None, pixel, pixel)
    if rows := expected[name].get("image_rows"):
        image = np.array(stack.data)  # Its picture is blank.
        image[:, :rows] = np.random.default_rng(0).integers(1, 255, image[:, :rows].shape)
        tissue = counting.tissue_box(image, spacing=(1, 1, 1))
        assert tissue.stop[1] - tissue.start[1] in (rows - 1, rows)


def test_mib(case):
    stack = io.read_stack(case("vendor-pixel-size")[0] / "mib_synthetic.tif")
    assert stack.spacing == (0.03, 0.005, 0.005)


def test_gatan(case, drop, tmp_path):
    folder = case("other-formats")[0]
    stack, (layer,) = io.read_stack(folder / "stack.dm4"), drop(folder / "stack.dm4")
    assert (stack.data.shape, stack.spacing) == ((66, 65, 64), (4, 0.003, 2e-6))
    assert np.asarray(layer.data).sum() == 8648640
    for z in range(2):
        shutil.copy(folder / "section.dm4", tmp_path / f"slice_{z}.dm4")
    stack = io.read_stack(tmp_path)
    assert (stack.data.shape, stack.known_um) == ((2, 64, 128), (None, 0.0002, 0.001))
    assert np.asarray(drop(tmp_path)[0].data[1]).sum() == 520192


def test_nrrd_and_amira_hold_the_same_mask(case, drop):
    folder = case("other-formats")[0]
    nrrd, amira = (io.read_stack(folder / n) for n in ("LHMask.nrrd", "LHMask.Labels.rle.am"))
    assert nrrd.spacing == amira.unitless == (1.4, 1.4, 1.4)
    np.testing.assert_array_equal(nrrd.data, amira.data)
    for name in ("LHMask.nrrd", "LHMask.Labels.rle.am"):
        assert np.count_nonzero(np.asarray(drop(folder / name)[0].data)) == 28669


def test_a_real_imod_model_agrees_with_imodmodel(case, drop):
    import imodmodel

    path = case("other-formats")[0] / "multiple_objects_example.mod"
    theirs, (layer,) = imodmodel.read(path), drop(path)
    voxels = np.column_stack([theirs["z"], 923.5 - theirs["y"], theirs["x"] - 0.5])
    np.testing.assert_allclose(np.vstack(layer.data), voxels, atol=1e-4)
    np.testing.assert_allclose(io.read_points(path).iloc[:, :3], voxels * 0.001973333, atol=1e-6)


def test_labels_in_colour(case, drop):
    folder = case("rgb-label-sections")[0] / "sections"
    (layer,) = drop(folder)
    assert isinstance(layer, Labels)
    for data in (layer.data, io.read_stack(folder).data):
        assert objects.scan(data).values.tolist() == [1, 2, 3, 4]


def test_dropped_tables_and_labels(case, drop, monkeypatch):
    folder, expected = case("dropped-and-refused")
    for name in ("amira.csv", "imaris_spines.csv"):
        (layer,) = drop(folder / name)
        assert layer.data[0] * layer.scale == pytest.approx(expected[name]["first_zyx_um"])
    asked = []
    monkeypatch.setattr(questions.Question, "ask", lambda self: asked.append(self.windowTitle()))
    for name, columns in {
        "model2point.txt": ("column 3", "column 2", "column 1"),
        "suite3d.csv": ("CZ (pix)", "CY (pix)", "CX (pix)"),
    }.items():
        drop(folder / name)
        assert asked.pop() == f"Open {name}"
        points = io.read_points(folder / name, columns=columns, spacing=(1, 1, 1))
        assert points.iloc[0, :3].tolist() == expected[name]["first_zyx_voxels"]
    assert isinstance(drop(folder / "one_section.tif")[0], Image)
    for name in ("labels_uint32.tif", "labels_float32.tif"):
        (layer,) = drop(folder / name)
        assert (type(layer), len(objects.scan(layer.data).values)) == (Labels, 4)
