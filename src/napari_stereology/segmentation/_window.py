"""The part of an image around a click, prepared for flooding."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from .._blocks.arrays import Array, Box, Indices, box_between, box_start, box_stop, padded, read
from .._blocks.blur import blur_radius, blur_weights
from .._blocks.kernels import kernel, or_meanwhile
from ..objects._gaps import crossable_sections, gaps_of
from . import _uncompiled
from ._lost import lost_in
from ._padding import black_patches, padding_in
from ._patches import SHIFT, Patches, fill_patch, sampled, unfilled

_SAMPLE_STEP = 4
_fill_patch = or_meanwhile(fill_patch, _uncompiled.fill_patch)
_sampled = or_meanwhile(sampled, _uncompiled.sampled)


@dataclass(frozen=True)
class Window:
    box: Box
    #: The box with a halo, and where the box lies in that.
    outer: np.ndarray
    inner: Box
    sigmas: np.ndarray
    #: Voxels that no region may take.
    walls: np.ndarray
    #: Those of them that are no tissue, if any are in the box or its halo.
    lacking: np.ndarray | None
    #: The sections for which their neighbours stand in, and the lost ones that cannot be crossed.
    lost: frozenset[int]
    impassable: frozenset[int]

    @property
    def raw(self) -> np.ndarray:
        return self.outer[self.inner]

    @cached_property
    def patches(self) -> Patches:
        corner, weights = box_start(self.inner).tolist(), map(blur_weights, self.sigmas)
        return unfilled(self.outer, tuple(corner), self.walls.shape, tuple(weights))

    def blurred(self, box: Box) -> np.ndarray:
        """Part of the window, just as if the whole image had been blurred."""
        shifts = np.array([0, SHIFT, SHIFT])
        firsts, lasts = box_start(box) >> shifts, (box_stop(box) - 1) >> shifts
        for patch in product(*map(range, firsts, lasts + 1)):
            if not self.patches.is_done[patch]:
                _fill_patch(self.patches, *patch)
        return self.patches.blurred[box]

    @cached_property
    def _blurred_sample(self) -> np.ndarray:
        return np.sort(_sampled(self.patches, _SAMPLE_STEP), axis=None)

    def blurred_percentiles(self, percents: Sequence[float], sign: int = 1) -> np.ndarray:
        return _percentiles(self._blurred_sample, percents, sign)

    def is_dark(self, blurred_grey: float) -> bool:
        """Whether a grey lies in the lower half of the window's range, without its extremes."""
        # A few voxels settle a clear case, and a clean image has no other use for the sample.
        few = _sampled(self.patches, 5 * _SAMPLE_STEP)
        darker = np.mean(few < blurred_grey), np.mean(few <= blurred_grey)
        if few.size > 2000 and (darker[1] < 0.02 or darker[0] > 0.98):
            return bool(darker[1] < 0.02)
        return bool(blurred_grey <= self.blurred_percentiles((5, 95)).mean())

    def raw_percentile(self, percent: float, sign: int) -> float:
        sample = self.raw[:, ::_SAMPLE_STEP, ::_SAMPLE_STEP].flatten()
        # For bytes that is a radix sort, which is six times as quick.
        sample.sort(kind="stable" if sample.itemsize == 1 else None)
        return float(_percentiles(sample, [percent], sign)[0])

    @cached_property
    def for_flooding(self) -> tuple[np.ndarray, np.ndarray]:
        """The greys, and which of their patches are ready. Without a blur, all are."""
        if self.sigmas.any():
            return self.patches.blurred, self.patches.is_done
        return np.ascontiguousarray(self.raw), np.ones_like(self.patches.is_done)

    def borders_on_lacking(self, voxels: Indices) -> bool:
        """Whether any of its voxels lies face to face with one that is no tissue."""
        if self.lacking is None:
            return False
        steps = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])[:, :, None]
        beside = (np.ravel_multi_index(voxels + step, self.walls.shape, "clip") for step in steps)
        return any(self.lacking.flat[own].any() for own in beside)

    def unblurred(self) -> "Window":
        return replace(self, sigmas=np.zeros(3))


def _percentiles(ascending: np.ndarray, percents: Sequence[float], sign: int) -> np.ndarray:
    """Of the values times ``sign``. Sorting once is quicker than numpy's selection."""
    values, at = ascending[::sign], np.divide(percents, 100) * (len(ascending) - 1)
    low, high = (values[rounded(at).astype(int)].astype(float) for rounded in (np.floor, np.ceil))
    return sign * (low + at % 1 * (high - low))


def read_window(
    image: Array,
    occupied: Array | None,
    click: np.ndarray,
    half: np.ndarray,
    sigmas: np.ndarray,
    *,
    spacing: Sequence[float],
    suspect: Collection[int],
    sign: int,
) -> Window:
    """The voxels within ``half`` of a click on a dark (``sign`` 1) or bright (-1) object."""
    box = box_between(click - half, click + half + 1, image.shape)
    outer, inner = padded(box, [blur_radius(sigma) for sigma in sigmas], image.shape)
    raw = read(image, outer)
    raw = np.array(raw, np.uint8 if raw.dtype == np.uint8 else np.float32, order="C")
    local = tuple(click - box_start(outer))
    found = lost_in(image, outer, raw, spacing, suspect)
    lost = crossable_sections(found, image.shape[0], spacing)
    sound = [z - outer[0].start for z in range(outer[0].start, outer[0].stop) if z not in found]
    # Around a clean bright object, or under a saturated one, black is part of the picture.
    black_too = bool((sign > 0 or sigmas.any()) and raw[local] != 0)
    lacking = _without_tissue(image, outer, raw, sound, black_too)
    if impassable := frozenset(found).difference(lost):
        lacking = np.zeros(raw.shape, bool) if lacking is None else lacking
        lacking[[z - outer[0].start for z in impassable]] = True
    walls = np.zeros(tuple(box_stop(box) - box_start(box)), bool)
    if occupied is not None:
        np.not_equal(read(occupied, box), 0, out=walls)
    if lacking is not None:
        raw = raw.astype(np.float32, copy=False)
        tissue = raw[sound][~lacking[sound]]
        raw[lacking] = np.median(tissue[::7]) if len(tissue) else 0
        walls |= lacking[inner]
    for gap in gaps_of(np.subtract(lost, outer[0].start)):
        # A slanted sheet moves aside from section to section, so both sides' objects stand in.
        sides = raw[[n for n in (gap.start - 1, gap.stop) if 0 <= n < len(raw)]]
        raw[gap.start : gap.stop] = sides.min(axis=0) if sign > 0 else sides.max(axis=0)
    lacking = None if lacking is None else lacking[inner]
    return Window(box, raw, inner, sigmas, walls, lacking, frozenset(lost), impassable)


def _without_tissue(
    image: Array, box: Box, raw: np.ndarray, sound: list[int], black_too: bool
) -> np.ndarray | None:
    """Missing values, and what registration pads with: black is darker than any synapse."""
    own = raw if len(sound) == len(raw) else raw[sound]
    padding = padding_in(image, box, own, sound)
    found = [
        ~np.isfinite(own) if own.dtype.kind == "f" else None,
        padding,
        black_patches(own, padding) if black_too else None,
    ]
    parts = [part for part in found if part is not None and part.any()]
    if not parts:
        return None
    lacking = np.zeros(raw.shape, bool)
    lacking[sound] = np.any(parts, axis=0)
    return lacking


def stands_out_unblurred(window: Window, object_grey: float, background_grey: float) -> bool:
    """Whether hardly any voxel lies midway between object and background."""
    if object_grey == background_grey:
        return False
    ends = box_start(window.inner), box_stop(window.inner)
    tally = or_meanwhile(_tally, _uncompiled.tally)
    like_object, midway = tally(window.outer, *ends, object_grey, background_grey)
    return bool(midway < 0.05 * like_object)


@kernel(error_model="numpy")
def _tally(
    raw: np.ndarray, start: np.ndarray, stop: np.ndarray, own: float, background: float
) -> tuple[int, int]:
    """How many of every second row's and column's voxels are like the object, and are midway."""
    like_object = nearer = 0
    origin, span = np.float32(own), np.float32(background - own)
    for z in range(start[0], stop[0]):
        for y in range(start[1], stop[1], 2):
            row = raw[z, y][start[2] : stop[2]]
            # Every column is looked at, since only that compiles to vector code.
            for x in range(len(row)):
                share, is_counted = (np.float32(row[x]) - origin) / span, x & 1 == 0
                like_object += int(is_counted & (share <= np.float32(0.35)))
                nearer += int(is_counted & (share < np.float32(0.65)))
    return like_object, nearer - like_object
