import cells
import numpy as np
import pandas as pd
import pytest
from cells import TUBES, iou
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_stereology import StereologyError, segmentation, study
from napari_stereology.segmentation._partition import Partition, _borders
from napari_stereology.segmentation._pen import Canvas

Y, X = np.indices((80, 80))


def disc(y, x, radius):
    return np.hypot(Y - y, X - x) < radius


def test_a_click_takes_a_cell_with_its_organelle_through_the_sections():
    image, labels = cells.tubes()
    for seed in ((5, 40, 45), (5, 55, 55)):
        assert iou(cells.clicked(image, seed, TUBES), labels == 1) > 0.9
    taken = cells.clicked(image, (5, 40, 45), TUBES, occupied=np.indices(image.shape)[1] >= 50)
    assert np.nonzero(taken)[1].max() == 49
    with pytest.raises(StereologyError, match="on a membrane"):
        segmentation.grow_cell(image, (5, 27, 50), spacing=TUBES)


def test_a_leak_stops_at_a_stated_size():
    image = np.tile(cells.tubes(1)[0], (1, 6, 6))
    image[:, 400:460] = np.random.default_rng(0).normal(180, 8, (60, 960))
    cell = segmentation.grow_cell(image, (0, 430, 420), spacing=TUBES)
    assert cell.leaked
    assert "stops 3.8 µm from the click" in cell.warnings[0]
    assert np.abs(cell.indices[2] - 420).max() <= 385


@pytest.mark.slow
def test_clicks_on_real_stacks(data, vnc):
    fly = cells.read(data, "flyem/test_raw.tif", "flyem/test_neurons.tif")
    assert np.median(cells.in_3d(*fly, cells.FLYEM, every=6)) >= 0.8
    (membranes,) = cells.read(data, "vnc/membranes")
    assert np.median(cells.profiles(vnc[0], membranes == 0, cells.VNC, [12], every=4)) >= 0.78


@pytest.mark.slow
@pytest.mark.parametrize(("learner", "least"), [("trees", 0.5), ("network", 0.6)])
def test_learnt_membranes_part_cortex(data, learner, least):
    image, labels = cells.read(data, "cortex/cortex_raw.tif", "cortex/cortex_neurites.tif")
    traced = labels * (np.arange(30) < 8)[:, None, None]
    learnt = segmentation.learn_membranes(image, traced, spacing=cells.CORTEX, learner=learner)
    assert np.median(cells.profiles(image, labels, cells.CORTEX, [23], membranes=learnt)) >= least


def test_a_leaning_cone_is_filled_in_and_so_are_a_fork_and_an_end():
    cone = np.array([disc(20 + 6 * z, 20 + 4 * z, 8 + z) for z in range(7)])
    given = cone & np.isin(range(7), (0, 6))[:, None, None]
    assert iou(segmentation.fill_between(given, spacing=TUBES), cone) > 0.93
    fork = np.zeros((7, 80, 80), np.uint8)
    fork[0], fork[6] = (
        3 * (disc(30, 40, 16) | disc(70, 70, 6)),
        3 * (disc(30, 26, 10) | disc(30, 54, 10)),
    )
    filled = segmentation.fill_between(fork, spacing=TUBES)
    assert filled[:, 30, 29].tolist() == filled[:, 30, 51].tolist() == [3] * 7
    assert (filled[1, 30, 40], filled[5, 30, 40]) == (3, 0)
    assert filled[:, 70, 70].tolist() == [3, 3, 3, 0, 0, 0, 0]


@given(st.lists(st.tuples(*[st.integers(0, n) for n in (5, 79, 79, 12, 2)]), max_size=5))
def test_filling_changes_no_voxel_that_was_drawn(discs):
    labels = np.zeros((6, 80, 80), np.uint8)
    for z, y, x, radius, label in discs:
        labels[z][disc(y, x, radius)] = label
    filled = segmentation.fill_between(labels, spacing=TUBES)
    np.testing.assert_array_equal(filled[labels > 0], labels[labels > 0])
    for label in (1, 2):
        drawn = (labels == label).any(axis=(1, 2))
        np.testing.assert_array_equal(filled[drawn] == label, labels[drawn] == label)


def test_the_pen_draws_mends_and_cuts():
    def after(mask, stroke, how=Canvas.penned):
        canvas, found = (
            Canvas(np.nonzero(mask[None]), np.array(stroke, float), 0, (1, 80, 80)),
            np.zeros((1, 80, 80), bool),
        )
        found[canvas.voxels(how(canvas))] = True
        return found[0]

    def box(top, bottom, left, right):
        return (top <= Y) & (bottom >= Y) & (left <= X) & (right >= X)

    square = box(20, 50, 20, 50)
    assert (
        iou(after(square & False, [(20, 20), (20, 50), (50, 50), (50, 20), (23, 20)]), square) == 1
    )
    assert (
        iou(after(square, [(25, 25), (25, 55), (55, 55), (55, 25), (25, 25)]), box(25, 55, 25, 55))
        == 1
    )
    assert (
        iou(after(square, [(25, 45), (25, 65), (45, 65), (45, 45)]), square | box(25, 45, 45, 65))
        == 1
    )
    for how in (Canvas.penned, Canvas.cut):
        assert iou(after(square, [(10, 44), (60, 44)], how), box(20, 50, 20, 43)) == 1


def test_a_click_in_fib_sem_takes_a_real_mitochondrion(data):
    image, organelles = (
        own[48:53, 40:250, 200:400]
        for own in cells.read(data, "epfl/ca1_10nm.tif", "epfl/ca1_10nm_mitochondria.tif")
    )
    taken = cells.clicked(image, (2, 90, 80), (0.01,) * 3)
    inner = np.s_[2, 100:140, 100:135]
    assert taken[inner][organelles[inner] > 0].mean() > 0.95


def test_a_click_in_fib_sem_keeps_to_its_cell_and_takes_a_mitochondrion_at_its_rim(data):
    image, organelles = cells.read(data, "epfl/ca1_10nm.tif", "epfl/ca1_10nm_mitochondria.tif")
    assert not cells.clicked(image, (40, 269, 134), (0.01,) * 3)[40, 290, 200]
    pieces = ndimage.label(organelles[40])[0]
    taken = cells.clicked(image, (40, 272, 310), (0.01,) * 3)[40]
    assert taken[pieces == pieces[235, 296]].mean() > 0.9


@given(st.integers(0, 1000), st.floats(0.3, 0.8))
def test_regions_merge_as_by_plain_average_linkage(seed, level):
    heights = np.random.default_rng(seed).random((2, 6, 6), np.float32)
    labels = Partition(heights).labels
    while True:
        pairs, tops = _borders(labels, heights)
        means = pd.Series(tops, dtype=float).groupby([pairs.min(axis=1), pairs.max(axis=1)]).mean()
        if not means.min() < level:
            break
        labels[labels == means.idxmin()[0]] = means.idxmin()[1]
    found = Partition(heights).merge_up_to(level).labels
    np.testing.assert_array_equal(pd.factorize(found.ravel())[0], pd.factorize(labels.ravel())[0])


def test_learnt_membranes_are_saved_with_the_study(tmp_path):
    image, labels = cells.tubes(4)
    learnt = segmentation.learn_membranes(image, labels, spacing=TUBES)
    study.write_study(path := tmp_path / "a.stereology", study.Study(membranes=learnt))
    again = study.read_study(path).membranes
    before, after, plain = (
        cells.clicked(image, (2, 40, 45), TUBES, membranes=own) for own in (learnt, again, None)
    )
    np.testing.assert_array_equal(after, before)
    assert (after != plain).any()
