import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage

from napari_stereology import StereologyError, io
from napari_stereology._blocks import kernels
from napari_stereology._blocks.blur import blur
from napari_stereology.segmentation import grow

SPACING = (0.03, 0.008, 0.008)
CENTRE = (15, 60, 60)


def ball(noise=0.0):
    offsets = (np.moveaxis(np.indices((30, 120, 120)), 0, -1) - CENTRE) * SPACING
    mask = np.linalg.norm(offsets, axis=-1) < 0.14
    image = np.where(mask, 60, 180) + np.random.default_rng(0).normal(0, noise, mask.shape)
    return image.clip(1, 255), mask


def iou(region, mask):
    shared = mask[region.indices].sum()
    return shared / (mask.sum() + len(region.indices[0]) - shared)


def test_blur_is_scipys():
    image = ball(20)[0]
    expected = ndimage.gaussian_filter(image, (1, 2, 3), mode="nearest", truncate=3)
    np.testing.assert_allclose(blur(image, (1, 2, 3)), expected, rtol=1e-5)


@pytest.mark.parametrize(("noise", "least"), [(0, 0.999), (8, 0.99), (35, 0.8)])
@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(np.uint8),
        lambda a: (255 - a).astype(np.uint8),
        lambda a: (a * 200).astype(">u2"),
        lambda a: (a / -1e4).astype(np.float32),
    ],
)
def test_dark_or_bright_in_any_type(convert, noise, least):
    image, mask = ball(noise)
    region = grow(convert(image), (15, 65, 52), spacing=SPACING)
    assert iou(region, mask) > least
    assert not region.leaked


def test_a_larger_tolerance_only_adds_voxels():
    image, _ = ball(35)
    region, earlier = grow(image, CENTRE, spacing=SPACING), set()
    for tolerance in (10, 40, 80):
        voxels = set(zip(*region.with_tolerance(tolerance).indices, strict=True))
        fresh = grow(image, CENTRE, spacing=SPACING, tolerance=tolerance)
        assert voxels == set(zip(*fresh.indices, strict=True))
        assert voxels > earlier
        earlier = voxels


def test_other_objects_are_never_taken():
    image, mask = ball(8)
    occupied = np.zeros(image.shape, np.uint8)
    occupied[:, :, 65:] = 7
    assert (
        iou(grow(image, CENTRE, spacing=SPACING, occupied=occupied), mask & (occupied == 0)) > 0.99
    )


@pytest.mark.parametrize("fill", [0, np.nan])
def test_an_empty_border_is_not_an_object(fill):
    image, mask = ball(35)
    image[:, :, 70:], mask[:, :, 70:] = fill, False
    assert iou(grow(image, CENTRE, spacing=SPACING), mask) > 0.7


class Endless:
    """A vast stack of one grey, with a dark cube, that notes how much of it is read."""

    shape, dtype, voxels_read = (10**4, 10**5, 10**5), np.uint8, 0

    def __getitem__(self, box):
        z, y, x = np.ogrid[box]
        block = np.where((abs(z - 500) < 3) & (abs(y - 500) < 9) & (abs(x - 500) < 9), 50, 200)
        self.voxels_read += block.size
        return block


def test_a_click_reads_only_its_surroundings():
    image = Endless()
    assert len(grow(image, (500, 500, 500), spacing=SPACING).indices[0]) == 5 * 17 * 17
    assert image.voxels_read < 1e6


def test_a_leak_stops_and_says_so():
    region = grow(Endless(), (500, 500, 500), spacing=SPACING, tolerance=200, max_size_um=1)
    assert region.leaked
    assert "size limit of 1 µm" in region.warnings[0]
    assert len(region.indices[0]) * np.prod(SPACING) <= 1 / 32


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": (15, 60, 120)}, "outside the image"),
        ({"seed": (-1, 60, 60)}, "outside the image"),
        ({"image": np.zeros((9, 9))}, "2D"),
        ({"spacing": None}, "voxel size"),
        ({"occupied": np.zeros((3, 3, 3))}, "shape 3×3×3"),
        ({"occupied": np.ones((30, 120, 120))}, "another object"),
        ({"tolerance": -1}, "tolerance"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(StereologyError, match=message):
        grow(**{"image": ball()[0], "seed": CENTRE, "spacing": SPACING} | change)


def test_clicks_in_the_darker_half_of_real_synapses(vnc):
    image, labels, spacing = vnc
    rng, overlaps, leaks = np.random.default_rng(2026), [], []
    for label, box in enumerate(ndimage.find_objects(labels), start=1):
        voxels = np.argwhere(labels[box] == label) + [side.start for side in box]
        grey = image[tuple(voxels.T)]
        for click in rng.choice(voxels[grey <= np.median(grey)], 5):
            grown = labels[grow(image, click, spacing=spacing).indices]
            shared = np.count_nonzero(grown == label)
            overlaps.append(shared / (len(grown) + len(voxels) - shared))
            leaks.append(len(grown) > 3 * len(voxels))
    print(f"median IoU {np.median(overlaps):.3f}, leaks {np.mean(leaks):.1%}")
    assert len(overlaps) == 250
    assert np.median(overlaps) >= 0.45
    assert np.mean(leaks) <= 0.15


@pytest.mark.parametrize(
    ("name", "offset_um"), [("ca1_10nm", (0, 0, 0)), ("ca1_5x5x20nm", (0, 0.48, 2.4))]
)
def test_mammalian_synapses_stay_out_of_mitochondria(data, name, offset_um):
    stack = io.read_stack(data / f"em/epfl/{name}.tif")
    mitochondria = tifffile.imread(data / "em/epfl/ca1_10nm_mitochondria.tif") > 0
    for click in pd.read_csv(data / f"em/epfl/{name}_clicks.csv")[["z", "y", "x"]].to_numpy():
        region = grow(stack.data, click, spacing=stack.spacing)
        at_10nm = (np.transpose(region.indices) * stack.spacing + offset_um) / 0.01 + 1e-6
        assert not mitochondria[tuple(at_10nm.astype(int).clip(0, (81, 383, 511)).T)].any()
        assert 0.001 < len(at_10nm) * np.prod(stack.spacing) < 0.01


@pytest.mark.parametrize("kind", ["noisy", "clean", "bright", "leak"])
def test_a_click_gives_the_same_before_its_kernels_are_compiled(neuropil, monkeypatch, kind):
    clean = np.where(neuropil.labels > 0, 40, 200).astype(np.uint8)
    image = {"clean": clean, "bright": ~neuropil.image}.get(kind, neuropil.image)
    how = {"tolerance": 150, "max_size_um": 0.4} if kind == "leak" else {}
    for seed in neuropil.synapses[["z", "y", "x"]].to_numpy()[:3]:
        compiled = grow(image, seed, spacing=neuropil.spacing, **how)
        with monkeypatch.context() as patch:
            patch.setattr(kernels.being_compiled, "is_set", lambda: True)
            plain = grow(image, seed, spacing=neuropil.spacing, **how)
        np.testing.assert_array_equal(plain.indices, compiled.indices)
        assert plain.leaked == compiled.leaked == (kind == "leak")
