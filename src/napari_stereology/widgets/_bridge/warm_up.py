"""Compile or load the kernels in the background, so that the first click need not."""

import subprocess
import sys
from contextlib import ExitStack, suppress
from functools import cache
from threading import Thread

import numpy as np

from ..._blocks.kernels import being_compiled, is_on_disk, kernel
from ..._common.errors import StereologyError
from .napari_kernels import use_napari_s_kernels, without_napari_s_kernels

_SPACING = (0.05, 0.01, 0.01)
_MOST_S = 600


@kernel()
def _finished() -> None:
    """Compiled last. A script may have left some kernels on disk, and this tells that all are."""


@cache
def compile_aside() -> Thread | None:
    """Once after installing. In this process the compiler would hold up the window."""
    if is_on_disk(_finished):
        return None
    being_compiled.set()
    meanwhile = without_napari_s_kernels()
    meanwhile.callback(being_compiled.clear)
    (thread := Thread(target=_compile, args=[meanwhile], daemon=True)).start()
    return thread


def _compile(meanwhile: ExitStack) -> None:
    """It finishes even if napari is closed: numba, if killed, may leave its index out of step."""
    with meanwhile, suppress(OSError, subprocess.TimeoutExpired):
        command = [sys.executable, "-m", __name__]
        nowhere = subprocess.DEVNULL
        subprocess.run(command, stdout=nowhere, stderr=nowhere, timeout=_MOST_S, check=False)


@cache
def warm_up() -> Thread:
    (thread := Thread(target=_load, args=[compile_aside()], daemon=True)).start()
    return thread


def _load(compiling: Thread | None) -> None:
    if compiling is not None:
        compiling.join()
    use_every_kernel()


def use_every_kernel() -> None:
    """In the order in which they are needed, since numba compiles one at a time."""
    from ... import counting, objects, segmentation, spatial

    image = np.random.default_rng(0).integers(1, 255, (4, 16, 16), np.uint8)
    segmentation.grow(image, (1, 8, 8), spacing=_SPACING)
    clean = np.full_like(image, 200)
    clean[:, 4:12, 4:12] = 9
    segmentation.grow(clean, (1, 8, 8), spacing=_SPACING)
    labels = (image > 128).astype(np.uint32)
    objects.measure(labels, spacing=_SPACING)
    counting.count(labels, counting.tissue_box(image, spacing=_SPACING), spacing=_SPACING)
    with suppress(StereologyError):  # The click may be on a membrane.
        segmentation.grow_cell(image, (1, 8, 8), spacing=_SPACING)
    # Stacks of all other types are grown on as float32.
    segmentation.grow(image.astype(np.float32), (1, 8, 8), spacing=_SPACING)
    for narrow in (np.uint8, np.uint16):
        objects.scan(labels.astype(narrow))
    points = spatial.simulate(20, ((0, 0, 0), (1, 1, 1)), null="rsa", diameters_um=[0.1])
    spatial.pooled_test(points, function="GFL", simulations=1)


if __name__ == "__main__":
    use_every_kernel()
    use_napari_s_kernels()
    _finished()
