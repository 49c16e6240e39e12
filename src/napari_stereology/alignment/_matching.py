"""The matches between the sections of a series, and what is wrong with each."""

from collections.abc import Callable
from functools import lru_cache, partial, reduce
from itertools import pairwise

import numpy as np

from .._blocks.arrays import Array, Progress, core_count
from .._blocks.cluster import on_workers
from . import _transform as tf
from ._cleaning import without_pattern
from ._fitting import correlation
from ._fold import Fold
from ._geometry import FOLDED, LOST
from ._pair import Match, match
from ._pyramid import Pyramid, build_pyramid, level_factors, noise_share
from ._render import resample
from ._seam import Sides, find_sides
from ._sections import sections_in_turn
from ._series import Alignment
from ._unfolding import unfolded

WIDEST_BRIDGE = 4
_MOST_PAIRS_AT_ONCE = 6
#: A fixed pattern is the mean of so many sections, and shows as this likeness of distant ones.
_FEWEST_FOR_PATTERN, _MOST_FOR_PATTERN, _PATTERN_LIKENESS = 8, 32, 0.15


def _section(
    read: Callable[[int], np.ndarray], plan: Alignment, pattern: np.ndarray | None, z: int
) -> np.ndarray:
    """Face up, and blank if it is lost."""
    if plan.reasons.get(z) == LOST:
        return np.zeros(plan.source_shape(z), np.uint8)
    raw = read(plan.sources[z])
    section = raw if pattern is None else without_pattern(raw, pattern)
    return section[:, ::-1] if plan.is_flipped(z) else section


def _pyramid(section: Callable[[int], np.ndarray], factors: list[int], z: int) -> Pyramid:
    return build_pyramid(np.ascontiguousarray(section(z)), factors)


def _match_stretch(
    build: Callable[[int], Pyramid], model: str, sections: range
) -> tuple[set[int], dict[tuple[int, int], Match | None]]:
    """Those of some consecutive sections that are blank, and the match of each with the next."""
    blank, matches, before = set(), {}, None
    for z in sections:
        pyramid = build(z)
        if not pyramid.levels:
            blank.add(z)
        if before is not None:
            matches[z - 1, z] = match(before, pyramid, model)
        before = pyramid
    return blank, matches


class Matcher:
    """Matches of any two sections, each made once. ``plan`` says which there are, in what order."""

    def __init__(
        self,
        stack: Array,
        plan: Alignment,
        model: str,
        progress: Progress | None,
        pattern: np.ndarray | None = None,
    ):
        self.count, self.model, self.progress = len(plan), model, progress
        self.blank: set[int] = set()
        self.folds: dict[int, Fold] = {}
        self._matches: dict[tuple[int, int], Match | None] = {}
        self._sides: dict[tuple[int, int], Sides | None] = {}
        self._stack, self._plan = stack, plan
        self._section = partial(_section, sections_in_turn(stack), plan, pattern)
        self._factors = level_factors(tuple(np.median(plan.source_shapes, axis=0)))
        self.pyramid = lru_cache(WIDEST_BRIDGE + 2)(partial(_pyramid, self._flat, self._factors))

    def __call__(self, a: int, b: int) -> Match | None:
        if (a, b) not in self._matches:
            self._matches[a, b] = match(self.pyramid(a), self.pyramid(b), self.model)
        return self._matches[a, b]

    def report(self, done: int) -> None:
        if self.progress is not None:
            self.progress(done, self.count)

    def match_neighbours(self) -> None:
        # A stretch builds its first pyramid anew, so long ones waste less. All cores get as many.
        parts = core_count() * -(-(self.count - 1) // (core_count() * _MOST_PAIRS_AT_ONCE))
        ends = np.unique(np.linspace(0, self.count - 1, parts + 1).astype(int)).tolist()
        stretches = [range(first, last + 1) for first, last in pairwise(ends)]
        work = partial(_match_stretch, partial(_pyramid, self._section, self._factors), self.model)
        for blank, matches in on_workers(
            work, stretches, self._stack, lambda done, _: self.report(ends[done])
        ):
            self.blank |= blank
            self._matches |= matches
        found = [(m.quality, m.unmatched, abs(m.oddness)) for m in self._matches.values() if m]
        # What is usual differs with tissue and thickness, but a few pairs cannot tell.
        self._usual = (
            np.diag(np.percentile(found, (50, 40, 50), axis=0)) if len(found) >= 5 else np.zeros(3)
        )

    @property
    def matched(self) -> int:
        return sum(found is not None for found in self._matches.values())

    def fixed_pattern(self) -> np.ndarray | None:
        """What all sections show in the same place, if they do.

        Tissue grows less alike with distance. A mark of the detector does not.
        """
        plan = self._plan
        seen = [z for z in range(self.count) if z not in self.blank and not plan.is_flipped(z)]
        if len(seen) < _FEWEST_FOR_PATTERN or len(set(plan.source_shapes)) > 1:
            return None
        first, *others = (self.pyramid(seen[n]).levels[-1] for n in (0, len(seen) // 2, -1))
        halfway, farthest = (correlation(first, other, tf.IDENTITY)[0] for other in others)
        if not farthest > max(_PATTERN_LIKENESS, 0.7 * halfway):
            return None
        some = seen[:: -(-len(seen) // _MOST_FOR_PATTERN)]
        mean = reduce(np.add, (self._section(z).astype(np.float32) for z in some)) / len(some)
        return np.nan_to_num(mean - np.nanmean(mean))

    def ceiling(self, a: int, b: int) -> float:
        """The quality that the noise of two sections would leave, if they showed the same."""
        factor = self._factors[:2][-1]  # Quality is that of the middle level.
        shares = (min(noise_share(self._flat(z), factor), 0.9) for z in (a, b))
        return float(np.sqrt(np.prod([1 - own for own in shares])))

    def fault(self, a: int, b: int) -> str:
        """What is wrong with a match, if anything."""
        found, (quality, unmatched, oddness) = self(a, b), self._usual
        if found is None:
            return "no match"
        if self.sides(a, b) is not None:
            return FOLDED
        if found.is_weak:
            return "weak match"
        # A small overlap holds few structures, so that its shares scatter more.
        if abs(found.oddness) > 0.015 / found.overlap + 2 * oddness:
            return "dirt or stain"
        if b == a + 1 and found.quality < 0.5 * quality:
            return "poor match"
        # Sections that lie further apart differ more, and patchily.
        allowed = 0.2 * np.sqrt(min(b - a, 3) / found.overlap) + 2 * unmatched
        return "matches only in part" if found.unmatched > allowed else ""

    def sides(self, a: int, b: int) -> Sides | None:
        """The two sides of b, against a. They are sought only where something hints at them."""
        found, (_, unmatched, oddness) = self(*sorted((a, b))), self._usual
        if found is None or not (
            (found.step and found.step.share > 0.16)
            or found.unmatched > 0.1 + unmatched
            or abs(found.oddness) > 0.008 + 2 * oddness
        ):
            return None
        if (a, b) not in self._sides:
            own, other = self.pyramid(b), self.pyramid(a)
            whole = tf.inverse(found.free, other.shape) if a < b else found.free
            self._sides[a, b] = find_sides(own, other, whole)
        return self._sides[a, b]

    def odder(self, a: int, b: int) -> int | None:
        """The one of two sections that shows a blemish, if either does."""
        if (found := self(a, b)) is None:
            return None
        if self.sides(a, b) and abs(lead := self._blemish(a, b) - self._blemish(b, a)) > 0.3:
            return b if lead > 0 else a
        if abs(found.oddness) < 0.008 / found.overlap + 2 * self._usual[2]:
            return None
        return b if found.oddness > 0 else a

    def _blemish(self, a: int, b: int) -> float:
        sides = self.sides(a, b)
        return 0 if sides is None else max(sides.blemish, 0)

    def unfold(self, z: int, against: int) -> bool:
        """From now on, match the section as it lies flat. False if it shows no two sides."""
        if (sides := self.sides(against, z)) is None:
            return False
        self.folds[z] = unfolded(self.pyramid(z), sides)
        self.pyramid.cache_clear()
        self._matches = {pair: n for pair, n in self._matches.items() if z not in pair}
        self._sides = {pair: n for pair, n in self._sides.items() if z not in pair}
        return True

    def _flat(self, z: int) -> np.ndarray:
        section = self._section(z)
        if z not in self.folds:
            return section
        return resample(section, self.folds[z].shown_at, section.shape)
