"""A click does not wait for the compiler, whatever an earlier script has left on disk."""

import os
import subprocess
import sys

import pytest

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


@pytest.mark.slow
def test_plain_code_stands_in_until_every_kernel_is_on_disk(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = [
        subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).strip()
        for script in (GROW, OPEN, OPEN)
    ]
    assert printed == ["", "True", "False"]
