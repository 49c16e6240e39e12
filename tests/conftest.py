from pathlib import Path
from uuid import uuid4

import numpy as np
import pytest
from damage import survives_damage  # noqa: F401
from hypothesis import settings
from scipy import ndimage

from napari_stereology import io, samples

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def autosaves(tmp_path_factory, monkeypatch):
    """A folder of the test's own, away from the user's."""
    folder = tmp_path_factory.getbasetemp() / "autosaves" / uuid4().hex
    monkeypatch.setenv("NAPARI_STEREOLOGY_AUTOSAVE", str(folder))
    return folder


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
