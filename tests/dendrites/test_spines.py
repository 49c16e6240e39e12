import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_stereology import dendrites
from napari_stereology.dendrites._sides import toward_vesicles


def test_a_ball_on_a_stalk_has_its_length_head_and_neck():
    spacing = (0.04, 0.02, 0.02)
    z, y, x = np.meshgrid(*map(np.arange, (-0.6, -0.6, 0), (0.6, 1.7, 4), spacing), indexing="ij")
    stalk = (np.hypot(z, x - 2) < 0.08) & (y > 0) & (y < 1.2)
    mask = (np.hypot(z, y) < 0.4) | stalk | (z**2 + (y - 1.2) ** 2 + (x - 2) ** 2 < 0.25**2)
    (row,) = dendrites.measure_spines(dendrites.from_labels(mask, spacing=spacing)).itertuples()
    head_um3 = 4 / 3 * np.pi * 0.25**3
    assert (row.length_um, row.neck_diameter_um) == pytest.approx((1.05, 0.16), rel=0.1)
    assert (row.head_volume_um3, row.volume_um3) == pytest.approx(
        (head_um3, head_um3 + np.pi * 0.08**2 * 0.56), rel=0.1
    )


@pytest.mark.parametrize("name", ["d1009-2", "d5-2", "d37"])
def test_spine_volumes_are_those_of_spinetool(data, name):
    folder, spacing = data / "dendrites/spinetool", (0.1, 0.05, 0.05)
    labels = tifffile.imread(folder / f"{name}_labels.tif")
    found = dendrites.from_labels(labels > 0, spacing=spacing)
    volumes = dendrites.measure_spines(found)["volume_um3"]
    under = labels[tuple(np.rint(found._body.points / spacing).astype(int).T)]
    errors = [
        volumes[np.bincount(found._owners[(under == row.label) & (found._owners >= 0)]).argmax()]
        / row.source_volume_um3
        - 1
        for row in pd.read_csv(folder / "spines.csv").query("dendrite == @name").itertuples()
    ]
    assert np.median(np.abs(errors)) < 0.15


#: Model-labelled, from the pictures: the way to the vesicles, as y and x.
VESICLES = {
    2: (1, 1),
    4: (1, -1),
    8: (0, -1),
    10: (1, 0),
    12: (-1, 1),
    16: (0, 1),
    17: (1, 0),
    19: (-1, 0),
    21: (0, -1),
    27: (0, 1),
}


def test_the_vesicles_of_real_synapses_are_found_on_their_side(data):
    image, labels = (
        tifffile.imread(data / f"em/epfl/ca1_10nm{n}.tif") for n in ("", "_synapses_filled")
    )
    found = {n: toward_vesicles(image, np.nonzero(labels == n), (0.01,) * 3) for n in VESICLES}
    agree = [found[n][1:] @ way > 0 for n, way in VESICLES.items() if found[n] is not None]
    assert all(agree)
    assert len(agree) >= 8


@pytest.mark.parametrize(("pool_y", "counted"), [(0.58, 1), (0.22, 0)])
def test_a_cell_on_the_side_of_the_vesicles_gets_no_synapse(pool_y, counted):
    spacing = (0.04, 0.01, 0.01)
    z, y, x = np.meshgrid(*map(np.arange, (-0.5, -0.5, 0), (0.5, 0.9, 3), spacing), indexing="ij")
    synapse = (np.abs(y - 0.4) < 0.02) & (np.hypot(z, x - 1.5) < 0.12)
    vesicles = (np.abs(y - pool_y) < 0.15) & (np.sin(y * 125) * np.sin(x * 125) > 0.3)
    image = np.random.default_rng(0).normal(180, 4, z.shape) - 90 * (vesicles | synapse)
    cell = dendrites.from_labels(np.hypot(z, y) < 0.39, spacing=spacing)
    found = dendrites.assign_synapses({"d": cell}, synapse, spacing=spacing, image=image)
    assert (len(found), found.attrs["presynaptic"]) == (counted, [1] * (not counted))


@pytest.mark.parametrize("every", [2, 6])
def test_outlines_that_are_not_filled_between_give_no_length(every):
    z, y, x = np.indices((31, 40, 200))
    outlines = (np.hypot(y - 20, (x - 100) / 5) < 15) & (z % every == 0)
    with pytest.raises(ValueError, match="Fill between"):
        dendrites.from_labels(outlines, spacing=(0.05, 0.01, 0.01))
