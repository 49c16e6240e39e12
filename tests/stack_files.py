"""One stack in every format, and the system's limits on reading it."""

import os
from contextlib import contextmanager

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_stereology.io import write_stack

KINDS = [
    *("plain.tif", "swapped.tif", "packed.tif", "a.mrc", "a.mha", "a.mhd", "a.h5", "a.zarr"),
    *("tif", "png"),
]


def write(path, data):
    """A name without a suffix is a folder of sections with that suffix."""
    if not path.suffix:
        path.mkdir(exist_ok=True)
        for z, section in enumerate(data):
            Image.fromarray(section).save(path / f"s{z}.{path.name}")
    elif path.suffix == ".tif":
        options = {"swapped": {"byteorder": ">"}, "packed": {"compression": "zlib"}}
        tifffile.imwrite(path, data, photometric="minisblack", **options.get(path.stem, {}))
    elif path.suffix == ".mrc":
        mrcfile.write(path, data[:, ::-1], overwrite=True)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["raw"] = data
    else:
        write_stack(path, data, spacing=(0.05, 0.004, 0.004))
    return path


def noise(*shape, seed=0):
    return np.random.default_rng(seed).integers(1, 2**16, shape, np.uint16)


def voxel_files(path):
    if path.suffix == ".mhd":
        return [path.with_suffix(".raw")]
    return [n for n in path.rglob("[!.]*") if n.is_file()] if path.is_dir() else [path]


@contextmanager
def file_limit(most):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


def unprivileged():
    """What goes before a command, so that permissions bind it."""
    from shutil import which

    if os.name != "posix" or (os.geteuid() == 0 and not which("setpriv")):
        pytest.skip("permissions cannot be made to bind here")
    return ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
