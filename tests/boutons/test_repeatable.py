"""The first session after installing compiles the kernels, and later ones load them."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
from napari_stereology import boutons, samples
sample = samples.time_lapse()
print(boutons.follow(sample.image, sample.traces[0], spacing=sample.spacing).weights.tolist())
"""


@pytest.mark.slow
def test_both_give_the_same_weights(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, later = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment) for _ in range(2)
    )
    assert first == later
