import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_stereology import StereologyError, counting
from napari_stereology.io import read_points, read_swc, swc_paths, write_count, write_tables

ZYX = ["z_um", "y_um", "x_um"]
POINTS = np.array([[0.25, 12.5, 1.234], [-3, 1500.125, 7], [4, 5, 6.5]])
NAMES = ["épine 1", "=1+1", "a, b; c"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


def points_of(folder, text, name="a.csv", **options):
    (folder / name).write_text(text, encoding="utf-8")
    return read_points(folder / name, **options)


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    heading=st.sampled_from(["{} (µm)", "Centroid {} [nm]", "{}_um", "Position{} in microns"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    order=st.permutations(range(4)),
    title=st.sampled_from(["", "Synapses of mouse 3, day 2\n\n", "# x, y and z\n", "\n\n"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_a_table_reads_the_same_however_it_is_saved(
    folder, encoding, separator, decimal, heading, case, order, title, line_end
):
    titles = [case(heading.format(axis)).replace("\u039c", "µ") for axis in "ZYX"]
    table = pd.DataFrame(POINTS * (1000 if "nm" in heading else 1), columns=titles)
    text = (
        table.assign(name=NAMES)
        .iloc[:, order]
        .to_csv(sep=separator, decimal=decimal, index=False, lineterminator="\n")
    )
    (folder / "a.csv").write_bytes((title + text).replace("\n", line_end).encode(encoding))
    points = read_points(folder / "a.csv")
    np.testing.assert_allclose(points[ZYX], POINTS, rtol=1e-12)
    assert (list(points), points["name"].tolist()) == ([*ZYX, "name"], NAMES)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("x,y,z\nnm,nm,µm\n1000,2000,3", {}),
        ("Position X,Position Y,Position Z,Unit\n1,2,3,µm", {}),
        ("x (px),y (px),z (px),x (um),y (um),z (um)\n9,9,9,1,2,3", {}),
        ("size x,size y,size z,x,y,z\n9,9,9,1,2,3", {"unit": "um"}),
        ("# x y z\n 1.0   2.0 3e0", {"unit": "um"}),
        ("sep=;\nx;y;z\n1.000,0;2 000;3000", {"unit": "nm"}),
        ("x\ty\tz\n1,000\t2,000\t3,000", {"unit": "nm", "decimal": "."}),
        ("x,y,z\n100,100,60", {"spacing": (50, 20, 10), "unit": "nm"}),
        ("x_um,y_um,z\n1,2,6", {"spacing": (0.5, 9, 9)}),
        ("index,axis-0,axis-1,axis-2\n0,3,2,1", {"unit": "um"}),
        ("a,b,c\n1,2,3", {"unit": "um", "columns": ("c", "b", "a")}),
        ("n,x_um,y_um,z_um\n1,1,2,3\nMean,1,2,3\nSaved on Monday", {}),
    ],
)
def test_other_layouts(folder, text, options):
    assert points_of(folder, text, "Results.xls", **options)[ZYX].to_numpy().tolist() == [[3, 2, 1]]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("x,y,z\n1,2,3", {}, "does not state the unit"),
        ("x_um,y_um,z\n1,2,3", {}, "unit of the column 'z'"),
        ("x (in),y (in),z (in)\n1,2,3", {}, "unit"),
        ("x_px,y_px,z_px\n1,2,3", {"unit": "um"}, "counts voxels"),
        ("x_um,y_um,z_um\n1,2,3", {"unit": "nm"}, "contradicts"),
        ("x,y\n1,2", {"unit": "um"}, "holds z"),
        ("1,2,3\n4,5,6", {"unit": "um"}, "which column"),
        pytest.param("x;" * 5000 + "y;z\n1;2;3", {"unit": "um"}, "holds x", id="many"),
        ("x,y,z,x\n1,2,3,4", {"unit": "um"}, "holds x"),
        ("x\ty\tz\n1,000\t2,000\t3,000", {"unit": "nm"}, "decimals or thousands"),
        ("x;y;z\n1,5;2;3\n1.5;2;3", {"unit": "nm"}, "line 3.*'1.5'"),
        ("x,y,z\n1,2,3\n1,5,2,5,3,5", {"unit": "nm"}, "Line 3.*6 cells"),
        ("x\ty\tz\n1.234\t2.345\t3,5", {"unit": "nm"}, "decimals or thousands"),
        ("x\ty\tz\tsections\n1.234\t2.345\t3\t3,4", {"unit": "nm"}, "decimals or thousands"),
        ("id x y z r\n1 2 3 4 5\n2 3 4 5", {"unit": "nm"}, "Line 3.*4 cells"),
        ("x,y,z\n1,2,3\n1,2", {"unit": "nm"}, "line 3.*'z' is empty"),
        ("x,y,z\n1,2,3\n1,inf,3", {"unit": "nm"}, "line 3.*'inf'"),
        ('x,y,z,n\n1,2,3,"a\n4,5,6,b\n', {"unit": "nm"}, "quotation mark in line 2"),
        ("x,y,z\n", {"unit": "nm"}, "no rows"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(folder, text, options, cause):
    with pytest.raises(StereologyError, match=cause):
        points_of(folder, text, **options)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_written_tables_come_back_with_their_text(folder, suffix):
    table = pd.DataFrame(POINTS, columns=ZYX).assign(name=NAMES, id=["007", "8", "9"])
    table.index = pd.Index([1, 2, 2**63 + 1], "uint64", name="label")
    write_tables(folder / f"a.{suffix}", {"points": table})
    points = read_points(folder / f"a.{suffix}").set_index("label")
    pd.testing.assert_frame_equal(points, table)


def test_a_workbook_holds_no_formula(folder):
    table = pd.DataFrame({"=A1": ["=1+1", "#N/A", "<b>\x07", None], "n": [1.5, np.inf, np.nan, 2]})
    write_tables(folder / "b.xlsx", {"a/b": table, "A?B": table})
    book = openpyxl.load_workbook(folder / "b.xlsx")
    assert book.sheetnames == ["a_b", "A_B 2"]
    cells = [(cell.value, cell.data_type) for cell in book["a_b"]["A"][:4]]
    assert cells == [("=A1", "s"), ("=1+1", "s"), ("#N/A", "s"), ("<b>\ufffd", "s")]


def test_a_count_as_a_workbook(folder):
    labels = np.zeros((6, 6, 6), int)
    labels[2, 2, 2] = 5
    result = counting.count(labels, [counting.Brick((1, 1, 1), (3, 3, 3))], spacing=(1, 1, 1))
    write_count(folder / "count.xlsx", result)
    sheets = pd.read_excel(folder / "count.xlsx", None)
    assert (sheets["result"]["count"][0], sheets["object"]["label"].tolist()) == (1, [5])


def test_the_real_espina_export(data):
    (path,) = data.glob("spatial/espina_export/*.xls")
    with pytest.raises(StereologyError, match="unit"):
        read_points(path)
    points = read_points(path, unit="nm")
    assert points["Category"].value_counts().to_dict() == {"Asymmetric": 1215, "Symmetric": 35}
    assert (points["Touch Edge"].sum(), points["Inc. Global CF"].sum()) == (81, 1080)
    assert (points["Physical Size"] == 500 * points["Size"]).all()
    inside = points.query("2.8 <= x_um <= 10.2 and 0.9 <= y_um <= 7.6 and 0.15 <= z_um <= 6.05")
    expected = pd.read_csv(data / "spatial/real_synapses.csv")[["z", "y", "x"]] / 1000
    np.testing.assert_allclose(inside[ZYX], expected, atol=1e-7)
    assert len(read_points(path, unit="nm", sheet="Synapse>Symmetric")) == 35


def test_real_text_tables(data):
    for path in [*data.glob("spatial/*.csv"), *data.glob("em/epfl/*.csv")]:
        expected = pd.read_csv(path)[["z", "y", "x"]]
        np.testing.assert_allclose(read_points(path, unit="um")[ZYX], expected, rtol=1e-14)
    tracing = read_points(data / "dendrites/mapmanager/rr30a_s0_l.txt", unit="um")
    expected = read_points(data / "dendrites/mapmanager/tracing.csv")
    np.testing.assert_allclose(tracing[ZYX], expected[ZYX], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "channels", "types", "first"),
    [
        ("CellCounter_51715_glom6.xml", 2, {3: 48}, [20, 59, 97]),
        ("cells.xml", 1, {1: 65}, [1281, 2379, 181]),
        ("cells_two_types.xml", 1, {2: 787, 1: 40}, [659, 80, 679]),
    ],
)
def test_real_cell_counter_files(data, name, channels, types, first):
    path = data / "cellcounter" / name
    with pytest.raises(StereologyError, match="pixels"):
        read_points(path, unit="um")
    with pytest.raises(StereologyError, match="channels"):
        read_points(path, spacing=(2, 0.5, 0.25))
    points = read_points(path, spacing=(2, 0.5, 0.25), channels=channels)
    assert points["type"].value_counts().to_dict() == types
    assert (points.loc[0, ZYX] / [2, 0.5, 0.25]).tolist() == first


def test_cell_counter_with_calibration_and_time(folder):
    sizes = "".join(f"<{a}_Calibration>{n}</{a}_Calibration>" for n, a in enumerate("XYZ", 1))
    text = (
        f"<CellCounter_Marker_File><Image_Properties>{sizes}<Calibration_Unit>micron"
        "</Calibration_Unit></Image_Properties><Marker_Data><Marker_Type><Type>2</Type>"
        "<Name>glia</Name><Marker><MarkerX>5</MarkerX><MarkerY>6</MarkerY><MarkerZ>14</MarkerZ>"
        "</Marker></Marker_Type></Marker_Data></CellCounter_Marker_File>"
    )
    point = points_of(folder, text, "a.xml", channels=2, sections=5).loc[0]
    assert point.tolist() == [3, 12, 5, 2, "glia", 2, 2]


def cable_um(nodes):
    return sum(np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in swc_paths(nodes))


@pytest.mark.parametrize(
    ("name", "count", "roots", "cable"),
    [
        ("21dpi_contra_infra_01.swc", 2195, 1, 2186.5346),
        ("754538881.swc", 4881, 2, 291265.3184),
        ("17545-6151-X24259-Y36270.swc", 3397, 289, 28872.6224),
    ],
)
def test_real_skeletons(data, name, count, roots, cable):
    nodes = read_swc(data / "swc" / name)
    assert (len(nodes), (nodes["parent"] == -1).sum()) == (count, roots)
    assert cable_um(nodes) == pytest.approx(cable, abs=1e-4)
    assert bool(nodes.attrs["warnings"]) == (name == "754538881.swc")
    in_voxels = read_swc(data / "swc" / name, spacing=(8, 8, 8), unit="nm")
    assert cable_um(in_voxels) == pytest.approx(cable * 0.008)


FORK = "4 3 1 2 0 1 2\n1 1 0 0 0 1 -1\n2 3 1 0 0 1 1\n3 3 1 0 3 1 2 # tip\n"


def test_a_fork_gives_three_paths(folder):
    (folder / "a.swc").write_text("# Units: nm\n" + FORK)
    paths = sorted((path * 1000).tolist() for path in swc_paths(read_swc(folder / "a.swc")))
    assert paths == [[[0, 0, 0], [0, 0, 1]], [[0, 0, 1], [0, 2, 1]], [[0, 0, 1], [3, 0, 1]]]
    (folder / "a.swc").write_text(FORK + "5 3 0 0 0 1 9")
    assert "parent of node 5" in read_swc(folder / "a.swc").attrs["warnings"][0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FORK + "4 3 0 0 0 1 1", "id 4 more than once"),
        (FORK.replace("-1", "3"), "its own ancestor"),
        (FORK + "5 3 0 0", "Line 5"),
        ("# unit: pixels\n" + FORK, "voxels"),
    ],
)
def test_faulty_skeletons_are_refused(folder, text, cause):
    (folder / "a.swc").write_text(text)
    with pytest.raises(StereologyError, match=cause):
        read_swc(folder / "a.swc")
