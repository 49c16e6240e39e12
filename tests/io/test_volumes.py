"""Stacks beyond plain TIFF, against files that other libraries write and read."""

import json
import pickle
import tracemalloc
import zipfile

import h5py
import mrcfile
import numpy as np
import pandas as pd
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from PIL import Image

from napari_stereology import StereologyError
from napari_stereology.io import read_stack, write_stack
from napari_stereology.io._stacks.seg import read_objects

DATA = np.random.default_rng(0).integers(0, 60000, (7, 12, 10), np.uint16)
SERIES = np.random.default_rng(1).integers(0, 255, (3, 2, 5, 12, 10), np.uint8)  # t, c, z, y, x
SPACING = (0.05, 0.0046, 0.005)
OBJECTS = pd.DataFrame({"class": ["symmetric", "épine\n=1"]}, pd.Index([3, 9], name="label"))


def same(stack, expected):
    """Also after a trip to another process, and in a window."""
    data = pickle.loads(pickle.dumps(stack.data))
    np.testing.assert_array_equal(data[::-2, 3:9, 4], expected[::-2, 3:9, 4])
    np.testing.assert_array_equal(data, expected, strict=True)


@pytest.mark.parametrize("name", ["a.mha", "a.mhd"])
@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("dtype", ["i1", "u2", "u8", "f4"])
def test_metaimages_open_and_wait_for_their_unit(tmp_path, name, packed, dtype):
    image = sitk.GetImageFromArray(DATA.astype(dtype))
    image.SetSpacing((5, 4.6, 50))
    image.SetOrigin((10, 0, -50))
    sitk.WriteImage(image, tmp_path / name, packed)
    stack = read_stack(tmp_path / name)
    same(stack, DATA.astype(dtype))
    assert (stack.spacing, stack.unitless, stack.warnings) == (None, (50, 4.6, 5), ())
    assert stack.origin_voxels == (-1, 0, 2)
    assert read_stack(tmp_path / name, unit="nm").spacing == SPACING


@pytest.mark.parametrize(
    "ending",
    [
        "HeaderSize = -1\nElementDataFile = all.raw",
        "HeaderSize = 3\nElementDataFile = C:\\old\\all.raw",
        "ElementDataFile = s%02d.raw 0 6 1",
        "ElementDataFile = LIST\n" + "\n".join(f"s{z:02}.raw" for z in range(7)),
    ],
)
def test_metaimage_headers_written_by_hand(tmp_path, ending):
    (tmp_path / "all.raw").write_bytes(b"abc" + DATA.astype(">u2").tobytes())
    for z, section in enumerate(DATA):
        section.astype(">u2").tofile(tmp_path / f"s{z:02}.raw")
    head = "NDims=3\nDimSize=10 12 7\nElementByteOrderMSB=True\nElementType=MET_USHORT\n"
    (tmp_path / "a.mhd").write_text(head + ending, newline="\r\n")
    stack = read_stack(tmp_path / "a.mhd", unit="nm")
    same(stack, DATA)
    assert (stack.spacing, stack.warnings) == (None, ())


@pytest.mark.parametrize("name", ["a.mha", "a.mhd", "a.ome.tif", "a.ome.zarr"])
@pytest.mark.parametrize("objects", [None, OBJECTS], ids=["image", "labels"])
def test_others_read_back_what_we_write(tmp_path, name, objects):
    path, more = tmp_path / name, {"shrinkage": (0.9, 1, 1), "origin_voxels": (2, 0, -4)}
    write_stack(path, DATA, spacing=SPACING, objects=objects, **more)
    if name.endswith("zarr"):
        group = zarr.open_group(path, mode="r")
        voxels = group["0"][:]
        sides = group.attrs["multiscales"][0]["datasets"][0]["coordinateTransformations"][0][
            "scale"
        ]
    elif name.endswith("tif"):
        with tifffile.TiffFile(path) as file:
            pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
            voxels, sides = file.asarray(), [pixels[f"PhysicalSize{axis}"] for axis in "ZYX"]
        image = sitk.ReadImage(path)  # In mm, and TIFF's own tags have no thickness.
        assert image.GetSpacing()[:2] == pytest.approx((5e-6, 4.6e-6))
        np.testing.assert_array_equal(sitk.GetArrayFromImage(image), DATA)
    else:
        image = sitk.ReadImage(path)
        voxels, sides = sitk.GetArrayFromImage(image), image.GetSpacing()[::-1]
        assert image.GetOrigin() == pytest.approx((-0.02, 0, 0.1))
    np.testing.assert_array_equal(voxels, DATA, strict=True)
    assert tuple(sides) == SPACING
    stack = read_stack(path)
    same(stack, DATA)
    assert (stack.spacing, stack.shrinkage, stack.warnings) == (SPACING, (0.9, 1, 1), ())
    assert stack.origin_voxels == pytest.approx((2, 0, -4))
    assert stack.objects is None if objects is None else stack.objects.equals(OBJECTS)


def test_our_unit_does_not_outlive_the_size_that_it_was_for(tmp_path):
    write_stack(path := tmp_path / "a.mhd", DATA, spacing=SPACING)
    path.write_text(path.read_text().replace("0.005 0.0046 0.05", "5 4.6 50"))
    assert read_stack(path).spacing is None
    path.unlink()
    with pytest.raises(StereologyError, match=r"would replace a\.raw"):
        write_stack(path, DATA, spacing=None)


@pytest.mark.parametrize("dtype", ["i1", ">i2", "u2", "f4"])
def test_mrc_files_open(tmp_path, dtype):
    with mrcfile.new(tmp_path / "a.mrc", DATA[:, ::-1].astype(dtype)) as file:
        file.voxel_size = (50, 46, 500)
        file.set_extended_header(np.zeros(24, "V1"))
    stack = read_stack(tmp_path / "a.mrc")
    same(stack, DATA.astype(dtype.strip(">")))
    assert (stack.spacing, stack.warnings) == (SPACING, ())


def test_imods_bytes_are_unsigned_and_its_default_size_is_none(tmp_path):
    mrcfile.write(path := tmp_path / "a.rec", DATA[:, ::-1].astype("i1"), voxel_size=1)
    raw = bytearray(path.read_bytes())
    raw[152:160] = np.array([1146047817, 0], "<i4").tobytes()
    path.write_bytes(raw)
    same(read_stack(path), DATA.astype("u1"))
    assert read_stack(path).spacing is None


def test_hdf5_datasets_open_by_name(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("t0/raw", data=DATA[None], chunks=(1, 2, 5, 5), compression="gzip")
        file["t0/raw"].attrs["element_size_um"] = np.float32(SPACING)
        file["ilastik"] = SERIES.transpose(0, 4, 3, 2, 1)
        file["ilastik"].attrs["axistags"] = json.dumps({"axes": [{"key": k} for k in "txyzc"]})
        file["table"] = np.zeros((4, 3))
    with pytest.raises(StereologyError, match="ilastik, t0/raw"):
        read_stack(path)
    same(stack := read_stack(path, dataset="/t0/raw"), DATA)
    assert stack.spacing == SPACING
    same(read_stack(path, dataset="ilastik", time=2, channel=1), SERIES[2, 1])


@pytest.mark.parametrize("kind", ["imagej", "ome", "zarr 2", "zarr 3"])
def test_channels_and_time_points_are_told_apart(tmp_path, kind):
    path = tmp_path / ("a.zarr" if "zarr" in kind else "a.tif")
    if kind == "imagej":
        metadata = {"axes": "TZCYX", "spacing": 2, "unit": "um"}
        tifffile.imwrite(
            path, SERIES.swapaxes(1, 2), imagej=True, resolution=(4, 2), metadata=metadata
        )
    elif kind == "ome":
        sizes = {"PhysicalSizeZ": 2, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.25}
        tifffile.imwrite(path, SERIES.swapaxes(0, 1), ome=True, metadata={"axes": "CTZYX", **sizes})
    else:
        group = zarr.open_group(path, mode="w", zarr_format=int(kind[-1]))
        levels = []
        for n in (1, 2):
            group.create_array(f"s{n}", data=SERIES[..., ::n, ::n])
            scale = {"type": "scale", "scale": [9, 1, 2000, 500 * n, 250 * n]}
            levels.append({"path": f"s{n}", "coordinateTransformations": [scale]})
        axes = [{"name": "t"}, {"name": "c"}, *({"name": a, "unit": "nanometer"} for a in "zyx")]
        ome = {"multiscales": [{"axes": axes, "datasets": levels}]}
        group.attrs.update(ome if kind == "zarr 2" else {"ome": ome})
    with pytest.raises(StereologyError, match="2 channels"):
        read_stack(path)
    same(stack := read_stack(path, channel=1, time=2), SERIES[2, 1])
    assert stack.spacing == (2, 0.5, 0.25)
    assert [level.shape for level in stack.levels] == [(5, 6, 5)] * ("zarr" in kind)


def test_sections_that_each_describe_the_whole_series(tmp_path):
    described = tifffile.OmeXml()
    described.addimage("u2", DATA.shape, (7, 1, 1, 12, 10, 1), axes="ZYX", PhysicalSizeX=0.2)
    for z, section in enumerate(DATA):
        path = tmp_path / f"plane_{z}.ome.tif"
        tifffile.imwrite(path, section, description=described.tostring(), metadata=None)
    same(stack := read_stack(tmp_path), DATA)
    assert stack.known_um == (None, None, 0.2)


def test_a_folder_with_two_channels_is_not_taken_for_one_stack_in_silence(tmp_path):
    for c, z in np.ndindex(2, 3):
        Image.fromarray(SERIES[0, c, z]).save(tmp_path / f"Ch{c}_{z}.png")
    same(read_stack(tmp_path, channel=1), SERIES[0, 1, :3])
    for path in tmp_path.iterdir():
        path.rename(path.with_name(path.name.replace("Ch", "tile")))
    assert "Several numbers vary" in read_stack(tmp_path).warnings[0]


@pytest.mark.parametrize("version", [1, 2])
def test_espina_objects_keep_their_place_and_class(tmp_path, write_seg, version):
    large, small = np.ones((2, 4, 11), bool), np.ones((1, 2, 2), bool)
    objects = {4: ("Synapse/Asymmetric", (1, 2, 3), small), 7: ("Vesicles", (1, 1, 1), large)}
    path = write_seg(tmp_path / "a.seg", objects, version=version)
    expected = np.zeros((4, 9, 15), np.uint32)
    expected[1:3, 1:5, 1:12], expected[1, 2:4, 3:5] = 7, 4
    same(stack := read_stack(path, unit="nm"), expected[:3, :5, :12])
    assert stack.spacing == (0.02, 0.005, 0.004)
    assert stack.objects.loc[4].tolist() == ["asymmetric", "Synapse 4", 4]
    assert stack.objects.loc[7].tolist() == ["Vesicles", "Synapse 7", 88]
    assert "stack's size" in stack.warnings[-2]
    assert "1 lose voxels to smaller ones: 7" in stack.warnings[-1]
    write_stack(tmp_path / "grey.mhd", expected, spacing=None)
    same(read_stack(path), expected)


@pytest.mark.parametrize("name", ["a.mha", "labels.mha", "a.mrc", "a.h5"])
def test_a_section_is_read_without_the_stack(tmp_path, name):
    stack = np.broadcast_to(np.arange(100, dtype="i1")[:, None, None], (100, 512, 512))
    if name == "a.h5":
        with h5py.File(tmp_path / name, "w") as file:
            file["a"] = stack
    elif name == "a.mrc":
        mrcfile.write(tmp_path / name, stack)
    else:
        write_stack(tmp_path / name, stack, spacing=None, objects=OBJECTS if "l" in name else None)
    read_stack(tmp_path / name).data[0].compute()  # Imports take memory too.
    tracemalloc.start()
    data = read_stack(tmp_path / name).data
    assert [data[z, 5, 5].compute() for z in (70, 3, 71)] == [70, 3, 71]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < stack.size / 3


def test_real_espina_labels_lie_on_their_image(data):
    image = read_stack(data / "espina/MRIcrop-orig.mhd")
    labels = read_stack(data / "espina/MRIcrop-seg.segmha")
    grey, values = np.asarray(image.data), np.asarray(labels.data)
    assert (grey.dtype, grey.max(), grey.sum(), image.spacing) == ("u4", 269, 29655140, None)
    assert values.shape == (64, 110, 78)
    sizes = [18138, 2633, 4775, 2250, 2548, 1047, 7661, 16841]
    assert np.bincount(values.ravel())[1:].tolist() == sizes
    assert grey[values == 1].mean() == pytest.approx(22, abs=1)
    assert labels.objects["class"].to_dict() == dict.fromkeys(range(1, 9), "Unassigned")
    assert labels.warnings == ()


@pytest.mark.parametrize("name", ["synapse1_v4.seg", "synapses64_v1.seg"])
def test_real_espina_masks(data, name):
    path = data / "espina" / name
    expected = pd.read_csv(data / "espina/expected.csv").query("file == @name")
    expected.index = expected["member"].str.extract(r"(\d+)_0")[0].astype(int)
    stack = read_stack(path)
    assert stack.objects["voxels_in_file"].to_dict() == expected["voxels"].to_dict()
    assert set(stack.objects["class"]) == {"Synapse"}
    with zipfile.ZipFile(path) as archive:
        objects = read_objects(archive, path)[0]
    for found in objects:
        (mask,) = found.masks
        voxels = np.argwhere([mask.section(z) for z in range(mask.shape[0])]) + mask.start
        centre = expected.loc[found.label, ["centroid_z", "centroid_y", "centroid_x"]]
        assert voxels.mean(0) * stack.unitless == pytest.approx(centre.tolist(), abs=1e-4)
    assert np.all(np.asarray(stack.data[voxels[0, 0]])[tuple(voxels[0, 1:])] > 0)


def test_every_real_stack_opens_as_other_libraries_read_it(data):
    paths = [p for p in data.rglob("*.tif") if p.parent.name != "raw"]
    assert len(paths) > 10
    for path in paths:
        with tifffile.TiffFile(path) as file:
            last = read_stack(path).data[len(file.pages) - 1]
            np.testing.assert_array_equal(last, file.pages[-1].asarray())
    assert read_stack(data / "em/flyem/train-image.h5").data.sum().compute() == 148221759
    assert read_stack(data / "boutons/axon1.tif").spacing == pytest.approx((0.8, 0.26, 0.26))
    assert len(read_stack(data / "reconstruct/cube").data) == 16
