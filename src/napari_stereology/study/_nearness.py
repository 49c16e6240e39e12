"""Which of several stacks is that of some labels, where the names hold no word that we know."""

import re
from collections import Counter
from collections.abc import Collection
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from ._file_names import has_kind, is_named_for_another, without_kind, words_of


def nearest(labels: Path, stacks: Collection[Path]) -> list[Path]:
    """Those to which no other stack is nearer. None of them if the paths tell no two apart."""
    found: list[Path] = []
    for stack in stacks:
        if not any(is_nearer(labels, other, stack) for other in found):
            found = [*(n for n in found if not is_nearer(labels, stack, n)), stack]
    if len(found) == len(stacks):
        return []
    # A word that the other stacks have too, such as 'aligned', names no other tissue.
    known = set(_marks(labels)).union(*(_marks(n) for n in stacks if n not in found))
    likely = (n for n in found if set(_marks(n)) <= known or not is_named_for_another(labels, n))
    return [stack for stack in likely if not _are_apart(labels, stack)]


def is_nearer(labels: Path, stack: Path, other: Path) -> bool:
    """Its path has all that theirs shares with the other's, and more. Numbers break a tie.

    So left/tracing is nearer to left/volume than to right/volume, and gt1 to vol1 than to vol2.
    """
    own = _marks(labels)
    shared, fewer = own & _marks(stack), own & _marks(other)
    if shared != fewer:
        return shared > fewer
    return _is_numbered_as(labels, stack) and not _is_numbered_as(labels, other)


@lru_cache(maxsize=1 << 14)
def _words(path: Path) -> tuple[str, ...]:
    words = (n for n in without_kind(words_of(path, Path(path.anchor))) if not has_kind([n]))
    return tuple(re.sub(r"(?<!\d)0+(?=\d)", "", word) for word in words)


@lru_cache(maxsize=1 << 14)
def _marks(path: Path) -> Counter[str]:
    """A number goes with the word before it, as mouse_1_site_2 is not mouse_2_site_1."""
    pairs = pairwise(("", *_words(path)))
    return Counter(f"{before}_{word}" if word.isdigit() else word for before, word in pairs)


@lru_cache(maxsize=1 << 14)
def _numbers(path: Path) -> list[str]:
    words = (word for word in _words(path) if not re.fullmatch(r"v\d+", word))
    return re.findall(r"\d+", " ".join(words))


def _is_numbered_as(labels: Path, stack: Path) -> bool:
    """The stack may have a further number, for its channel."""
    return _numbers(stack)[: len(_numbers(labels))] == _numbers(labels)


def _are_apart(labels: Path, stack: Path) -> bool:
    """As are KO/m3/gt and KO/m2/volume. Those are nearest if m3 has no stack."""
    own, other = _marks(labels) - _marks(stack), _marks(stack) - _marks(labels)
    if _counted_things(own) & _counted_things(other):
        return True
    above, beside = _marks(labels.parent), _marks(stack.parent)
    shares_name = (_marks(labels) - above) & (_marks(stack) - beside)
    is_numbered = _numbers(labels) != _numbers(labels.parent) and _is_numbered_as(labels, stack)
    return bool(above - beside and beside - above and not (shares_name or is_numbered))


def _counted_things(marks: Collection[str]) -> set[str]:
    """m, for m3. A v may number versions."""
    return {found[1] for n in marks if (found := re.fullmatch(r"(.*\D)\d+[a-z]?", n))} - {"v"}
