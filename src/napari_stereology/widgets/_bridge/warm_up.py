"""Compile or load the kernels in the background, so that the first click need not."""

import subprocess
import sys
from contextlib import suppress
from functools import cache
from threading import Thread

import numpy as np

from ... import counting, objects, segmentation
from ..._blocks.kernels import being_compiled, is_on_disk, kernel
from ..._common.errors import StereologyError

_SPACING = (0.05, 0.01, 0.01)
_MOST_S = 600


@kernel()
def _finished() -> None:
    """Compiled last. A script may have left some kernels on disk, and this tells that all are."""


@cache
def warm_up() -> Thread:
    if not is_on_disk(_finished):
        being_compiled.set()
    (thread := Thread(target=_prepare, daemon=True)).start()
    return thread


def _prepare() -> None:
    if being_compiled.is_set():
        # In this process the compiler would hold up the window, and napari's own kernels.
        with suppress(OSError, subprocess.TimeoutExpired):
            command = [sys.executable, "-m", __name__]
            subprocess.run(command, capture_output=True, timeout=_MOST_S, check=False)
        being_compiled.clear()
    use_every_kernel()


def use_every_kernel() -> None:
    """In the order in which they are needed, since numba compiles one at a time."""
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


def _use_napari_s_kernel() -> None:
    """Not in a thread beside a viewer: it is parallel, and two calls at once may abort."""
    from napari.layers import Labels

    from .colours import colour_table

    Labels(np.ones((2, 8, 8), np.uint32), colormap=colour_table({}))


def _use_napari_s_shapes() -> None:
    """napari would compile for these in the window's thread, as the first brick is drawn."""
    from napari.layers import Shapes

    Shapes([np.array([[0, 0], [0, 1], [1, 1], [1, 0]], float)], shape_type="rectangle")


if __name__ == "__main__":
    _use_napari_s_kernel()
    use_every_kernel()
    _use_napari_s_shapes()
    _finished()
