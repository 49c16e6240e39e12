"""Blocks of tissue that the network learns from, with what is known of each voxel."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from .._blocks.arrays import Box, box_between, box_start, box_stop
from .._blocks.extremes import highest
from ._detector import Detector
from ._indices import mask_in
from ._lesson import Lesson
from ._reduced import Reduced

BACKGROUND, OBJECT, UNKNOWN = 0, 1, 2
_MOST_VOXELS = 6_000_000
_SURE, _POSSIBLE = 0.85, 0.25
_CORNERS = np.ones((3, 3, 3), bool)


@dataclass(eq=False)
class Field:
    grey: np.ndarray
    is_isotropic: bool
    known: np.ndarray
    wrong: np.ndarray
    #: The trees' scores, as shares of that from which they take an object for likely.
    trees: np.ndarray
    target: np.ndarray = field(init=False)
    #: Voxels (n, 3) at which to look more often: objects, and what has been taken for them.
    objects: np.ndarray = field(init=False)
    mistakes: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        pieces = _pieces_reaching(self.trees, 0.4, self.trees >= 1)
        self._label(np.zeros_like(pieces), pieces)

    def relabel(self, chances: np.ndarray) -> None:
        """Unlabelled tissue holds more objects. Left to itself, the network drifts."""
        sure = _pieces_reaching(chances, 0.5, (chances >= _SURE) & (self.trees >= 1))
        is_found = chances >= _POSSIBLE
        self._label(sure, _pieces_reaching(chances, _POSSIBLE, is_found & (self.trees >= 0.8)))
        self.mistakes = np.argwhere(self.wrong | (is_found & (self.target == BACKGROUND)))

    def _label(self, sure: np.ndarray, possible: np.ndarray) -> None:
        # An example's own outline holds, also against a guess that goes beyond it.
        beside = highest(self.known, (0, 4, 4))
        self.target = np.where(highest(possible, (0, 2, 2)), UNKNOWN, BACKGROUND)
        self.target = self.target.astype(np.uint8)
        self.target[sure] = OBJECT
        self.target[beside | self.wrong] = BACKGROUND
        self.target[self.known] = OBJECT
        self.objects = np.argwhere(self.target == OBJECT)
        is_alike = (self.trees >= 0.3) & (self.target == BACKGROUND)
        self.mistakes = np.argwhere(self.wrong | is_alike)


@dataclass(frozen=True, eq=False)
class TracedField:
    """A field whose targets were all drawn, so that there is nothing to guess."""

    grey: np.ndarray
    target: np.ndarray
    objects: np.ndarray
    mistakes: np.ndarray
    is_isotropic: bool = False


def _pieces_reaching(scores: np.ndarray, level: float, tops: np.ndarray) -> np.ndarray:
    pieces, count = ndimage.label(scores >= level, _CORNERS)
    is_kept = np.zeros(count + 1, bool)
    is_kept[pieces[tops]] = True
    is_kept[0] = False
    return is_kept[pieces]


def fields_of(
    lesson: Lesson, stack: Reduced, trees: Detector, stacks: int, rng: np.random.Generator
) -> list[Field]:
    """``stack`` is the lesson's, at the network's pixel size."""
    known, wrong = (stack.voxels_of(runs) for runs in (lesson.known, lesson.wrong))
    return [
        Field(
            stack.block(box),
            stack.is_isotropic,
            mask_in(known, box),
            mask_in(wrong, box),
            _tree_scores(trees, lesson.stack, stack, box) / np.float32(255 * trees.likely),
        )
        for box in _boxes(lesson, stack, _MOST_VOXELS // stacks, rng)
    ]


def _boxes(lesson: Lesson, stack: Reduced, most_voxels: int, rng: np.random.Generator) -> list[Box]:
    """All of a small stack. Else around examples, rejections and random places."""
    if np.prod(stack.shape) <= most_voxels:
        return [box_between((0, 0, 0), stack.shape, stack.shape)]
    size = np.minimum((56, 64, 64) if stack.is_isotropic else (9, 128, 128), stack.shape)
    count = max(most_voxels // int(size.prod()), 4)
    middles: list[Sequence[float]] = []
    for runs, share in ((lesson.known, 2), (lesson.wrong, 4)):
        middles += list(rng.permutation(runs.boxes.mean(axis=1))[: count // share] / stack.factors)
    middles += list(rng.random((count - len(middles), 3)) * stack.shape)
    corners = (np.array(middles) - size / 2).clip(0, stack.shape - size).astype(int)
    return [box_between(corner, corner + size, stack.shape) for corner in corners]


def _tree_scores(trees: Detector, theirs: Reduced, stack: Reduced, box: Box) -> np.ndarray:
    ratios = stack.factors / theirs.factors
    wide = box_between(box_start(box) * ratios, np.ceil(box_stop(box) * ratios), theirs.shape)
    nearest = [
        ((np.arange(side.start, side.stop) + 0.5) * ratio).astype(int).clip(0, own.stop - 1)
        - own.start
        for side, own, ratio in zip(box, wide, ratios, strict=True)
    ]
    return trees._scores(theirs, wide)[np.ix_(*nearest)]
