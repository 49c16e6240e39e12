import gc
import importlib

import numpy as np
import pytest
from driver import Driver, ThriftyDriver, no_question_left_open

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
