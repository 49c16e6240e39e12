import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

from napari_stereology import StereologyError
from napari_stereology.io import read_stack, write_stack

DATA = np.random.default_rng(0).integers(0, 255, (11, 24, 30), np.uint8)
SPACING = (0.05, 0.004, 0.005)
IMAGEJ = {"imagej": True, "resolution": (200, 250)}
KINDS = {
    "imagej": (IMAGEJ | {"metadata": {"axes": "ZYX", "spacing": 0.05, "unit": "micron"}}, SPACING),
    "imagej nm": (
        IMAGEJ | {"resolution": (0.2, 0.25), "metadata": {"spacing": 50, "unit": "nm"}},
        SPACING,
    ),
    "one directory": (
        IMAGEJ | {"truncate": True, "metadata": {"spacing": 0.05, "unit": "\\u00B5m"}},
        SPACING,
    ),
    "no thickness": (IMAGEJ | {"metadata": {"axes": "ZYX", "unit": "um"}}, None),
    "ome": (
        {
            "ome": True,
            "metadata": {
                "axes": "ZYX",
                "PhysicalSizeZ": 50,
                "PhysicalSizeZUnit": "nm",
                "PhysicalSizeY": 0.004,
                "PhysicalSizeX": 0.005,
            },
        },
        SPACING,
    ),
    "72 dpi": ({"resolution": (72, 72), "resolutionunit": "INCH", "metadata": None}, None),
    "compressed bigtiff": ({"bigtiff": True, "compression": "lzw"}, None),
    "tiled": ({"tile": (16, 16), "metadata": None}, None),
}


@pytest.mark.parametrize("kind", KINDS)
def test_tiffs_open_with_their_voxel_size(tmp_path, kind):
    options, spacing = KINDS[kind]
    tifffile.imwrite(tmp_path / "a.tif", DATA, **options)
    stack = read_stack(tmp_path / "a.tif")
    np.testing.assert_array_equal(stack.data, DATA)
    np.testing.assert_array_equal(stack.data[2:9:3, 4:7, 5], DATA[2:9:3, 4:7, 5])
    assert stack.spacing == spacing


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.85])
def test_truncated_files_are_refused(tmp_path, kind, share):
    path = tmp_path / "cut.tif"
    tifffile.imwrite(path, DATA, **KINDS[kind][0])
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(StereologyError, match=r"cut\.tif is truncated"):
        read_stack(path)


def test_odd_but_sound_tiffs(tmp_path):
    for section in DATA:
        tifffile.imwrite(tmp_path / "appended.tif", section, append=True)
    tifffile.imwrite(tmp_path / "rgb.tif", np.stack([DATA] * 3, -1), photometric="rgb")
    tifffile.imwrite(tmp_path / "big-endian.tif", DATA.astype(np.uint16), byteorder=">")
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_stack(path).data, DATA)
    tifffile.imwrite(tmp_path / "three.tif", DATA[:3], photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(read_stack(tmp_path / "three.tif").data, DATA[:3])


@pytest.mark.parametrize("suffix", [".tif", ".PNG"])
def test_folders_open_in_natural_order(tmp_path, suffix):
    for n, section in enumerate(DATA, start=1):
        Image.fromarray(section).save(tmp_path / f"s{n}{suffix}")
    (tmp_path / "notes.txt").write_text("stray")
    (tmp_path / f"._s1{suffix}").write_text("stray")
    stack = read_stack(tmp_path, spacing=(50, 4, 5), unit="nm")
    np.testing.assert_array_equal(stack.data, DATA)
    assert (stack.spacing, stack.warnings) == (SPACING, ())
    (tmp_path / f"s4{suffix}").rename(tmp_path / f"overview{suffix}")
    stray, gap = read_stack(tmp_path).warnings
    assert "overview" in stray
    assert f"after s3{suffix}" in gap


def test_a_truncated_section_is_named(tmp_path):
    for n, section in enumerate(DATA):
        Image.fromarray(section).save(tmp_path / f"{n}.png")
    (tmp_path / "5.png").write_bytes((tmp_path / "5.png").read_bytes()[:300])
    with pytest.raises(StereologyError, match=r"5\.png is truncated"):
        np.asarray(read_stack(tmp_path).data)


def test_opening_does_not_read_the_stack(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((64, 1024, 1024), np.uint8), compression="zlib")
    read_stack(tmp_path / "a.tif")
    tracemalloc.start()
    assert read_stack(tmp_path / "a.tif").data[7, 5, 5].compute() == 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2**20


@pytest.mark.parametrize(
    ("array", "message"), [(DATA[0], "single 2D"), (np.stack([DATA] * 2), "one channel")]
)
def test_other_dimensions_are_refused(tmp_path, array, message):
    tifffile.imwrite(tmp_path / "a.tif", array)
    with pytest.raises(StereologyError, match=message):
        read_stack(tmp_path / "a.tif")


def test_real_stacks(data):
    stack = read_stack(data / "em/epfl/ca1_5x5x20nm.tif")
    assert stack.spacing == (0.02, 0.005, 0.005)
    assert stack.data.sum().compute() == 1504266851
    assert read_stack(data / "em/flyem/train_raw.tif").spacing is None


OBJECTS = pd.DataFrame({"class": ["symmetric", "épine <b>"]}, pd.Index([3, 9], name="label"))


def test_saved_labels_come_back(tmp_path):
    path = tmp_path / "a.ome.tif"
    write_stack(path, DATA.astype(int), spacing=SPACING, shrinkage=(0.9, 1, 1), objects=OBJECTS)
    stack = read_stack(path)
    np.testing.assert_array_equal(tifffile.imread(path), DATA)
    assert (stack.spacing, stack.shrinkage) == (SPACING, (0.9, 1, 1))
    pd.testing.assert_frame_equal(stack.objects, OBJECTS)


def test_objects_of_format_1_still_open():
    stack = read_stack(Path(__file__).parent / "objects_v1.ome.tif")
    assert np.argwhere(np.asarray(stack.data)).tolist() == [[0, 1, 2], [1, 3, 4]]
    assert (stack.spacing, stack.shrinkage) == (SPACING, (0.9, 1, 1))
    pd.testing.assert_frame_equal(stack.objects, OBJECTS)


def test_a_failed_save_keeps_the_earlier_file(tmp_path):
    write_stack(tmp_path / "a.tif", DATA, spacing=SPACING)
    with pytest.raises(StereologyError, match="32 bits"):
        write_stack(tmp_path / "a.tif", DATA + np.uint64(2**40), spacing=SPACING)
    np.testing.assert_array_equal(read_stack(tmp_path / "a.tif").data, DATA)
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]
