import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from scipy import ndimage
from shapes import seeds

from napari_stereology import StereologyError, io
from napari_stereology.alignment import Alignment, fit_pairs, nudge, prepare
from napari_stereology.samples._unaligned import distort

SHAPE = (120, 160)
STACK = np.random.default_rng(0).integers(1, 255, (4, *SHAPE), np.uint8)
PLAIN = Alignment.unaligned(STACK)
POINTS = np.random.default_rng(1).uniform(20, 100, (9, 2))


def bent(seed, degrees=180):
    return distort(STACK, seed=seed, degrees=degrees, shift_px=6, bend_px=1)[1]


@given(seeds)
def test_to_aligned_inverts_to_source(seed):
    fit = bent(seed)
    np.testing.assert_allclose(fit.to_aligned(2, fit.to_source(2, POINTS)), POINTS, atol=1e-6)


@pytest.mark.parametrize("labels", [False, True])
def test_rendering_agrees_with_scipy(labels):
    fit, stack = bent(0), STACK.astype(np.float32)
    source = fit.to_source(1, np.indices(SHAPE).reshape(2, -1).T)
    expected = ndimage.map_coordinates(stack[1], source.T, order=int(not labels), mode="nearest")
    expected *= np.all((source >= -0.5) & (source < np.subtract(SHAPE, 0.5)), axis=1)
    np.testing.assert_allclose(fit.apply(stack, labels=labels)[1].ravel(), expected, atol=1e-3)
    np.testing.assert_array_equal(PLAIN.apply(STACK, labels=labels), STACK)


def test_labels_and_points_stay_together_through_a_realignment():
    first, second = bent(1), bent(2)
    labels = np.zeros(STACK.shape, np.uint64)
    labels[2, 55:66, 70:81] = 2**63 + 1
    traced, point = np.asarray(first.apply(labels, labels=True)), first.carry_points([(2, 60, 75)])
    carried = np.asarray(second.apply(traced, labels=True, drawn_on=first))
    assert set(np.unique(carried).tolist()) == {0, 2**63 + 1}
    expected = second.carry_points([(2, 60, 75)])
    np.testing.assert_allclose(second.carry_points(point, drawn_on=first), expected)
    np.testing.assert_allclose(np.argwhere(carried).mean(axis=0), expected[0], atol=0.3)


def test_the_common_frame_lies_inside_every_section():
    fit = bent(3, degrees=10)
    inside = np.all(np.asarray(fit.apply(STACK)) > 0, axis=0)
    frame = inside[fit.common_frame(STACK)]
    assert frame.all()
    assert frame.size > 0.7 * inside.sum()


@pytest.mark.parametrize(
    ("move", "top_right"),
    [("down", (4, 0)), ("right", (0, 4)), ("rotate", (4, 4)), ("scale", (-4, 4)),
     ("skew_x", (0, -4)), ("squeeze_top", (0, -4)), ("squeeze_left", (0, 0))],
)  # fmt: skip
def test_moves_go_the_way_that_they_say(move, top_right):
    square = Alignment.unaligned(np.zeros((1, 400, 400)))
    moved = square.corrected(0, nudge(move, 4, (400, 400))).to_aligned(0, (0, 399))[0]
    assert moved - (0, 399) == pytest.approx(top_right, abs=0.2)


def test_a_correction_carries_on_to_the_next_lock():
    locked = PLAIN.with_lock(3)
    moved = locked.corrected(1, nudge("right", 5, SHAPE), onward=True)
    assert [moved.to_aligned(z, (0, 0))[0, 1] for z in range(4)] == pytest.approx([0, 5, 5, 0])
    with pytest.raises(StereologyError, match="locked"):
        locked.corrected(3, nudge("right", 5, SHAPE))
    with pytest.raises(StereologyError, match="locked"):
        locked.with_transform(3 - len(locked), moved.transform(1))


@pytest.mark.parametrize("mode", ["absolute", "incremental"])
def test_pairs_recover_a_transform_and_show_a_slip(mode):
    truth, start = bent(4), PLAIN.corrected(1, nudge("rotate", 9, SHAPE))
    points = start.to_aligned(1, truth.to_source(1, POINTS))
    fitted = fit_pairs(start, 1, points, POINTS, mode=mode)
    np.testing.assert_allclose(fitted.alignment.transforms[1], truth.transforms[1], atol=1e-6)
    points[4] += 12
    assert fit_pairs(start, 1, points, POINTS, model="affine").residuals_px.argmax() == 4


def test_only_incremental_mode_keeps_earlier_bends():
    start = bent(5)
    for mode, is_bent in (("absolute", False), ("incremental", True)):
        fitted = fit_pairs(start, 1, POINTS[:3], POINTS[:3] + 2, model="affine", mode=mode)
        assert (np.abs(fitted.alignment.transforms[1, :, 3:]).max() > 1e-6) == is_bent


@pytest.mark.parametrize(
    ("points", "model", "why"),
    [
        (POINTS[:1], "translation", "too few"),
        (POINTS[:4], "affine", "too few"),
        (np.outer(range(8), (9, 7)), "rigid", "collinear"),
    ],
)
def test_poor_pairs_fall_back_and_say_so(points, model, why):
    fitted = fit_pairs(PLAIN, 1, points, points + 3)
    assert fitted.model == model
    assert why in fitted.warnings[0]


def test_unusable_pairs_are_refused():
    with pytest.raises(StereologyError, match="9 points on the section and 8"):
        fit_pairs(PLAIN, 1, POINTS, POINTS[:8])
    with pytest.raises(StereologyError, match="fold"):
        fit_pairs(PLAIN, 1, np.column_stack([POINTS[:, 0], abs(POINTS[:, 1] - 60)]), POINTS)


def test_preparing_keeps_positions_and_volume():
    spacing, image = np.array((0.05, 0.004, 0.006)), np.zeros((6, 120, 160), np.float32)
    image[3, 50:70, 60:90] = 1
    made = prepare(
        image, spacing=spacing, start=(2, 11, 20), stop=(5, 100, 141), scale=0.4, blur_um=0.01
    )
    data = np.asarray(made.data)
    assert data.size * np.prod(made.spacing) == pytest.approx(3 * 89 * 121 * spacing.prod())
    assert data.sum() * np.prod(made.spacing) == pytest.approx(600 * spacing.prod(), rel=1e-3)
    centre_um = np.multiply(ndimage.center_of_mass(data), made.spacing) + made.offset_um
    assert centre_um == pytest.approx((3, 59.5, 74.5) * spacing, abs=1e-4)


def test_transforms_save_and_load(tmp_path):
    fit = bent(6).with_lock(2)
    io.write_alignment(path := tmp_path / "a.json", fit)
    loaded = io.read_alignment(path)
    np.testing.assert_array_equal(loaded.transforms, fit.transforms)
    assert (loaded.locked, loaded.source_shapes) == ({2}, fit.source_shapes)
    with pytest.raises(StereologyError, match="4 sections of 120×160"):
        loaded.apply(STACK[:3])
    text = path.read_text()
    for broken, message in (
        (json.dumps(json.loads(text) | {"version": 3}), "newer"),
        (text[:200], "truncated"),
        ("[]", "not a file of transforms"),
    ):
        path.write_text(broken)
        with pytest.raises(StereologyError, match=message):
            io.read_alignment(path)


def test_transforms_of_format_1_still_open():
    fit = io.read_alignment(Path(__file__).parent / "transforms_v1.json")
    assert fit.to_source(1, (10, 20)).tolist() == [[pytest.approx(13.2), pytest.approx(16.4)]]
    assert (fit.locked, fit.reasons, fit.shape) == ({0}, {1: "poor match"}, (120, 160))


def test_transforms_of_format_2_still_open():
    fit = io.read_alignment(Path(__file__).parent / "transforms_v2.json")
    assert (fit.sources, fit.reasons, fit.even_brightness) == ((2, -1, 0), {1: "lost"}, True)
    assert fit.to_source(2, [(10, 20), (10, 120)]).tolist() == [[10, 20], [12, 115]]
