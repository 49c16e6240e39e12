"""A small U-Net that reads three adjacent sections. torch is needed only to train or ask it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._blocks.arrays import Box, box_between, box_start, box_stop
from .._blocks.blur import blur
from .._common.errors import StereologyError
from ._reduced import Reduced

#: Each convolution's channels out and in, and its side. They are part of the saved format.
LAYERS = {
    "fine": (12, 3, 3),
    "to_middle": (32, 12, 3),
    "middle": (32, 32, 3),
    "to_coarse": (64, 32, 3),
    "coarse": (64, 64, 3),
    "coarse_again": (64, 64, 3),
    "from_coarse": (32, 64, 1),
    "middle_again": (32, 32, 3),
    "from_middle": (12, 32, 1),
    "fine_again": (12, 12, 3),
    "score": (1, 12, 1),
}
SHAPES: dict[str, tuple[int, ...]] = {
    name: (out, into, side, side) for name, (out, into, side) in LAYERS.items()
}
SHAPES |= {f"{name}_bias": shape[:1] for name, shape in SHAPES.items()}
_HALO, _BATCH_PIXELS = 24, 2**18


def check_learner(learner: str, seed: int) -> None:
    if learner not in ("trees", "network"):
        raise StereologyError(f"There is no learner {learner!r}. Choose 'trees' or 'network'.")
    if seed < 0:
        raise StereologyError("The seed must be 0 or more.")
    if learner == "network":
        check_installed()


def check_installed() -> None:
    if find_spec("torch") is None:
        raise StereologyError(
            "The network needs PyTorch, which is not installed. Install this plugin with its "
            "extra 'network', or run 'pip install torch', and start again. The trees need neither."
        )


def logits(planes: Any, convolve: Callable[[str, Any, int], Any]) -> Any:
    """``convolve`` takes a layer's name, its input and its stride."""
    from torch.nn.functional import interpolate, relu

    def through(block: Any, *names: str) -> Any:
        for name in names:
            block = relu(convolve(name, block, 2 if name.startswith("to_") else 1))
        return block

    def joined(finer: Any, name: str, coarser: Any) -> Any:
        wide = interpolate(convolve(name, coarser, 1), scale_factor=2)
        return finer + wide[..., : finer.shape[2], : finer.shape[3]]

    fine = through(planes, "fine")
    middle = through(fine, "to_middle", "middle")
    coarse = through(middle, "to_coarse", "coarse", "coarse_again")
    middle = through(joined(middle, "from_coarse", coarse), "middle_again")
    return convolve("score", through(joined(fine, "from_middle", middle), "fine_again"), 1)[:, 0]


@dataclass(frozen=True, eq=False)
class Network:
    weights: Mapping[str, np.ndarray]
    #: Whether it has learnt from planes along all three axes.
    reads_sideways: bool

    def is_sound(self) -> bool:
        return {name: own.shape for name, own in self.weights.items()} == SHAPES and all(
            own.dtype == np.float32 and np.isfinite(own).all() for own in self.weights.values()
        )

    def scores(self, stack: Reduced, box: Box) -> np.ndarray:
        is_sideways = self.reads_sideways and stack.is_isotropic
        halo = np.array([_HALO if is_sideways else 3, _HALO, _HALO])
        # The coarse level's grid must lie alike in all tiles.
        grid = np.array([4 if is_sideways else 1, 4, 4])
        outer = box_between(
            (box_start(box) - halo) // grid * grid, box_stop(box) + halo, stack.shape
        )
        found = blur(self.chances(stack.block(outer), is_sideways), stack.smoothing)
        corner = box_start(outer)
        return found[box_between(box_start(box) - corner, box_stop(box) - corner, found.shape)]

    def chances(self, block: np.ndarray, is_sideways: bool) -> np.ndarray:
        axes = range(3 if is_sideways else 1)
        along = (np.moveaxis(self._by_plane(np.moveaxis(block, n, 0)), 0, n) for n in axes)
        return np.mean(list(along), axis=0)

    def _by_plane(self, block: np.ndarray) -> np.ndarray:
        check_installed()
        import torch

        weights = {name: torch.tensor(own) for name, own in self.weights.items()}

        def convolve(name: str, planes: Any, stride: int) -> Any:
            own = weights[name], weights[f"{name}_bias"]
            return torch.conv2d(planes, *own, stride, LAYERS[name][2] // 2)

        found, step = np.empty(block.shape, np.float32), max(_BATCH_PIXELS // block[0].size, 1)
        for first in range(0, len(block), step):
            sections = np.arange(first, min(first + step, len(block)))
            planes = torch.from_numpy(
                block[(sections[:, None] + (-1, 0, 1)).clip(0, len(block) - 1)]
            )
            planes = planes.contiguous(memory_format=torch.channels_last)
            found[sections] = logits(planes, convolve).sigmoid().numpy()
        return found
