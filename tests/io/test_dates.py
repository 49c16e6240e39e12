import numpy as np
import pytest
import tifffile

from napari_stereology.io._stacks.dates import stated_times
from napari_stereology.study._work.images import grey_range

SERIES = np.zeros((3, 2, 8, 8), np.uint16)
START = {"AcquisitionDate": "2024-02-28T10:30:00"}


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("m1_2024-03-05_roi2.tif", ("2024-03-05",)),
        ("20240305 m1.tif", ("2024-03-05",)),
        ("m12_Day14.tif", ("14",)),
        ("born 2024-01-01 imaged 2024-03-05.tif", ()),
        ("monday2.tif", ()),
        ("day1.5.tif", ()),
        ("120240305.tif", ()),
        ("2024-02-31.tif", ()),
    ],
)
def test_a_name_gives_the_day(tmp_path, name, wanted):
    tifffile.imwrite(tmp_path / name, SERIES[0])
    assert stated_times(tmp_path / name, None, 1) == wanted
    assert stated_times(tmp_path / name, None, 3) == ()


@pytest.mark.parametrize(
    ("kind", "stated", "wanted"),
    [
        ("ome", {"TimeIncrement": 2, "TimeIncrementUnit": "d"}, ("0", "2", "4")),
        (
            "ome",
            START | {"Plane": {"DeltaT": [0, 9, 3600, 3609, 172800, 172809]}},
            ("2024-02-28T10:30", "2024-02-28T11:30", "2024-03-01T10:30"),
        ),
        ("ome", START, ()),
        ("imagej", {"finterval": 4, "tunit": "day"}, ("0", "4", "8")),
        ("imagej", {"finterval": 43200}, ("0", "0.5", "1")),
        ("imagej", {"finterval": 1.2}, ()),
        ("imagej", {"finterval": 4, "tunit": "fortnight"}, ()),
    ],
)
def test_a_series_gives_its_days(tmp_path, kind, stated, wanted):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, SERIES, metadata={"axes": "TZYX"} | stated, **{kind: True})
    assert stated_times(path, None, 3) == wanted


def test_microscopes_give_their_dates(tmp_path):
    for text in (
        "frameNumbers = 1\nepoch = [2016  6  4 13 52 19.66]",
        "state.internal.triggerTimeString='6/4/2016 13:52:19.660'",
    ):
        tifffile.imwrite(path := tmp_path / "a.tif", SERIES[0], description=text, metadata=None)
        assert stated_times(path, None, 1) == ("2016-06-04T13:52",)
    (folder := tmp_path / "ZSeries-001").mkdir()
    (folder / "ZSeries-001.xml").write_text('<PVScan version="5.3" date="6/4/2016 1:52:19 PM">')
    assert stated_times(folder, None, 1) == ("2016-06-04T13:52",)


def test_sparse_fluorescence_does_not_open_black(data, vnc):
    image = tifffile.imread(data / "boutons" / "axon1.tif")
    low, high = grey_range(image)
    shaft = 28  # The median of the Gaussian profile along this axon.
    assert 0.25 < (shaft - low) / (high - low) < 0.8
    assert grey_range((image / 2).astype(np.uint8))[1] == pytest.approx(high / 2, rel=0.1)
    assert grey_range(vnc[0]) == (0, 255)
