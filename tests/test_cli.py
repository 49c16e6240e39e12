import json
import re

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage

from napari_stereology import counting, io
from napari_stereology.cli import main


def test_count_writes_all_that_the_density_rests_on(tmp_path):
    labels = np.zeros((10, 40, 40), np.uint8)
    labels[4, 20, 20:23], labels[0, 0, 0] = (1, 2, 3), 4
    classes = pd.DataFrame({"class": ["=1+1"]}, [2])
    saved = {"spacing": (0.2, 0.1, 0.1), "shrinkage": (0.5, 1, 1), "objects": classes}
    io.write_stack(tmp_path / "a.tif", labels, **saved)
    options = ["--shrinkage", "1", "1", "1", "--margins", "0.2", "1", "1"]
    assert main(["count", str(tmp_path / "a.tif"), *options, "-o", str(tmp_path / "a.csv")]) == 0
    rows = dict(list(pd.read_csv(tmp_path / "a.csv").groupby("record")))
    assert rows["result"].density_per_um3.iloc[0] == pytest.approx(3 / (0.6 * 2 * 2))
    assert rows["result"]["class"].tolist()[1:] == ["'=1+1", "unclassified"]
    assert rows["object"].weight.tolist() == [1, 1, 1, 0]
    assert rows["brick"].start_y_um.item() == pytest.approx(0.95)
    assert float(rows["setting"].set_index("name").value["spacing_z_um"]) == 0.1


def test_count_of_a_real_mask(data, vnc, capsys):
    _, labels, spacing = vnc
    size = ["--spacing", "47.5", "4.6", "4.6", "--unit", "nm"]
    assert main(["count", str(data / "em/vnc/synapses"), *size, "--split"]) == 0
    brick = counting.default_brick(labels.shape, spacing=spacing)
    assert capsys.readouterr().out.strip() == str(counting.count(labels, brick, spacing=spacing))


@pytest.mark.parametrize(
    ("options", "message"), [([], "voxel size"), (["--spacing", "1", "1", "1"], "--unit")]
)
def test_no_size_or_unit_is_guessed(tmp_path, capsys, options, message):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((5, 9, 9), np.uint8))
    assert main(["count", str(tmp_path / "a.tif"), *options]) == 2
    assert message in capsys.readouterr().err


def test_demo_is_close_to_the_truth(capsys):
    assert main(["demo"]) == 0
    found, truth = map(float, re.findall(r"([\d.]+) per µm³", capsys.readouterr().out))
    assert found == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("name", ["out.ome.tif", "out.ome.zarr"])
def test_align_writes_a_calibrated_stack_and_its_transforms(tmp_path, neuropil, capsys, name):
    raw = np.stack([np.roll(neuropil.image[9], 7 * z, axis=1) for z in range(3)])
    io.write_stack(tmp_path / "raw.tif", raw, spacing=neuropil.spacing)
    for _ in range(2):
        assert main(["align", str(tmp_path / "raw.tif"), "-o", str(tmp_path / name)]) == 0
    assert "Aligning" in capsys.readouterr().err
    stack, fit = io.read_stack(tmp_path / name), io.read_alignment(tmp_path / "out.ome.json")
    assert stack.spacing == neuropil.spacing
    np.testing.assert_array_equal(stack.data, fit.apply(raw))
    assert fit.to_source(2, (200, 200))[0] == pytest.approx((200, 214), abs=0.2)
    assert main(["align", str(tmp_path / "raw.tif"), "-o", str(tmp_path / "raw.tif")]) == 2


def test_align_blends_no_labels(neuropil, tmp_path):
    dark = neuropil.image[9] < np.median(neuropil.image[9])
    turned = [ndimage.rotate(dark * np.uint8(200), 2 * z, reshape=False, order=0) for z in range(2)]
    saved = {"spacing": neuropil.spacing, "objects": pd.DataFrame({"class": ["wall"]}, [200])}
    io.write_stack(tmp_path / "a.tif", np.stack(turned), **saved)
    assert main(["align", str(tmp_path / "a.tif"), "-o", str(tmp_path / "b.tif")]) == 0
    aligned = io.read_stack(tmp_path / "b.tif")
    assert not np.array_equal(labels := np.asarray(aligned.data), turned)
    assert np.unique(labels).tolist() == [0, 200]
    assert aligned.objects["class"].to_dict() == {200: "wall"}


def test_render_blends_no_labels_that_are_packed_in_colours(tmp_path):
    colours = np.zeros((2, 40, 40, 3), np.uint8)
    colours[:, 10:30, 10:20, 2], colours[:, 10:30, 24:34, 1] = 200, 1
    tifffile.imwrite(tmp_path / "vast.tif", colours, photometric="rgb")
    half_a_pixel = {"y": [0.5, 1, 0, 0, 0, 0], "x": [0.5, 0, 1, 0, 0, 0], "shape": [40, 40]}
    section = half_a_pixel | {"quality": 1, "suspect": None, "locked": False}
    head = {"format": "napari-stereology alignment", "version": 1, "model": "translation"}
    saved = head | {"shape": [40, 40], "sections": [section] * 2}
    (tmp_path / "fit.json").write_text(json.dumps(saved))
    files = [str(tmp_path / name) for name in ("vast.tif", "fit.json", "aligned.tif")]
    assert main(["render", *files[:2], "-o", files[2]]) == 0
    assert np.unique(io.read_stack(files[2]).data.compute()).tolist() == [0, 200, 256]
