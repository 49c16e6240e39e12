"""Learning from ten synapses, beside scikit-image's multiscale features with a random forest."""

import sys
from pathlib import Path

import numpy as np
from _timing import VNC_SPACING, best_time, report, vnc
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


if __name__ == "__main__":
    image, truth = vnc()
    find_similar(image[:4], truth[:4], spacing=VNC_SPACING)
    results = []
    for seed in range(200, 203):
        examples = draw_examples(truth, seed)
        ours_s, ours = best_time(lambda e=examples: find_similar(image, e, spacing=VNC_SPACING))
        peer_s, theirs = best_time(lambda e=examples: peer(image, e))
        results.append((ours_s, peer_s, f1(ours, truth, examples), f1(theirs, truth, examples)))
    ours_s, peer_s, ours_f1, peer_f1 = np.mean(results, axis=0)
    check = f"F1 {ours_f1:.2f} against {peer_f1:.2f}."
    report("Learn and search 20×1024×1024", ours_s, "random forest", peer_s, check)
