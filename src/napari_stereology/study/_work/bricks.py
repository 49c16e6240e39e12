"""Where the bricks lie: in voxels, so that they stay on their tissue if it is recalibrated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._blocks.arrays import Array, Box, Progress, Triple, read
from ..._blocks.lazy import lazy_sections
from ...counting import Design, tissue_box
from ...counting._audit import drawn_tiles
from ...counting._brick import HIGH, voxel_box
from ...counting._placing import NoTissueError
from ...objects import Runs


@dataclass(frozen=True)
class BrickPlan:
    #: The shape of the stack that the plan was made for.
    shape: tuple[int, ...]
    #: The brick on show.
    box: Box
    exclude: tuple[str, ...] = HIGH
    #: The part of the stack without empty borders, where that is known.
    tissue: Box | None = None
    #: For systematic sampling: the design, its bricks, and the positions of those that are done.
    design: Design | None = None
    boxes: tuple[Box, ...] = ()
    done: frozenset[int] = frozenset()
    #: The voxel size that the design was made with, and the tissue in voxels that it sampled.
    design_spacing: Triple = (1, 1, 1)
    design_tissue: int | None = None
    #: Where a protocol put the brick. Anywhere else, it has been moved by hand.
    by_rule: Box | None = None

    def __post_init__(self) -> None:
        if self.design is not None and self.box not in self.boxes:
            raise ValueError("the brick on show is none of its design")

    @property
    def current(self) -> int:
        return self.boxes.index(self.box)

    @property
    def pooled(self) -> list[Box]:
        """A brick that is not done may look empty, and would lower the density."""
        return [self.boxes[n] for n in sorted(self.done)] or [self.box]

    @property
    def warnings(self) -> list[str]:
        if len(self.done) == len(self.boxes):
            return []
        if not self.done:
            return ["No brick is done yet. This is the count of the one on show alone."]
        return [f"Only {len(self.done)} of {len(self.boxes)} bricks are done and pooled."]

    def settings(self, spacing: Triple) -> dict[str, Any]:
        if self.design is None:
            return {}
        scale = np.divide(spacing, self.design_spacing)
        lengths = {
            f"{name}_{axis}_um": side
            for name in ("size", "step", "guard")
            for axis, side in zip("zyx", getattr(self.design, f"{name}_um") * scale, strict=True)
        }
        return {"seed": self.design.seed, "sampling_fraction": self.design.fraction, **lengths}


@dataclass(frozen=True, eq=False)
class AuditPlan:
    """How far an audit has come. The frozen objects are counted in the space as it is now."""

    frozen: Runs
    tiles: tuple[Box, ...]
    exclude: tuple[str, ...]
    #: How many tiles are drawn.
    size: int
    seed: int
    #: Positions among the tiles.
    current: int
    done: frozenset[int] = frozenset()
    warnings: tuple[str, ...] = ()
    #: Those of the frozen objects, by label. Earlier audits have none.
    classes: pd.Series | None = None

    @property
    def box(self) -> Box:
        return self.tiles[self.current]

    @property
    def drawn(self) -> list[int]:
        return drawn_tiles(len(self.tiles), self.size, self.seed)

    @property
    def is_finished(self) -> bool:
        return self.done >= set(self.drawn)


def tissue_in(image: Array, progress: Progress | None, folds: Array | None = None) -> Box | None:
    """The box that is clear of empty borders, if there is any. The gap of a fold is no border."""
    if folds is not None:
        image = _with_texture(image, folds)
    try:
        found = tissue_box(image, spacing=(1, 1, 1), progress=progress)
    except NoTissueError:
        return None
    return voxel_box(found, (1, 1, 1), image.shape)


def _with_texture(image: Array, where: Array) -> Array:
    def section(z: int) -> np.ndarray:
        pixels, places = read(image, z).copy(), np.nonzero(read(where, z))
        pixels[places] = 1 + np.add(*places) % 2
        return pixels

    return lazy_sections(section, image.shape, image.dtype)
