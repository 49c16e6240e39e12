import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color
from qtpy.QtWidgets import QApplication

from napari_stereology import counting

SPACING = (0.05, 0.01, 0.01)
PLACED = {"scale": SPACING, "units": "um"}


@pytest.fixture
def labels(user, blobs):
    data, rng = np.zeros(blobs.data.shape, np.uint16), np.random.default_rng(0)
    for n, (z, y, x) in enumerate(rng.integers(1, (17, 194, 194), (150, 3)), start=1):
        data[z : z + 2, y : y + 4, x : x + 4] = n
    features = {"index": range(1, 151), "class": ["symmetric", *["asymmetric"] * 4] * 30}
    return user.viewer.add_labels(data, name="synapses", features=features, **PLACED)


def test_comparison_ratios_and_masks(user, labels):
    dock = user.dock("Counting brick")
    plain = dock.result
    user.tab(dock.tabs, "Compare")
    expected = counting.compare(labels.data, plain.bricks, spacing=SPACING).table
    assert dock.comparing.table.frame["density"].tolist() == expected["density"].tolist()
    (axes,) = dock.comparing.plot.axes
    drawn = {"disector": axes.patches[0].get_facecolor(), "fractional": axes.lines[0].get_color()}
    written = {n.get_text(): n.get_color() for n in axes.get_legend().get_texts()}
    assert written.keys() == drawn.keys()
    assert all(same_color(written[name], colour) for name, colour in drawn.items())
    assert not same_color(*drawn.values())
    user.press(dock.comparing.fold.header)
    user.choose(dock.comparing.of, "symmetric")
    assert str(counting.ratio(plain, "symmetric")) in dock.comparing.ratios.text()
    user.choose(dock.comparing.surface, "synapses")
    user.press(dock.comparing.measure)
    assert "µm² per µm³" in dock.comparing.surfaces.text()

    user.tab(dock.tabs, "Brick")
    square = [(49.5, 49.5), (49.5, 99.5), (99.5, 99.5), (99.5, 49.5)]
    soma = user.viewer.add_shapes(
        [[(z, *p) for p in square] for z in (5, 9)], name="soma", **PLACED
    )
    user.press(dock.options.masks.header)
    user.choose(dock.options.space["mask"], "soma")
    assert dock.result.volume_um3 == pytest.approx(plain.volume_um3 - 5 * 0.05 * 0.25)
    assert "lie in the mask" in dock.readout.warnings.text()
    soma.data = soma.data[:1]
    user.settle()
    user.close(dock)
    dock = user.dock("Counting brick")
    assert dock.result.volume_um3 == pytest.approx(plain.volume_um3 - 0.05 * 0.25)
    user.press(dock.options.masks.header)
    user.choose(dock.options.space["hidden"], "soma")
    user.type(dock.options.space["guard_um"], 0.1)
    assert dock.result.volume_um3 == pytest.approx(plain.volume_um3 - 5 * 0.05 * 0.7**2)
    user.type(dock.options.space["guard_um"], 5)
    assert dock.result is None
    assert "leave no voxels" in dock.readout.details.text()


def test_walking_through_random_bricks(user, labels, tmp_path):
    dock = user.dock("Counting brick")
    user.tab(dock.tabs, "Sample")
    panel = dock.sampling
    for boxes, value in ((panel.size, 0.4), (panel.step, 0.3), (panel.guard, 0.1)):
        for box in boxes[1:]:
            user.type(box, value)
    user.type(panel.seed, 7)
    user.press(panel.place)
    assert "overlap" in dock.status.text()
    for box in panel.step[1:]:
        user.type(box, 0.6)
    user.press(panel.place)
    design = dock.placing.plan.design
    for button in (panel.done, panel.next, panel.done, panel.previous):
        user.press(button)
    assert dock.result.bricks == (design.bricks[0], design.bricks[2])
    assert "Only 2 of" in dock.readout.warnings.text()
    user.close(dock)
    dock = user.dock("Counting brick")
    user.tab(dock.tabs, "Sample")
    assert dock.sampling.position.text() == f"Brick 3 of {len(design.bricks)}, done. 2 are done."
    user.press(dock.sampling.all_done)
    totals = []
    for fraction in (0.1, 1):
        user.type(dock.sampling.fraction, fraction)
        totals.append(user.findings()["count"].measures[-1].value)
    assert totals[0] == pytest.approx(10 * totals[1])
    table = pd.read_csv(user.with_path(dock.readout.export, tmp_path / "a.csv"))
    settings = table[table.record == "setting"].set_index("name").value
    expected = counting.fractionator(
        counting.count(labels.data, design.bricks, spacing=SPACING), design
    )
    assert (settings["seed"], float(settings["total_number"])) == (
        "7",
        pytest.approx(expected.value),
    )


def test_an_audit(user, labels, tmp_path):
    truth = labels.data.copy()
    labels.data = np.where(truth % 4 == 0, 0, truth).astype(truth.dtype)
    labels.features = labels.features.assign(review="proposed", score=0.5, likely=True)
    objects, dock = user.dock("Seeded segmentation"), user.dock("Counting brick")
    user.tab(dock.tabs, "Audit")
    panel = dock.auditing
    user.type(panel.tile_um, 0.5)
    user.type(panel.seed, 3)
    user.press(panel.start)
    expected = counting.start_audit(
        labels.data.copy(), dock.result.bricks[0], spacing=SPACING, tile_um=0.5, seed=3
    )
    first, tiles = panel.tile(), len(expected.sampled)
    # From the first tile, the way back goes round to the last.
    for button, n in (
        (panel.previous, tiles),
        (panel.next, 1),
        (panel.next, 2),
        (panel.previous, 1),
    ):
        user.press(button)
        assert panel.position.text().startswith(f"Tile {n} of {tiles},")
        assert (panel.tile() == first) == (n == 1)
    user.press(panel.done)
    assert "unreviewed" in dock.status.text()
    for _ in expected.sampled:
        assert panel.result is None
        user.dock("Seeded segmentation")
        user.tab(objects.tabs, "Review")
        while objects.reviewing.current is not None:
            user.key("W")
        for missed in np.setdiff1d(truth[panel.tile()], labels.data[panel.tile()]):
            labels.data_setitem(np.nonzero(truth == missed), 1000 + missed)
        user.dock("Counting brick")
        user.press(panel.done)
    assert len(dock.session.objects.unreviewed) > 50
    assert panel.result.interval == pytest.approx(expected.estimate(truth).interval)
    user.press(panel.copy)
    assert "seed 3" in QApplication.clipboard().text()
    table = pd.read_csv(user.with_path(panel.export, tmp_path / "a.csv"))
    assert table.density_per_um3[0] == pytest.approx(panel.result.density_per_um3)
    assert table.correction.sum() == panel.result.corrections.sum() > 0
    user.press(panel.more)
    assert panel.result is None
    corrected = labels.data.copy()
    user.press(panel.drop)
    assert (panel.tile(), panel.position.text()) == (None, "")
    np.testing.assert_array_equal(labels.data, corrected)


def test_marks_by_the_disector_and_by_fractions(user, blobs):
    dock = user.dock("Counting brick")
    user.tab(dock.tabs, "Marks")
    panel = dock.marking
    user.press(panel.mark)
    user.click(blobs, (12, 60, 60))
    assert "shows on section 12 but is gone on 13" in panel.advice.text()
    user.key("H")
    look_up = user.viewer.layers["Look-up section"]
    np.testing.assert_array_equal(look_up.data, blobs.data[13])
    was_visible = look_up.visible
    assert user.sees(lambda: look_up.visible != was_visible)
    user.key("H")
    user.choose(panel.kind, "symmetric")
    user.click(blobs, (12, 100, 100))
    user.click(blobs, (12, 190, 100))
    assert dock.result.by_class["count"].to_dict() == {"asymmetric": 1, "symmetric": 1}
    assert "left out: 1" in dock.readout.warnings.text()
    user.choose(panel.rule, "fractional")
    assert "cannot be mixed" in dock.status.text()
    for _ in range(3):
        user.key("U")
    user.choose(panel.rule, "fractional")
    user.click(blobs, (15, 100, 100))
    assert "first and last section" in dock.readout.details.text()
    for section, key in ((14, "BracketLeft"), (17, "BracketRight")):
        user.viewer.dims.set_current_step(0, section)
        user.key(key)
    assert dock.result.count == 0.75
    # The brick holds sections 3 to 16.
    for section, button, share in ((13, panel.first, 4 / 5), (18, panel.last, 4 / 6)):
        user.viewer.dims.set_current_step(0, section)
        user.press(button)
        assert dock.result.count == pytest.approx(share)
    user.click(blobs, (15, 60, 60))
    assert dock.result is None


def test_point_counting(user, blobs, tmp_path):
    half = np.zeros(blobs.data.shape, np.uint8)
    half[:, :100] = 1
    user.viewer.add_labels(half, name="half", **PLACED)
    dock = user.dock("Counting brick")
    user.tab(dock.tabs, "Volume")
    panel = dock.volumes
    for box in panel.step[1:]:
        user.type(box, 0.25)
    user.choose(panel.structure, "half")
    user.press(panel.place)
    assert panel.volume.text().startswith("2 µm³")
    user.click(blobs, user.viewer.layers["Test points"].data[9])
    user.press(panel.buttons["outside"])
    row = pd.read_csv(user.with_path(panel.export, tmp_path / "a.csv")).iloc[0]
    assert row.volume_fraction == pytest.approx(159 / 319)
    user.key("U")
    assert "160 of 320" in panel.details.text()
    for kind, hits in (("reference", 159), ("structure", 160)):
        user.viewer.layers["Test points"].selected_data = {9}
        user.press(panel.buttons[kind])
        assert f"{hits} of 320" in panel.details.text()


@pytest.mark.parametrize("change", ["paint", "delete"])
def test_a_surface_goes_when_its_labels_change(user, labels, change):
    data = np.zeros(labels.data.shape, np.uint8)
    data[6:14, 60:100, 60:100] = 1
    dock = user.dock("Counting brick")
    dendrites = user.viewer.add_labels(data, name="dendrites", **PLACED)
    user.tab(dock.tabs, "Compare")
    user.press(dock.comparing.fold.header)
    user.choose(dock.comparing.surface, "dendrites")
    user.press(dock.comparing.measure)
    user.choose(dock.comparing.of, "symmetric")
    assert "Surface of dendrites" in dock.comparing.surfaces.text(), dock.status.text()

    if change == "paint":
        dendrites.paint((10, 130, 130), 1)
    else:
        user.viewer.layers.remove(dendrites)
    user.settle()
    assert dock.comparing.surfaces.text() == ""
    assert "Surface of dendrites" not in dock.readout.extras
