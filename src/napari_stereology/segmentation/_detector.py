"""What has been learnt, as plain values, and the search of any stack with it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from .._blocks.arrays import (
    Array,
    Box,
    Progress,
    Triple,
    box_start,
    box_stop,
    check_same_shape,
    check_stack,
    in_threads,
    no_progress,
    read,
    tiles,
)
from .._blocks.cluster import on_workers
from .._common.errors import StereologyError
from ..calibration._spacing import check_spacing
from ..objects import Runs, scan
from ..objects._runs import assemble, block_runs
from ._classifier import Trees
from ._fragments import with_fragments_joined
from ._indices import inside
from ._lesson import tree_scores
from ._network import Network
from ._outlining import flank_of
from ._peaks import Peak, empty_map, full_size, peak_positions, peaks
from ._proposals import MOST_OF_THE_VOLUME, Proposals, too_much
from ._reduced import Look, Reduced
from ._tissue import Tissue

_TILE, _DEEP_TILE = (20, 384, 512), (64, 192, 320)
_ELSEWHERE = 0.87
# Ratios to what it has learnt on: of voxel sizes, and of the look of the tissue.
_COARSER, _OTHER_VOXELS, _COARSEST = 1.2, 2.5, 4
_UNEASY, _OTHER_GRAIN = 1.2, 1.25


@dataclass(frozen=True, eq=False)
class Detector:
    """From :func:`train`. It holds no image, and searches any stack of like tissue.

    Attributes
    ----------
    learner : "trees" or "network"
    examples, stacks : int
        How many objects it has learnt from, and in how many stacks.
    spacing : (z, y, x)
        The voxel size of the first of those, in µm.

    The other attributes are internal.
    """

    examples: int
    stacks: int
    spacing: Triple
    seed: int
    model: Trees | Network
    #: The side of a pixel at which it reads a stack, and how the tissue looked there.
    pixel_um: float
    look: Look
    #: The scores from which a proposal is worth a look, and likely.
    least: float
    likely: float
    #: The share of a peak's score at which it is outlined.
    outline: float
    #: Of a typical example: its volume, and the sides of its box.
    volume_um3: float
    sides_um: Triple
    #: The trees' mean score of the tissue that they learnt on. It is higher for strange tissue.
    unease: float = 0.0

    @property
    def learner(self) -> str:
        return "trees" if isinstance(self.model, Trees) else "network"

    def __str__(self) -> str:
        return f"{self.learner.capitalize()}, from {self._learnt_from}"

    @property
    def _learnt_from(self) -> str:
        examples = f"{self.examples} example{'s' if self.examples > 1 else ''}"
        return f"{examples} in {self.stacks} stacks" if self.stacks > 1 else examples

    @property
    def in_words(self) -> str:
        """For the methods."""
        kind = "a classifier of trees" if self.learner == "trees" else "a convolutional network"
        return f"{kind} that had learnt from {self._learnt_from}"

    def propose(
        self,
        image: Array,
        *,
        spacing: Sequence[float],
        known: Array | None = None,
        rejected: Array | None = None,
        occupied: Array | None = None,
        suspect: Iterable[int] = (),
        progress: Progress | None = None,
    ) -> Proposals:
        """Search a stack, a block at a time. It may have another exposure or voxel size.

        Parameters
        ----------
        known, rejected : labels or Runs, optional
            Objects that the stack has already, and wrong proposals. They are not proposed again.
        occupied : array, optional
            Nothing is proposed that lies largely on its non-zero voxels.
        suspect : sections, optional
            As in ``Alignment.suspect``. Objects are followed across these, as across blank ones.
        """
        check_stack(image)
        for extra in (known, rejected, occupied):
            if extra is not None:
                check_same_shape(extra, image)
        tissue = Tissue(image, voxel_um := check_spacing(spacing), suspect)
        is_too_small = min(np.multiply(image.shape, voxel_um)[1:]) < self.pixel_um
        if is_too_small or max(voxel_um[1:]) > _COARSEST * self.pixel_um:
            raise StereologyError(
                f"The detector learnt on voxels of {_in_nm(self.spacing)}, and cannot make out "
                f"its objects at {_in_nm(voxel_um)}. Check the voxel size, or learn on this stack."
            )
        stack = Reduced(tissue, voxel_um, self.pixel_um, self.look.median)
        given = [assemble(image.shape, []) if n is None else scan(n) for n in (known, rejected)]
        # Objects score lower in a stack that it has not learnt from.
        own = self if len(given[0].values) else replace(self, least=_ELSEWHERE * self.least)
        found = own._peaks(stack, progress or no_progress)
        runs, scores = own._outlined(found, stack, _Taken(given, occupied), progress or no_progress)
        table = pd.DataFrame({"score": scores, "likely": scores >= self.likely}, runs.labels)
        proposals = Proposals(runs, table, self.seed, self._warnings(stack))
        return with_fragments_joined(tissue.bridged(proposals))

    def _scores(self, stack: Reduced, box: Box) -> np.ndarray:
        """From 0 to 255."""
        if isinstance(self.model, Trees):
            is_fine = reads_finely(self.pixel_um, self.spacing)
            found = tree_scores(self.model, is_fine, stack, box)
        else:
            found = self.model.scores(stack, box)
        return np.rint(255 * found).astype(np.uint8)

    def _unease_in(self, stack: Reduced) -> float:
        """Objects add little to it, as their scores are capped."""
        parts = in_threads(partial(self._scores, stack), stack.windows[::2])
        return float(np.mean([np.minimum(part, 64).mean() for part in parts])) / 255

    def _peaks(self, stack: Reduced, progress: Progress) -> list[Peak]:
        scores, boxes = empty_map(stack.shape, np.uint8), _tiles(stack)
        parts = on_workers(partial(self._scores, stack), boxes, stack.image, progress)
        for box, part in zip(boxes, parts, strict=True):
            scores[box] = part
        tops = in_threads(
            lambda box: peak_positions(scores, box, 255 * self.least),
            boxes,
            lambda *_: progress(1, 1),
        )
        positions, heights = (np.concatenate(part) for part in zip(*tops, strict=True))
        reach = (self.sides_um / stack.voxel_um).astype(int) + 2
        found = []
        for peak in peaks(scores, positions, heights, reach, self.outline):
            found.append(peak)
            progress(1, 1)
        return found

    def _outlined(
        self, found: list[Peak], stack: Reduced, taken: "_Taken", progress: Progress
    ) -> tuple[Runs, np.ndarray]:
        """Numbered from 1, the best first."""
        size = self.volume_um3 / np.prod(stack.voxel_um)
        rated = sorted(((_rating(peak, size), n) for n, peak in enumerate(found)), reverse=True)
        flank = flank_of(self.outline) if self.learner == "trees" else 0.0
        parts, scores = [], []

        def outline(own: tuple[float, int]) -> np.ndarray | None:
            mask, box = full_size(found[own[1]], stack, flank)
            free = mask & ~taken.within(box) & np.isfinite(stack.image[box])
            return block_runs(free, box)[1] if free.sum() > 0.8 * mask.sum() else None

        rated = [own for own in rated if own[0] >= self.least]
        outlines = in_threads(outline, rated, lambda *_: progress(1, 1))
        for (score, _), rows in zip(rated, outlines, strict=True):
            if rows is not None:
                scores.append(score)
                parts.append((np.full(len(rows), len(scores), np.uint64), rows))
        runs = assemble(stack.image.shape, parts)
        if runs.voxels.sum() > MOST_OF_THE_VOLUME * np.prod(runs.shape):
            raise too_much("Check that the examples have not leaked.")
        return runs, np.array(scores)

    def _warnings(self, stack: Reduced) -> tuple[str, ...]:
        warnings = []
        if self.examples < 5:
            warnings.append("With fewer than five examples the proposals are poor. Add more.")
        if strange := self._strangeness(stack):
            remedy = "Review some, and learn again with examples from this stack too."
            warnings.append(f"{strange} {remedy}")
        return tuple(warnings)

    def _strangeness(self, stack: Reduced) -> str:
        # Finer voxels than it reads do no harm.
        own, other = (np.maximum(n, self.pixel_um / 2) for n in (self.spacing, stack.spacing))
        voxels = (
            f"The detector learnt on voxels of {_in_nm(self.spacing)}, not {_in_nm(stack.spacing)}."
        )
        if _ratio(own, other) > _OTHER_VOXELS:
            return f"{voxels} Expect it to miss objects."
        is_uneasy = self.unease and self._unease_in(stack) > _UNEASY * self.unease
        if is_uneasy or _ratio(self.look.grain, stack.look.grain) > _OTHER_GRAIN:
            return (
                "This stack is unlike those that the detector learnt on. If its voxel size is "
                "right, the tissue or its imaging differs. Expect it to miss objects."
            )
        if np.divide(stack.spacing, self.spacing)[1:].max() > _COARSER and self.stacks == 1:
            return f"{voxels} At coarser pixels its outlines may be a quarter too large."
        return ""


def reads_finely(pixel_um: float, spacing: Triple) -> bool:
    return pixel_um > 1.5 * spacing[2]


def _tiles(stack: Reduced) -> list[Box]:
    """Where scores are mixed across sections, tiles need margins there, and so are deep."""
    if stack.smoothing[0]:
        return tiles(stack.shape, _DEEP_TILE)
    # A small stack is cut up too, so that all cores have work.
    return tiles(stack.shape, (min(_TILE[0], -(-stack.shape[0] // 4)), *_TILE[1:]))


def _ratio(a: Sequence[float] | np.ndarray, b: Sequence[float] | np.ndarray) -> float:
    """The largest, either way round."""
    return float(np.exp(np.abs(np.log(np.add(a, 1e-9) / np.add(b, 1e-9))).max()))


def _in_nm(spacing: Triple) -> str:
    return " × ".join(f"{1000 * side:.3g}" for side in spacing) + " nm"


def _rating(peak: Peak, typical_voxels: float) -> float:
    """Specks and vast regions are less likely than objects of the examples' size."""
    ratio = peak.voxels / typical_voxels
    return float(peak.height / 255 * min(1, ratio**0.03, (ratio / 10) ** -0.3))


class _Taken:
    def __init__(self, known: list[Runs], occupied: Array | None) -> None:
        self._known, self._occupied = known, occupied

    def within(self, box: Box) -> np.ndarray:
        start, stop = box_start(box), box_stop(box)
        mask = (
            np.zeros(stop - start, bool)
            if self._occupied is None
            else read(self._occupied, box) != 0
        )
        for runs in self._known:
            near = np.all((runs.boxes[:, 0] < stop) & (runs.boxes[:, 1] > start), axis=1)
            for label in runs.labels[near]:
                mask[inside(runs.indices(label), box)] = True
        return mask
