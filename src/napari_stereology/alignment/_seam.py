"""Whether a section has two sides that lie differently, and the seam between them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from . import _transform as tf
from ._blocks import match_blocks
from ._coarse import guesses
from ._fitting import Fit, correlation, under
from ._pair import PROMISING, SURE_EVIDENCE, best_step, refine
from ._pyramid import Level, Pyramid, smooth

#: The most by which one side may be turned against the other.
_MOST_TURN = np.radians(15)
#: In pixels of the middle level. Sound tissue that runs at a slant jumps by less.
_LEAST_JUMP = 2.5
#: In a small field it jumps by more, so a seam that is neither dark nor light needs this.
_WIDE_JUMP_PX = 12
#: In evidence, of two fits over one. A bend takes up much of a fold.
_LEAST_GAIN, _LEAST_GAIN_IF_WIDE = 5, 3.5


@dataclass(frozen=True)
class Sides:
    """On the middle level of the folded section."""

    #: True on the second side.
    second: np.ndarray
    #: From each side to the neighbour.
    fits: tuple[Fit, Fit]
    #: By how much the seam is darker or lighter here than in the neighbour.
    blemish: float
    #: The neighbour's grey, where each side's fit puts it.
    expected: np.ndarray

    @property
    def seam(self) -> np.ndarray:
        return _seam_of(self.second)


def find_sides(own: Pyramid, other: Pyramid, whole: np.ndarray) -> Sides | None:
    """``whole`` is the best single transform from ``own`` to ``other``."""
    for transforms in _guesses(own, other, whole):
        found = _settled(own, other, transforms)
        if found is not None and _is_better(own.middle, other.middle, found, whole):
            return found
    return None


def _guesses(
    own: Pyramid, other: Pyramid, whole: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A small jump shows in the blocks. For a large one, what is unmatched is sought anew."""
    fixed, moving = own.middle, other.middle
    if (step := best_step(match_blocks(fixed, moving, whole, 8), whole, fixed)) is not None:
        yield step.transforms
    agreement = smooth(_products(fixed, moving, whole), 10)
    rest = fixed.only((agreement < 0.35 * np.percentile(agreement, 80)).astype(np.float32))
    if rest.tissue.mean() > 0.03:
        (yy, yx), (xy, xx) = tf.jacobians(whole, np.array([own.shape]) / 2)[0]
        about = float(np.arctan2(yx - xy, yy + xx))
        for guess in guesses(rest, moving, within=_MOST_TURN, about=about, wide=True)[:2]:
            if correlation(rest, moving, guess)[1] > PROMISING:
                yield whole, guess


def _products(fixed: Level, moving: Level, transform: np.ndarray) -> np.ndarray:
    return fixed.texture * under(fixed, moving, transform, moving.texture)


def _settled(own: Pyramid, other: Pyramid, transforms: tuple[np.ndarray, ...]) -> Sides | None:
    """Seam and fits are each found from the other, twice."""
    fixed, moving = own.middle, other.middle
    levels = list(zip(own.levels, other.levels, strict=False))[len(own.levels) > 1 :]
    for _ in range(2):
        gain = np.subtract(*(_products(fixed, moving, t) for t in transforms[::-1]))
        second = _second_side(gain, smooth(np.clip(np.abs(fixed.grey) - 0.8, 0, 1), 1))
        first_fit, second_fit = (
            refine([(_within(a, part, fixed.factor), b) for a, b in levels], transform)[0]
            for part, transform in zip((~second, second), transforms, strict=True)
        )
        if first_fit is None or second_fit is None:
            return None
        fits, transforms = (first_fit, second_fit), (first_fit.transform, second_fit.transform)
    seam = _seam_of(second) & (fixed.tissue > 0)
    if not seam.any():
        return None
    greys = [under(fixed, moving, t, moving.grey) for t in transforms]
    blemish = abs(fixed.grey[seam].mean()) - max(abs(own[seam].mean()) for own in greys)
    return Sides(second, fits, float(blemish), np.where(second, greys[1], greys[0]))


def _seam_of(second: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter(second, 3) & ~ndimage.minimum_filter(second, 3)


def _within(level: Level, part: np.ndarray, factor: int) -> Level:
    rows, columns = (
        np.minimum(np.arange(n) * level.factor // factor, m - 1)
        for n, m in zip(level.texture.shape, part.shape, strict=True)
    )
    return level.only(part[np.ix_(rows, columns)].astype(np.float32))


def _second_side(gain: np.ndarray, odd: np.ndarray) -> np.ndarray:
    """The part, beyond a line that may wind, with most ``gain``. The line is drawn to ``odd``."""
    centred = np.indices(gain.shape).reshape(2, -1).T - np.array(gain.shape) / 2
    size = int(np.hypot(*gain.shape)) + 2

    def places(angle: float) -> np.ndarray:
        return (centred @ tf.rotation(angle) + size / 2).astype(int).T

    def best_sum(angle: float) -> float:
        return float(np.bincount(places(angle)[1], gain.ravel()).cumsum().max())

    along, across = places(max(np.linspace(0, 2 * np.pi, 36, endpoint=False), key=best_sum))
    gains, odds = (
        np.bincount(along * size + across, image.ravel(), size**2).reshape(size, size)
        for image in (gain, odd)
    )
    path = _best_path(gains.cumsum(axis=1) + 12 * ndimage.uniform_filter(odds, 3), bend=6)
    return (across <= path[along]).reshape(gain.shape)


def _best_path(scores: np.ndarray, bend: float) -> np.ndarray:
    """A column in each row. Each step to the side costs ``bend``."""
    total, steps = scores[0], np.zeros(scores.shape, int)
    for row in range(1, len(scores)):
        padded = np.pad(total, 1, constant_values=-np.inf)
        ways = np.stack([padded[:-2] - bend, total, padded[2:] - bend])
        total, steps[row] = ways.max(axis=0) + scores[row], ways.argmax(axis=0) - 1
    path = [int(total.argmax())]
    for row in range(len(scores) - 1, 0, -1):
        path.append(path[-1] + steps[row, path[-1]])
    return np.array(path[::-1])


def _is_better(fixed: Level, moving: Level, sides: Sides, whole: np.ndarray) -> bool:
    """Each side must match for itself, and fail where the other's transform puts it."""
    transforms = [fit.transform for fit in sides.fits]
    seam = np.argwhere(sides.seam & (fixed.tissue > 0)) * fixed.factor
    jumps = np.linalg.norm(np.subtract(*(tf.apply(t, seam) for t in transforms)), axis=1)
    parts = [fixed.only(part.astype(np.float32)) for part in (~sides.second, sides.second)]
    own = np.array([correlation(p, moving, t) for p, t in zip(parts, transforms, strict=True)])
    before = np.array([correlation(part, moving, whole)[1] for part in parts])
    crossed = [correlation(p, moving, t)[0] for p, t in zip(parts, transforms[::-1], strict=True)]
    is_wide, is_seen = np.median(jumps) > _WIDE_JUMP_PX, sides.blemish >= 0.5
    return bool(
        np.median(jumps) > _LEAST_JUMP * fixed.factor
        and (is_wide or is_seen)
        and own[:, 1].min() > SURE_EVIDENCE
        and own[:, 0].min()
        > max(0.5 * own[:, 0].max(), (1.5 if is_wide and is_seen else 2) * max(crossed))
        and np.sum(own[:, 1] - before) > (_LEAST_GAIN_IF_WIDE if is_wide else _LEAST_GAIN)
    )
