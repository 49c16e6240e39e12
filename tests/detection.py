"""Real stacks with people's outlines, and how well proposals match those."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

from napari_stereology import io, objects, segmentation
from napari_stereology.objects._drawing import as_labels
from napari_stereology.objects._runs import assemble, run_voxels

DATA = Path(__file__).resolve().parents[2] / "shared/data/em"
NAMES = ("vnc", "ca1_5x5x20nm", "ca1_10nm", "mitochondria")


@dataclass(frozen=True, eq=False)
class Tissue:
    image: np.ndarray
    spacing: tuple
    #: Whole objects, to draw examples from.
    whole: objects.Runs
    #: People's outlines, and the sections on which they drew any.
    truth: objects.Runs
    sections: list

    def examples(self, seed, *, clicked=False):
        rng = np.random.default_rng(seed)
        drawn = self.whole.only(rng.choice(self.whole.values, 10, replace=False))
        return self._clicked(drawn, rng) if clicked else drawn

    def click_on(self, label, rng):
        """Anywhere in the darker half of an object."""
        voxels = self.whole.indices(label)
        grey = self.image[voxels]
        return rng.choice(np.transpose(voxels)[grey <= np.median(grey)])

    def _clicked(self, drawn, rng):
        labels = np.zeros(self.image.shape, np.uint8)
        for label in drawn.labels:
            if not labels[tuple(seed := self.click_on(label, rng))]:
                grown = segmentation.grow(self.image, seed, spacing=self.spacing, occupied=labels)
                labels[grown.indices] = label
        return objects.scan(labels)

    def outlined_part(self, runs):
        keep = np.isin(runs.rows[:, 0], self.sections)
        return assemble(runs.shape, [(runs.value_per_run[keep], runs.rows[keep])])


def _read(name):
    return np.asarray(io.read_stack(DATA / name).data)


def _pieces(mask, least=0):
    runs = objects.scan(ndimage.label(mask > 0, np.ones((3, 3, 3)))[0])
    return runs.only(runs.labels[runs.voxels > least])


@cache
def tissue(name):
    if name == "vnc":
        truth = _pieces(_read("vnc/synapses"))
        return Tissue(_read("vnc/raw"), (0.0475, 0.0046, 0.0046), truth, truth, list(range(20)))
    if name == "mitochondria":
        truth = _pieces(_read("epfl/ca1_10nm_mitochondria.tif"), least=100)
        return Tissue(_read("epfl/ca1_10nm.tif"), (0.01,) * 3, truth, truth, list(range(82)))
    spacing = (0.01,) * 3 if name == "ca1_10nm" else (0.02, 0.005, 0.005)
    whole, truth = (objects.scan(_read(f"epfl/{name}_synapses{n}.tif")) for n in ("_filled", ""))
    sections = json.loads((DATA / "epfl/labelled_sections.json").read_text())[name]
    return Tissue(_read(f"epfl/{name}.tif"), spacing, whole, truth, sections)


def shared_voxels(a, b):
    """For each pair of objects."""
    flat = [np.ravel_multi_index(run_voxels(n.rows), n.shape) for n in (a, b)]
    owners = [np.repeat(range(len(n.values)), n.voxels) for n in (a, b)]
    _, i, j = np.intersect1d(*flat, return_indices=True)
    shared = np.zeros((len(a.values), len(b.values)))
    np.add.at(shared, (owners[0][i], owners[1][j]), 1)
    return shared


def matches(found, truth):
    """The labels that pair one to one at IoU ≥ 0.1, and their IoU."""
    shared = shared_voxels(found, truth)
    iou = shared / (found.voxels[:, None] + truth.voxels - shared)
    rows, columns = linear_sum_assignment((iou >= 0.1) * (100 + iou), maximize=True)
    rows, columns = (n[iou[rows, columns] >= 0.1] for n in (rows, columns))
    return found.labels[rows], truth.labels[columns], iou[rows, columns]


def _apposition_um2(own, runs):
    """Of outlines on some sections only: as if those sections followed each other."""
    rows = runs.rows.copy()
    rows[:, 0] = np.searchsorted(own.sections, rows[:, 0])
    packed = assemble(runs.shape, [(runs.value_per_run, rows)])
    return objects.measure_surfaces(packed, spacing=own.spacing)["apposition_um2"].sum()


def scores(own, found, examples, *, areas=False):
    """Of the best guess, on the objects that were no examples; and of the whole queue."""
    queue = own.outlined_part(found.runs)
    guess = queue.only(found.table.index[found.table["likely"]])
    truth = own.truth.only(own.truth.labels.difference(examples.labels))
    ours, theirs, iou = matches(guess, truth)
    ours, theirs = guess.only(ours), truth.only(theirs)
    result = {
        "F1": 2 * len(iou) / (len(guess.values) + len(truth.values)),
        "IoU": np.median(iou) if len(iou) else 0,
        "volume": ours.voxels.sum() / max(theirs.voxels.sum(), 1),
        "in the queue": len(matches(queue, truth)[2]) / len(truth.values),
        "proposals each": len(queue.values) / len(truth.values),
    }
    if areas:
        result["apposition"] = _apposition_um2(own, ours) / _apposition_um2(own, theirs)
    return result


def mean_scores(name, seeds, *, clicked=False, learner="trees"):
    own, rows = tissue(name), []
    for seed in seeds:
        examples = own.examples(seed, clicked=clicked)
        detector = segmentation.train(own.image, examples, spacing=own.spacing, learner=learner)
        found = detector.propose(own.image, spacing=own.spacing, known=examples)
        rows.append(scores(own, found, examples, areas=name != "mitochondria"))
    return pd.DataFrame(rows).mean()


def half(own, axis, side):
    """With the objects cut to it. Slivers that the cut leaves are none."""
    size = own.image.shape[axis] // 2
    box = (slice(None),) * axis + (slice(side * size, (side + 1) * size),)

    def cut(runs):
        part = objects.scan(np.asarray(as_labels(runs))[box])
        return part.only(part.labels[part.voxels >= 0.2 * runs.only(part.labels).voxels])

    return Tissue(own.image[box], own.spacing, cut(own.whole), cut(own.truth), own.sections)


def re_exposed(image, rng):
    """Darker, flatter, with another gamma and more noise, and in 16 bits."""
    grey = 20_000 * (image / np.float32(255)) ** 1.5 + 3000
    return (grey + rng.normal(0, 300, image.shape)).astype(np.uint16)


def carried_over(name, seed):
    """From ten examples in one half of a stack to the other half, at another exposure."""
    own, rng = tissue(name), np.random.default_rng(seed)
    taught, searched = (half(own, 1 + seed // 2 % 2, (seed + n) % 2) for n in (0, 1))
    examples = taught.whole.only(rng.permutation(taught.whole.values)[:10])
    detector = segmentation.train(taught.image, examples, spacing=own.spacing)
    found = detector.propose(re_exposed(searched.image, rng), spacing=own.spacing)
    return scores(searched, found, examples.only([])) | {"warnings": len(found.warnings)}
