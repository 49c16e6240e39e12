import tracemalloc

import numpy as np
import pytest
from scipy import ndimage

from napari_stereology import StereologyError
from napari_stereology._blocks.lazy import lazy_sections
from napari_stereology.alignment import Alignment, align, nudge
from napari_stereology.alignment import _transform as tf
from napari_stereology.alignment._chain import Link, solve_chain
from napari_stereology.samples._unaligned import distort


def texture(seed=0, shape=(256, 256)):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 2.5)
    return (128 + 40 * noise / noise.std()).clip(1, 255).astype(np.uint8)


def disagreement(fit, truth, expected, a, b):
    """RMS pixels between two ways from section a to b, over the middle 70% of the tissue."""
    points = tf.grid(np.multiply(truth.shape, 0.7), 9) + np.multiply(truth.shape, 0.15)
    raw = fit.to_source(b, fit.to_aligned(a, truth.to_source(a, points)))
    misses = truth.to_aligned(b, raw) - expected.to_source(b, expected.to_aligned(a, points))
    return np.sqrt((misses**2).sum(axis=1).mean())


@pytest.fixture(scope="module")
def undistorted(vnc):
    return align(vnc[0])


@pytest.mark.parametrize("seed", [101, pytest.param(102, marks=pytest.mark.slow)])
def test_real_sections_at_any_angle(vnc, undistorted, seed):
    image, truth = distort(vnc[0], seed=seed)
    fit = align(image)
    errors = [disagreement(fit, truth, undistorted, z, z + 1) for z in range(19)]
    drift = 19 * np.polyfit(range(20), fit.area_change, 1)[0]
    print(f"median {np.median(errors):.2f}, worst {max(errors):.2f} px;", end=" ")
    print(f"area {fit.area_change.mean():.2%}, drift {drift:.2%}")
    assert np.median(errors) <= 1
    assert max(errors) <= 3
    assert abs(fit.area_change.mean()) < 0.01
    assert abs(drift) < 0.01
    assert fit.suspect == []


def test_bad_real_sections_are_flagged_and_bridged(vnc, undistorted):
    stack = vnc[0].copy()
    stack[3, :, 700:] = np.roll(stack[3, :, 700:], 60, axis=0)
    stack[7, 400:450] //= 6
    stack[16] = np.random.default_rng(0).normal(200, 3, stack[0].shape)
    image, truth = distort(stack, seed=103)
    image[12] = 0
    fit = align(image)
    assert fit.reasons == {3: "folded or torn", 7: "dirt or stain", 12: "blank", 16: "no match"}
    bridges = [disagreement(fit, truth, undistorted, z - 1, z + 1) for z in fit.suspect]
    print(f"bridged to {max(bridges):.1f} px at worst")
    assert max(bridges) < 15


@pytest.mark.parametrize(
    ("model", "distortion"),
    [
        ("translation", {"degrees": 0, "strain": 0, "bend_px": 0}),
        ("rigid", {"strain": 0, "bend_px": 0}),
        ("affine", {"bend_px": 0}),
        ("quadratic", {"bend_px": 1.5}),
    ],
)
def test_each_model_recovers_its_own_distortions(model, distortion):
    copies = np.stack([texture()] * 2)
    image, truth = distort(copies, seed=1, shift_px=15, **distortion)
    fit = align([image[0], image[1, :230, :240].astype(np.uint16) * 100], model=model, reference=1)
    assert disagreement(fit, truth, Alignment.unaligned(copies), 0, 1) < 0.25
    np.testing.assert_array_equal(fit.transforms[1], tf.IDENTITY)
    assert np.allclose(fit.transforms[..., 3:], 0) == (model != "quadratic")


def test_a_long_series_does_not_drift():
    rng, shape, links = np.random.default_rng(0), (1000, 1000), []
    for z in range(1, 400):
        # Each match is wrong in the same direction, by an amount that itself changes.
        error = nudge("scale", 1.5 + np.sin(z / 70) + rng.normal(0, 1), shape)
        links.append(Link(z, z - 1, tf.compose(error, nudge("squeeze_top", 1, shape), shape)))
    transforms = solve_chain(links, np.ones(400, bool), shape, None)
    jacobians = [tf.jacobians(t, tf.grid(shape)) for t in transforms]
    areas = 1 / np.abs(np.linalg.det(jacobians).mean(axis=1))
    assert np.abs(areas.reshape(-1, 50).mean(axis=1) - 1).max() < 0.01


def test_locked_sections_stay_and_the_rest_follow():
    copies = np.stack([texture()] * 3)
    earlier = Alignment.unaligned(copies).corrected(1, nudge("right", 9, (256, 256))).with_lock(1)
    fit = align(copies, earlier=earlier)
    for z in range(3):
        assert fit.to_aligned(z, (100, 100))[0] == pytest.approx((100, 109), abs=0.1)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_series():
    section, peaks = np.kron(texture(shape=(128, 128)), np.ones((8, 8), np.uint8)), []
    for count in (2, 12, 36):
        stack = lazy_sections(lambda z: section.copy(), (count, 1024, 1024), np.uint8)
        tracemalloc.start()
        align(stack, model="translation")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 12 * section.nbytes


@pytest.mark.parametrize(
    ("stack", "message"),
    [
        (texture()[None], "single section"),
        (texture(), "single 2D section"),
        (np.stack([texture(n) for n in range(3)]), "anything in common"),
        (np.zeros((3, 64, 64)), "anything in common"),
    ],
)
def test_bad_input(stack, message):
    with pytest.raises(StereologyError, match=message):
        align(stack)
