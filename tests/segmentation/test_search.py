import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from scoring import draw_examples, f1, matched

from napari_stereology import StereologyError
from napari_stereology.segmentation import (
    Wand,
    _learn,
    _wand,
    find_similar,
    propose,
    wand,
    wand_from_examples,
)


def test_real_synapses_from_ten_examples(vnc):
    image, truth, spacing = vnc
    scores = []
    for seed in range(200, 206):
        examples = draw_examples(truth, seed)
        found = propose(image, examples, spacing=spacing)
        queue = found.labels()
        guess = np.where(queue <= found.table["likely"].sum(), queue, 0)
        recall = len(matched(queue, truth, examples)[0]) / 40
        scores.append((f1(guess, truth, examples), recall, len(found.table) / 40))
    score, recall, each = np.mean(scores, axis=0)
    print(f"F1 {score:.2f}; the queue holds {recall:.1%} with {each:.2f} proposals for each")
    assert score >= 0.6
    assert recall >= 0.85
    assert each <= 3


def test_the_examples_decide_what_is_found_even_across_chunks(neuropil, monkeypatch):
    monkeypatch.setattr(_learn, "_TILE", (15, 60, 60))
    image = da.from_array(255 - neuropil.image, (11, 200, 200))
    for truth, count in ((neuropil.labels, 10), (neuropil.mitochondria, 6)):
        examples = draw_examples(truth, 3, count)
        found = find_similar(image, examples, spacing=neuropil.spacing)
        np.testing.assert_array_equal(found[examples > 0], examples[examples > 0])
        assert f1(found, truth, examples) > 0.7


def test_rejections_teach_it():
    rng, image = np.random.default_rng(0), np.full((12, 320, 320), 180.0)
    balls, rings = np.zeros((2, *image.shape), np.uint8)
    y, x = np.indices((40, 40)) - 20
    for n, (row, column) in enumerate(np.ndindex(8, 8), start=1):
        box, is_ring = np.s_[4:8, 40 * row : 40 * row + 40, 40 * column : 40 * column + 40], n % 2
        (rings if is_ring else balls)[box] = n * (np.hypot(y, x) < 8)
        image[box] -= 100 * ((np.hypot(y, x) < 8) & (np.hypot(y, x) >= 1.5 * is_ring))
    image += rng.normal(0, 15, image.shape)
    examples, wrong = draw_examples(balls, 0), draw_examples(rings, 0)

    def mean_score_of_rings(rejected):
        found = propose(image, examples, spacing=(0.05, 0.01, 0.01), rejected=rejected)
        scores, others = np.r_[0, found.table["score"]][found.labels()], (rings > 0) & (wrong == 0)
        assert len(matched(found.labels(), balls, examples)[0]) == 22
        return scores[others].mean()

    assert mean_score_of_rings(wrong) < 0.8 * mean_score_of_rings(None)


def test_the_wand_in_blocks_is_the_wand_in_one_piece(neuropil, monkeypatch):
    monkeypatch.setattr(_wand, "_TILE", (7, 90, 70))
    spacing, examples = neuropil.spacing, draw_examples(neuropil.labels, 0)
    settings = wand_from_examples(neuropil.image, examples, spacing=spacing)
    found = wand(neuropil.image, settings, spacing=spacing, occupied=examples).labels()
    whole = _wand.blurred_block(neuropil.image, np.s_[0:44, 0:448, 0:448], spacing, 0.02)
    pieces, _ = ndimage.label(_wand.within_grey(whole, settings) & (examples == 0))
    volumes = np.bincount(pieces.ravel()) * np.prod(spacing)
    wanted = (volumes >= settings.volume_um3[0]) & (volumes <= settings.volume_um3[1])
    np.testing.assert_array_equal(found > 0, wanted[pieces])
    assert found.max() == wanted.sum() > 10


def test_bad_input(neuropil):
    image, spacing = neuropil.image[:8], neuropil.spacing
    for examples, message in (
        (np.zeros(image.shape, int), "no examples"),
        (neuropil.labels, "outside the image"),
        (np.ones(image.shape, np.uint8), "most of the volume"),
    ):
        with pytest.raises(StereologyError, match=message):
            find_similar(image, examples, spacing=spacing)
    with pytest.raises(StereologyError, match="most of the volume"):
        wand(image, Wand((0, 255), (0, 1e9)), spacing=spacing)
