import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from scoring import draw_examples, f1

from napari_stereology import StereologyError
from napari_stereology.objects import scan
from napari_stereology.objects._runs import run_voxels
from napari_stereology.segmentation import (
    Wand,
    _detector,
    _wand,
    find_similar,
    propose,
    wand,
    wand_from_examples,
)


def examples_of(runs, seed):
    """The draw of ``draw_examples``, without a pass over the stack."""
    return runs.only(np.random.default_rng(seed).choice(runs.values, 10, replace=False))


def labelled(*parts):
    """The values of several Runs at each voxel that any of them has. Scores need no others."""
    places = [np.ravel_multi_index(run_voxels(part.rows), part.shape) for part in parts]
    anywhere = np.sort(np.concatenate(places))
    anywhere = anywhere[np.diff(anywhere, prepend=-1) > 0]
    values = np.zeros((len(parts), len(anywhere)), int)
    for row, part, own in zip(values, parts, places, strict=True):
        row[np.searchsorted(anywhere, own)] = np.repeat(part.values, part.voxels)
    return values


def test_the_examples_decide_what_is_found_even_across_chunks(neuropil, monkeypatch):
    for name in ("_TILE", "_DEEP_TILE"):
        monkeypatch.setattr(_detector, name, (15, 60, 60))
    image = da.from_array(255 - neuropil.image, (11, 200, 200))
    for truth, count in ((neuropil.labels, 10), (neuropil.mitochondria, 6)):
        examples = draw_examples(truth, 3, count)
        found = find_similar(image, examples, spacing=neuropil.spacing)
        np.testing.assert_array_equal(found[examples > 0], examples[examples > 0])
        assert f1(found, truth, examples) > 0.7


def average_precision(queue, truth, known):
    """How early in a queue the objects that are not yet known come up: 1 if they all come first."""
    proposed, there = queue[queue > 0], truth[queue > 0]
    wanted, found, total = set(np.setdiff1d(truth[truth > 0], known).tolist()), set(), 0
    for rank, label in enumerate(np.unique(proposed), start=1):
        new = wanted.intersection(there[proposed == label].tolist()) - found
        found |= new
        total += len(new) * len(found) / rank
    return total / len(wanted)


@pytest.mark.slow
def test_a_review_teaches_it(vnc):
    image, synapses, spacing, scores = vnc[0], scan(vnc[1]), vnc[2], []
    for seed in range(3):
        examples = examples_of(synapses, seed)
        proposed = propose(image, examples, spacing=spacing).runs
        reviewed, truth = labelled(proposed.only(range(1, 26)), synapses)
        accepted = synapses.only([*examples.values, *np.unique(truth[reviewed > 0])])
        wrong = proposed.only(np.setdiff1d(reviewed, reviewed[truth > 0]))
        again = propose(image, accepted, spacing=spacing, rejected=wrong).runs
        first, second, rejected, truth = labelled(proposed, again, wrong, synapses)
        assert rejected.any()
        assert not second[rejected > 0].any()
        rest, known = np.where(first > 25, first, 0), accepted.labels
        scores.append([average_precision(queue, truth, known) for queue in (rest, second)])
    before, after = np.mean(scores, axis=0)
    print(f"average precision of the rest of the queue: {before:.2f}, relearnt {after:.2f}")
    assert after > before + 0.03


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
