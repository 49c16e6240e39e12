"""Learning from ten synapses, beside scikit-image's multiscale features with a random forest."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from _timing import VNC_SPACING, Row, Run, measured, vnc
from scipy import ndimage
from skimage.feature import multiscale_basic_features
from skimage.transform import downscale_local_mean
from sklearn.ensemble import RandomForestClassifier

from napari_stereology.objects import scan
from napari_stereology.objects._drawing import as_labels
from napari_stereology.segmentation import find_similar, propose

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from scoring import draw_examples, f1

# The peer works at the resolution that we choose for this stack. At full size it is far slower.
FACTOR = 4
PEER = "scikit-image's features and a random forest, at the same reduced size"
LARGE = (250, 1536, 2048)


def _features(section: np.ndarray) -> np.ndarray:
    small = downscale_local_mean(section, FACTOR).astype(np.float32)
    found = multiscale_basic_features(small, sigma_min=1, sigma_max=8)
    return found.reshape(small.size, -1)


def peer(image: np.ndarray, examples: np.ndarray) -> np.ndarray:
    """Reduced labels. ``examples`` may cover only the first sections, rows and columns."""
    corner = image[tuple(map(slice, examples.shape))]
    known = examples[:, FACTOR // 2 :: FACTOR, FACTOR // 2 :: FACTOR].ravel() > 0
    rows = np.concatenate([_features(section) for section in corner])
    others = np.random.default_rng(0).choice(np.flatnonzero(~known), 10 * known.sum())
    taught = np.concatenate([np.flatnonzero(known), others])
    forest = RandomForestClassifier(50, max_depth=10, n_jobs=-1, random_state=0)
    forest.fit(rows[taught], known[taught])
    parts = [rows] if corner.shape == image.shape else map(_features, image)
    scores = np.concatenate([forest.predict_proba(part)[:, 1] for part in parts])
    scores = scores.reshape(len(image), -1, image.shape[2] // FACTOR)
    pieces, _ = ndimage.label(ndimage.gaussian_filter(scores, (0, 1, 1)) > 0.5, np.ones((3, 3, 3)))
    pieces[np.bincount(pieces.ravel())[pieces] < known.sum() / 10 / 5] = 0
    return pieces


def _whole(pieces: np.ndarray) -> np.ndarray:
    return pieces.repeat(FACTOR, axis=1).repeat(FACTOR, axis=2)


def searching() -> Iterator[Row]:
    image, truth = vnc()
    find_similar(image[:4], truth[:4], spacing=VNC_SPACING)
    draws, means, scores = [draw_examples(truth, seed) for seed in range(200, 203)], [], []
    for search in (partial(find_similar, spacing=VNC_SPACING), lambda *n: _whole(peer(*n))):
        runs = [measured(partial(search, image, examples)) for examples in draws]
        means.append(Run.mean(runs))
        scores.append(np.mean([f1(r.result, truth, e) for r, e in zip(runs, draws, strict=True)]))
    job, answers = "Learn and search 20×1024×1024", "F1 {:.2f} against {:.2f}".format(*scores)
    yield Row(job, means[0], PEER, means[1], None, scores[0] >= scores[1], answers)


def large_search() -> Iterator[Row]:
    """The real stack, mirrored to a usual size. The answers are scored on the original."""
    image, truth = vnc()
    propose(image[:4], truth[:4], spacing=VNC_SPACING)
    large = np.pad(image, [(0, n) for n in np.subtract(LARGE, image.shape)], "symmetric")
    examples, corner = draw_examples(truth, 200), tuple(map(slice, image.shape))
    ours = measured(
        partial(propose, large, replace(scan(examples), shape=LARGE), spacing=VNC_SPACING)
    )
    theirs, found = measured(partial(peer, large, examples)), ours.result
    guess = as_labels(found.runs.only(found.table.index[found.table["likely"]]))[corner]
    guesses = guess, _whole(theirs.result[: len(image)])[corner]
    scores = [f1(own, truth, examples) for own in guesses]
    is_small = not ours.peak_bytes > 2**31
    answers = "F1 {:.2f} against {:.2f}".format(*scores) + ", in over 2 GiB" * (not is_small)
    job = "Learn and search 250×1536×2048"
    yield Row(job, ours, PEER, theirs, 3, scores[0] >= scores[1] and is_small, answers)
