"""Scores against labels, the reference program and simulated truth; the benchmark uses them too."""

import numpy as np
import pandas as pd
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from napari_stereology import boutons, io
from napari_stereology.boutons._volume import Volume
from napari_stereology.samples._time_lapse import fluorescence

ZYX = ["z_um", "y_um", "x_um"]
SPACING = (0.8, 0.26, 0.26)
AXONS = ("axon1", "axon2", "axon3", "axon4", "axon5", "simulated")
PROJECTIONS = (8, 9, 10, 11, 12, 15, 16, 17)
STRAIGHT = np.array([(8, 6.1, 2), (8, 6.9, 68)])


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


def projection_score(folder, number, offset):
    """For the axon traced between two clicks: its labels, those found, and the extras."""
    spacing, image = (
        (1.0, 0.147, 0.147),
        np.asarray(Image.open(folder / f"{number}.jpg").convert("L")),
    )
    points = pd.read_csv(folder / "points.csv").query(f"image == {number}")
    points = points.assign(z_um=0.0, y_um=points["y"] * spacing[1], x_um=points["x"] * spacing[2])
    trace = boutons.trace(image, points.query("kind == 'end'")[ZYX], spacing=spacing)
    axon, labels = (
        boutons.detect(image, trace, spacing=spacing, offset=offset),
        points.query("kind == 'bouton'"),
    )
    labels = labels[KDTree(axon.profile.nodes_um).query(labels[ZYX])[0] < 1.5]
    heavy = axon.boutons.query("weight > 2")
    found = len(paired(labels, heavy, 1.5)[0])
    return len(labels), found, len(heavy) - found


def shaken_errors(image, trace, count, rng):
    """For traces with errors of 0.2 µm, how each weight above 3 differs."""
    clear = boutons.detect(image, trace, spacing=SPACING).boutons.query("weight > 3")
    traces = (Volume(image, SPACING).clipped(rng.normal(trace, 0.2)) for _ in range(count))
    found = (boutons.detect(image, own, spacing=SPACING).boutons for own in traces)
    return np.array([weight_errors(clear, own, 1.0) for own in found])


def bare(lines, shape=(20, 50, 270)):
    return fluorescence(lines, np.empty((0, 3)), np.empty(0), np.array(shape), SPACING)


def diving_axon(degrees, depth_um, rng):
    """A stack and a rough trace of a smooth axon, which dives between two level stretches."""
    along, steep_um = np.arange(0, 80, 0.1), depth_um / np.sin(np.radians(degrees))
    slope = gaussian_filter1d(np.radians(degrees) * ((along > 25) & (along < 25 + steep_um)), 10)
    line = np.c_[6 + np.sin(slope).cumsum() / 10, 6 + 0 * along, np.cos(slope).cumsum() / 10 - 5]
    trace = line[(line[:, 2] > 2) & (line[:, 2] < 46)][::25]
    return rng.poisson(1 + 50 * bare([line], (32, 48, 200))), rng.normal(trace, 0.2)


def straight_axon(x_um, brightness, photons):
    """The expected counts of a stack with boutons at ``x_um`` on :data:`STRAIGHT`."""
    line = np.array([(8, 6, -5), (8, 7, 75.0)])
    centres = np.column_stack([np.interp(x_um, line[:, 2], axis) for axis in line.T])
    return 1 + photons * fluorescence([line], centres, brightness, np.array((20, 50, 270)), SPACING)


def weights_at(followed, x_um):
    """By time, for the sites nearest to ``x_um``."""
    sites = followed.boutons.query("time == 0")["x_um"].to_numpy()
    return followed.weights[np.abs(sites[:, None] - x_um).argmin(axis=0)]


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
