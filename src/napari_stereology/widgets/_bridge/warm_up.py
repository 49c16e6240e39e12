"""Compile or load the kernels in the background, so that the first click need not."""

from contextlib import suppress
from functools import cache
from threading import Event, Thread

import numpy as np

from ... import counting, objects, segmentation
from ..._common.errors import StereologyError

_SPACING = (0.05, 0.01, 0.01)
#: Set once a click on an 8-bit stack needs no compiler.
can_grow = Event()


@cache
def warm_up() -> Thread:
    (thread := Thread(target=use_every_kernel, daemon=True)).start()
    return thread


def use_every_kernel() -> None:
    """In the order in which they are needed, since numba compiles one at a time."""
    image = np.random.default_rng(0).integers(1, 255, (4, 16, 16), np.uint8)
    segmentation.grow(image, (1, 8, 8), spacing=_SPACING)
    clean = np.full_like(image, 200)
    clean[:, 4:12, 4:12] = 9
    segmentation.grow(clean, (1, 8, 8), spacing=_SPACING)
    can_grow.set()
    labels = (image > 128).astype(np.uint32)
    objects.measure(labels, spacing=_SPACING)
    counting.count(labels, counting.tissue_box(image, spacing=_SPACING), spacing=_SPACING)
    with suppress(StereologyError):  # The click may be on a membrane.
        segmentation.grow_cell(image, (1, 8, 8), spacing=_SPACING)
    # Stacks of all other types are grown on as float32.
    segmentation.grow(image.astype(np.float32), (1, 8, 8), spacing=_SPACING)


if __name__ == "__main__":
    use_every_kernel()
