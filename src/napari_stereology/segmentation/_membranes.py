"""Where membranes run: from their darkness, or as learnt from traced cells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from .._blocks.arrays import (
    Array,
    Box,
    Indices,
    Progress,
    box_between,
    box_start,
    box_stop,
    check_same_shape,
    check_stack,
    in_threads,
    no_progress,
    padded,
)
from .._blocks.blur import blur
from .._common.errors import StereologyError
from ..calibration._spacing import check_spacing
from ..objects import Runs, scan
from ..objects._runs import run_voxels
from ._features import features_in
from ._fields import BACKGROUND, OBJECT, UNKNOWN, TracedField
from ._forest import Forest, grown_forest, joined_forests
from ._network import Network, check_learner
from ._reduced import Reduced

#: A membrane is about two such pixels wide.
_PIXEL_UM = 0.0105
_TILE, _MOST_TILES, _EXAMPLES = 96, 160, 20_000
_FEWEST_PIXELS = 300


@dataclass(frozen=True, eq=False)
class Membranes:
    """From :func:`learn_membranes`. Its attributes are internal."""

    model: Forest | Network
    pixel_um: float
    median: float


class MembraneMap:
    """Its boxes are those of ``stack``, at the working pixel size."""

    def __init__(self, image: Array, spacing: Sequence[float], learnt: Membranes | None) -> None:
        check_stack(image)
        voxel_um, self._model = check_spacing(spacing), learnt.model if learnt else None
        usual_um = max(round(_PIXEL_UM / voxel_um[2]), 1) * voxel_um[2]
        pixel_um = max(learnt.pixel_um if learnt else usual_um, *voxel_um[1:])
        self.stack = Reduced(image, voxel_um, pixel_um, learnt.median if learnt else None)
        self.is_learnt = learnt is not None
        #: Whether membranes that lie level show as well as those that stand.
        self.is_solid = bool(self.stack.voxel_um[0] < 1.6 * pixel_um) and image.shape[0] > 2
        #: The mean height of a border from which it parts two cells.
        self.level = 0.75 if self.is_solid else 0.77
        if learnt is not None:
            self.level = 0.55 if isinstance(learnt.model, Network) else 0.6

    def heights(self, box: Box) -> np.ndarray:
        """From 0 to 1."""
        sigmas = (0.7 * self.is_solid, 0.7, 0.7)
        if isinstance(model := self._model, Forest):
            planes = features_in(self.stack, box, False)
            rows = (model.chances(own.reshape(len(own), -1).T) for own in planes)
            return blur(np.reshape(list(rows), box_stop(box) - box_start(box)), sigmas)
        if model is not None:
            outer, inner = padded(box, (1, 14, 14), self.stack.shape)
            return blur(model.chances(self.stack.block(outer), False), sigmas)[inner]
        return np.interp(self._darkness(box), *self._ranks).astype(np.float32)

    def _darkness(self, box: Box) -> np.ndarray:
        outer, inner = padded(box, (2 * self.is_solid, 14, 14), self.stack.shape)
        grey = self.stack.block(outer)
        # Cut sections are stained unevenly, and so are their cells.
        around = 0 if self.is_solid else blur(grey, (0, 4.5, 4.5))
        return (around - blur(grey, (0.7 * self.is_solid, 0.7, 0.7)))[inner]

    @cached_property
    def _ranks(self) -> tuple[np.ndarray, np.ndarray]:
        """Darknesses, and the share of the tissue that is lighter than each."""
        values = np.concatenate(
            [self._darkness(box).ravel()[::5] for box in self.stack.windows[::2]]
        )
        # Blank padding is no tissue.
        kinds, counts = np.unique(values, return_counts=True)
        tissue = values[~np.isin(values, kinds[counts > 0.02 * len(values)])]
        shares = np.linspace(0, 1, 65)
        levels = np.quantile(tissue if len(tissue) > 0.05 * len(values) else values, shares)
        # Where membranes are few, the noise within cells would rank as high as they do elsewhere.
        middle, dark = np.interp((0.5, 0.97), shares, levels)
        return np.maximum(
            levels, middle + (dark - middle) * np.where(shares < 0.5, -9, shares - 0.5)
        ), shares

    def working(self, voxels: Indices) -> Indices:
        pairs = zip(voxels, self.stack.factors, self.stack.shape, strict=True)
        return tuple(
            ((n + 0.5) / factor).astype(int).clip(0, side - 1) for n, factor, side in pairs
        )

    def full_size(self, mask: np.ndarray, box: Box) -> Indices:
        """The stack's own voxels under a mask in a box, with a smooth outline."""
        if not mask.any():
            return np.nonzero(mask)
        tight = padded(ndimage.find_objects(mask.view(np.uint8))[0], (0, 1, 1), mask.shape)[0]
        box = box_between(
            box_start(tight) + box_start(box), box_stop(tight) + box_start(box), self.stack.shape
        )
        whole, factors = self.stack.whole_box(box), self.stack.factors
        axes = self.working(tuple(np.arange(side.start, side.stop) for side in whole))
        places = (
            (n - side.start).clip(0, side.stop - side.start - 1)
            for n, side in zip(axes, box, strict=True)
        )
        large = mask[tight][np.ix_(*places)]
        found = np.nonzero(blur(large, (0, *(factors[1:] > 1) * factors[1:] / 2)) > 0.5)
        return tuple(axis + side.start for axis, side in zip(found, whole, strict=True))


def learn_membranes(
    image: Array,
    cells: Array,
    *,
    spacing: Sequence[float],
    learner: str = "trees",
    seed: int = 0,
    progress: Progress | None = None,
) -> Membranes:
    """Learn what parts cells, for :func:`grow_cell`, from any that have been traced.

    ``cells`` are labels, whose profiles must be whole. All else is taken as unknown. ``learner``
    is "trees", which take seconds, or "network", which takes a minute and needs PyTorch.
    """
    check_learner(learner, seed)
    check_same_shape(cells, image)
    found, runs = MembraneMap(image, spacing, None), scan(cells)
    rng, report = np.random.default_rng(seed), progress or no_progress
    boxes = _traced_tiles(found, runs, rng)
    targets = list(in_threads(lambda box: _target(found, runs, box), boxes, progress))
    on_rims = sum(np.count_nonzero(own == OBJECT) for own in targets)
    in_cells = sum(np.count_nonzero(own == BACKGROUND) for own in targets)
    if min(on_rims, in_cells) < _FEWEST_PIXELS:
        raise StereologyError("Too little is traced to learn from. Outline a few more profiles.")
    model: Forest | Network
    if learner == "trees":
        model = _trees(found.stack, boxes, targets, rng, report)
    else:
        from ._network_training import trained_network

        fields = [_field(found.stack, *own) for own in zip(boxes, targets, strict=True)]
        model = trained_network(fields, rng, report)
    return Membranes(model, found.stack.pixel_um, found.stack.look.median)


def _traced_tiles(found: MembraneMap, runs: Runs, rng: np.random.Generator) -> list[Box]:
    """Those in which an outline runs."""
    z, y, first, stop = runs.rows.T
    ends = np.transpose(found.working((np.tile(z, 2), np.tile(y, 2), np.append(first, stop - 1))))
    size = np.array([1, _TILE, _TILE])
    corners = rng.permutation(np.unique(ends // size, axis=0))[:_MOST_TILES] * size
    return [box_between(corner, corner + size, found.stack.shape) for corner in corners]


def _target(found: MembraneMap, runs: Runs, box: Box) -> np.ndarray:
    """An outline may run on its membrane or just inside it."""
    outer, inner = padded(box, (0, 3, 3), found.stack.shape)
    middles = [
        ((np.arange(n.start, n.stop) + 0.5) * k).astype(int)
        for n, k in zip(outer, found.stack.factors, strict=True)
    ]
    z, ys, xs = (own.clip(0, side - 1) for own, side in zip(middles, runs.shape, strict=True))
    near = np.flatnonzero((runs.rows[:, 0] == z[0]) & np.isin(runs.rows[:, 1], ys))
    rows, labels = runs.rows[near], np.zeros((ys[-1] - ys[0] + 1, runs.shape[2]), np.int64)
    owners = np.searchsorted(runs.offsets, near, side="right")
    _, y, x = run_voxels(rows)
    labels[y - ys[0], x] = np.repeat(owners, rows[:, 3] - rows[:, 2])
    labels = labels[np.ix_(ys - ys[0], xs)]
    on_rim, near_rim = (
        ndimage.maximum_filter(labels, n) != ndimage.minimum_filter(labels, n) for n in (3, 5)
    )
    target = np.select([on_rim, (labels > 0) & ~near_rim], [OBJECT, BACKGROUND], UNKNOWN)
    return target[inner[1:]].astype(np.uint8)


def _trees(
    stack: Reduced,
    boxes: Iterable[Box],
    targets: list[np.ndarray],
    rng: np.random.Generator,
    progress: Progress,
) -> Forest:
    features = in_threads(lambda box: next(features_in(stack, box, False)), list(boxes), progress)
    parts = [
        [own[:, target == n].T for n in (OBJECT, BACKGROUND)]
        for own, target in zip(features, targets, strict=True)
    ]
    on, off = (rng.permutation(np.concatenate(own))[:_EXAMPLES] for own in zip(*parts, strict=True))
    on, off = (np.resize(own, (max(len(on), len(off)), own.shape[1])) for own in (on, off))
    seeds = rng.integers(2**30, size=2).tolist()
    return joined_forests(list(in_threads(lambda n: grown_forest(on, off, 10, n, leaf=10), seeds)))


def _field(stack: Reduced, box: Box, target: np.ndarray) -> TracedField:
    outer, inner = padded(box, (1, 12, 12), stack.shape)
    grey = stack.block(outer)
    known = np.full(grey.shape, UNKNOWN, np.uint8)
    known[inner] = target
    return TracedField(grey, known, np.argwhere(known == OBJECT), np.argwhere(known == BACKGROUND))
