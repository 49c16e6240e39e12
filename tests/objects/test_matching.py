"""Labels match the image that they were made on, and no other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from one_sample import tissue
from scipy import ndimage

from napari_stereology.objects import scan
from napari_stereology.objects._matching import MATCH, match_score


def textured(seed, shape=(6, 300, 300)):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), (0, 2, 2))


def spots(image, above=2.0):
    return ndimage.label(image > above * image.std())[0]


@given(st.integers(0, 1000), st.integers(10, 120))
def test_only_their_own_stack_matches_whether_they_are_dark_or_bright(seed, count):
    (image, labels), other = tissue(count, seed), tissue(count, seed + 1)[0]
    own = match_score(runs := scan(labels), image)
    assert own == pytest.approx(match_score(runs, 1000 - 2.0 * image))
    assert match_score(runs, other) < MATCH < own


def test_an_empty_border_that_two_stacks_share_is_no_match():
    frame = np.pad(np.ones((120, 120), bool), 90)
    own, other = ((textured(seed) + 1) * frame for seed in (0, 1))
    runs = scan(spots(textured(0), above=0) * frame)
    assert match_score(runs, other) < MATCH < match_score(runs, own)


def test_shading_that_two_stacks_share_is_no_match():
    glow = np.sin(np.linspace(0, np.pi, 300))[:, None] ** 8 / 2
    runs = scan(spots(textured(0) + glow))
    assert match_score(runs, textured(1) + glow) < MATCH < match_score(runs, textured(0) + glow)


def test_a_drawing_is_compared_and_a_blank_image_tells_nothing():
    runs = scan(labels := tissue(20)[1])
    assert match_score(runs, tissue(20, 1)[1] > 0) < MATCH < match_score(runs, labels > 0)
    assert np.isnan(match_score(runs, np.zeros_like(labels)))
    assert np.isnan(match_score(runs.only([]), labels))


def test_real_synapses_match_their_sections_but_not_flipped_or_moved_ones(vnc):
    image, labels, _ = vnc
    runs = scan(labels)
    others = image[:, ::-1], image.swapaxes(1, 2), np.roll(image, 40, 2), np.roll(image, 10, 0)
    assert max(match_score(runs, other) for other in others) < MATCH < match_score(runs, image)


def test_a_dot_on_each_real_synapse_matches(vnc):
    image, labels, _ = vnc
    dots = np.zeros_like(labels)
    centres = ndimage.center_of_mass(labels > 0, labels, range(1, labels.max() + 1))
    for n, (z, y, x) in enumerate(np.round(centres).astype(int), 1):
        dots[z, y - 2 : y + 3, x - 2 : x + 3] = n
    assert match_score(scan(dots), image[:, ::-1]) < MATCH < match_score(scan(dots), image)
