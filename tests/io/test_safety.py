"""Damaged and hostile files. DAMAGED_FILES=2000 in the environment makes a longer run."""

import json
import pickle
import struct
import tracemalloc
import zipfile

import h5py
import mrcfile
import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_stereology import StereologyError
from napari_stereology.io import (
    read_points,
    read_stack,
    read_swc,
    swc_paths,
    write_stack,
    write_tables,
)

DATA = np.arange(5 * 4 * 6, dtype=np.uint8).reshape(5, 4, 6)
OBJECTS = pd.DataFrame({"class": ["a"]}, pd.Index([3], name="label"))
MARKER = "<Marker>\n<MarkerX>5</MarkerX>\n<MarkerY>6</MarkerY>\n<MarkerZ>7</MarkerZ>\n</Marker>\n"
MARKERS = (
    "<CellCounter_Marker_File>\n<Marker_Data><Marker_Type>\n<Type>1</Type>\n"
    f"{MARKER * 2}</Marker_Type></Marker_Data>\n</CellCounter_Marker_File>"
)
TRAILER = b'Object: label=3 segment=1 selected=1\nSegment: name="A" value=1 color= 0, 0, 9\n'


def look(path):
    data = read_stack(path, unit="nm").data
    return [np.asarray(data[z, :50, :50]) for z in (0, -1)]


def write_sample(path):
    if path.suffix == ".mrc":
        mrcfile.write(path, DATA.astype("i1"), voxel_size=40)
    elif path.name == "imagej.tif":
        tifffile.imwrite(path, np.stack([DATA] * 2), imagej=True, metadata={"axes": "TZYX"})
    elif path.suffix == ".segmha":
        write_stack(path.with_suffix(".mha"), DATA, spacing=None, objects=OBJECTS)
        labels = path.with_suffix(".mha").read_bytes().split(b"\nStereology")[0]
        path.write_bytes(labels + TRAILER)
    else:
        objects = OBJECTS if path.stem == "labels" else None
        write_stack(path, DATA, spacing=(0.05, 0.004, 0.004), objects=objects)
    return path


@pytest.mark.parametrize(
    "name", ["a.mhd", "a.mha", "labels.mha", "a.segmha", "a.mrc", "labels.tif"]
)
def test_damaged_stacks(tmp_path, survives_damage, name):
    survives_damage(write_sample(tmp_path / name), look)


def test_damaged_time_series(tmp_path, survives_damage):
    path = write_sample(tmp_path / "imagej.tif")
    survives_damage(path, lambda path: np.asarray(read_stack(path, time=0).data[-1, :50, :50]))


@pytest.mark.parametrize("name", [".zattrs", "0/.zarray"])
def test_damaged_zarr(tmp_path, survives_damage, name):
    folder = write_sample(tmp_path / "a.zarr")
    survives_damage(folder / name, lambda _: look(folder))


@pytest.mark.parametrize(("version", "inside"), [(1, False), (1, True), (2, True)])
def test_damaged_espina_archives(tmp_path, survives_damage, write_seg, version, inside):
    path = write_seg(tmp_path / "a.seg", {1: ("Synapse", (1, 2, 3), DATA > 9)}, version=version)
    survives_damage(path, look, inside_archive=inside)


@pytest.mark.parametrize(
    ("name", "text", "read"),
    [
        ("a.csv", 'Title\nx_um;y_um;z_um;n\n1,5;2;3;"a"\n4;5;6,25;7\n', read_points),
        ("a.txt", "x (nm) y (nm) z (nm) id\n1.5 2 3 4\n5 6 7 8\n", read_points),
        ("a.xml", MARKERS, lambda path: read_points(path, spacing=(1, 1, 1), channels=2)),
        (
            "a.swc",
            "# 1\n1 1 0 0 0 1 -1\n2 3 1 0 0 1 1\n3 3 1 0 3 1 2\n",
            lambda p: swc_paths(read_swc(p)),
        ),
    ],
    ids=["csv", "spaces", "cell counter", "swc"],
)
def test_damaged_text(tmp_path, survives_damage, name, text, read):
    (tmp_path / name).write_text(text)
    survives_damage(tmp_path / name, read)


def test_damaged_workbooks(tmp_path, survives_damage):
    table = pd.DataFrame(DATA[0, :, :3], columns=["x_um", "y_um", "z_um"])
    write_tables(tmp_path / "a.xlsx", {"a": table})
    survives_damage(tmp_path / "a.xlsx", read_points, inside_archive=True)


def boasting_tiff(path):
    with tifffile.TiffFile(path, mode="r+") as file:
        for page in file.pages:
            for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                page.tags[tag].overwrite(60000)


def swap(old, new):
    def change(path):
        assert old in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(old, new))

    return change


@pytest.mark.parametrize(
    ("name", "boast"),
    [
        ("a.mhd", swap(b"6 4 5", b"40000 40000 5")),
        ("labels.mha", swap(b"6 4 5", b"40000 40000 5")),
        ("labels.mha", swap(b"6 4 5", b"6 4 4")),
        ("a.mrc", swap(struct.pack("<3i", 6, 4, 5), struct.pack("<3i", 40000, 40000, 5))),
        ("labels.tif", boasting_tiff),
        (
            "a.tif",
            lambda p: tifffile.tiffcomment(
                p, tifffile.tiffcomment(p).replace('Z="5"', 'Z="900000000"')
            ),
        ),
    ],
)
def test_a_header_that_claims_other_data_is_refused_in_little_memory(tmp_path, name, boast):
    look(path := write_sample(tmp_path / name))
    boast(path)
    tracemalloc.start()
    with pytest.raises(StereologyError, match=r"damaged"):
        read_stack(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**23


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_a_pickle_in_a_zarr_folder_is_not_run(tmp_path):
    folder = write_sample(tmp_path / "a.zarr")
    described = json.loads((folder / "0/.zarray").read_text()) | {"compressor": {"id": "pickle"}}
    (folder / "0/.zarray").write_text(json.dumps(described))
    (folder / "0/0/0/0").write_bytes(pickle.dumps(Trap(tmp_path / "ran")))
    with pytest.raises(StereologyError, match="pickle"):
        look(folder)
    assert not (tmp_path / "ran").exists()


def test_files_reach_nothing_outside_their_folder(tmp_path, write_seg):
    (inner := tmp_path / "inner").mkdir()
    header = write_sample(tmp_path / "a.mhd").read_text()
    (inner / "a.mhd").write_text(header.replace("a.raw", "../a.raw"))
    with pytest.raises(StereologyError, match="not in the same folder"):
        read_stack(inner / "a.mhd")
    with h5py.File(inner / "a.h5", "w") as file:
        file.create_dataset("a", DATA.shape, "u1", external=[(tmp_path / "a.raw", 0, DATA.size)])
    with pytest.raises(StereologyError, match="other files"):
        read_stack(inner / "a.h5")
    path = write_seg(inner / "a.seg", {1: ("Synapse", (0, 0, 0), DATA > 9)})
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("../escaped.txt", "text")
    before = set(tmp_path.rglob("*"))
    look(path)
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY e "1">]>' + MARKERS.replace("5", "&e;"), "EntitiesForbidden"),
        ("<a>" * 100 + "</a>" * 100, "nesting"),
    ],
    ids=["entities", "nesting"],
)
def test_xml_cannot_expand(tmp_path, text, cause):
    (tmp_path / "a.xml").write_text(text)
    with pytest.raises(StereologyError, match=cause):
        read_points(tmp_path / "a.xml", spacing=(1, 1, 1), channels=1)
