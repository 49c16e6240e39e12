"""Where the bricks lie: in voxels, so that they stay on their tissue if it is recalibrated."""

from dataclasses import dataclass

from ..._arrays import Box, Triple
from ...counting import Brick
from ...counting._brick import HIGH, brick_around


@dataclass(frozen=True)
class Plan:
    #: The shape of the stack that the plan was made for.
    shape: tuple[int, ...]
    box: Box
    exclude: tuple[str, ...] = HIGH
    #: The part of the stack without empty borders, where that is known.
    tissue: Box | None = None

    def brick(self, spacing: Triple) -> Brick:
        return brick_around(self.box, spacing, self.exclude)
