from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from scipy import ndimage

from napari_stereology import io, samples

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data in ../shared/data is absent")
    return folder


@pytest.fixture(scope="session")
def vnc(data):
    """Image, synapses and spacing of the ventral nerve cord stack."""
    image = np.asarray(io.read_stack(data / "em/vnc/raw").data)
    mask = np.asarray(io.read_stack(data / "em/vnc/synapses").data) > 0
    return image, ndimage.label(mask, np.ones((3, 3, 3)))[0], (0.0475, 0.0046, 0.0046)


@pytest.fixture(scope="session")
def neuropil():
    return samples.neuropil()
