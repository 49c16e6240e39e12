import dask.array as da
import numpy as np
import pandas as pd
import pytest
from boutons.scores import (
    AXONS,
    PROJECTIONS,
    SPACING,
    ZYX,
    against_truth,
    paired,
    projection_score,
    real_axon,
    weight_errors,
)

from napari_stereology import StereologyError, boutons, samples
from napari_stereology.boutons._filters import responses
from napari_stereology.boutons._peaks import fit_peaks
from napari_stereology.boutons._volume import Volume
from napari_stereology.samples._time_lapse import fluorescence, rough_trace


@pytest.fixture(scope="module")
def tissue():
    return samples.time_lapse(seed=1, times=1, alpha=0)


@pytest.fixture(scope="module")
def axon(tissue):
    return boutons.detect(tissue.image[0], tissue.traces[0], spacing=SPACING)


def clear(axon):
    return axon.boutons.query("weight > 2.5")


@pytest.mark.parametrize("name", AXONS)
def test_agrees_with_the_reference_program_and_the_labels(data, name):
    folder = data / "boutons"
    found = boutons.detect(*real_axon(folder, name), spacing=SPACING).boutons
    errors = weight_errors(pd.read_csv(folder / f"{name}_reference.csv").query("weight > 3"), found)
    assert errors.max() < 0.2
    assert np.median(errors) < 0.1
    if name in AXONS[:4]:
        labels = pd.read_csv(folder / f"{name}_labels.csv")
        assert len(paired(labels, found.query("weight > 2"), 1.5)[0]) == len(labels)


@pytest.mark.parametrize(("offset", "least", "most"), [(0, 38, 5), ("auto", 43, 8)])
def test_the_score_on_axons_that_guided_nothing(data, offset, least, most):
    folder = data / "boutons" / "projections"
    labels, found, extras = np.sum(
        [projection_score(folder, n, offset) for n in PROJECTIONS], axis=0
    )
    assert labels == 48
    assert found >= least
    assert extras <= most


def test_filters_give_the_reference_profiles(data):
    image, _ = real_axon(data / "boutons", "simulated")
    wanted = pd.read_csv(data / "boutons" / "simulated_profile.csv")
    on_voxels = np.round(wanted[ZYX].to_numpy() / SPACING) * SPACING
    log, gaussian, _ = responses(Volume(image, SPACING), on_voxels)
    np.testing.assert_allclose(log / log.mean(), wanted["log"], atol=0.005)
    np.testing.assert_allclose(gaussian / gaussian.mean(), wanted["gaussian"], atol=0.005)


def test_peaks_of_a_long_profile_are_each_found_once():
    along, centres = np.arange(0, 240, 0.065), np.arange(4, 238, 4.0)
    heights = 1.5 + np.sin(centres)
    profile = 0.6 + (heights * np.exp(-0.5 * ((along[:, None] - centres) / 0.5) ** 2)).sum(axis=1)
    peaks = fit_peaks(profile, profile, 0.065)
    np.testing.assert_allclose(peaks.foreground[:, :2], np.c_[heights, centres], atol=0.05)
    assert peaks.shaft.mean() == pytest.approx(0.6, rel=0.03)


def test_simulated_boutons_are_found_and_weighed(tissue):
    found = [boutons.detect(tissue.image[0], trace, spacing=SPACING) for trace in tissue.traces]
    f1, r = against_truth(
        (tissue.boutons.query(f"axon == {n}"), found[n].boutons) for n in range(3)
    )
    assert f1 >= 0.95
    assert r >= 0.93
    total = boutons.density(found)
    assert total.count == pytest.approx((tissue.boutons["brightness"] > 1.5).sum(), abs=1.5)
    assert total.interval[0] < total.density_per_um < total.interval[1]


def test_weights_depend_on_neither_brightness_nor_the_rough_trace(tissue, axon):
    lazy = da.from_array(3 * tissue.image[0], chunks=(1, -1, -1))
    brighter = boutons.detect(lazy, tissue.traces[0], spacing=SPACING)
    assert weight_errors(clear(axon), brighter.boutons).max() < 0.02
    rough = rough_trace(axon.profile.nodes_um, 3, 63, np.random.default_rng(0))
    clicked = boutons.trace(tissue.image[0], tissue.traces[0][[0, -1]], spacing=SPACING)
    for trace in (rough[::-1], clicked):
        again = boutons.detect(tissue.image[0], trace, spacing=SPACING)
        assert weight_errors(clear(axon), again.boutons).max() < 0.05


@pytest.mark.parametrize("spacing", [(1.0, 0.15, 0.15), (0.4, 0.1, 0.1), (1.2, 0.35, 0.3)])
def test_filters_are_sized_in_micrometres(spacing):
    line, centres = np.array([(8, 6, -5), (8, 7, 35)]), np.array([(8, 6.4, 11), (8, 6.65, 21)])

    def weighed(spacing):
        shape = np.round(np.divide((16, 12, 30), spacing)).astype(int)
        image = fluorescence([line], centres, np.array([3, 6]), shape, spacing)
        return boutons.detect(image, [(8.5, 6, 2), (7.5, 7, 28)], spacing=spacing)

    found = weighed(spacing)
    np.testing.assert_allclose(clear(found)[ZYX], centres, atol=0.1)
    assert weight_errors(clear(weighed(SPACING)), found.boutons).max() < 0.05
    assert found.length_um == pytest.approx(26, abs=0.3)


def test_an_offset_is_noticed_and_subtracted(tissue, axon):
    image, trace = tissue.image[0] + 25.0, tissue.traces[0]
    lowered, mended = (boutons.detect(image, trace, spacing=SPACING, offset=o) for o in (0, "auto"))
    assert axon.warnings == mended.warnings == ()
    assert "detector offset" in lowered.warnings[0]
    assert mended.profile.offset == pytest.approx(26, abs=0.3)
    rise = mended.boutons["weight"].max() / lowered.boutons["weight"].max() - 1
    assert rise == pytest.approx(lowered.offset_effect, rel=0.25)
    assert weight_errors(clear(axon), mended.boutons).max() < 0.05


def test_edits(axon):
    at_um = clear(axon)["position_um"].iloc[2]
    without = boutons.weigh(axon.profile, exclude=[(at_um + 1.5, at_um - 1.5)])
    assert without.length_um == pytest.approx(axon.length_um - 3, abs=0.1)
    assert len(clear(without)) == len(clear(axon)) - 1
    assert len(boutons.weigh(axon.profile, remove=[at_um]).boutons) == len(axon.boutons) - 1
    twice = boutons.weigh(axon.profile, add=[at_um + 0.1])
    assert clear(twice)["origin"].tolist().index("by hand") == 2
    assert len(twice.boutons) == len(axon.boutons)
    with pytest.raises(StereologyError, match="Exclude less"):
        boutons.weigh(axon.profile, exclude=[(1, 1000)])


def test_doubtful_stacks_get_a_warning(tissue):
    image, trace = tissue.image[0].copy(), tissue.traces[0]
    clipped = boutons.detect(np.minimum(image, 255), trace, spacing=SPACING)
    assert "Saturated" in clipped.warnings[0]
    image[:, :, 100:130] = 1
    assert "leave the axon" in boutons.detect(image, trace, spacing=SPACING).warnings[-1]


def test_bad_input_is_named(tissue):
    image, trace = tissue.image[0], tissue.traces[0]
    for words, stack, line in (
        ("outside the image", image, trace * 4),
        ("too short", image, trace[:2]),
        ("finite", image, trace * np.nan),
        ("blank", 0 * image, trace),
        ("blank", np.full(image.shape, np.nan), trace),
        ("blank", np.random.default_rng(0).poisson(3, image.shape), trace),
        ("blank", np.random.default_rng(0).poisson(3, image.shape[1:]), trace),
        ("saturated", np.minimum(image, 30), trace),
        ("one channel", np.stack([image, image]), trace),
        ("one channel", np.dstack([image[12]] * 3), trace),
    ):
        with pytest.raises(StereologyError, match=words):
            boutons.detect(stack, line, spacing=SPACING)
    with pytest.raises(StereologyError, match="voxel size"):
        boutons.detect(image, trace, spacing=None)
