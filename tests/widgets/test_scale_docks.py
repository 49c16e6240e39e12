"""Multiscale layers are measured at full resolution, and long writes leave the window free."""

import threading
from functools import partial

import numpy as np
import pytest
from napari.layers import Image, Labels, Layer
from scipy import ndimage

from napari_stereology import io, objects
from napari_stereology.widgets._bridge import objects as model
from napari_stereology.widgets._bridge.aligning import SectionSeries

SPACING = (0.05, 0.01, 0.01)


def make_multiscale(user):
    """The coarse level is blank, so that whatever is measured on it is wrong."""
    layers = user.viewer.layers
    for old in [n for n in layers if isinstance(n, Image | Labels) and not n.multiscale]:
        data, state, kind = old.as_layer_data_tuple()
        levels = [data, np.zeros_like(data[..., ::2, ::2])]
        layers.remove(old)
        layers.append(Layer.create(levels, state | {"multiscale": True}, kind))
    user.viewer.reset_view()
    user.settle()


def check_segmentation_brick_and_spatial(user):
    make_multiscale(user)
    dock = user.dock("Seeded segmentation")
    user.viewer.reset_view()
    for y, x in ((60, 60), (100, 100), (140, 70)):
        user.click(user.viewer.layers["stack"], (10, y, x))
    make_multiscale(user)
    assert dock.session.labels.multiscale
    assert dock.listing.table.frame["voxels"].tolist() == [5 * 13 * 13] * 3
    result = user.dock("Counting brick").result
    assert (result.count, result.volume_um3) == (3, pytest.approx(0.7 * 1.4 * 1.4))
    assert "3 points in 1.372 µm³" in user.dock("Spatial statistics").inputs.count.text()


def check_alignment(user, tmp_path):
    texture = ndimage.gaussian_filter(np.random.default_rng(0).random((200, 200), np.float32), 2)
    data = np.stack([np.roll(texture, 6 * z, axis=1) for z in range(3)])
    user.viewer.add_image(data, scale=SPACING, translate=(0.1, 0.3, 0.5), units="um")
    make_multiscale(user)
    dock = user.dock("Alignment")
    user.press(dock.automatic.run)
    fit = SectionSeries(dock.session).alignment
    assert fit.to_source(2, fit.to_aligned(0, (100, 100)))[0] == pytest.approx((100, 112), abs=0.3)
    user.tab(dock.tabs, "Result")
    written = io.read_stack(user.with_path(dock.results.export, tmp_path / "a.ome.zarr"))
    np.testing.assert_array_equal(written.data, fit.apply(data))
    assert written.origin_voxels == pytest.approx((2, 30, 50))


def check_dendrite(user):
    y, x = np.ogrid[-20:20, -20:20]
    shaft = np.broadcast_to((y**2 + x**2 < 100)[..., None], (40, 40, 200)).astype(np.uint8)
    user.viewer.add_labels(shaft, scale=(0.03,) * 3, units="um").selected_label = 1
    make_multiscale(user)
    dock = user.dock("Dendrite per length")
    user.press(dock.adding.from_object)
    assert dock.result.length_um == pytest.approx(6, rel=0.05)


def check_boutons(user):
    z, y, x = np.ogrid[-6:7, -20:20, :160]
    swellings = sum(3 * np.exp(-((x - at) ** 2) / 18) for at in (40, 80, 120))
    axon = 200 * (1 + swellings) * np.exp(-(z**2) / 4 - y**2 / 6)
    image = np.random.default_rng(0).poisson(5 + axon).astype(np.uint16)
    user.viewer.add_image(image, name="axon", scale=(0.8, 0.2, 0.2), units="um")
    make_multiscale(user)
    dock = user.dock("Boutons")
    user.viewer.reset_view()
    user.press(dock.tracing.trace)
    for end in (5, 155):
        user.click(user.viewer.layers["axon"], (6, 20, end))
    user.press(dock.tracing.find)
    assert dock.result.by_time["boutons"][0] == pytest.approx(3, abs=0.1)


def test_every_dock_measures_the_finest_level(user, blobs, tmp_path):
    """In one window, since each takes seconds to open."""
    checks = (partial(check_alignment, tmp_path=tmp_path), check_dendrite, check_boutons)
    for check in (check_segmentation_brick_and_spatial, *checks):
        check(user)
        for dock in list(user.frames):
            user.close(dock)
        user.viewer.layers.clear()


def test_a_search_is_undone_in_a_worker_and_later_undos_wait_for_it(user, blobs, monkeypatch):
    dock = user.dock("Seeded segmentation")
    user.viewer.reset_view()
    user.click(blobs, (10, 60, 60))
    own, history = dock.session.objects, dock.session.history
    clicked, found = own.layer.data.copy(), np.zeros_like(own.layer.data)
    found[8:13, 90:110, 90:110] = 7
    own.write_many(dock.jobs, objects.scan(found), objects.scan(clicked), lambda: None)
    user.settle()
    may_write, fill = threading.Event(), model.fill
    monkeypatch.setattr(model, "fill", lambda *a, **k: may_write.wait(5) and fill(*a, **k))
    for _ in range(2):
        history.undo()
    np.testing.assert_array_equal(own.layer.data, found)
    may_write.set()
    user.settle()
    assert not own.layer.data.any()
    for expected in (clicked, found):
        history.redo()
        user.settle()
        np.testing.assert_array_equal(own.layer.data, expected)
    assert own.runs.labels.tolist() == [7]
