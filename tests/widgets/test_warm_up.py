"""A click does not wait for the compiler, whatever an earlier script has left on disk."""

import os
import subprocess
import sys

import pytest
from napari.layers.shapes._shapes_models import shape
from napari.settings import get_settings
from napari.utils import colormap_backend, triangulation_backend

from napari_stereology.widgets._bridge.napari_kernels import without_napari_s_kernels

GROW = """
import numpy as np
from napari_stereology import segmentation
image = np.random.default_rng(0).integers(1, 255, (4, 16, 16), np.uint8)
segmentation.grow(image, (1, 8, 8), spacing=(0.05, 0.01, 0.01))
"""
OPEN = """
from napari_stereology.widgets._bridge.warm_up import being_compiled, warm_up
thread = warm_up()
print(being_compiled.is_set())
thread.join()
"""

FIRST_STEPS = """
import numpy as np
from napari.layers import Labels, Shapes
from numba.core import event
from napari_stereology import counting, objects
from napari_stereology._blocks.kernels import being_compiled
from napari_stereology.widgets._bridge.napari_kernels import without_napari_s_kernels

labels, spacing = np.random.default_rng(0).integers(0, 3, (4, 9, 9), np.uint32), (0.05, 0.01, 0.01)
being_compiled.set()
with event.install_recorder("numba:compile") as compiled, without_napari_s_kernels():
    objects.measure(labels, spacing=spacing)
    counting.count(labels, counting.Brick((0.05, 0.02, 0.02), (0.15, 0.07, 0.07)), spacing=spacing)
    Labels(labels), Shapes()
    Shapes([[(0, 0), (0, 2), (2, 2), (2, 0)]] * 3, shape_type=["rectangle", "polygon", "path"])
print(*{own.data["dispatcher"].__name__ for _, own in compiled.buffer})
"""


def test_the_first_table_count_and_brick_need_no_compiler(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert (
        subprocess.check_output([sys.executable, "-c", FIRST_STEPS], env=environment).split() == []
    )


def test_napari_gets_its_kernels_back():
    def in_use():
        backends = colormap_backend.get_backend(), triangulation_backend.get_backend()
        return *backends, shape.remove_path_duplicates

    get_settings()
    before = in_use()
    with without_napari_s_kernels():
        assert not set(in_use()) & set(before)
    assert in_use() == before


@pytest.mark.slow
def test_plain_code_stands_in_until_every_kernel_is_on_disk(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = [
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).strip()
        for script in (GROW, OPEN, OPEN)
    ]
    assert printed == ["", "True", "False"]
