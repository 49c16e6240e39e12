"""A result replaces only a file of its own kind, and never a part of the input."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_stereology import StereologyError, io
from napari_stereology.cli import main

SPACING = (0.05, 0.02, 0.02)
GREY = np.stack([np.random.default_rng(0).integers(0, 255, (96, 96), np.uint8)] * 3)
TABLES = {"a": pd.DataFrame({"n": [1]})}
OTHERS = {
    "a.jser": '{"sections": [], "series": {}}',
    "a.swc": "1 1 0 0 0 1 -1\n",
    "b.swc": "# x, y and z are in um\n1 1 0 0 0 1 -1\n",
    "a.ser": '<?xml version="1.0"?>',
    "a.mhd": "ObjectType = Image\n",
}
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and pipes")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("raw.tif", "x.mhd", "z.zarr"):
        io.write_stack(name, GREY, spacing=SPACING)
    Path("sections").mkdir()
    for z, section in enumerate(GREY):
        tifffile.imwrite(f"sections/{z}.tif", section)


def assert_refused(command):
    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    before = files()
    assert main(command.split()) == 2
    assert files() == before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("name", OTHERS)
def test_text_of_another_kind_is_not_replaced(name, encoding):
    Path(name).write_text(OTHERS[name], encoding)
    assert_refused(f"measure raw.tif -o {name}")
    assert_refused(f"align raw.tif --transforms {name}")
    with pytest.raises(StereologyError, match="not a table"):
        io.write_tables(name, TABLES)


@pytest.mark.parametrize(
    "command",
    [
        "align x.mhd --transforms raw.tif",
        "align y.mhd -o x.mhd",
        "align y.mhd --transforms x.raw",
        "align raw.tif -o new.mhd --transforms new.raw",
        "measure z.zarr -o z.zarr/0/.zarray",
    ],
)
def test_voxels_are_not_replaced(command, capsys):
    shutil.copy("x.mhd", "y.mhd")
    assert_refused(command)
    assert "Aligning" not in capsys.readouterr().err


def test_a_header_owns_only_the_voxels_that_it_names():
    io.write_stack("xx.mhd", GREY, spacing=SPACING)
    shutil.copy("xx.mhd", "x.mhd")
    with pytest.raises(StereologyError, match=r"would replace x\.raw"):
        io.write_stack("x.mhd", GREY, spacing=SPACING)


@posix
def test_links_hide_neither_an_input_nor_a_kind():
    Path("view").mkdir()
    for z in range(3):
        Path(f"view/{z}.tif").symlink_to(f"../sections/{z}.tif")
    assert_refused("align view -o sections/0.tif")
    Path("table.csv").symlink_to("raw.tif")
    assert_refused("measure x.mhd -o table.csv")
    Path("level.zarr").symlink_to("z.zarr/0")
    assert_refused("align z.zarr -o level.zarr")


@posix
def test_a_pipe_stays_a_pipe():
    for name in ("pipe.csv", "pipe.tif"):
        os.mkfifo(name)
    assert_refused("measure raw.tif -o pipe.csv")
    with pytest.raises(StereologyError, match="pipe or a device"):
        io.write_stack("pipe.tif", GREY, spacing=SPACING)
    assert Path("pipe.csv").is_fifo()
    assert Path("pipe.tif").is_fifo()


@pytest.mark.parametrize(
    "command",
    [
        "measure raw.tif -o out",
        "measure raw.tif -o out.txt",
        "measure z.zarr -o z.zarr/out.csv",
        "measure sections --spacing 1 1 1 --unit um -o sections/out.csv",
        "align sections --model translation -o sections/aligned.tif",
        "align x.mhd --model translation -o out.mhd --transforms out",
    ],
)
def test_a_command_runs_again_over_its_own_output(command):
    Path("out").touch()
    for _ in range(2):
        assert main(command.split()) == 0


def test_a_table_named_tsv_has_tabs(tmp_path):
    io.write_tables(tmp_path / "a.tsv", {"a": pd.DataFrame({"x": [1], "y": [2]})})
    assert pd.read_csv(tmp_path / "a.tsv", sep="\t").to_dict("list") == {"x": [1], "y": [2]}
