"""What one stack has to teach, and the trees that learn it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._blocks.arrays import (
    Box,
    Indices,
    Progress,
    bounding_box,
    box_start,
    box_stop,
    grouped,
    in_threads,
    is_inside,
    padded,
    stage,
    tiles,
    within,
)
from .._blocks.blur import blur, blur_radius
from .._blocks.extremes import highest
from ..objects import Runs
from ._classifier import Classifier, Trees
from ._features import FEATURES, features_in
from ._indices import inside, mask_in
from ._proposals import too_much
from ._reduced import Reduced

_MOST_EXAMPLES, _UNLABELLED, _SAMPLED_VOXELS = 60, 200_000, 2**22
#: An example's surroundings are wide enough to show an outline that is too large.
_AROUND, _LARGEST = (2, 8, 8), (20, 80, 80)


@dataclass(frozen=True, eq=False)
class Lesson:
    stack: Reduced
    known: Runs
    wrong: Runs


@dataclass(frozen=True, eq=False)
class Example:
    lesson: Lesson
    label: int
    voxels: Indices
    around: Box
    is_whole: bool


def drawn_examples(lessons: Sequence[Lesson], rng: np.random.Generator) -> list[Example]:
    """Evenly from all stacks."""
    examples = []
    for lesson in lessons:
        for label in rng.permutation(lesson.known.labels)[: -(-_MOST_EXAMPLES // len(lessons))]:
            voxels = lesson.stack.voxels_of(lesson.known.only([label]))
            part = _at_most(voxels, rng)
            around = padded(bounding_box(part), _AROUND, lesson.stack.shape)[0]
            examples.append(Example(lesson, int(label), part, around, part is voxels))
    return examples


def _at_most(voxels: Indices, rng: np.random.Generator) -> Indices:
    """One label may lie all over a stack, and its box would not fit into memory."""
    places = np.transpose(voxels)
    if np.prod(np.ptp(places, axis=0) + 1) <= np.prod(_LARGEST):
        return voxels
    is_near = np.all(2 * np.abs(places - rng.choice(places)) <= _LARGEST, axis=1)
    return tuple(places[is_near].T)


def tree_scores(trees: Trees, is_fine: bool, stack: Reduced, box: Box) -> np.ndarray:
    wider, inner = padded(box, [blur_radius(sigma) for sigma in stack.smoothing], stack.shape)
    planes = [trees.score(features) for features in features_in(stack, wider, is_fine)]
    return blur(np.stack(planes), stack.smoothing)[inner]


def learnt_trees(
    examples: Sequence[Example], is_fine: bool, rng: np.random.Generator, progress: Progress | None
) -> tuple[Trees, list[np.ndarray]]:
    """Also the scores around each example, from trees that never saw it."""
    lessons = list(dict.fromkeys(example.lesson for example in examples))
    unlabelled, mistakes, cubes = [], [], []
    for n, lesson in enumerate(lessons):
        boxes = [example.around for example in examples if example.lesson is lesson]
        groups = [lesson.stack.voxels_of(lesson.wrong), *map(_all_voxels, boxes)]
        report = stage(progress, n, len(lessons))
        free, (wrong, *around) = _sampled(lesson, groups, is_fine, len(lessons), rng, report)
        unlabelled.append(free)
        mistakes.append(wrong)
        for rows, box in zip(around, boxes, strict=True):
            cubes.append(rows.T.reshape(FEATURES, *box_stop(box) - box_start(box)))
    if sum(map(len, unlabelled)) < 100:
        raise too_much("The examples fill the stack. Check that they have not leaked.")
    pairs = zip(cubes, examples, strict=True)
    own = [
        np.moveaxis(cube, 0, -1)[within(example.voxels, example.around)] for cube, example in pairs
    ]
    owners = np.repeat(range(len(own)), [len(rows) for rows in own])
    sections = np.concatenate([example.voxels[0] for example in examples])
    others = np.concatenate(unlabelled), np.concatenate(mistakes)
    classifier = Classifier(np.concatenate(own), owners, sections, *others, rng)
    unseen = [
        blur(classifier.blind_to(n).score(cube), examples[n].lesson.stack.smoothing)
        for n, cube in enumerate(cubes)
    ]
    return classifier.trees, unseen


def _all_voxels(box: Box) -> Indices:
    return tuple(axis.ravel() for axis in np.mgrid[box])


def _sampled(
    lesson: Lesson,
    groups: list[Indices],
    is_fine: bool,
    stacks: int,
    rng: np.random.Generator,
    progress: Progress | None,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Features of random voxels away from the examples, and of each group's voxels."""
    stack, asked = lesson.stack, tuple(np.concatenate(groups, axis=1))
    known, boxes = stack.voxels_of(lesson.known), tiles(stack.shape, (5, 256, 256))
    wanted = [box for box in boxes if is_inside(asked, box).any()]
    others = [boxes[n] for n in rng.permutation(len(boxes)) if boxes[n] not in wanted]
    most = _SAMPLED_VOXELS // stacks // np.prod(box_stop(boxes[0]) - box_start(boxes[0]))
    wanted += others[: max(most - len(wanted), 0)]
    seeds = rng.spawn(len(wanted))

    def gather(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        outer, inner = padded(box := wanted[n], (1, 2, 2), stack.shape)
        near = highest(mask_in(known, outer), (1, 2, 2))[inner]
        free = np.flatnonzero(~near)
        count = min(len(free), _UNLABELLED // stacks // len(wanted))
        drawn = np.unravel_index(seeds[n].choice(free, count, replace=False), near.shape)
        z, y, x = np.concatenate([drawn, inside(asked, box)], axis=1)
        rows, places = np.empty((len(z), FEATURES), np.float32), {z[n[0]]: n for n in grouped(z)}
        for section, features in enumerate(features_in(stack, box, is_fine)):
            own = places.get(section, z[:0])
            rows[own] = features[:, y[own], x[own]].T
        return rows[:count], rows[count:], np.flatnonzero(is_inside(asked, box))

    parts = in_threads(gather, range(len(wanted)), progress)
    unlabelled, rows, places = (np.concatenate(part) for part in zip(*parts, strict=True))
    ends = np.cumsum([len(group[0]) for group in groups])
    return unlabelled, np.split(rows[np.argsort(places)], ends[:-1])
