from dataclasses import replace

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_stereology import StereologyError, alignment, counting, io
from napari_stereology.alignment import Alignment, align
from napari_stereology.study._work.bricks import BrickPlan
from napari_stereology.study._work.carrying import (
    carried_bricks,
    carried_labels,
    carried_notes,
    loss_warnings,
)
from napari_stereology.study._work.notes import Notes
from napari_stereology.study._work.tracings import CavalieriPoints

STACK = np.random.default_rng(0).integers(1, 255, (6, 8, 10), np.uint8)
EDITS = {
    "drop": (lambda a, z, _: alignment.drop_section(a, z), lambda s, z, _: s.pop(z)),
    "move": (alignment.move_section, lambda s, z, to: s.insert(to, s.pop(z))),
    "flip": (
        lambda a, z, _: alignment.flip_section(a, z),
        lambda s, z, _: s.insert(z, s.pop(z)[:, ::-1]),
    ),
    "insert": (lambda a, z, _: alignment.insert_lost(a, z), lambda s, z, _: s.insert(z, 0 * s[0])),
}


@given(st.lists(st.tuples(st.sampled_from(list(EDITS)), *[st.integers(0, 2)] * 2), max_size=3))
def test_edits_do_to_a_stack_what_they_do_to_a_list(tmp_path_factory, steps):
    fit, sections, carried = Alignment.unaligned(STACK), list(STACK), STACK
    for name, z, to in [step for step in steps if step[0] != "move" or step[1] != step[2]]:
        before, fit = fit, EDITS[name][0](fit, z, to)
        EDITS[name][1](sections, z, to)
        carried = np.asarray(fit.apply(carried, labels=True, drawn_on=before))
    io.write_alignment(path := tmp_path_factory.mktemp("edits") / "a.json", fit)
    np.testing.assert_array_equal(io.read_alignment(path).apply(STACK), sections)
    np.testing.assert_array_equal(carried, sections)
    place = fit.carry_points([(5, 2, 3)]).round().astype(int)[0]
    assert carried[tuple(place)] == STACK[5, 2, 3]


@pytest.mark.slow
def test_a_series_out_of_order_is_mended(data):
    stack = tifffile.imread(data / "em/epfl/ca1_5x5x20nm.tif")[:7, :300, :300]
    raw = stack[[0, 1, 5, 2, 4, 6]]
    raw[3] = raw[3, :, ::-1]
    first = align(raw)
    assert 3 in first.suspect
    plan = alignment.insert_lost(alignment.move_section(alignment.flip_section(first, 3), 2, 4), 3)
    assert plan.reasons[5] == "not aligned anew"
    fit, right = align(raw, earlier=plan), align(stack)
    assert (fit.reasons, fit.sources) == ({3: "lost"}, (0, 1, 3, -1, 4, 2, 5))
    ours, theirs = (
        np.asarray(a.apply(s))[2, 50:-50, 50:-50] for a, s in ((fit, raw), (right, stack))
    )
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.6


@pytest.mark.parametrize("lose", [alignment.mark_lost, alignment.insert_lost])
def test_tracings_on_a_lost_section_stay_with_their_neighbours(lose):
    section = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 2)
    raw = np.stack([np.rot90(section, z) for z in range(4)])
    lost = lose(align(raw, model="rigid"), 2)
    again = align(raw, model="rigid", earlier=lost)
    line = again.carry_points([(z, 30, 50) for z in (1, 2, 3)], drawn_on=lost)
    assert np.ptp(line[:, 1:], axis=0).max() < 1


def test_a_lost_section_is_blank_and_keeps_its_labels():
    lost = alignment.mark_lost(Alignment.unaligned(STACK), 2)
    assert (lost.suspect, np.asarray(lost.apply(STACK)[2]).any()) == ([2], False)
    np.testing.assert_array_equal(lost.apply(STACK, labels=True), STACK)
    np.testing.assert_array_equal(alignment.mark_lost(lost, 2, False).apply(STACK), STACK)
    with pytest.raises(StereologyError, match="no image"):
        alignment.mark_lost(alignment.insert_lost(lost, 6), 6, False)


@pytest.mark.parametrize(
    ("edit", "z", "expected"),
    [("drop", 0, (0, 3)), ("drop", 2, (1, 3)), ("drop", 5, (1, 4)), ("insert", 2, (1, 5))],
)
def test_a_brick_keeps_its_tissue(edit, z, expected):
    plan = BrickPlan(STACK.shape, np.s_[1:4, 2:6, 2:6])
    moved = carried_bricks(plan, EDITS[edit][0](Alignment.unaligned(STACK), z, 0), None)
    assert moved.box == (slice(*expected), *plan.box[1:])


def test_a_region_gains_the_volume_of_a_section_that_is_put_in():
    labels, raw = np.zeros(STACK.shape, np.uint8), Alignment.unaligned(STACK)
    labels[:, :4], labels[1, 6], labels[2, 6] = 1, 2, 3
    for z, region in ((0, 6 * 40), (2, 7 * 40), (6, 6 * 40)):
        carried = np.asarray(carried_labels(labels, alignment.insert_lost(raw, z), None))
        assert np.bincount(carried.ravel())[1:].tolist() == [region, 10, 10]
    assert loss_warnings("a", labels, carried) == []
    shorter = carried_labels(labels, alignment.drop_section(raw, 2), None)
    assert loss_warnings("a", labels, shorter)[0].endswith(": 3.")


def test_test_points_do_not_outlast_a_change_of_volume():
    grid = counting.point_grid(STACK.shape, spacing=(1, 1, 1), step_um=(1, 2, 2), seed=0)
    notes, raw = Notes(role=CavalieriPoints("", grid, (1, 1, 1))), Alignment.unaligned(STACK)
    assert carried_notes(notes, alignment.move_section(raw, 1, 2), None, None).role is notes.role
    for edit in (alignment.drop_section, alignment.insert_lost):
        with pytest.raises(StereologyError, match="Test points"):
            carried_notes(notes, edit(raw, 2), None, None)


def test_even_brightness(vnc):
    stack = vnc[0][:5, :256, :256]
    uneven = (
        stack * np.c_[[0.4, 1, 0.7, 0.6, 0.8]][..., None] + np.c_[[90, 0, 5, 40, 20]][..., None]
    )
    uneven = uneven.astype(np.uint8)
    uneven[:, :, :40] = 0
    even = np.asarray(replace(Alignment.unaligned(uneven), even_brightness=True).apply(uneven))
    assert not even[:, :, :40].any()
    assert np.ptp(even[:, :, 40:].mean(axis=(1, 2))) < 2
    assert np.ptp(even[:, :, 40:].std(axis=(1, 2))) < 2


def test_flags_follow_what_is_done():
    fit = replace(Alignment.unaligned(STACK), model="rigid", reasons={4: "imaged twice"})
    assert alignment.drop_section(fit, 3).reasons == alignment.drop_section(fit, 4).reasons == {}
    assert alignment.drop_section(fit, 1).reasons == {3: "imaged twice"}
    back = alignment.mark_lost(alignment.mark_lost(fit, 4), 4, False)
    assert back.reasons == {4: "not aligned anew"}
