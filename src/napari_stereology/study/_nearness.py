"""Which of several stacks is that of some labels, where the names hold no word that we know."""

import re
from collections import Counter
from collections.abc import Collection
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from ._file_names import (
    common_folder,
    is_kind,
    is_named_for_another,
    parts_of,
    without_kind,
    words_of,
)


def nearest(labels: Path, stacks: Collection[Path]) -> list[Path]:
    """Those that are nearer than all the rest. KO/m1 is torn between KO/m2 and WT/m1: none."""
    nearness = {stack: _nearness(labels, stack) for stack in stacks}
    best = max(nearness.values(), key=lambda own: tuple(map(Counter.total, own)), default=None)
    found = [stack for stack, own in nearness.items() if own == best]
    rest = [stack for stack in stacks if stack not in found]
    if not (rest and all(is_nearer(labels, found[0], stack) for stack in rest)):
        return []
    known = set(_marks(labels)).union(*map(_marks, rest))
    return [stack for stack in found if _may_be_theirs(labels, stack, known)]


def is_nearer(labels: Path, stack: Path, other: Path) -> bool:
    """Its path has all that theirs shares with the other's, and more. Numbers break a tie.

    So left/tracing is nearer to left/volume than to right/volume, and gt1 to vol1 than to vol2.
    """
    return _nearness(labels, stack) > _nearness(labels, other)


def plainly_theirs(labels: Path, stacks: Collection[Path]) -> Path | None:
    """The nearest, if it lies in their folder, and is the only stack there or has their numbers."""
    home, found = labels.parent, nearest(labels, stacks) if len(stacks) > 1 else list(stacks)
    if len(found) != 1 or (stack := found[0]).parent != home:
        return None
    is_alone = sum(other.parent == home for other in stacks) == 1
    is_numbered = _numbers(labels, home) == _numbers(stack, home) != ()
    return stack if (is_alone or is_numbered) and not is_named_for_another(labels, stack) else None


@lru_cache(maxsize=1 << 14)
def _nearness(labels: Path, stack: Path) -> tuple[Counter[str], Counter[str]]:
    """Counters compare as sets do, so neither of two need be the greater."""
    return _marks(labels) & _marks(stack), Counter(_numbered_alike(labels, stack))


@lru_cache(maxsize=1 << 14)
def _marks(path: Path) -> Counter[str]:
    """A number goes with the word before it, as mouse_1_site_2 is not mouse_2_site_1."""
    words = (n for n in without_kind(words_of(path, Path(path.anchor))) if not is_kind(n))
    pairs = pairwise(("", *map(_unpadded, words)))
    return Counter(f"{before}_{word}" if word.isdigit() else word for before, word in pairs)


def _unpadded(text: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", text)


def _numbered_alike(labels: Path, stack: Path) -> list[str]:
    """Where the stack has their numbers. It may have more, as CA1_m2 and vol2_10nm do."""
    if (home := common_folder(labels, stack)) is None or not (own := _numbers(labels, home)):
        return []
    other = _numbers(stack, home)
    ends = {"first": other[: len(own)], "last": other[-len(own) :]}
    return [end for end, numbers in ends.items() if numbers == own]


@lru_cache(maxsize=1 << 14)
def _numbers(path: Path, home: Path) -> tuple[str, ...]:
    """Without those of versions and channels."""
    text = re.sub(r"(?i)(?<![a-z])(v|ch)\d+", "", "/".join(parts_of(path, home)))
    return tuple(re.findall(r"\d+", _unpadded(text)))


def _may_be_theirs(labels: Path, stack: Path, known: set[str]) -> bool:
    """KO/m2/volume is not, though it is the nearest to KO/m3/gt if m3 has no stack.

    A word that is ``known`` from other stacks, such as 'aligned', names no other tissue.
    """
    own, other = _marks(labels) - _marks(stack), _marks(stack) - _marks(labels)
    if _counted_things(own) & _counted_things(other):
        return False
    if _numbered_alike(labels, stack):
        return True
    if is_named_for_another(labels, stack) and not set(other) <= known:
        return False
    above, beside = _marks(labels.parent), _marks(stack.parent)
    shares_name = (_marks(labels) - above) & (_marks(stack) - beside)
    return bool(shares_name or above <= beside or beside <= above)


def _counted_things(marks: Collection[str]) -> set[str]:
    """m, for m3. A v may number versions."""
    return {found[1] for n in marks if (found := re.fullmatch(r"(.*\D)\d+[a-z]?", n))} - {"v"}
