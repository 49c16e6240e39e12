"""What the course of an axon, and the things around it, do to its count."""

import re

import numpy as np
import pytest
from boutons.scores import (
    SPACING,
    STRAIGHT,
    bare,
    diving_axon,
    real_axon,
    shaken_errors,
    straight_axon,
    weights_at,
)
from scipy import ndimage

from napari_stereology import StereologyError, boutons
from napari_stereology.boutons._detect import fitted
from napari_stereology.boutons._follow import _stray_warnings, course, match
from napari_stereology.boutons._matching import Warp
from napari_stereology.boutons._profile import profile

UNMOVED = boutons.Registration(0, np.zeros(3))
LINE = np.array([(8, 6, -5), (8, 7, 75.0)])
DOWN = np.array([4, 0, 0])


def test_a_shaken_trace_passes_a_bouton_at_a_fork_on_the_same_side(data):
    errors = shaken_errors(*real_axon(data / "boutons", "axon4"), 6, np.random.default_rng(0))
    assert errors.max() < 0.15


@pytest.mark.parametrize(("degrees", "depth_um"), [(70, 12), (80, 5)])
def test_a_diving_axon_gives_no_bouton(degrees, depth_um):
    image, trace = diving_axon(degrees, depth_um, np.random.default_rng(0))
    axon = boutons.detect(image, trace, spacing=SPACING)
    assert axon.boutons["probability"].sum() < 0.02
    assert 0 < axon.profile.length_um - axon.length_um - depth_um < 4
    assert "dive" in axon.warnings[0]
    assert boutons.weigh(axon.profile, steep=True).boutons["probability"].sum() > 0.9
    series = course([image] * 2, trace, SPACING, 0, [UNMOVED], None)
    assert match(series).weights.max(initial=0) < 1.2
    inside_um = axon.profile.position_um[axon.profile.steep].mean()
    assert match(series, keep=[inside_um]).weights.max() > 1.9


def test_jitter_in_z_does_not_lengthen_a_trace():
    rng = np.random.default_rng(0)
    tall = ndimage.gaussian_filter(bare([LINE + DOWN], (30, 50, 270)), (2.5, 1.2, 1.2))
    lumps = (ndimage.gaussian_filter(rng.normal(size=tall.shape), (1, 2, 2)) for _ in range(2))
    stacks = [rng.poisson(5 + 900 * tall * np.exp(3 * own)) for own in lumps]
    followed = boutons.follow(stacks, STRAIGHT + DOWN, spacing=SPACING, offset="auto")
    assert [axon.length_um for axon in followed.axons] == pytest.approx([66, 66], rel=0.025)


def test_a_trace_that_strays_is_pointed_out():
    x = np.arange(-5, 75.0)
    bent = np.c_[8 + 0 * x, 6.5 + 2 * np.exp(-(((x - 30) / 3) ** 2)), x]
    lines = np.c_[8 + 0 * x, 6.5 + 0 * x, x], bent
    first, later = (profile(1 + 50 * bare([n]), n[7:-7], spacing=SPACING) for n in lines)
    along = [np.interp(x[8:-8], own.nodes_um[:, 2], own.position_um) for own in (later, first)]
    assert _stray_warnings(first, first, Warp(along[1], along[1]), UNMOVED) == []
    (warning,) = _stray_warnings(first, later, Warp(*along), UNMOVED)
    found = [float(n) for n in re.findall(r"([\d.]+) µm", warning)]
    assert found == pytest.approx([2, 28], abs=0.3, rel=0.05)


@pytest.fixture(scope="module")
def tangle():
    """Boutons at 10 and 60 µm, a crossing at 20, a branch at 35, and an axon far below at 50."""
    others = [[(8, -2, 17), (8, 15, 23)], [(8, 6.5, 35), (8, 14, 39)], [(14, -2, 50), (14, 15, 50)]]
    image = straight_axon(np.array([10, 60]), np.array([20, 4]), 80) + 160 * bare(np.array(others))
    stacks = np.random.default_rng(0).poisson(image, (2, *image.shape))
    return course(stacks, STRAIGHT, SPACING, "auto", [UNMOVED], None)


def heavy(followed):
    return followed.boutons.query("time == 0 and weight > 2")["x_um"].round().tolist()


def test_crossings_and_branch_points_are_proposed(tangle):
    followed = match(tangle)
    assert [kind for *_, kind in followed.proposed] == ["crossing", "branch point"]
    for (start_um, stop_um, _), x_um in zip(followed.proposed, (20, 35), strict=True):
        assert x_um - 6 < start_um + 2 < x_um < stop_um + 2 < x_um + 6
    assert "seem to touch" in boutons.Survey({"a": followed}).warnings[-1]
    assert 20 in heavy(followed)
    cleared = match(tangle, crossings=False)
    assert (heavy(cleared), cleared.proposed) == ([10, 60], ())
    assert 20 in heavy(match(tangle, crossings=False, keep=[18]))
    assert len(match(tangle, keep=[18]).proposed) == 1


def test_terminaux_are_counted_apart(tangle):
    marks = [(0, (8, 7.4, 60)), (0, (8, 12, 38)), (1, (8, 12, 38))]
    followed = match(tangle, crossings=False, terminaux=marks)
    assert heavy(followed) == [10]
    assert (followed.weights > 2).sum() == 2
    counts = boutons.Survey({"a": followed}).terminaux([0, 1])
    assert counts["density_per_um"].tolist() == pytest.approx([2 / 66, 1 / 66], rel=0.02)


def test_a_negative_time_counts_from_the_last(tangle):
    followed = match(tangle, crossings=False, terminaux=[(1, (8, 12, 38))])
    survey = boutons.Survey({"a": followed})
    assert survey.density(-1) == survey.density(1)
    assert survey.density(-1).count == pytest.approx(2, abs=0.1)
    assert survey.has_boutons(-1)
    assert survey.terminaux([-2, -1])["boutons"].tolist() == [0, 1]


def test_the_papers_weight_adds_the_background(tangle):
    program, paper = (match(tangle, crossings=False, weight=n) for n in ("program", "paper"))
    axon, x_um = program.axons[0], np.array([10, 60])
    at_um = axon.boutons.query("weight > 2")["position_um"]
    background = fitted(axon.profile, axon.included).background / axon.shaft
    added = np.interp(at_um, axon.profile.position_um, background)
    assert added.min() > 0.2
    extra = weights_at(paper, x_um) - weights_at(program, x_um)
    np.testing.assert_allclose(extra, np.c_[added, added], atol=0.02)
    heights = np.interp(at_um, axon.profile.position_um, axon.log / axon.shaft)
    np.testing.assert_allclose(weights_at(paper, x_um)[:, 0], heights, rtol=0.12)
    with pytest.raises(StereologyError, match='"program" or "paper"'):
        match(tangle, weight="3")
