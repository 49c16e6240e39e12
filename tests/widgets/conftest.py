import gc
import importlib

import numpy as np
import pytest
import tifffile
from driver import Driver, ThriftyDriver, no_question_left_open
from one_sample import SPACING, tissue

from napari_stereology import io
from napari_stereology.widgets._bridge.warm_up import warm_up


@pytest.fixture(scope="session")
def libraries_settled():
    """napari collects garbage whenever a layer goes. That need not visit the libraries."""
    for name in ("napari._qt.qt_main_window", "napari_stereology.widgets._study._dock"):
        importlib.import_module(name)
    # numba swaps the warning filters while it compiles, and here a stray warning is an error.
    warm_up().join()
    gc.collect()
    gc.freeze()


@pytest.fixture
def user(libraries_settled, make_napari_viewer, npe2pm, request):
    gc.collect()  # Or the last window would be frozen too, and never freed.
    gc.freeze()  # Also those that earlier tests have imported.
    npe2pm.register("napari-stereology")
    is_drawn = request.node.get_closest_marker("drawn") is not None
    driver = (Driver if is_drawn else ThriftyDriver)(make_napari_viewer(show=True))
    with no_question_left_open():
        yield driver
        driver.settle()
    for dock in driver.frames:
        dock.grab()  # So that a fault in painting fails the test.


@pytest.fixture
def blobs(user):
    """A calibrated stack with three dark blocks in the default brick, and one outside it."""
    image = np.random.default_rng(0).normal(180, 4, (20, 200, 200))
    for y, x in ((60, 60), (100, 100), (140, 70), (190, 100)):
        image[8:13, y - 6 : y + 7, x - 6 : x + 7] -= 120
    layer = user.viewer.add_image(image, name="stack", scale=(0.05, 0.01, 0.01), units="um")
    user.viewer.reset_view()
    return layer


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Stacks of one shape and three voxel sizes, with labels that state none."""
    folder = tmp_path_factory.mktemp("folder")
    for name, count, thickness_um in (("a", 120, 0.05), ("b", 40, 0.07), ("c", 80, 0.1)):
        image, labels = tissue(count, count)
        io.write_stack(folder / f"{name}.tif", image, spacing=(thickness_um, *SPACING[1:]))
        tifffile.imwrite(folder / f"{name}_syn.tif", labels.astype(np.uint16))
        tifffile.imwrite(folder / f"{name}_mito.tif", tissue(20, 20)[1].astype(np.uint16))
    for name in "abc":  # Without their stack, only wide integers are taken for labels.
        labels = tifffile.imread(folder / f"{name}_syn.tif")
        tifffile.imwrite(folder / f"{name}_synapses.tif", labels.astype(np.uint32))
    return folder
