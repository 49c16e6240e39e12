"""Which labels are a stack's, by the names of their files."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from ..io._stacks.read import STACK_SUFFIXES, suffix_of

LABELS = re.compile(r"[-_. ]?(labels?|seg|segmentation|masks?|synapses|objects)$", re.IGNORECASE)
#: Of several files of labels for one stack, the first of these is taken. A mask may be of tissue.
_LIKELIEST = ("synapses", "objects", "label", "seg", "mask")
RAW = re.compile(r"[-_. ]?(raw|image|stack|em)$", re.IGNORECASE)
#: Whole words, anywhere in a name.
SYNAPSES = "syn|synapses?|psds?"
_OBJECTS = re.compile(f"{SYNAPSES}|labels?|seg|segmentation|masks?|objects")
_ORGANELLES = re.compile("mito|mitochondria|vesicles")
_GREYS = re.compile("raw|images?|stacks?|em")


def parts_of(path: Path, home: Path) -> list[str]:
    *folders, name = path.relative_to(home).parts
    is_file = suffix_of(path) in (*STACK_SUFFIXES, ".zarr")
    return [
        *folders,
        Path(name).stem.removesuffix(".ome").removesuffix(".nii") if is_file else name,
    ]


def paired(stacks: Sequence[Path], home: Path) -> dict[Path, Path | None]:
    """Labels belong to the stack of the same name, but for a word such as "labels"."""

    def key(path: Path, ending: re.Pattern[str]) -> tuple[str, ...]:
        return tuple(filter(None, (ending.sub("", word) for word in parts_of(path, home))))

    def rank(path: Path) -> int:
        *_, last = filter(None, map(LABELS.search, parts_of(path, home)))
        return [last[1].casefold().startswith(word) for word in _LIKELIEST].index(True)

    marked = [n for n in stacks if any(map(LABELS.search, parts_of(n, home)))]
    # One is taken, and the others are no samples.
    labels = {key(n, LABELS): n for n in sorted(marked, key=rank)[::-1]}
    images = (path for path in stacks if path not in marked)
    pairs = {n: labels.get(tuple(parts_of(n, home))) or labels.get(key(n, RAW)) for n in images}
    pairs |= {n: None for n in marked if n in labels.values() and n not in pairs.values()}
    return _without_further_labels(pairs, home)


def _without_further_labels(pairs: dict[Path, Path | None], home: Path) -> dict[Path, Path | None]:
    """Such as synapses_m1 or m1_mitochondria beside m1, which would pool with its animal."""
    names = {path: _tissue_and_kind(parts_of(path, home)) for path in pairs}
    stacks = {tissue: path for path, (tissue, kind) in names.items() if not kind}
    found = dict(pairs)
    for path, (tissue, kind) in names.items():
        if kind and tissue in stacks and pairs[path] is None:
            del found[path]
            if _OBJECTS.fullmatch(kind):
                rivals = filter(None, (found[stacks[tissue]], path))
                found[stacks[tissue]] = min(rivals, key=lambda n: _rank(n, home))
    return found


def _rank(labels: Path, home: Path) -> int:
    """The place of their kind among the likeliest. 'syn' and 'PSD' stand with the first."""
    _, kind = _tissue_and_kind(parts_of(labels, home))
    return next((n for n, word in enumerate(_LIKELIEST) if kind.startswith(word)), 0)


def _tissue_and_kind(parts: Sequence[str]) -> tuple[tuple[str, ...], str]:
    """The words that tell which tissue a file is of, and the one that says it holds labels."""
    tissue: list[str] = []
    kind = ""
    for part in parts:
        own: list[str] = []
        is_version = False
        for word in filter(None, re.split(r"[-_. ]", part.casefold())):
            if _OBJECTS.fullmatch(word) or _ORGANELLES.fullmatch(word):
                kind, is_version = kind or word, bool(own)
            # What follows, as in m1_synapses_filled, tells versions apart.
            elif not (_GREYS.fullmatch(word) or (is_version and word.isalpha())):
                own.append(word)
        tissue += own
    return tuple(tissue), kind


def is_named_as_labels(path: Path) -> bool:
    """As are m1_synapses.tif, and masks/m1.tif."""
    _, kind = _tissue_and_kind(parts_of(path, path.parent))
    tissue, kind_of_folder = _tissue_and_kind([path.parent.name])
    return bool(kind or (kind_of_folder and not tissue))


def _home(labels: Path, stack: Path) -> Path | None:
    return next((folder for folder in stack.parents if folder in labels.parents), None)


def is_named_for(labels: Path, stack: Path) -> bool:
    """As in a folder's listing, or by the stack's whole name and further words."""
    if (home := _home(labels, stack)) is None or labels == stack:
        return False
    tissue, kind = _tissue_and_kind(parts_of(labels, home))
    if kind and _tissue_and_kind(parts_of(stack, home)) == (tissue, ""):
        return True
    name, own = ("/".join(parts_of(path, home)) for path in (stack, labels))
    is_longer = re.match(rf"{re.escape(name)}[-_. ]\D", own)
    return bool(is_longer) or paired([stack, labels], home).get(stack) == labels


def is_named_for_another(labels: Path, stack: Path) -> bool:
    """Each has a word for its tissue that the other lacks, as KO_synapses and WT have."""
    labels, stack = (
        _renumbered(path, lambda digits: str(int(digits[0]))) for path in (labels, stack)
    )
    if (home := _home(labels, stack)) is None or is_named_for(labels, stack):
        return False
    if is_named_for(*(_renumbered(path, lambda _: "0") for path in (labels, stack))):
        return True
    own, other = parts_of(labels, home), parts_of(stack, home)
    _, kind = _tissue_and_kind(own)
    # Folders may be called anything, so they count only if the files' names say nothing.
    if _tissue_and_kind(own[-1:])[0] or _tissue_and_kind(other[-1:])[0]:
        own, other = own[-1:], other[-1:]
    a, b = (set(_tissue_and_kind(parts)[0]) for parts in (own, other))
    return bool(kind and a - b and b - a)


def _renumbered(path: Path, number: Callable[[re.Match[str]], str]) -> Path:
    return Path(re.sub(r"\d+", number, str(path)))


def end_alike(labels: Path, other: Path) -> bool:
    """Whether two files' names end in the same word, as those of one kind of labels do."""
    a, b = (re.split(r"[-_. ]", parts_of(n, n.parent)[0].casefold())[-1] for n in (labels, other))
    return a == b
