"""What real series do to an alignment: curtains, slants, small overlaps, noise and twins."""

import json
from dataclasses import replace
from io import BytesIO

import crops
import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from napari_stereology import StereologyError, counting
from napari_stereology._blocks.borders import rows_without_bar
from napari_stereology.alignment import Alignment, align, drop_section
from napari_stereology.samples._unaligned import distort


@pytest.fixture(scope="module")
def epfl(data):
    return tifffile.imread(data / "em/epfl/ca1_5x5x20nm.tif")


@pytest.fixture(scope="module")
def cortex(data):
    return tifffile.imread(data / "em/cortex/cortex_raw.tif")


def shifts(fit):
    return fit.transforms[:, :, 0] - fit.transforms[0, :, 0]


def test_the_frame_holds_all_tissue_or_warns(vnc):
    raw = np.stack([vnc[0][z, 20 * z : 20 * z + 512, 15 * z : 15 * z + 512] for z in range(8)])
    marks = np.zeros(raw.shape, np.uint8)
    marks[:, 2:8, 2:8] = marks[:, -8:-2, -8:-2] = 1
    first, whole = align(raw), align(raw, frame="all")
    assert first.cut_off.mean() == pytest.approx(0.22, abs=0.04)
    assert any("The frame cuts off" in warning for warning in first.warnings)
    assert not any("cuts off" in warning for warning in whole.warnings)
    for section in np.asarray(whole.apply(marks, labels=True)):
        assert ndimage.label(section)[1] == 2


def test_curtains_are_ignored_and_removed(epfl):
    rng, corners = np.random.default_rng(0), np.cumsum([(0, 0)] + [(1, 2), (0, -1), (2, 2)] * 4, 0)
    clean = np.stack([epfl[z, y : y + 400, x : x + 400] for z, (y, x) in enumerate(corners)])
    stripes = ndimage.gaussian_filter1d(rng.normal(size=400), 2)
    striped = clean + (stripes * clean.std() / stripes.std()).astype(np.float32)
    plain, fit = (align(n, model="translation", drift=True) for n in (clean, striped))
    assert np.abs(shifts(fit) - shifts(plain)).max() < 2
    assert fit.quality.mean() < plain.quality.mean() + 0.02
    middle = np.s_[6, 30:-30, 30:-30]
    left = replace(fit, remove_curtains=True).apply(striped)[middle] - fit.apply(clean)[middle]
    assert np.std(np.asarray(left)) < 0.5 * clean.std()


@pytest.mark.parametrize("slope", [0.04, -0.15])
def test_curtains_that_lean_are_ignored(epfl, slope):
    clean = np.stack([epfl[z, :256, 3 * z : 3 * z + 256] for z in range(3)])
    stripes = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=400), 2)
    y, x = np.indices(clean.shape[1:])
    leaning = np.interp(x + slope * y + 60, range(400), stripes * clean.std() / stripes.std())
    plain, fit = (align(n, model="translation") for n in (clean, clean + leaning))
    assert np.abs(shifts(fit) - shifts(plain)).max() < 1


def test_any_pattern_that_stays_fixed_is_ignored(epfl):
    clean = np.stack([epfl[z, z : z + 200, 2 * z : 2 * z + 200] for z in range(12)])
    blots = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(200, 200)), 2)
    marked = clean + blots * clean.std() / blots.std()
    plain, fit = (align(n, model="translation", drift=True) for n in (clean, marked))
    assert np.abs(shifts(plain)).max() > 20
    assert np.abs(shifts(fit) - shifts(plain)).max() < 3
    assert "left out of the matching" in fit.remarks[0]
    assert "pattern" not in " ".join(plain.remarks)
    # Tissue that runs straight through is all that there is to match.
    fibres = epfl[0, :200, :200] + np.random.default_rng(2).normal(0, 9, (8, 200, 200))
    still = align(fibres, model="translation")
    assert np.abs(shifts(still)).max() < 0.2
    assert "it hides drift" in still.remarks[0]


def test_tiles_that_overlap_by_a_quarter(data):
    tiles = [np.array(Image.open(data / f"em/drift/{name}.png")) for name in ("A1_11", "B1_2")]
    matches, fit = pd.read_csv(data / "em/drift/tile_matches.csv"), align(tiles)
    found = fit.to_source(1, fit.to_aligned(0, matches[["y_A1_11", "x_A1_11"]]))
    rms = np.sqrt(((found - matches[["y_B1_2", "x_B1_2"]]) ** 2).sum(axis=1).mean())
    print(f"tiles: {rms:.1f} px")
    assert rms < 10
    assert fit.suspect == []


def verdicts(pairs):
    rows = []
    for overlap, first, second, truth in pairs:
        try:
            fit = align([first, second])
        except StereologyError:
            rows.append((overlap, truth is not None, np.inf, "refused"))
            continue
        error = crops.error_px(
            lambda p, f=fit: f.to_source(1, f.to_aligned(0, p)), truth, first.shape
        )
        rows.append((overlap, truth is not None, error, ", ".join(fit.reasons.values())))
    return pd.DataFrame(rows, columns=["overlap", "related", "error_px", "flag"])


@pytest.mark.slow
def test_wrong_fits_are_flagged_and_right_ones_are_not(data):
    found = verdicts(crops.pairs(data, 150, seed=2028))
    is_right, is_flagged = found["error_px"] <= 10, found["flag"] != ""
    print(found.groupby(["related", is_right, "flag"]).size(), found[~is_right & ~is_flagged])
    assert is_flagged[~is_right].all()
    assert is_flagged[is_right].mean() < 0.1
    assert is_right[found["related"]].mean() > 0.8
    assert not found["flag"][is_right].str.contains("folded").any()


@pytest.mark.parametrize("overlap", [0.2, 0.28, 0.36])
def test_a_small_overlap_is_no_fold(epfl, overlap):
    first, second, truth = crops.pair(
        epfl, 256, Alignment.unaligned(epfl), overlap, np.random.default_rng(round(100 * overlap))
    )
    (found,) = verdicts([(overlap, first, second, truth)]).itertuples()
    assert (found.flag, found.error_px < 10) == ("", True)


def test_jitter_is_removed_and_a_slant_is_not_sheared(data):
    stack, spacing = tifffile.imread(data / "em/flyem/test_raw.tif"), (1, 1, 1)
    jitter = np.random.default_rng(0).integers(0, 7, (len(stack), 2))
    slant = np.arange(len(stack)) // 4
    raw = np.stack(
        [
            n[y : y + 92, x + s : x + s + 180]
            for n, (y, x), s in zip(stack, jitter, slant, strict=True)
        ]
    )
    fit, straightened = (align(raw, model="translation", drift=drift) for drift in (False, True))
    print(f"shear {fit.shear_degrees(spacing):.1f} and {straightened.shear_degrees(spacing):.1f}")
    assert fit.shear_degrees(spacing) < 2 < 8 < straightened.shear_degrees(spacing)
    assert np.diff(shifts(fit) + jitter, axis=0).std() < 0.6
    assert "was left" in fit.warnings[-1]
    assert "sheared" in straightened.warnings[-1]


@pytest.mark.slow
def test_real_drift_is_removed_on_request(data):
    raw = tifffile.imread(data / "em/drift/fibsem.tif")
    fit = align(raw, model="translation", drift=True, frame="all")
    aligned = np.asarray(fit.apply(raw))[(slice(None), *fit.common_frame())]
    again = align(aligned, model="translation", drift=True)
    assert np.abs(shifts(again)).max() < 0.15 * np.abs(shifts(fit)).max()
    assert fit.suspect == []


def test_noise_does_not_change_areas(cortex):
    noisy = cortex + np.random.default_rng(0).normal(0, cortex.std(), cortex.shape)
    fit = align(noisy[:, :384, :384].astype(np.float32))
    print(f"area of one section: {np.abs(fit.area_change).max():.1%}", fit.reasons)
    assert np.abs(fit.area_change).max() < 0.04


def test_one_section_that_changes_area_is_named(vnc):
    stack = vnc[0][:8, :512, :512].copy()
    stack[4] = ndimage.zoom(stack[4], 1.04, order=1)[:512, :512]
    assert any("over 4% in these sections: 4 (-" in text for text in align(stack).warnings)


def test_a_section_that_was_imaged_twice(vnc):
    twice = vnc[0][[0, 1, 2, 3, 3, 4, 5], :600, :600]
    noisy = twice + np.random.default_rng(0).normal(0, 15, twice.shape)
    fit = align(distort(noisy.clip(1, 255).astype(np.uint8), seed=1)[0])
    assert fit.reasons == {4: "imaged twice"}
    assert any("adds volume" in warning for warning in fit.warnings)
    assert drop_section(fit, 4).sources == (0, 1, 2, 3, 5, 6)


def test_twins_among_thin_noisy_slices_and_in_a_stack_of_two(data):
    slices = tifffile.imread(data / "em/epfl/ca1_10nm.tif", key=range(50, 58))[:, :256, :256]
    for order, flagged in (([0, 1, 2, 3, 3, 4, 5, 6, 7], [4]), ([2, 2], [1]), ([2, 3], [])):
        noisy = np.random.default_rng(0).normal(slices[order], slices.std()).astype(np.float32)
        assert align(noisy, model="translation").reasons == dict.fromkeys(flagged, "imaged twice")


@pytest.mark.parametrize("quality", [75, 90])
@pytest.mark.parametrize("is_black", [False, True])
def test_a_data_bar_is_found_in_a_jpeg(data, vnc, is_black, quality):
    section = tifffile.imread(data.parent / "cases/zeiss-data-bar/test_tiff_Zeiss_SEM_1k.tif")
    for bar in (section[692:], section[:0]):
        picture, file = np.vstack([vnc[0][0, :692], ~bar if is_black else bar]), BytesIO()
        Image.fromarray(picture).save(file, "jpeg", quality=quality)
        found = rows_without_bar(np.array(Image.open(file)))
        assert (found.start, found.stop) == pytest.approx((0, 692), abs=4)


def test_a_sparse_mask(data):
    case = data.parent / "cases/sparse-mask-alignment"
    expected = json.loads((case / "expected.json").read_text())["shift_yx"]
    for model in ("translation", "quadratic"):
        fit = align(tifffile.imread(case / "pair.tif"), model=model)
        middle = np.divide(fit.shape, 2)
        moved = fit.to_source(1, fit.to_aligned(0, middle))[0] - middle
        assert moved == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize("is_black", [False, True])
def test_a_data_bar_is_no_tissue(data, is_black):
    section = tifffile.imread(data.parent / "cases/zeiss-data-bar/test_tiff_Zeiss_SEM_1k.tif")
    section = ~section if is_black else section
    spacing = (0.05, 0.01, 0.01)
    tissue = counting.tissue_box(np.stack([section] * 3), spacing=spacing)
    assert tissue.stop[1] - tissue.start[1] == pytest.approx(6.915, abs=0.006)
    moved = np.vstack([np.roll(section[:692], (9, 14), (0, 1)), section[692:]])
    fit = align([section, moved], model="translation")
    assert shifts(fit)[1] == pytest.approx((9, 14), abs=0.2)
    assert not np.asarray(fit.apply([section, moved]))[:, 693:].any()
