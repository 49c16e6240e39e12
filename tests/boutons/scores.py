"""Scores against labels, the reference program and simulated truth; the benchmark uses them too."""

import numpy as np
import pandas as pd
import tifffile
from scipy.optimize import linear_sum_assignment

from napari_stereology import io

ZYX = ["z_um", "y_um", "x_um"]
SPACING = (0.8, 0.26, 0.26)
AXONS = ("axon1", "axon2", "axon3", "axon4", "axon5", "simulated")


def real_axon(folder, name):
    """The image and the rough trace."""
    return tifffile.imread(folder / f"{name}.tif"), io.read_swc(folder / f"{name}.swc")[
        ZYX
    ].to_numpy()


def paired(wanted, found, reach_um):
    """The rows of both tables that match one to one, and how far apart they are."""
    gaps = np.linalg.norm(wanted[ZYX].to_numpy()[:, None] - found[ZYX].to_numpy(), axis=2)
    i, j = linear_sum_assignment(np.minimum(gaps, reach_um))
    i, j = i[gaps[i, j] < reach_um], j[gaps[i, j] < reach_um]
    return wanted.iloc[i], found.iloc[j], gaps[i, j]


def weight_errors(wanted, found, reach_um=0.3):
    """The share by which each wanted bouton's weight differs; infinite where it is missing."""
    a, b, _ = paired(wanted, found, reach_um)
    errors = np.abs(b["weight"].to_numpy() / a["weight"].to_numpy() - 1)
    return np.r_[errors, np.full(len(wanted) - len(a), np.inf)]


def against_truth(pairs):
    """F1 for clear boutons, and the correlation of weight with size, over (truth, found) tables.

    A bouton is clear at twice the shaft's brightness. Finding a fainter one is no error.
    """
    hits = misses = extras = 0
    sizes = []
    for truth, found in pairs:
        a, b, _ = paired(truth, found, 1.0)
        hit = np.sum((a["brightness"].to_numpy() >= 2) & (b["weight"].to_numpy() > 2))
        hits, misses = hits + hit, misses + np.sum(truth["brightness"] >= 2) - hit
        extras += np.sum(found["weight"] > 2) - np.sum(b["weight"] > 2)
        sizes.append(np.column_stack([a["brightness"], b["weight"]]))
    return 2 * hits / (2 * hits + misses + extras), np.corrcoef(np.concatenate(sizes).T)[0, 1]


def events_found(sample, survey):
    """For additions and eliminations: how many were planted, found in place, and called."""
    called = pd.concat(
        [survey.changes(), survey.boutons.query("time == 0")[ZYX].reset_index()], axis=1
    )
    counts = {}
    for event in ("added", "eliminated"):
        planted = sample.boutons.query(f"time == 0 and fate == '{event}'")
        sure = called[called[event] > 0.95]
        counts[event] = len(planted), len(paired(planted, sure, 1.0)[0]), len(sure)
    return counts


def noisy_repeats(sites, repeats, alpha, seed):
    """Weights that differ by the paper's noise alone."""
    rng = np.random.default_rng(seed)
    true = 1 + rng.exponential(3, (sites, 1))
    return np.maximum(rng.normal(true, np.sqrt(alpha * true / 2), (sites, repeats)), 0)
