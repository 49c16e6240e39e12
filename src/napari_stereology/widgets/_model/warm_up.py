"""Compile or load the kernels in the background, so that the first click need not."""

from functools import cache
from threading import Thread

import numpy as np

from ... import counting, objects, segmentation


@cache
def warm_up() -> None:
    Thread(target=_use_every_kernel, daemon=True).start()


def _use_every_kernel() -> None:
    spacing = (0.05, 0.01, 0.01)
    image = np.random.default_rng(0).random((4, 16, 16))
    segmentation.grow(image, (1, 8, 8), spacing=spacing)
    labels = (image > 0.5).astype(np.uint32)
    objects.measure(labels, spacing=spacing)
    counting.count(labels, counting.tissue_box(image, spacing=spacing), spacing=spacing)
