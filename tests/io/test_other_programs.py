"""Formats against their libraries' own writers and readers, and the kinds behind shared/cases."""

import json
import struct
import sys
import tracemalloc
import zlib
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage

from napari_stereology import StereologyError, io, objects
from napari_stereology.io._stacks.dates import stated_times
from napari_stereology.io._stacks.read import open_stack
from napari_stereology.io._tracings.drawing import joined_profiles
from napari_stereology.io._tracings.drawings import read_drawing

GREY = np.random.default_rng(0).integers(0, 4000, (4, 12, 16), np.uint16)
SPACING = (0.05, 0.004, 0.004)
BLOCKS = np.zeros((4, 30, 40), np.uint8)
BLOCKS[1:3, 3:9, 4:10], BLOCKS[1:4, 12:25, 20:33], BLOCKS[2, 22:26, 5:9] = 1, 2, 3
BLOCKS[2, 15:18, 24:28] = 0


def corners(data):
    return np.asarray(data[..., 0, 0]).tolist()


@pytest.mark.parametrize(
    "names",
    [
        "z=-0.1 z=-0.05 z=0.0 z=0.05 z=0.1",
        "z-10 z-5 z0 z5",
        "s_-2 s_-1 s_0 s_1",
        "img-8 img-9 img-10",
        "a.1.8 a.1.9 a.1.10 a.1.11",
        "d0.5 d0.75 d1 d1.25",
        "d0.0 d0.05 d0.1 d0.15 d0.2 d0.25 d0.3 d0.35 d0.4 d0.45 d0.5",
        "z=-0.05 z=+0.00 z=+0.05 z=+0.10",
        "z=0,05 z=0,1 z=0,15 z=0,2",
        "c1 c2 c3",
        "s_-0000 s_-0001 s_-0002",
        "run0.8 run0.9 run0.10 run0.11",
        "a_4.5nm_1.8 a_4.5nm_1.9 a_4.5nm_1.10",
        "W01_Sec1 W01_Sec2 W02_Sec3 W02_Sec4",
        "2024-01-05_9 2024-01-05_10",
    ],
)
def test_the_order_of_names(tmp_path, names):
    for z, name in enumerate(names.split()):
        tifffile.imwrite(tmp_path / f"{name}.tif", np.full((8, 8), z, np.uint8))
    stack = io.read_stack(tmp_path)
    assert (corners(stack.data), stack.warnings) == ([*range(len(names.split()))], ())


@pytest.mark.parametrize(
    "name",
    [
        *("a_z{z}_ch0{c}", "C{c}-a{z}", "a_z00{z}_c00{c}", "az{z}c{c}t1", "s_C00{c}Z00{z}"),
        *("img_channel00{c}_time000_z00{z}", "a_w{c}{dye}_z{z}", "img_000_{dye}_00{z}"),
    ],
)
def test_channels_in_names(tmp_path, name):
    for c, z in np.ndindex(2, 3):
        file = f"{name}.tif".format(c=c, z=z, dye=("Cy3", "FITC")[c])
        tifffile.imwrite(tmp_path / file, np.full((8, 8), 10 * c + z))
    assert corners(open_stack(tmp_path).data) == [[0, 1, 2], [10, 11, 12]]


def test_atlas_and_prairie_view_give_their_sizes(tmp_path):
    scan = (
        '<Width>16</Width><Height>12</Height><FOV_X units="um">0.08</FOV_X><FOV_Y units="um">0.06'
    )
    for n, depth in enumerate(("0.0000", "0.0102", "0.0200")):
        tags = [(51023, "s", 0, f"<Fibics>{scan}</FOV_Y></Fibics>", False)]
        tifffile.imwrite(tmp_path / f"slice_{n}_z={depth}um.tif", GREY[n], extratags=tags)
    assert io.read_stack(tmp_path).spacing == (0.01, 0.005, 0.005)
    (folder := tmp_path / "ZSeries-001").mkdir()
    for n in range(2):
        tifffile.imwrite(folder / f"{n}.tif", GREY[n])
    sides = "".join(f'<IndexedValue index="{a}Axis" value="{n}" />' for a, n in ("X2", "Y3", "Z4"))
    (folder / "ZSeries-001.xml").write_text(f'<a key="micronsPerPixel">{sides}</PVStateValue>')
    assert io.read_stack(folder).spacing == (4, 3, 2)


@pytest.mark.parametrize(
    ("unit", "um"),
    [("m", 1e6), ("cm", 1e4), ("fm", 1e-9), ("Å", 1e-4), ("in", 25400), ("Mm", 1e12)],
)
def test_ome_units(tmp_path, unit, um):
    sizes = {f"PhysicalSize{a}{end}": n for a in "XYZ" for end, n in (("", 2), ("Unit", unit))}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", GREY, metadata={"axes": "ZYX", **sizes})
    assert io.read_stack(path).spacing == pytest.approx((2 * um,) * 3)


@pytest.mark.parametrize(
    ("settings", "pages", "first_channel"),
    [
        ("hStackManager.framesPerSlice = 2", 12, [[0, 4, 8], [2, 6, 10]]),
        ("hFastZ.enable = true|hFastZ.numDiscardFlybackFrames = 1", 16, [[0, 2, 4], [8, 10, 12]]),
        (
            "hFastZ.enable = true|hFastZ.numFramesPerVolume = 4|hStackManager.framesPerSlice = 9",
            16,
            [[0, 2, 4], [8, 10, 12]],
        ),
        ("hStackManager.framesPerSlice = 1", 4, [0, 2]),
        ("hStackManager.enable = false", 8, [0, 2, 4, 6]),
    ],
)
def test_scanimage_layouts(tmp_path, settings, pages, first_channel):
    settings += "|hChannels.channelSave = [1;3]|hStackManager.numSlices = 3"
    software = "\n".join(f"SI.{line}" for line in settings.split("|"))
    data = np.arange(pages, dtype=np.int16)[:, None, None] + np.zeros((8, 8), np.int16)
    options = {"software": software, "metadata": None, "photometric": "minisblack"}
    tifffile.imwrite(path := tmp_path / "a.tif", data, **options)
    assert corners(open_stack(path).data[..., 0, :, :, :]) == first_channel


@pytest.mark.parametrize(
    ("comment", "um"),
    [
        *((text, 1) for text in ("coordinates in nm", "length_unit: nm", "id x(nm) y(nm) z(nm)")),
        *(("units: angstrom", 0.1), ('"units": "8e-03 micrometer"', 8), ("units: 0,5 um", 500)),
        *(("unit 3, mouse 4", 1000), ("voxels of 4 nm; x, y, z in microns", 1000)),
        *((text, None) for text in ("units = 4x4x40 nm", "units: m", '"units": ["4 nm", "8 nm"]')),
    ],
)
def test_a_stated_unit_is_taken_or_asked_for(tmp_path, comment, um):
    (path := tmp_path / "a.swc").write_text(f"# {comment}\n1 1 1000 0 0 1 -1\n")
    if um is None:
        with pytest.raises(StereologyError, match="Give their size"):
            io.read_swc(path)
    else:
        assert io.read_swc(path)["x_um"].item() == pytest.approx(um)


def test_an_offset_without_a_voxel_size_is_named(tmp_path):
    zarr.create_array(path := tmp_path / "a.zarr", data=BLOCKS, attributes={"offset": [80, 0, 0]})
    assert "offset [80, 0, 0]" in io.read_stack(path).warnings[0]


def test_scanimage_channels_that_are_only_ticked(tmp_path):
    lines = ("savingChannel1=1", "savingChannel2=0", "savingChannel3=1", "numberOfZSlices=2")
    data = np.arange(4, dtype=np.int16)[:, None, None] + np.zeros((8, 8), np.int16)
    options = {"description": "\r".join(f"state.acq.{n}" for n in lines), "metadata": None}
    tifffile.imwrite(path := tmp_path / "a.tif", data, photometric="minisblack", **options)
    assert corners(io.read_stack(path, channel=1).data) == [1, 3]


def test_a_roi_without_a_section_is_named(tmp_path):
    import roifile

    roifile.roiwrite(path := tmp_path / "a.zip", [roifile.ImagejRoi.frompoints([(1, 2)], name="a")])
    assert "on the first section" in io.read_points(path, spacing=SPACING).attrs["warnings"][0]


def test_white_is_zero(tmp_path):
    options = {"photometric": "miniswhite"}
    tifffile.imwrite(path := tmp_path / "a.tif", np.where(BLOCKS, 0, 255).astype("u1"), **options)
    stack = io.read_labels(path)
    assert sorted(objects.scan(stack.data).voxels) == sorted(objects.scan(BLOCKS).voxels)
    assert "255 is taken for the background" in stack.warnings[0]


def test_what_only_looks_like_a_background_or_strays_stays(tmp_path):
    classes = np.array([0, 64, 255, 128], np.uint8)[BLOCKS]
    classes[0, :2, :4] = classes[3, -2:, :4] = 255
    for data in (classes, (BLOCKS != 1).astype(np.uint8), np.where(BLOCKS, 0, 255).astype("u1")):
        io.write_stack(path := tmp_path / "a.tif", data, spacing=None)
        np.testing.assert_array_equal((stack := io.read_labels(path)).data, data)
    assert "background=255" in stack.warnings[0]
    np.testing.assert_array_equal(io.read_labels(path, background=255).data > 0, BLOCKS > 0)
    ilastik = 1 + (BLOCKS > 0).astype(np.uint8)
    ilastik[0] = 0
    io.write_stack(path, ilastik, spacing=None)
    assert len(objects.scan(io.read_labels(path).data).values) == 3


@pytest.mark.parametrize("name", ["a.nrrd", "raw.nrrd", "a.nhdr", "a.nii", "a.nii.gz"])
def test_what_itk_writes(tmp_path, name):
    import SimpleITK

    image = SimpleITK.GetImageFromArray(GREY)
    image.SetSpacing((4, 5, 50))
    image.SetOrigin((8, -5, 0))
    SimpleITK.WriteImage(image, path := tmp_path / name, useCompression=name == "a.nrrd")
    stack = io.read_stack(path)
    np.testing.assert_array_equal(stack.data[::-1], GREY[::-1])
    assert (stack.spacing, stack.unitless) == (None, (50, 5, 4))
    assert stack.origin_voxels == (0, -1, 2)


def test_zipped_amira(tmp_path):
    packed = zlib.compress(GREY.astype(">u2").tobytes())
    head = (
        '# Avizo BINARY 3.0\ndefine Lattice 16 12 4\nParameters { Units { Coordinates "nm" }\n'
        f"BoundingBox 0 60 0 44 100 250 }}\n"
        f"Lattice {{ ushort Data }} @1(HxZip,{len(packed)})\n\n@1\n"
    )
    (path := tmp_path / "a.am").write_bytes(head.encode() + packed)
    stack = io.read_stack(path)
    np.testing.assert_array_equal(stack.data, GREY)
    assert (stack.spacing, stack.origin_voxels) == (SPACING, (2, 0, 0))


def test_plain_zarr(tmp_path):
    attributes = {"resolution": [40, 4, 4], "offset": [80, 0, 4]}
    zarr.open_group(path := tmp_path / "a.zarr").create_array(
        "v/raw", data=GREY, attributes=attributes
    )
    for stack in (io.read_stack(path), io.read_stack(path / "v/raw")):
        np.testing.assert_array_equal(stack.data, GREY)
        assert (stack.unitless, stack.origin_voxels) == ((40, 4, 4), (2, 0, 1))


def test_ome_zarr_has_coarser_levels(tmp_path):
    image = np.tile(GREY[:2], (1, 1, 140))
    for _ in range(2):
        io.write_stack(path := tmp_path / "a.ome.zarr", image, spacing=SPACING)
    stack = io.read_stack(path)
    assert ([level.shape[2] for level in stack.levels], stack.spacing) == ([1120, 560], SPACING)
    means = image.reshape(2, 3, 4, 560, 4).mean(axis=(2, 4))
    np.testing.assert_allclose(stack.levels[1], means, atol=1)
    coarse = json.loads((path / ".zattrs").read_text())["multiscales"][0]["datasets"][2]
    assert coarse["coordinateTransformations"][1]["translation"] == [0, 0.006, 0.006]


def test_czi(tmp_path, monkeypatch):
    from pylibCZIrw import czi

    with czi.create_czi(str(path := tmp_path / "a.czi"), compression_options="zstd0:") as file:
        for c, z in np.ndindex(2, 4):
            file.write((GREY[z] + np.uint16(c))[..., None], plane={"C": c, "Z": z})
        file.write_metadata(scale_x=2e-7, scale_y=3e-7, scale_z=1e-6)
    stack = io.read_stack(path, channel=1)
    np.testing.assert_array_equal(stack.data, GREY + 1)
    assert stack.spacing == pytest.approx((1, 0.3, 0.2))
    monkeypatch.setitem(sys.modules, "pylibCZIrw.czi", None)
    with pytest.raises(StereologyError, match=r"pip install .napari-stereology\[formats\]"):
        io.read_stack(path)


def test_lif(tmp_path):
    axes = "".join(
        f'<DimensionDescription DimID="{n}" NumberOfElements="{count}" Origin="0" Unit="m" '
        f'Length="{(count - 1) * side}" BytesInc="{stride}" BitInc="0"/>'
        for n, count, side, stride in ((1, 16, 2e-7, 2), (2, 12, 3e-7, 32), (3, 4, -1e-6, 384))
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="p"><Children><Element Name="s"><Data>'
        '<Image><ImageDescription><Channels><ChannelDescription DataType="0" ChannelTag="0" '
        'Resolution="16" NameOfMeasuredQuantity="" Min="0" Max="1" Unit="" LUTName="Red" '
        f'IsLUTInverted="0" BytesInc="0" BitInc="0"/></Channels><Dimensions>{axes}</Dimensions>'
        '</ImageDescription><TimeStampList NumberOfTimeStamps="1">'
        f"{(1_700_000_000 + 11_644_473_600) * 10**7:x} </TimeStampList>"
        f'</Image></Data><Memory Size="{GREY.nbytes}" MemoryBlockID="m"/>'
        "</Element></Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 42, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 42, GREY.nbytes, 42, 1) + b"m\0"
    (path := tmp_path / "a.lif").write_bytes(head + block + GREY.tobytes())
    stack = io.read_stack(path)
    np.testing.assert_array_equal(stack.data, GREY)
    assert stack.spacing == pytest.approx((1, 0.3, 0.2))
    assert stated_times(path, None, 1) == ("2023-11-14T22:13",)


def test_a_real_nd2():
    import nd2

    path = Path(find_spec("pims_nd2").origin).with_name("cluster.nd2")
    stack = io.read_stack(path, channel=1, time=2)
    np.testing.assert_array_equal(stack.data, nd2.imread(path)[2, :, 1])
    assert stack.spacing == pytest.approx((0.5, 0.167809, 0.167809))
    # Its notes say 15:55, in the summer time of central Europe.
    assert stated_times(path, None, 1) == ("2014-06-18T13:55",)


def test_neurolucida(tmp_path):
    import morphio

    cell = morphio.mut.Morphology()
    cell.soma.points, cell.soma.diameters = [[0, 0, 0], [1, 0, 0], [0, 1, 0]], [0.1] * 3
    cell.soma.type = morphio.SomaType.SOMA_SIMPLE_CONTOUR
    trunk = morphio.PointLevel([[0, 0, 0], [3, 4, 0]], [1, 1])
    trunk = cell.append_root_section(trunk, morphio.SectionType.basal_dendrite)
    for end in ([3, 4, 2], [4, 4, 0]):
        trunk.append_section(morphio.PointLevel([[3, 4, 0], end], [1, 0.5]))
    cell.write(str(tmp_path / "a.asc"))
    point = '<point x="{}" y="{}" z="{}" d="{}"/>'.format
    ends = "".join(f"<branch>{point(*end, 0.5)}</branch>" for end in ([3, 4, 2], [4, 4, 0]))
    tree = f'<tree type="Dendrite">{point(0, 0, 0, 1)}{point(3, 4, 0, 1)}{ends}</tree>'
    (tmp_path / "a.xml").write_text(f'<mbf xmlns="urn:neurolucida">{tree}</mbf>')
    nodes = io.read_swc(tmp_path / "a.asc")
    pd.testing.assert_frame_equal(nodes, io.read_swc(tmp_path / "a.xml"))
    assert [np.linalg.norm(b - a) for a, b in io.swc_paths(nodes)] == [5, 2, 1]


def test_snt_branches_and_fitted_paths(tmp_path):
    points = "".join(f'<point x="{x}" y="0" z="0"/>' for x in (0, 10, 20))
    (path := tmp_path / "a.traces").write_text(
        f'<tracings><samplespacing x="100" y="100" z="1" units="nm"/><path id="0">{points}</path>'
        '<path id="1" startson="0" usefitted="true" fitted="2"><point x="9" y="9" z="0"/></path>'
        '<path id="2" fittedversionof="1"><point xd="1000" yd="500" zd="0"/></path></tracings>'
    )
    nodes = io.read_swc(path)
    assert nodes[["y_um", "x_um", "parent"]].to_numpy().tolist()[2:] == [[0, 2, 1], [0.5, 1, 1]]


def test_imagej_rois_lie_on_their_pixels(tmp_path):
    import roifile

    roi = roifile.ImagejRoi.frompoints([(4, 3), (10, 3), (10, 9), (4, 9)], position=1)
    roifile.roiwrite(path := tmp_path / "a.zip", [roi])
    drawn = np.asarray(read_drawing(path).labels(BLOCKS.shape).data)
    np.testing.assert_array_equal(drawn[1], BLOCKS[1] == 1)
    assert io.read_points(path, spacing=(1, 1, 1)).iloc[0, :3].tolist() == [1, 5.5, 6.5]


def test_rois_are_joined_through_sections_alone(tmp_path):
    import roifile

    rois = [
        roifile.ImagejRoi.frompoints(
            [(x, 3), (x + 5, 3), (x + 5, 9), (x, 9)], name=f"000{z}-0006-00{x}"
        )
        for z, x in ((1, 10), (1, 15), (2, 16), (4, 16), (4, 90))
    ]
    roifile.roiwrite(path := tmp_path / "a.zip", rois)
    stack = read_drawing(path).labels(BLOCKS.shape)
    assert joined_profiles(objects.scan(stack.data)).voxels.tolist() == [30, 60, 30]
    assert "1 outlines" in stack.warnings[0]


@given(arrays(np.uint8, (2, 6, 7), elements=st.integers(0, 2), fill=st.nothing()))
def test_outlines_give_back_their_labels(tmp_path_factory, labels):
    labels[0, 0, 0] = 1
    io.write_outlines(path := tmp_path_factory.mktemp("a") / "a.mod", labels, spacing=SPACING)
    stack = io.read_stack(path)
    np.testing.assert_array_equal(stack.data, labels)
    assert stack.spacing == pytest.approx(SPACING)


def test_a_way_back(tmp_path):
    from imodmodel import ImodModel

    table = pd.DataFrame({"class": ["a", "a", "b"], "review": ["", "", "proposed"]}, [1, 2, 3])
    image, names = 50 + 40 * BLOCKS, ["a_1", "a_2", "proposed_b_3"]
    for name in ("a.mod", "a.jser") * 2:
        io.write_outlines(tmp_path / name, BLOCKS, spacing=SPACING, objects=table, image=image)
    model = ImodModel.from_file(tmp_path / "a.mod")
    assert [(n.header.name, len(n.contours)) for n in model.objects] == [
        *zip(names, (2, 4, 1), strict=True)
    ]
    assert (model.header.pixelsize, model.header.zscale, model.header.ymax) == (4, 12.5, 30)
    series = io.read_reconstruct(tmp_path / "a.jser")
    np.testing.assert_array_equal(series.labels(names), BLOCKS)
    np.testing.assert_array_equal(series.image(), image)
    volumes = objects.scan(BLOCKS).voxels * np.prod(SPACING)
    np.testing.assert_allclose(series.objects["volume_um3"], volumes, rtol=0.04)
    saved = json.loads((tmp_path / "a.jser").read_text())
    (tmp_path / "a.jser").write_text(json.dumps({n: saved[n] for n in ("sections", "series")}))
    with pytest.raises(StereologyError, match="would replace it"):
        io.write_outlines(tmp_path / "a.jser", BLOCKS, spacing=SPACING)


@pytest.mark.parametrize(
    "name", ["stack.dm4", "LHMask.nrrd", "LHMask.Labels.rle.am", "multiple_objects_example.mod"]
)
def test_cut_files_are_called_damaged(tmp_path, data, name):
    whole = (data.parent / "cases/other-formats" / name).read_bytes()
    (path := tmp_path / name).write_bytes(whole[: len(whole) // 2])
    with pytest.raises(StereologyError, match="truncated or damaged"):
        io.read_stack(path)


@pytest.mark.parametrize("suffix", [".mrc", ".nrrd", ".nii", ".am", ".zarr", ".czi"])
def test_one_section_is_read_without_the_others(tmp_path, suffix):
    import mrcfile
    import nibabel
    import nrrd
    from pylibCZIrw import czi

    path, stack = tmp_path / f"a{suffix}", np.tile(GREY, (16, 16, 16))
    if suffix == ".mrc":
        mrcfile.write(path, stack[:, ::-1])
    elif suffix == ".nrrd":
        nrrd.write(str(path), stack.T, {"encoding": "raw"})
    elif suffix == ".nii":
        nibabel.save(nibabel.Nifti1Image(stack.T, np.eye(4)), path)
    elif suffix == ".am":
        head = "# AmiraMesh BINARY-LITTLE-ENDIAN 2.1\ndefine Lattice 256 192 64\n"
        path.write_bytes(f"{head}Lattice {{ ushort Data }} @1\n@1\n".encode() + stack.tobytes())
    elif suffix == ".zarr":
        zarr.create_array(path, data=stack, chunks=(1, 192, 256))
    else:
        with czi.create_czi(str(path)) as file:
            for z, section in enumerate(stack):
                file.write(section[..., None], plane={"Z": z})
    io.read_stack(path)  # Its library is imported.
    tracemalloc.start()
    section = np.asarray(io.read_stack(path).data[41])
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(section, stack[41])
    assert peak_bytes < stack.nbytes / 4


@pytest.mark.parametrize("suffix", [".map", ".st", ".am", ".nii", ".tif", ".dm3", ".lif", ".nrrd"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text_is_not_called_damaged(tmp_path, suffix, encoding):
    (path := tmp_path / f"a{suffix}").write_text("bin_PROGRAMS = notes\n" * 90, encoding)
    with pytest.raises(StereologyError, match="is text, and not a"):
        io.read_stack(path)


@pytest.mark.parametrize("white", [255, 4095, 65535])
def test_a_real_mask_with_soft_rims_in_any_depth(tmp_path, vnc, white):
    soft = ndimage.gaussian_filter((vnc[1] > 0).astype(np.float32), (0, 0.5, 0.5))
    tifffile.imwrite(path := tmp_path / "a.tif", (soft * white).round().astype(np.uint16))
    assert np.asarray(io.read_labels(path).data).max() == 50


@pytest.mark.parametrize("white", [255, 4095, 65535])
def test_stray_greys_in_a_mask_of_any_depth(tmp_path, white):
    mask = (BLOCKS > 0) * np.uint16(white)
    mask[0, 0, 0], mask[1, 3, 4] = 3, white - 2
    tifffile.imwrite(path := tmp_path / "a.tif", mask, photometric="minisblack")
    found = np.asarray(io.read_labels(path).data)
    np.testing.assert_array_equal(found > 0, BLOCKS > 0)
    assert found.max() == 3


@pytest.mark.parametrize(
    ("names", "shape"),
    [
        ([f"{nm}nm_z{z:03}" for nm in (488, 561) for z in range(3)], (2, 3)),
        ([f"s{z}_{nm}nm" for nm in (405, 488) for z in range(3)], (2, 3)),
        (["z0", "z0p05", "z0p1", "z0p15", "z0p2", "z0p25"], (6,)),
        ([f"z{nm}nm_ch{c}" for c in (1, 2) for nm in (300, 350, 400)], (2, 3)),
        ([f"z1p{n}" for n in range(5, 35, 5)], (6,)),
        ([f"depth{n}um" for n in ("0p05", "0p1", "0p15", "0p2", "0p25", "0p3")], (6,)),
        ([f"z{nm}nm" for nm in range(400, 700, 50)], (6,)),
    ],
)
def test_wavelengths_and_depths_in_names(tmp_path, names, shape):
    for n, name in enumerate(names):
        tifffile.imwrite(tmp_path / f"{name}.tif", np.full((8, 8), n, np.uint8))
    stack = open_stack(tmp_path)
    np.testing.assert_array_equal(stack.data[..., 0, 0], np.arange(6).reshape(shape))
    assert not stack.warnings


def test_labels_beside_pieces_of_white_are_no_mask(tmp_path):
    labels = np.concatenate([BLOCKS, (BLOCKS > 0) * np.uint16(65535)])
    tifffile.imwrite(path := tmp_path / "a.tif", labels, photometric="minisblack")
    np.testing.assert_array_equal(io.read_labels(path).data, labels)
