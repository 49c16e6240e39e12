"""Which labels are a stack's, by the words in the names of their files and folders."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import filterfalse, takewhile
from pathlib import Path
from typing import NamedTuple

from ..io._stacks.read import STACK_SUFFIXES, suffix_of

#: What may be counted, the likeliest first. A mask may be of tissue.
_COUNTED = ("syn|synapses?|psds?", "objects?", "labels?", "seg|segmentations?", "masks?")
_OBJECTS = re.compile("|".join(_COUNTED))
_ORGANELLES = re.compile("mitos?|mitochondri(a|on)|vesicles?|membranes?|myelin|nucle(i|us)")
#: Images are named for a cell or its parts as often as labels are.
_STRUCTURES = re.compile(
    f"{_ORGANELLES.pattern}|somata|somas?|cells?|neurons?|neurites?|dendrites?|axons?"
)
_STAGES = re.compile("auto|manual|proofread|corrected|edited|filled|final|copy")
#: Only after the word for labels. Elsewhere, V1 is an area and old an age.
_VERSIONS = re.compile(rf"v\d+|{_STAGES.pattern}")
#: Pictures of labels.
_BY_PRODUCTS = re.compile("probabilit(y|ies)|uncertainty|overlay")
_PLAIN = re.compile("raw|images?|img|tiff?s?|stacks?|em|color|original|data|results?")
_WORD_BREAK = re.compile(
    r"[-_. ]|(?=(?:labels?|segmentation|masks?|synapses|objects|raw|image|stack)$)"
    r"|(?<=\d)(?=(?:seg|syn|psd|em)$)"
)


class Fit(NamedTuple):
    #: For ranking the stacks that one file is named for: 'm1_b_syn' are rather those of 'm1_b'.
    closeness: tuple[int, ...]
    #: The words that the file has beyond the stack's, such as ("synapses", "v2").
    kind: tuple[str, ...]


def parts_of(path: Path, home: Path) -> list[str]:
    *folders, name = path.relative_to(home).parts
    is_file = suffix_of(path) in (*STACK_SUFFIXES, ".zarr")
    return [
        *folders,
        Path(name).stem.removesuffix(".ome").removesuffix(".nii") if is_file else name,
    ]


def _split(part: str) -> list[str]:
    return list(filter(None, _WORD_BREAK.split(part.casefold())))


def words_of(path: Path, home: Path) -> list[str]:
    return [word for part in parts_of(path, home) for word in _split(part)]


def is_kind(word: str) -> bool:
    return any(own.fullmatch(word) for own in (_OBJECTS, _STRUCTURES, _BY_PRODUCTS))


def has_kind(words: Iterable[str]) -> bool:
    """Whether one of them may tell what a file holds, as 'labels' and 'mitochondria' do."""
    return any(map(is_kind, words))


def is_by_product(words: Iterable[str]) -> bool:
    return any(map(_BY_PRODUCTS.fullmatch, words))


def is_plain(part: str) -> bool:
    """A name such as 'raw' or 'labels' does not tell samples apart."""
    return not without_kind(_split(part))


def without_kind(words: Iterable[str]) -> list[str]:
    return [n for n in words if not (_PLAIN.fullmatch(n) or _OBJECTS.fullmatch(n))]


def tissue_of_labels(path: Path, home: Path) -> list[str]:
    """What their stack would be called: m1, for m1_synapses_v2."""
    found = []
    for words in map(_split, without_stages(parts_of(path, home))):
        own = before_kind(words)
        rest = without_kind(words[len(own) :])
        others = [word for word in rest if not _VERSIONS.fullmatch(word)]
        # In synapses_m1_V1, the tissue's name is still going on.
        found += [*own, *(rest if others and not own else others)]
    return without_kind(found)


def without_stages(parts: Sequence[str]) -> list[str]:
    """A folder called 'proofread' holds other versions of the same labels."""
    return [*(folder for folder in parts[:-1] if not _is_stage(_split(folder))), parts[-1]]


def _is_stage(words: Sequence[str]) -> bool:
    return bool(own := without_kind(words)) and all(map(_STAGES.fullmatch, own))


def before_kind(words: Iterable[str]) -> tuple[str, ...]:
    return tuple(takewhile(lambda word: not _OBJECTS.fullmatch(word), words))


def rank(kind: Sequence[str]) -> int | None:
    """0 for synapses, and more for what is less likely to be counted. None if it is not."""
    if _is_not_counted(kind):
        return None
    fitting = (n for n, own in enumerate(_COUNTED) if any(re.fullmatch(own, w) for w in kind))
    return next(fitting, None)


def _is_not_counted(kind: Sequence[str]) -> bool:
    telling = [n for n in kind if re.fullmatch(_COUNTED[0], n) or _STRUCTURES.fullmatch(n)]
    return is_by_product(kind) or bool(telling and _STRUCTURES.fullmatch(telling[-1]))


def is_named_as_other(name: str) -> bool:
    """As mitochondria or the like, which lie beside what is counted."""
    return _is_not_counted(_split(name))


def is_sure(kind: Sequence[str]) -> bool:
    """These are objects to count, which neither a mask nor mitochondria need be."""
    return rank(kind) not in (None, len(_COUNTED) - 1)


def is_named_as_synapses(path: Path) -> bool:
    return rank(words_of(path, path.parent)) == 0


def is_named_as_labels(path: Path) -> bool:
    """As are m1_synapses.tif, and masks/m1.tif."""
    folder = _split(path.parent.name) if is_plain(path.parent.name) else []
    words = (*folder, *words_of(path, path.parent))
    many = (word for word in words if word.endswith("s") and _STRUCTURES.fullmatch(word))
    return any(many) or any(_OBJECTS.fullmatch(n) or _ORGANELLES.fullmatch(n) for n in words)


def common_folder(labels: Path, stack: Path) -> Path | None:
    above = _folders(labels)
    return next((folder for folder in _folders(stack) if folder in above), None)


@lru_cache(maxsize=1 << 14)
def _folders(path: Path) -> dict[Path, None]:
    """The nearest first."""
    return dict.fromkeys(path.parents)


@lru_cache(maxsize=1 << 14)
def _telling(path: Path) -> frozenset[str]:
    return frozenset(n for n in words_of(path, Path(path.anchor)) if not _PLAIN.fullmatch(n))


def fit(labels: Path, stack: Path) -> Fit | None:
    """How a file is named for a stack: by all of the stack's words, in their order."""
    # The first check is for speed, as each file of a folder is tried on every other.
    if not _telling(stack) <= _telling(labels) or labels == stack:
        return None
    if (home := common_folder(labels, stack)) is None:
        return None
    tissue = [word for word in words_of(stack, home) if not _PLAIN.fullmatch(word)]
    return fit_to_words(labels, home, tissue, in_any_folder=True)


def fit_to_words(
    labels: Path, home: Path, tissue: Sequence[str], *, in_any_folder: bool = False
) -> Fit | None:
    """Any other word may follow one for a kind, or else the tissue's whole name.

    KO_m1_synapses and m1_2_synapses are of other tissue than m1.
    """
    wanted, kind, places = list(tissue), list[str](), list[int]()
    for depth, words in enumerate(parts := list(map(_split, parts_of(labels, home))), 1):
        may_be_any = in_any_folder or _is_stage(words)
        is_open = may_be_any and depth < len(parts) and set(words).isdisjoint(tissue)
        is_in_name = False
        for word in words:
            if wanted[:1] == [word]:
                places.append(len(places) + len(kind))
                wanted.pop(0)
                is_open, is_in_name = not wanted, True
                continue
            kind.append(word)
            is_free = is_open or has_kind(kind) or _PLAIN.fullmatch(word)
            if not is_free or (is_in_name and word[0].isdigit()):
                return None
            is_in_name = False
    return None if wanted else Fit((len(home.parts), len(tissue), -sum(places)), tuple(kind))


def is_named_for(labels: Path, stack: Path) -> bool:
    return fit(labels, stack) is not None


def name_one_tissue(labels: Path, other: Path) -> bool:
    """As two kinds of labels, such as m1_mito and m1_synapses_v2. Two of one kind may be rivals."""
    if (home := common_folder(labels, other)) is None:
        return False
    if rank(words_of(labels, home)) == rank(words_of(other, home)):
        return False
    a, b = (tissue_of_labels(path, home) for path in (labels, other))
    return [*filterfalse(_STRUCTURES.fullmatch, a)] == [*filterfalse(_STRUCTURES.fullmatch, b)]


def is_named_for_another(labels: Path, stack: Path) -> bool:
    """Each has a word for its tissue that the other lacks, as KO_synapses and WT have."""
    labels, stack = (
        _renumbered(path, lambda digits: str(int(digits[0]))) for path in (labels, stack)
    )
    if (home := common_folder(labels, stack)) is None or is_named_for(labels, stack):
        return False
    if is_named_for(*(_renumbered(path, lambda _: "0") for path in (labels, stack))):
        return True
    own, other = parts_of(labels, home), parts_of(stack, home)
    # Folders may be called anything, so they count only if the files' names say nothing.
    if _sure_words(own[-1:]) or _sure_words(other[-1:]):
        own, other = own[-1:], other[-1:]
    a, b = _sure_words(own), _sure_words(other)
    return bool(has_kind(words_of(labels, home)) and a - b and b - a)


def _sure_words(parts: Sequence[str]) -> set[str]:
    """Those for the tissue. In m1_synapses_filled, the last word may tell versions apart."""
    found: set[str] = set()
    for part in parts:
        is_named = is_past_kind = is_version = False
        for word in _split(part):
            is_past_kind |= bool(_OBJECTS.fullmatch(word))
            is_version |= is_named and bool(_OBJECTS.fullmatch(word))
            is_free = (is_version and word.isalpha()) or (
                is_past_kind and _VERSIONS.fullmatch(word)
            )
            if not (is_free or is_kind(word) or _PLAIN.fullmatch(word)):
                found.add(word)
                is_named = True
    return found


def _renumbered(path: Path, number: Callable[[re.Match[str]], str]) -> Path:
    return Path(re.sub(r"\d+", number, str(path)))


def are_called_alike(labels: Path, other: Path) -> bool:
    """Two files of one name, whose folders do not tell kinds apart as mito/ and synapses/ do."""
    if labels == other or labels.name != other.name or not (home := common_folder(labels, other)):
        return False
    own, theirs = ({*filter(is_kind, words_of(path, home))} for path in (labels, other))
    return own == theirs or has_kind(words_of(labels, labels.parent))


def end_alike(labels: Path, other: Path) -> bool:
    """Whether two files' names end in the same word, as those of one kind of labels do."""
    return words_of(labels, labels.parent)[-1:] == words_of(other, other.parent)[-1:]
