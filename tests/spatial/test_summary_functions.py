import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

from napari_stereology import StereologyError, spatial
from napari_stereology.counting import Brick

CUBE = ((0, 0, 0), (4, 4, 4))
PATTERNS = "csr rsa clustered lattice offset_box thin_slab tiny_n real_synapses"


@pytest.mark.filterwarnings("ignore:Beyond")
@pytest.mark.parametrize("name", PATTERNS.split())
def test_every_estimator_matches_the_reference(data, name):
    known = json.loads((data / f"spatial/{name}.json").read_text())
    table = pd.read_csv(data / f"spatial/{name}.csv")
    points, r, exact = table[["z", "y", "x"]].to_numpy(), known["r"], known["exact"]
    box = np.transpose([known["box"][axis] for axis in "zyx"])
    grid = exact.pop("F_grid_shape_xyz")[::-1]
    near = spatial.nearest_neighbours(spatial.pattern(points, box))
    ours = {
        "nn_mean_all": near["distance_um"].mean(),
        "nn_n_kept": near["kept"].sum(),
        "nn_mean_kept": near["distance_um"][near["kept"]].mean(),
    }
    for kind in ("translation", "isotropic"):
        ours[f"K_{kind}"] = spatial.k_function(points, box, r, correction=kind)
        ours[f"pcf_{kind}"] = spatial.pair_correlation(points, box, r, correction=kind)
    for key, kind in {"uncorrected": "none", "border": "border"}.items():
        ours[f"G_{key}"] = spatial.g_function(points, box, r, correction=kind)
        ours[f"F_{key}"] = spatial.f_function(points, box, r, correction=kind, grid=grid)
    for key, kind in {"rs": "border", "km": "km", "hanisch": "hanisch"}.items():
        ours[f"G_{key}"] = spatial.g_function(points, box, r, correction=kind)
    for key, values in (known["spatstat"] | exact).items():
        expected = np.array(values, float)
        np.testing.assert_allclose(ours[key], expected, rtol=1e-9, atol=1e-12, err_msg=key)


def all_pairs_k(points, sides, r):
    overlaps = np.prod([s - pdist(points[:, [a]]) for a, s in enumerate(sides)], axis=0)
    within = pdist(points) <= np.reshape(r, (-1, 1))
    return 2 * np.prod(sides) ** 2 / len(points) ** 2 * (within @ (1 / overlaps))


@pytest.mark.filterwarnings("ignore:Beyond")
@given(
    st.integers(2, 150),
    st.tuples(*[st.floats(0.05, 30)] * 3),
    st.floats(-1000, 1000),
    st.floats(0.01, 1.5),
    st.sampled_from([1, 6]),
)
def test_cells_find_what_comparing_all_pairs_does(n, sides, shift, reach, crowding):
    rng = np.random.default_rng(n)
    points = rng.random((n, 3)) ** crowding * sides + shift
    box, r = ([shift] * 3, np.add(sides, shift)), rng.random(7) * reach * max(sides)
    k = spatial.k_function(points, box, r)
    np.testing.assert_allclose(k, all_pairs_k(points, sides, r), rtol=1e-7)
    np.testing.assert_allclose(4 / 3 * np.pi * spatial.l_function(points, box, r) ** 3, k)
    gaps = cdist(spatial.window(box).grid((3, 5, 4)), points).min(axis=1)
    f = spatial.f_function(points, box, r, correction="none", grid=(3, 5, 4))
    np.testing.assert_allclose(f, np.mean(gaps <= r[:, None], axis=1))
    distances = cdist(points, points) + np.diag([np.inf] * n)
    near = spatial.nearest_neighbours(spatial.pattern(points, box))
    assert near["neighbour"].tolist() == distances.argmin(axis=1).tolist()


def test_ties_count_and_the_earliest_neighbour_wins():
    lattice = np.indices((4, 4, 4)).reshape(3, -1).T + 0.5
    r = np.sqrt([1, 2, 3])
    np.testing.assert_allclose(spatial.k_function(lattice, CUBE, r), [6, 18, 26])
    np.testing.assert_allclose(spatial.k_function(lattice, CUBE, [0, 0.5, 1]), [0, 0, 6])
    assert spatial.k_function(lattice, CUBE, [0]) == 0
    np.testing.assert_allclose(spatial.k_function(lattice, CUBE, np.nextafter(r, 0)), [0, 6, 18])
    assert spatial.k_function(lattice, CUBE, 1.0, correction="none") == 2 * 3 * 48 / 64
    assert spatial.g_function(lattice, Brick(*CUBE), [0.999, 1, 1.5]).tolist() == [0, 1, 1]
    assert spatial.nearest_neighbours(spatial.pattern(lattice, CUBE))["neighbour"][21] == 5


def test_concurrent_calls_on_shared_blocks_agree():
    points, r = np.random.default_rng(0).random((1500, 3)) * 4, np.linspace(0, 1.9, 12)
    with ThreadPoolExecutor(4) as pool:
        curves = list(pool.map(lambda _: spatial.k_function(points, CUBE, r), range(8)))
    assert all(np.array_equal(curve, curves[0]) for curve in curves)
    np.testing.assert_allclose(curves[0], all_pairs_k(points, CUBE[1], r), rtol=1e-9)


def test_a_mask_over_one_end_is_the_same_as_a_shorter_box():
    mask = np.zeros((8, 40, 40), bool)
    mask[:, :, 25:] = True
    masked = spatial.window(CUBE, mask=mask, spacing=(0.5, 0.1, 0.1), origin_um=(0.25, 0.05, 0.05))
    short, r = ((0, 0, 0), (4, 4, 2.5)), np.linspace(0, 0.6, 7)
    assert masked.volume_um3 == pytest.approx(40)
    points = spatial.simulate(300, masked).points
    assert 2.45 < points[:, 2].max() < 2.5
    # The corrections see the mask on a lattice of 0.05 µm.
    for function in (spatial.k_function, spatial.g_function, spatial.pair_correlation):
        np.testing.assert_allclose(function(points, masked, r), function(points, short, r), 0.03)
    empty = [
        spatial.f_function(points, w, r, grid=(16, 16, n)) for w, n in ((masked, 16), (short, 10))
    ]
    np.testing.assert_allclose(*empty, atol=0.01)
    found = spatial.pattern([*points, (1, 1, 3), (1, 1, 5), (-1, 1, 1)], masked)
    assert (len(found), found.masked, found.outside) == (300, 1, 2)
    with pytest.raises(StereologyError, match="plain box"):
        spatial.k_function(points, masked, r, correction="isotropic")
    with pytest.raises(StereologyError, match="covers all"):
        spatial.window(CUBE, mask=np.ones((5, 5, 5), bool), spacing=(1, 1, 1))


@pytest.mark.parametrize(
    ("points", "box", "r", "message"),
    [
        ([], CUBE, [1], "Too few points"),
        ([(1, 1, 1), (900, 900, 900)], CUBE, [1], "1 point lies outside"),
        ([(1, 1, 1), (2, 2, 2), (1, 1, 1)], CUBE, [1], "duplicates: point 3"),
        ([(1, 1, 1), (2, np.nan, 2)], CUBE, [1], "NaN.*point 2"),
        ([(1, 1), (2, 2)], CUBE, [1], "shape"),
        ([(1, 1, 1), (1, 2, 2)], ((1, 0, 0), (1, 4, 4)), [1], "flat: in z"),
        ([(1, 1, 1), (1, 2, 2)], (0, 4), [1], "start, stop"),
        ([(1, 1, 1), (1, 2, 2)], CUBE, [-1], "0 µm or more"),
    ],
)
def test_bad_input_names_its_cause(points, box, r, message):
    with pytest.raises(StereologyError, match=message):
        spatial.k_function(points, box, r)


def test_doubtful_input_is_warned_of():
    points = spatial.simulate(100, CUBE).points
    with pytest.warns(UserWarning, match="1 point lies outside"):
        k = spatial.k_function([*points, (5, 1, 1)], CUBE, [1])
    assert k == spatial.k_function(points, CUBE, [1])
    with pytest.warns(UserWarning, match="too low"):
        spatial.k_function(points, CUBE, [4.5])
    assert not spatial.pattern(points, CUBE).warnings
    assert "of the box in y" in spatial.pattern(points, ((0, 0, 0), (4, 6, 4))).warnings[0]
