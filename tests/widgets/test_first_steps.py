"""What a newcomer meets: the menu, the line of steps, cures as buttons and the sample study."""

import ast
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import walks
from one_sample import shift, tissue
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QApplication

import napari_stereology
from napari_stereology import io
from napari_stereology.study._example import SYNAPSES_PER_UM3
from napari_stereology.widgets._bridge import layers
from napari_stereology.widgets._bridge.session import session_of
from napari_stereology.widgets._dock.cures import CURES
from napari_stereology.widgets._dock.guide import _PLACES
from napari_stereology.widgets._files import series, stacks, tables

PLUGIN = "napari-stereology"
PLACED = {"scale": (0.05, 0.01, 0.01), "units": "um"}


def from_the_menu(user, name):
    menus = (n.menu() for n in user.viewer.window.plugins_menu.actions() if n.text() == PLUGIN)
    next(n for n in next(menus).actions() if n.text().startswith(name)).trigger()
    user.settle()
    user.frames = dict.fromkeys(session_of(user.viewer).docks)
    user.settle()


def in_front(user):
    return [dock.short_name for dock in session_of(user.viewer).docks if dock.is_in_front]


def press_cure(user, dock, label):
    user.press(next(button for button in dock.cures.buttons if button.text() == label))


def test_docks_from_the_menu_are_tabs_and_one_entry_opens_them_all(user):
    for name in ("Alignment", "Seeded segmentation", "Counting brick", "Study"):
        from_the_menu(user, name)
    assert in_front(user) == ["Study"]
    from_the_menu(user, "All docks")
    assert in_front(user) == ["Segment"]
    assert len(user.frames) == len(user.viewer.window.dock_widgets) == 7
    from_the_menu(user, "Boutons")  # Now the entry hides its dock, and opens no second one.
    assert sum(dock.isVisible() for dock in user.frames) == len(user.frames) - 1 == 6
    from_the_menu(user, "All docks")
    assert sum(dock.isVisible() for dock in user.frames) == 7


def test_every_cure_and_step_leads_to_a_control_in_view(user, blobs):
    trees = (ast.parse(n.read_text("utf-8")) for n in sources() if n.name != "cures.py")
    nodes = (node for tree in trees for node in ast.walk(tree))
    messages = "\n".join(str(n.value) for n in nodes if isinstance(n, ast.Constant))
    assert [n for cure in CURES for n in cure.phrases if n not in messages] == []
    walks.open_all_docks(user)
    hidden = []
    for place in [*(n.place for n in CURES if n.place), *_PLACES.values()]:
        control = place.show(user.viewer)
        user.settle()
        if control.visibleRegion().isEmpty():
            hidden.append(place.path)
    # Two come with a study's first results.
    assert hidden == ["comparing.paired", "show_report"]


def sources():
    return Path(napari_stereology.__file__).parent.rglob("*.py")


def test_the_steps_lead_from_nothing_to_a_report(user, blobs, tmp_path):
    def next_step(dock, name):
        return user.sees(lambda: [n.name for n in dock.guide.steps if n.is_next] == [name])

    user.viewer.layers.remove(blobs)
    dock = user.dock("Seeded segmentation")
    assert next_step(dock, "Open")
    stack = user.viewer.add_image(blobs.data)
    assert next_step(dock, "Size")
    for box, size in zip(dock.inputs.calibration.sides, (50, 10, 10), strict=True):
        user.type(box, size)
    user.press(dock.inputs.calibration.apply)
    assert next_step(dock, "Click")
    user.click(stack, (10, 60, 60))
    user.press(dock.guide.buttons["Search"])
    assert "Learn and search" in dock.status.text()
    user.press(dock.learning.learn)
    assert next_step(dock, "Review")
    for _ in dock.session.objects.unreviewed:
        user.key("8")
    assert next_step(dock, "Sweep")
    user.press(dock.guide.buttons["Count"])
    assert in_front(user) == ["Count"]
    count = user.dock("Counting brick")
    assert count.result.count == 3
    press_cure(user, count, "Sweep…")
    while dock.sweeping.field is not None:
        user.key("N")
    assert next_step(dock, "Report")
    assert user.dock("Counting brick").result.warnings == ()

    study = user.dock("Study")
    user.with_path(study.report, tmp_path / "report.html")
    assert user.sees(lambda: study.guide.steps[-1].is_done)
    user.key("U")
    assert user.sees(lambda: not study.guide.steps[-1].is_done)


def test_aligning_is_ticked_only_until_it_is_undone(user):
    user.viewer.add_image(tissue()[0], **PLACED)
    dock = user.dock("Alignment")
    shift(user, 3)
    assert user.sees(lambda: [n.is_done for n in dock.guide.steps[1:2]] == [True])
    user.key("U")
    assert user.sees(lambda: not dock.guide.steps[1].is_done)
    assert dock.automatic.summary.text() == ""
    assert "Alignment" not in [finding.title for finding in user.findings().values()]


@pytest.mark.parametrize("mask", ["painted", "raw_synapses"])
def test_a_white_mask_is_counted_by_its_name_or_at_one_press(user, blobs, tmp_path, mask):
    user.viewer.layers.remove(blobs)
    for name, data in (("raw", blobs.data), (mask, np.uint8(255) * (blobs.data < 120))):
        io.write_stack(tmp_path / f"{name}.tif", data, spacing=PLACED["scale"])
    user.dock("Seeded segmentation")
    dock = user.dock("Counting brick")
    user.viewer.open(tmp_path / "raw.tif", plugin=PLUGIN)
    assert not dock.inputs.as_labels.isVisible()
    user.viewer.open(tmp_path / f"{mask}.tif", plugin=PLUGIN)
    user.press(dock.inputs.as_labels) if mask == "painted" else user.settle()
    press_cure(user, dock, "Split the mask")
    assert (dock.result.count, dock.session.image.name) == (3, "raw")
    assert not dock.study.question.isVisible()


def test_a_mask_cut_by_a_lost_section_is_cured_from_the_count(user, blobs):
    mask = (blobs.data < 120).astype(np.uint8)
    mask[8, :70] = 0
    user.viewer.add_labels(mask, **PLACED)
    count = user.dock("Counting brick")
    user.dock("Seeded segmentation")
    user.dock("Counting brick")
    press_cure(user, count, "Split the mask")
    assert (in_front(user), count.result.count) == (["Count"], 3)
    assert "Each connected piece" in count.status.text()

    pieces = np.array(count.session.labels.data)
    pieces[10], pieces[11:] = 0, pieces[11:] + 10 * (pieces[11:] > 0)
    count.session.choose_labels(user.viewer.add_labels(pieces, **PLACED))
    user.settle()
    assert count.result.count == 6
    press_cure(user, count, "Join across the gap")
    assert count.result.count == 3
    assert not count.cures.isVisible()
    user.key("U")
    assert count.result.count == 6


def test_what_a_click_brings_is_said_in_the_dock_in_front(user, blobs):
    segment = user.dock("Seeded segmentation")
    count = user.dock("Counting brick")
    user.click(blobs, (10, 60, 60))
    assert count.status.text() == segment.status.text() != "Click on a synapse."
    user.dock("Alignment")
    user.key("U")
    assert count.status.text() == ""


@pytest.mark.parametrize(
    ("name", "module", "reader"),
    [("a.tif", stacks, "label_runs"), ("a.csv", tables, "read_points")],
)
def test_dropped_files_are_read_off_the_gui_thread(user, tmp_path, name, module, reader):
    io.write_stack(tmp_path / "a.tif", np.ones((3, 8, 8), np.uint32), spacing=(1, 1, 1))
    (tmp_path / "a.csv").write_text("x_um,y_um,z_um\n1,2,3\n")
    assert threads_of(user, module, reader, tmp_path / name) == [False]


def test_a_dropped_series_is_read_off_the_gui_thread(user, tmp_path):
    labels = np.zeros((3, 20, 20), np.uint8)
    labels[1, 5:12, 5:12] = 1
    io.write_outlines(tmp_path / "a.jser", labels, spacing=(0.05, 0.01, 0.01))
    assert threads_of(user, series, "series_layers", tmp_path / "a.jser") == [False]
    user.settle()
    assert QApplication.overrideCursor() is None


def test_a_series_opens_from_a_dock_too(user, tmp_path):
    labels = np.zeros((3, 20, 20), np.uint8)
    labels[1, 5:12, 5:12] = 1
    io.write_outlines(tmp_path / "a.jser", labels, spacing=(0.05, 0.01, 0.01))
    dock = user.dock("Counting brick")
    user.with_path(dock.inputs.open_file, tmp_path / "a.jser")
    assert np.count_nonzero(dock.session.labels.data) == 49


def test_a_click_chooses_an_object_without_an_image_and_under_points(user):
    labels = np.zeros((3, 40, 40), np.uint8)
    labels[:, 5:15, 5:15], labels[:, 25:35, 25:35] = 1, 2
    layer = user.viewer.add_labels(labels, **PLACED)
    dock = user.dock("Seeded segmentation")
    user.viewer.add_points(ndim=3, **PLACED)
    for voxel, chosen in (((1, 10, 10), (1,)), ((1, 30, 30), (2,)), ((1, 20, 20), ())):
        user.click(layer, voxel)
        assert dock.session.objects.selected == chosen
    assert dock.status.text().startswith("There is no object here")


def test_napari_goes_on_showing_the_selected_label_alone(user):
    layer = user.viewer.add_labels(tissue()[1], **PLACED)
    objects = user.dock("Seeded segmentation").session.objects
    layer.show_selected_label = True
    objects.select([120])
    user.settle()
    assert (layer.colormap.map(np.array([119, 120], layer.dtype))[:, 3] > 0).tolist() == [0, 1]


def threads_of(user, module, name, path):
    """For each call of a function while a file is opened: whether it ran on the main thread."""
    found, function = [], getattr(module, name)

    def spy(*arguments):
        found.append(threading.current_thread() is threading.main_thread())
        return function(*arguments)

    with mock.patch.object(module, name, spy):
        assert user.viewer.open(path, plugin=PLUGIN)
    return found


def test_a_stack_called_raw_takes_the_name_of_its_folder(user, tmp_path, blobs):
    (path := tmp_path / "mouse 7" / "images" / "raw.tif").parent.mkdir(parents=True)
    io.write_stack(path, blobs.data, spacing=PLACED["scale"])
    user.viewer.layers.clear()
    dock = user.dock("Study")
    user.viewer.open(path, plugin=PLUGIN)
    assert dock.open_study.gather().samples[0].name == "mouse 7"


@pytest.mark.slow
def test_the_sample_study_gives_a_report(user, tmp_path):
    dock = user.dock("Study")
    user.viewer.open_sample(PLUGIN, "example_study")
    assert user.sees(lambda: len(dock.open_study.study.samples) == 8)
    user.settle()
    groups = dock.pooled.only("Density").groups.set_index("group")
    assert dock.pooled.warnings == ()
    assert dock.samples.table.horizontalScrollBar().maximum() == 0  # No value is cut off.
    for group, truth in SYNAPSES_PER_UM3.items():
        assert groups.loc[group, "low"] < truth < groups.loc[group, "high"]
    page = user.with_path(dock.report, tmp_path / "a.html")
    assert "treated" in page.read_text("utf-8")
    with mock.patch.object(QDesktopServices, "openUrl") as opened:
        press_cure(user, dock, "Show the report")
    assert Path(opened.call_args[0][0].toLocalFile()) == page


def test_a_count_of_the_dendrite_itself_says_so(user):
    labels = np.zeros((12, 40, 200), np.uint8)
    labels[4:8, 12:28] = 1
    user.viewer.add_labels(labels, **PLACED)
    user.press(user.dock("Dendrite per length").adding.from_object)
    assert "counts the dendrites themselves" in user.dock("Counting brick").result.warnings[-1]


def test_the_greeting_fits_what_is_open_and_the_tab(user):
    dock, (image, labels) = user.dock("Seeded segmentation"), tissue()
    assert dock.status.text().startswith("Open a stack")
    user.viewer.add_labels(labels, **PLACED)
    assert dock.status.text().startswith("These objects can be classed and counted")
    user.viewer.add_image(image, **PLACED)
    assert dock.status.text() == "Click on a synapse."
    user.tab(dock.tabs, "Trace")
    assert dock.status.text().startswith("Click in a cell")


@pytest.mark.parametrize("is_blind", [False, True])
def test_a_stack_whose_alignment_is_undone_is_not_named_aligned(user, blobs, is_blind):
    shift(user, 5)
    layer = user.viewer.layers["stack aligned"]
    if is_blind:
        layers.disguise(layer, "K7 image aligned")
    user.key("U")
    shown = "K7 image" if is_blind else "stack"
    assert layer.name == f"{shown} (not aligned)"
    assert layers.true_name(layer) == "stack (not aligned)"
    user.dock("Alignment").redo()
    assert (layer.name, layers.true_name(layer)) == (f"{shown} aligned", "stack aligned")


@pytest.mark.parametrize("dtype", [np.uint8, np.int8, np.uint16, np.int16, np.uint32])
def test_labels_of_any_width_take_their_class_s_colour(user, dtype):
    layer = user.viewer.add_labels(tissue()[1].astype(dtype), **PLACED)
    user.dock("Seeded segmentation").session.objects.annotate([120], **{"class": "symmetric"})
    user.settle()
    shown = layer.colormap.map(np.array([0, 119, 120], dtype))
    np.testing.assert_allclose(
        shown * 255, [[0] * 4, [255, 214, 10, 255], [255, 92, 244, 255]], 1e-5
    )
