import json

import crops
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import ndimage

from napari_stereology import StereologyError, io
from napari_stereology.alignment import _transform as tf
from napari_stereology.alignment import align, flip_section, without_fold
from napari_stereology.alignment._fold import filled
from napari_stereology.samples._unaligned import distort


@pytest.fixture(scope="module")
def real_pair(data):
    return [np.array(Image.open(data / f"em/pairs/DOLW7_{n}.png")) for n in (0, 1, "m")]


@pytest.fixture(scope="module")
def real_fit(real_pair):
    return align(real_pair[:2], frame="all")


def misses_px(data, fit, to_raw=lambda points: points):
    matches = pd.read_csv(data / "em/pairs/DOLW7_matches.csv")
    found = fit.to_source(0, fit.to_aligned(1, to_raw(matches[["y1", "x1"]])))
    squares = ((found - matches[["y0", "x0"]]) ** 2).sum(axis=1)
    return np.sqrt(squares.groupby(matches["side"]).mean())


def test_both_sides_of_a_real_fold(data, real_pair, real_fit):
    theirs, ours = real_pair[2] > 0, filled(real_fit.folds[1].outline, real_pair[2].shape)
    iou, misses = (theirs & ours).sum() / (theirs | ours).sum(), misses_px(data, real_fit)
    print(f"IoU {iou:.2f}", misses)
    assert real_fit.reasons == {1: "folded or torn"}
    assert misses.max() < 5
    assert iou > 0.5


@pytest.mark.slow
def test_the_real_fold_turned_and_in_either_order(data, real_pair):
    (turned,), truth = distort(real_pair[1][None], seed=104, strain=0, bend_px=0)
    fit = align([real_pair[0], turned])
    assert misses_px(data, fit, lambda points: truth.to_source(0, points))["right"] < 5
    assert (fit.suspect, list(align([turned, real_pair[0]]).folds)) == ([1], [0])


def test_points_and_labels_follow_both_ways_and_keep_their_area(real_pair, real_fit):
    clear = ndimage.distance_transform_edt(real_pair[2] == 0) > 40
    points = np.array([p for p in tf.grid((1000, 1000), 9).round() if clear[tuple(p.astype(int))]])
    labels = np.zeros((2, 1000, 1000), np.uint8)
    for label, (y, x) in enumerate(points.astype(int), 1):
        labels[1, y - 10 : y + 11, x - 10 : x + 11] = label
    aligned, there = np.asarray(real_fit.apply(labels, labels=True)), real_fit.to_aligned(1, points)
    np.testing.assert_allclose(real_fit.to_source(1, there), points, atol=0.01)
    assert aligned[1][tuple(there.round().astype(int).T)].tolist() == [*range(1, len(points) + 1)]
    areas = np.bincount(aligned.ravel())[1:] / 21**2
    for side in (points[:, 1] < 400, points[:, 1] > 600):
        assert areas[side].mean() == pytest.approx(1, abs=0.04)
    back = np.asarray(real_fit.unaligned(labels).apply(aligned, labels=True, drawn_on=real_fit))
    assert np.mean(back[labels > 0] == labels[labels > 0]) > 0.95


@pytest.mark.parametrize(("seed", "dark"), [(11, True), (12, False)])
def test_a_fold_of_18_pixels(vnc, seed, dark):
    stack = vnc[0][4:9].copy()
    plain = align(stack)
    stack[2], is_moved, move = crops.folded(stack[2], 18, np.random.default_rng(seed), dark)
    fit = align(stack)
    assert fit.reasons == {2: "folded or torn"}
    seam = ndimage.binary_dilation(is_moved) & ~is_moved
    distance = ndimage.distance_transform_edt(~seam)
    outline = filled(fit.folds[2].outline, seam.shape)
    assert np.median(distance[outline]) < (18 if dark else 30)
    points = np.argwhere(distance[::40, ::40] > 60) * 40.0
    was = points + is_moved[tuple(points.astype(int).T)][:, None] * move
    ours, right = (
        fit.to_source(1, fit.to_aligned(2, points)),
        plain.to_source(1, plain.to_aligned(2, was)),
    )
    assert np.sqrt(((ours - right) ** 2).sum(axis=1).mean()) < 5
    assert align(stack, unfold=False).reasons == fit.reasons


def test_a_fold_that_a_bend_nearly_mimics_is_flagged(vnc):
    stack = vnc[0][3:6].copy()
    stack[1] = crops.folded(stack[1], 18, np.random.default_rng(33))[0]
    assert align(stack).reasons == {1: "folded or torn"}


@pytest.mark.parametrize(("seed", "dark"), [(4, True), (5, False)])
def test_a_fold_across_myelin_is_outlined_without_it(data, seed, dark):
    stack = io.read_stack(data / "em/cortex/cortex_raw.tif").data[seed : seed + 3]
    stack = np.array(stack)
    stack[1], is_moved, _ = crops.folded(stack[1], 18, np.random.default_rng(seed), dark)
    fit = align(stack)
    assert fit.reasons == {1: "folded or torn"}
    distance = ndimage.distance_transform_edt(is_moved | ~ndimage.binary_dilation(is_moved))
    assert np.median(distance[filled(fit.folds[1].outline, is_moved.shape)]) < 8


@pytest.mark.slow
def test_a_folded_section_that_lies_face_down(data, real_pair, real_fit):
    pair = [real_pair[0], real_pair[1][:, ::-1]]
    fit = align(pair, earlier=flip_section(real_fit.unaligned(pair), 1))
    assert misses_px(data, fit, lambda points: points * [1, -1] + [0, 999]).max() < 5


def test_two_folded_sections_in_a_row(vnc):
    stack = vnc[0][:7, ::2, ::2].copy()
    for section in (stack[3], stack[4].T):
        section[:, 256:-20], section[:, -20:], section[:, 252:260] = section[:, 276:].copy(), 0, 20
    fit = align(stack)
    assert fit.suspect == sorted(fit.folds) == [3, 4]


def test_folds_are_saved(real_pair, real_fit, tmp_path):
    io.write_alignment(path := tmp_path / "a.json", real_fit)
    again = io.read_alignment(path)
    assert again.identity == real_fit.identity
    np.testing.assert_array_equal(again.fold_mask(), real_fit.fold_mask())
    assert np.asarray(again.fold_mask()[1]).mean() > 0.1
    assert not np.asarray(without_fold(again, 1).fold_mask()).any()
    saved = json.loads(path.read_text())
    saved["sections"][1]["fold"]["fields"][0].pop()
    path.write_text(json.dumps(saved))
    with pytest.raises(StereologyError, match=r"a\.json"):
        io.read_alignment(path)
