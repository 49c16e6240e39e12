import json
import sys
import zipfile

import detection
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scoring import draw_examples, f1

from napari_stereology import StereologyError, io, objects, segmentation
from napari_stereology._blocks.arrays import box_between, box_start, box_stop
from napari_stereology.cli import main
from napari_stereology.objects._voxels import VoxelSet
from napari_stereology.segmentation import Proposals, _learn
from napari_stereology.segmentation._fragments import with_fragments_joined
from napari_stereology.segmentation._lesson import drawn_examples
from napari_stereology.segmentation._queue import renewed, why_stop
from napari_stereology.study._work.sweep import fields_in, unseen

SEEDS = range(200, 205)
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "least_f1", "least_iou"),
    [
        ("vnc", 0.69, 0.53),
        pytest.param("ca1_5x5x20nm", 0.75, 0.62, marks=slow),
        pytest.param("ca1_10nm", 0.75, 0.62, marks=slow),
    ],
)
def test_real_synapses_are_found_at_their_true_size(data, name, least_f1, least_iou):
    scores = detection.mean_scores(name, SEEDS)
    assert scores["F1"] >= least_f1
    assert scores["IoU"] >= least_iou
    assert scores[["volume", "apposition"]].tolist() == pytest.approx([1, 1], abs=0.15)
    assert scores["in the queue"] >= 0.85
    assert scores["proposals each"] <= 3


@slow
@pytest.mark.parametrize("name", detection.NAMES[:3])
def test_sizes_from_clicked_examples(data, name):
    scores = detection.mean_scores(name, SEEDS, clicked=True)
    assert scores[["volume", "apposition"]].tolist() == pytest.approx([1, 1], abs=0.25)


@slow
def test_the_network_on_real_mitochondria(data):
    scores = detection.mean_scores("mitochondria", SEEDS, learner="network")
    assert scores["F1"] >= 0.65
    assert scores["IoU"] >= 0.7


@pytest.mark.slow
def test_half_of_a_real_stack_teaches_the_other_at_another_exposure(data):
    scores = pd.DataFrame(detection.carried_over("vnc", seed) for seed in range(200, 208)).mean()
    assert scores["in the queue"] >= 0.85
    assert scores["proposals each"] <= 2
    assert not scores["warnings"]


def test_other_tissue_brings_a_warning(data):
    fly, mouse = detection.tissue("vnc"), detection.tissue("ca1_5x5x20nm")
    detector = segmentation.train(fly.image, fly.examples(100), spacing=fly.spacing)
    assert "unlike" in detector.propose(mouse.image, spacing=mouse.spacing).warnings[0]


@pytest.fixture(scope="module")
def taught(neuropil):
    part = np.s_[:20, :320, :320]
    return neuropil.image[part], neuropil.labels[part], neuropil.spacing


@pytest.fixture(scope="module")
def detector(taught):
    image, labels, spacing = taught
    return segmentation.train(image, labels, spacing=spacing)


def test_the_examples_set_how_wide_proposals_are(neuropil):
    """On other objects than those that it learns from."""
    image, spacing, volumes = neuropil.image, neuropil.spacing, []
    for labels in (neuropil.labels, ndimage.grey_erosion(neuropil.labels, (1, 3, 3))):
        detector = segmentation.train(image[:20], labels[:20], spacing=spacing)
        found, truth = detector.propose(image[22:], spacing=spacing), objects.scan(labels[22:])
        ours, theirs, _ = detection.matches(found.runs, truth)
        volumes.append((found.runs.only(ours).voxels.sum(), truth.only(theirs).voxels.sum()))
        assert volumes[-1][0] == pytest.approx(volumes[-1][1], rel=0.2)
    assert volumes[1][1] < 0.75 * volumes[0][1]


def test_another_voxel_size(detector, neuropil):
    image, labels = neuropil.image[22:42], neuropil.labels[22:42]
    zoom = {"zoom": (1, 0.75, 0.75), "grid_mode": True, "mode": "nearest"}
    image, labels = ndimage.zoom(image, order=1, **zoom), ndimage.zoom(labels, order=0, **zoom)
    spacing = np.divide(neuropil.spacing, zoom["zoom"])
    found = detector.propose(image, spacing=spacing)
    scores = detection.scores(
        detection.Tissue(image, spacing, *[objects.scan(labels)] * 2, range(20)),
        found,
        found.runs.only([]),
    )
    assert scores["F1"] > 0.7
    assert 0.9 < scores["volume"] < 1.3
    assert "a quarter too large" in found.warnings[0]
    assert (
        "learnt on voxels" in detector.propose(image[:4], spacing=spacing * (4, 1, 1)).warnings[0]
    )
    with pytest.raises(StereologyError, match="Check the voxel size"):
        detector.propose(image, spacing=spacing * 1000)


def test_a_saved_detector_proposes_the_same_from_the_shell(detector, taught, tmp_path):
    image, spacing = taught[0][:8], taught[2]
    io.write_detector(path := tmp_path / "a.detector", detector)
    io.write_stack(stack := tmp_path / "stack.tif", image, spacing=spacing)
    assert not main(["search", str(stack), "--detector", str(path), "-o", str(tmp_path / "o.tif")])
    expected, found = detector.propose(image, spacing=spacing), io.read_stack(tmp_path / "o.tif")
    assert len(expected.table)
    np.testing.assert_array_equal(found.data, expected.labels())
    assert set(found.objects["outline"]) == {"proposed"}
    with pytest.raises(StereologyError, match="not a detector"):
        io.read_detector(stack)
    with pytest.raises(StereologyError, match="not a detector"):
        io.write_detector(stack, detector)


def test_a_detector_of_version_1_still_finds_its_objects(neuropil, request):
    saved = io.read_detector(request.path.with_name("v1.detector"))
    found = saved.propose(neuropil.image[30:], spacing=neuropil.spacing)
    truth = objects.scan(neuropil.labels[30:])
    assert len(detection.matches(found.runs, truth)[2]) >= 0.75 * len(truth.values)


@pytest.mark.parametrize("member", ["jumps", "features", "roots", "detector.json"])
def test_a_tampered_detector_is_refused(detector, tmp_path, member):
    io.write_detector(path := tmp_path / "a.detector", detector)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    index = json.dumps(json.loads(members["detector.json"]) | {"pixel_um": 0}).encode()
    members[member] = index if "." in member else b"\xff\xff\xff\x7f" + members[member][4:]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    with pytest.raises(StereologyError, match="damaged"):
        io.read_detector(path)


@pytest.mark.slow
def test_the_network(taught, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_stereology.segmentation._network_training._STEPS", 35)
    image, truth, spacing = taught[0][:12], taught[1][:12], taught[2]
    examples, steps = draw_examples(truth, 0, 5), []
    how = {"spacing": spacing, "learner": "network"}
    network = segmentation.train(image, examples, **how, progress=lambda *n: steps.append(n))
    assert steps[-1] == (140, 140)
    io.write_detector(path := tmp_path / "n.detector", network)
    both = network, io.read_detector(path)
    found = [own.propose(image, spacing=spacing, known=examples).labels() for own in both]
    np.testing.assert_array_equal(*found)
    assert f1(found[0], truth, examples) > 0.6
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(StereologyError, match="needs PyTorch"):
        network.propose(image, spacing=spacing)
    with pytest.raises(StereologyError, match="needs PyTorch"):
        segmentation.train(image, examples, **how)


def scattered(seed):
    rng, labels = np.random.default_rng(seed), np.zeros((4, 20, 20), np.uint8)
    for n, (z, y, x) in enumerate(rng.integers(0, (4, 20, 20), (12, 3)), start=1):
        labels[z : z + 2, y : y + 4, x : x + 4] = n
    runs = objects.scan(labels)
    flags = {
        name: rng.random(len(runs.labels)) < p for name, p in (("likely", 0.5), ("mended", 0.2))
    }
    return runs, pd.DataFrame(flags, runs.labels).assign(score=0.5)


@given(st.integers(0, 10**6))
def test_relearning_drops_no_likely_proposal_and_overwrites_none(seed):
    (earlier, table), (runs, scores) = scattered(seed), scattered(seed + 1)
    found, staying = renewed(Proposals(runs, scores), earlier, table)
    assert set(table.index[table["mended"]]) <= set(staying)
    assert not VoxelSet.of_runs(found.runs).in_each(earlier.only(staying)).any()
    gone = earlier.only(table.index[table["likely"]].difference(staying))
    likely = found.runs.only(found.table.index[found.table["likely"]])
    assert VoxelSet.of_runs(likely).in_each(gone).all()


def test_pieces_that_face_each_other_are_joined_and_neighbours_are_not():
    labels = np.zeros((3, 10, 20), np.uint8)
    labels[0, :5, :5], labels[0, :5, 6:11], labels[1, 1:6, 1:5], labels[1, 4:, 10:] = 1, 2, 3, 4
    table = pd.DataFrame({"score": [4, 3, 2, 1]}, range(1, 5))
    found = with_fragments_joined(Proposals(objects.scan(labels), table))
    assert (found.runs.voxels.tolist(), found.table["score"].tolist()) == ([45, 25, 60], [4, 3, 1])


def test_the_review_is_dry_after_twelve_decisions_with_one_new_object():
    table = pd.DataFrame({"review": ["accepted"] * 3 + ["rejected"] * 12, "decided": range(15)})
    assert [why_stop(table[:n])[:6] for n in (11, 13, 14, 15)] == ["", "", "Only 1", "None o"]
    assert not why_stop(table[["review"]])


@given(st.integers(0, 10**6))
def test_a_sweep_covers_a_moved_brick_and_spares_what_was_seen(seed):
    rng, shape, spacing = np.random.default_rng(seed), (9, 700, 700), (0.02, 0.01, 0.01)
    old, new = (
        fields_in(
            [box_between(rng.integers((3, 300, 300)), shape - rng.integers((3, 300, 300)), shape)],
            spacing,
        )
        for _ in range(2)
    )
    is_seen, times = np.zeros(shape, bool), np.zeros(shape, np.uint8)
    for field in old:
        is_seen[field] = True
    for field in new:
        times[field] += 1
    assert times.max() == 1
    seen = np.array([[[n.start for n in own], [n.stop for n in own]] for own in old])
    assert unseen(new, seen) == [n for n, field in enumerate(new) if not is_seen[field].all()]


def test_one_label_all_over_a_stack_is_learnt_from_in_part(neuropil):
    mask = (neuropil.labels > 0).astype(np.uint8)
    (example,) = drawn_examples(
        _learn._lessons([neuropil.image], [mask], [neuropil.spacing], [None], [()]),
        np.random.default_rng(0),
    )
    assert not example.is_whole
    assert np.all(box_stop(example.around) - box_start(example.around) <= (25, 97, 97))
    with pytest.raises(StereologyError, match=r"Stack 2: .* fill the stack"):
        segmentation.train([neuropil.image] * 2, [mask, neuropil.image], spacing=neuropil.spacing)
