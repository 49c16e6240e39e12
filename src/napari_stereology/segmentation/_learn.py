"""Learn from examples, and propose more objects like them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._blocks.arrays import Array, Progress, as_triple, check_same_shape, no_progress, stage
from .._common.errors import StereologyError
from ..calibration._spacing import check_spacing
from ..objects import Runs, scan
from ..objects._drawing import as_labels
from ..objects._runs import assemble, free_labels, joined, renumbered
from ._detector import Detector, reads_finely
from ._lesson import Lesson, drawn_examples, learnt_trees
from ._network import check_learner
from ._outlining import fitting_outline, heights
from ._proposals import MOST_OF_THE_VOLUME, Proposals, example_runs, too_much
from ._reduced import Reduced, working_pixel_um
from ._tissue import Tissue

# Shares of a typical object's score: for the best guess, and for the review queue.
_LIKELY, _WORTH_A_LOOK = 0.83, 0.605
_USUAL_SCORE = 0.8


def find_similar(
    image: Array,
    examples: Array,
    *,
    spacing: Sequence[float],
    seed: int = 0,
    progress: Progress | None = None,
) -> Array:
    """The examples and the best guess at the rest, as labels. It is too rough to count unreviewed.

    The result is a numpy array, or a zarr array if it is large. See :func:`propose`.
    """
    runs = example_runs(image, examples)
    found = propose(image, runs, spacing=spacing, seed=seed, progress=progress)
    likely = found.runs.only(found.table.index[found.table["likely"]])
    new = renumbered(likely, free_labels(runs, len(likely.values)))
    return as_labels(joined(runs.shape, [runs, new]))


def propose(
    image: Array,
    examples: Array,
    *,
    spacing: Sequence[float],
    rejected: Array | None = None,
    occupied: Array | None = None,
    suspect: Iterable[int] = (),
    seed: int = 0,
    progress: Progress | None = None,
) -> Proposals:
    """Learn from about ten objects of any kind, and search the stack for more, a block at a time.

    Parameters
    ----------
    examples : labels or Runs
    rejected : labels or Runs, optional
        Earlier proposals that were wrong. They are learnt from, and not proposed again.
    occupied : array, optional
        Nothing is proposed that lies largely on its non-zero voxels.
    suspect : sections, optional
        As in ``Alignment.suspect``. Objects are followed across these, as across blank ones.
    """
    if occupied is not None:
        check_same_shape(occupied, image)
    known, suspect = example_runs(image, examples), list(suspect)
    given: dict[str, Any] = {"spacing": spacing, "rejected": rejected, "suspect": suspect}
    detector = train(image, known, **given, seed=seed, progress=stage(progress, 0, 2))
    return detector.propose(
        image, **given, known=known, occupied=occupied, progress=stage(progress, 1, 2)
    )


def train(
    image: Array | Sequence[Array],
    examples: Array | Sequence[Array],
    *,
    spacing: Any,
    rejected: Array | Sequence[Array | None] | None = None,
    suspect: Any = (),
    learner: str = "trees",
    seed: int = 0,
    progress: Progress | None = None,
) -> Detector:
    """Learn what objects look like, from about ten or more. Others may be left unlabelled.

    Parameters
    ----------
    image : array, or a list of them
        With a list, ``examples``, ``rejected`` and ``suspect`` are lists too, and ``spacing`` may
        be one.
    examples : labels or Runs
    rejected : labels or Runs, optional
        Proposals that were wrong.
    suspect : sections, optional
        As in ``Alignment.suspect``.
    learner : "trees" or "network"
        The network takes longer, and outlines better. It needs the extra ``network``.
    """
    check_learner(learner, seed)
    lessons = _lessons(*_by_stack(image, examples, spacing, rejected, suspect))
    rng, report = np.random.default_rng(seed), progress or no_progress
    if learner == "trees":
        return _with_trees(lessons, seed, rng, report)
    from ._network_training import with_network

    trees = _with_trees(lessons, seed, rng, lambda *_: report(0, 1))
    return with_network(trees, lessons, rng, report)


def _by_stack(
    image: Any, examples: Any, spacing: Any, rejected: Any, suspect: Any
) -> tuple[list[Any], ...]:
    if not isinstance(image, list | tuple):
        if isinstance(examples, list | tuple):
            raise StereologyError("With a list of examples, give a list of images too.")
        return [image], [examples], [spacing], [rejected], [suspect]
    count = len(image)
    spacing = [spacing] * count if np.ndim(spacing) < 2 else spacing
    rejected = [None] * count if rejected is None else rejected
    given = image, examples, spacing, rejected, suspect or [()] * count
    if not count or not all(isinstance(n, list | tuple) and len(n) == count for n in given):
        raise StereologyError(
            f"There are {count} images. Give a list of as many examples, and likewise of any "
            "rejections, suspect sections or differing voxel sizes."
        )
    return tuple(map(list, given))


def _lessons(
    images: list[Array],
    examples: list[Array],
    spacings: list[Any],
    rejected: list[Array | None],
    suspect: list[Iterable[int]],
) -> list[Lesson]:
    known = []
    for n, pair in enumerate(zip(images, examples, strict=True), start=1):
        try:
            known.append(runs := example_runs(*pair))
            if runs.voxels.sum() > MOST_OF_THE_VOLUME * np.prod(runs.shape):
                raise too_much("The examples fill the stack. Check that they are labels.")
        except StereologyError as error:
            which = f"Stack {n}: " if len(images) > 1 else ""
            raise StereologyError(f"{which}{error}") from None
    spacings = [check_spacing(spacing) for spacing in spacings]
    pixel_um, lessons = working_pixel_um(list(zip(known, spacings, strict=True))), list[Lesson]()
    for image, runs, spacing, wrong, flagged in zip(
        images, known, spacings, rejected, suspect, strict=True
    ):
        if wrong is not None:
            check_same_shape(wrong, image)
        median = lessons[0].stack.look.median if lessons else None
        stack = Reduced(Tissue(image, spacing, flagged), spacing, pixel_um, median)
        lessons.append(
            Lesson(stack, runs, assemble(runs.shape, []) if wrong is None else scan(wrong))
        )
    return lessons


def _with_trees(
    lessons: list[Lesson], seed: int, rng: np.random.Generator, progress: Progress | None
) -> Detector:
    first, examples = lessons[0].stack, drawn_examples(lessons, rng)
    is_fine = reads_finely(first.pixel_um, first.spacing)
    trees, unseen = learnt_trees(examples, is_fine, rng, progress)
    if (typical := float(np.median(heights(examples, unseen)))) < 0.05:
        raise StereologyError(
            "The examples look neither like each other nor unlike the rest of the image. "
            "Check their outlines, and keep to one kind of object."
        )
    # Ten examples tell the typical score only roughly, so it is drawn toward the usual one.
    typical = float(np.sqrt(typical * _USUAL_SCORE))
    # Rejections lower the scores of faint true objects too, so the queue then reaches further down.
    lower = 0.7 if any(len(lesson.wrong.values) for lesson in lessons) else 1
    volumes_um3, sides_um = zip(*(_sizes(n.known, n.stack.spacing) for n in lessons), strict=True)
    grain = np.mean([lesson.stack.look.grain for lesson in lessons], axis=0)
    detector = Detector(
        examples=sum(map(len, volumes_um3)),
        stacks=len(lessons),
        spacing=first.spacing,
        seed=seed,
        model=trees,
        pixel_um=first.pixel_um,
        look=replace(first.look, grain=tuple(grain.tolist())),
        least=_WORTH_A_LOOK * typical * lower,
        likely=_LIKELY * typical,
        outline=fitting_outline(examples, unseen, _WORTH_A_LOOK * typical),
        volume_um3=float(np.median(np.concatenate(volumes_um3))),
        sides_um=as_triple(np.median(np.concatenate(sides_um), axis=0)),
    )
    return replace(detector, unease=max(detector._unease_in(lesson.stack) for lesson in lessons))


def _sizes(runs: Runs, spacing: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    return runs.voxels * np.prod(spacing), np.diff(runs.boxes, axis=1)[:, 0] * spacing
