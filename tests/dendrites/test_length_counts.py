from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from napari_stereology import StereologyError, dendrites

TABLE_1 = {
    "D1": (4.794, 14), "D3": (5.144, 15), "D5": (4.868, 15), "D6": (4.654, 17), "D7": (4.678, 17),
    "D10": (4.631, 15), "D12": (5.123, 15), "D15": (4.738, 10), "D18": (5.057, 15),
    "D20": (5.834, 15),
}  # fmt: skip
LINE = [(0, 0, 0), (0, 0, 10)]


def straight(length_um, count, **options):
    origins = [(0, 0.4, x) for x in np.linspace(0, length_um, count, endpoint=False)]
    return dendrites.per_length([(0, 0, 0), (0, 0, length_um)], origins, **options)


def path_length(path):
    return np.linalg.norm(np.diff(path, axis=0), axis=1).sum()


def test_the_papers_table_1_without_its_interneuron():
    counts = {name: straight(*row) for name, row in (TABLE_1 | {"D9": (5, 40)}).items()}
    pooled = dendrites.pool(counts, classes={"D9": "interneuron"}, leave_out=["interneuron"])
    assert pooled.count == 148
    assert pooled.length_um == pytest.approx(49.521)
    assert pooled.density_per_um == pytest.approx(2.989, abs=5e-4)
    exact = stats.chi2.ppf([0.025, 0.975], [2 * 148, 2 * 149]) / 2 / 49.521
    assert pooled.interval == pytest.approx(exact)
    assert "D9" in pooled.warnings[0]


@given(st.integers(0, 10**6), st.lists(st.floats(0.01, 0.99), max_size=3, unique=True))
def test_adjoining_segments_count_each_origin_once(seed, shares):
    rng = np.random.default_rng(seed)
    path = np.cumsum(rng.normal((0.5, 0, 0), 0.3, (12, 3)), axis=0)
    origins = path[rng.integers(1, 11, 20)] + rng.normal(0, 0.2, (20, 3))
    whole = dendrites.per_length(path, origins)
    # One cut lies exactly on an origin.
    on_origin = whole.origins.query("counted")["along_um"].iloc[0]
    cuts = np.unique([0, on_origin, *np.multiply(shares, whole.length_um), whole.length_um])
    parts = [dendrites.per_length(path, origins, start_um=a, stop_um=b) for a, b in pairwise(cuts)]
    assert sum(n.origins["counted"] for n in parts).tolist() == whole.origins["counted"].tolist()
    assert sum(n.length_um for n in parts) == pytest.approx(whole.length_um)


def test_only_the_green_end_counts():
    origins = [(0, 0.3, x) for x in (-0.1, 0, 4, 10, 10.1)]
    assert dendrites.per_length(LINE, origins).origins["counted"].tolist() == [0, 1, 1, 0, 0]


def test_a_branched_spine_is_one_origin_with_several_synapses():
    result = straight(
        10,
        4,
        types=["spine/branched", "spine/thin", "filopodium", "shaft synapse/symmetric"],
        synapses=pd.DataFrame({"asymmetric": [2, 1, 0, 0]}),
    )
    found = result.by_type["count"]
    assert found[["origins", "spine", "filopodium", "shaft synapse"]].tolist() == [4, 2, 1, 1]
    assert found[["synapses", "synapses/asymmetric", "synapses/symmetric"]].tolist() == [4, 3, 1]


@pytest.mark.parametrize("cell", ["two", "1?", 0.5, -1, np.inf])
def test_a_number_of_synapses_is_whole_or_empty(cell):
    synapses = pd.DataFrame({"asymmetric": ["2", None, "", True]})
    assert straight(10, 4, synapses=synapses).by_type["count"]["synapses"] == 3
    synapses.iloc[2, 0] = cell
    with pytest.raises(StereologyError, match=r"Origin 3 .* asymmetric synapses. Give a whole"):
        straight(10, 4, synapses=synapses)


@pytest.mark.parametrize("scatter", [0, 0.3])
def test_pooled_intervals_cover_the_truth(scatter):
    rng = np.random.default_rng(0)
    each = [straight(10, n) for n in range(90)]
    rates = 25 * (rng.gamma(scatter**-2, scatter**2, (100, 6)) if scatter else np.ones((100, 6)))
    intervals = [dendrites.pool(each[n] for n in row).interval for row in rng.poisson(rates)]
    # 95% less two standard errors of 100 repeats.
    assert np.mean([low < 2.5 < high for low, high in intervals]) >= 0.91


@pytest.mark.parametrize("spacing", [(0.05, 0.005, 0.005), (0.3, 0.03, 0.03), (1, 0.1, 0.1)])
def test_smoothing_removes_the_zigzag_of_voxels(spacing):
    angle = np.linspace(0, 4, 4000)
    helix = np.column_stack([2 * angle, 5 * np.sin(angle), 5 * np.cos(angle)])
    voxels = np.rint(helix / spacing) * spacing
    assert path_length(voxels) > 1.15 * path_length(helix)
    smooth = dendrites.smooth_path(voxels, spacing=spacing)
    assert path_length(smooth) == pytest.approx(path_length(helix), rel=0.01)


def test_real_tracings_lose_their_jitter_and_keep_their_spines(data):
    folder = data / "dendrites/mapmanager"
    tracing, spines = (pd.read_csv(folder / name) for name in ("tracing.csv", "spines.csv"))
    for row in pd.read_csv(folder / "segments.csv").itertuples():
        own = (t[t["segment"] == row.segment][["z_um", "y_um", "x_um"]] for t in (tracing, spines))
        line = dendrites.smooth_path(next(own), spacing=(1, 0.12, 0.12))
        result = dendrites.per_length(line, next(own))
        # The source ignores z, but follows the pixels' steps in the plane.
        assert result.length_um == pytest.approx(row.source_length_um, rel=0.06)
        assert result.count >= row.source_spines - 1


def test_bad_input_names_the_item():
    with pytest.raises(StereologyError, match="path of d7 has only one point"):
        dendrites.per_length([(1, 1, 1), (1, 1, 1)], [], name="d7")
    with pytest.raises(StereologyError, match="Point 2 of the origins"):
        dendrites.per_length(LINE, [(0, 0, 1), (0, np.nan, 1)])
    with pytest.raises(StereologyError, match="leaves the path"):
        dendrites.per_length(LINE, [], stop_um=12)
    with pytest.raises(StereologyError, match="no length"):
        dendrites.per_length(LINE, [], start_um=5, stop_um=5)
    far = dendrites.per_length(LINE, [(0, 0, 1), (0, 20, 5)], name="d7")
    assert far.count == 1
    assert "Origin 2 (20 µm) of d7" in far.warnings[0]
    assert dendrites.per_length(LINE, []).interval == pytest.approx((0, 0.3689), abs=1e-4)
