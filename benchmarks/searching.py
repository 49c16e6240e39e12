"""Learning from ten synapses, beside scikit-image's multiscale features with a random forest."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from _timing import VNC_SPACING, Row, Run, measured, vnc
from scipy import ndimage
from skimage.feature import multiscale_basic_features
from skimage.transform import downscale_local_mean
from sklearn.ensemble import RandomForestClassifier

from napari_stereology.segmentation import find_similar

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from scoring import draw_examples, f1

# The peer works at the resolution that we choose for this stack. At full size it is far slower.
FACTOR = 4


def peer(image: np.ndarray, examples: np.ndarray) -> np.ndarray:
    small = downscale_local_mean(image, (1, FACTOR, FACTOR)).astype(np.float32)
    known = examples[:, FACTOR // 2 :: FACTOR, FACTOR // 2 :: FACTOR].ravel() > 0
    features = np.stack([multiscale_basic_features(s, sigma_min=1, sigma_max=8) for s in small])
    rows = features.reshape(small.size, -1)
    others = np.random.default_rng(0).choice(np.flatnonzero(~known), 10 * known.sum())
    taught = np.concatenate([np.flatnonzero(known), others])
    forest = RandomForestClassifier(50, max_depth=10, n_jobs=-1, random_state=0)
    scores = forest.fit(rows[taught], known[taught]).predict_proba(rows)[:, 1]
    mask = ndimage.gaussian_filter(scores.reshape(small.shape), (0, 1, 1)) > 0.5
    pieces, _ = ndimage.label(mask, np.ones((3, 3, 3)))
    pieces[np.bincount(pieces.ravel())[pieces] < known.sum() / 10 / 5] = 0
    return pieces.repeat(FACTOR, axis=1).repeat(FACTOR, axis=2)


def searching() -> Iterator[Row]:
    image, truth = vnc()
    find_similar(image[:4], truth[:4], spacing=VNC_SPACING)
    draws, means, scores = [draw_examples(truth, seed) for seed in range(200, 203)], [], []
    for search in (partial(find_similar, spacing=VNC_SPACING), peer):
        runs = [measured(partial(search, image, examples)) for examples in draws]
        means.append(Run.mean(runs))
        scores.append(np.mean([f1(r.result, truth, e) for r, e in zip(runs, draws, strict=True)]))
    job, answers = "Learn and search 20×1024×1024", "F1 {:.2f} against {:.2f}".format(*scores)
    name = "scikit-image's features and a random forest, at the same reduced size"
    yield Row(job, means[0], name, means[1], None, scores[0] >= scores[1], answers)
