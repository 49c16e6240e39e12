from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from napari_stereology import io, spatial
from napari_stereology.cli import main

BOX = ((0, 0, 0), (5, 5, 5))
IN_BOX = "--start 0 0 0 --stop 5 5 5 --simulations 19"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for seed in range(4):
        made = spatial.simulate(150, BOX, null="rsa", diameters_um=[0.4, 0.6], seed=seed)
        table = pd.DataFrame(made.points * 1000, columns=list("zyx"))
        table = table.assign(feret=made.diameters_um * 1000, type=["=1+1", "_$b^$"] * 75)
        table.to_csv(f"{seed}.csv", index=False)

    def run(words, code=0):
        assert main(["spatial", *words.split()]) == code
        return "".join(capsys.readouterr())

    return run


def test_from_a_table_to_curves_and_figures(run, tmp_path):
    assert "Regular, p = 0.05" in run(
        f"0.csv --unit nm {IN_BOX} --function G -o g.csv --figure g.pdf"
    )
    written, points = pd.read_csv("g.csv"), io.read_points("0.csv", unit="nm")
    truth = spatial.g_function(points, BOX, written["r_um"], correction="none")
    np.testing.assert_allclose(written["observed"], truth)
    assert "seed 0" in written["method"][0]
    assert (tmp_path / "g.pdf").read_bytes().startswith(b"%PDF")
    run(f"0.csv --unit nm {IN_BOX} --analysis neighbours -o n.csv --figure n.svg")
    assert ">_$b^$<" in (tmp_path / "n.svg").read_text(encoding="utf-8")
    assert pd.read_csv("n.csv")["class"][0] == "'=1+1"
    for analysis, words in {"sizes": "log-normal", "ks": "only for", "cross-k": "Cross K"}.items():
        assert words in run(f"0.csv --unit nm {IN_BOX} --analysis {analysis}")
    run(f"0.csv 1.csv 2.csv 3.csv --unit nm {IN_BOX} --analysis curves --groups a b a b -o p.csv")
    pooled = pd.read_csv("p.csv")
    np.testing.assert_allclose(
        pooled["a 1: 0.csv"], spatial.l_function(points, BOX, pooled["r_um"])
    )


def test_labels_with_a_mask(run):
    labels, mask = np.zeros((2, 20, 20, 20), np.uint8)
    labels[10, 10, [5, 7, 9, 14, 19]] = [1, 2, 3, 4, 5]
    mask[:, :, 13:] = 1
    objects = pd.DataFrame({"review": ["proposed"]}, index=[3])
    io.write_stack("labels.tif", labels, spacing=(0.1, 0.1, 0.1), objects=objects)
    io.write_stack("mask.tif", mask, spacing=(0.1, 0.1, 0.1))
    said = run("labels.tif --mask mask.tif --analysis nearest")
    for words in ("2 points in 1.96 µm³", "1 point lies in the mask", "proposals", "200 ± "):
        assert words in said


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"0.csv {IN_BOX}", "does not state the unit"),
        ("0.csv --unit nm", "--start Z Y X"),
        (f"0.csv --unit um {IN_BOX}", "150 points lie outside"),
        (f"0.csv --unit nm {IN_BOX} --null rsa --diameter-unit um", "do not fit"),
        (f"0.csv --unit nm {IN_BOX} -o 0.csv", "holds the points"),
        (f"0.csv --unit nm {IN_BOX} --figure a.jpg", ".svg"),
        (f"0.csv 1.csv --unit nm {IN_BOX} --animals rat", "one for each"),
    ],
)
def test_mistakes_are_named(run, words, message):
    assert message in run(words, code=2)


def test_the_example_in_the_manual_runs(capsys):
    page = (Path(__file__).parents[2] / "docs" / "spatial.md").read_text(encoding="utf-8")
    exec(page.split("```python\n")[1].split("```")[0], {})
    assert "more regular than expected" in capsys.readouterr().out
