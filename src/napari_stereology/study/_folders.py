"""The stacks in a folder, and what their names may say of animals and groups."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from .._common.errors import StereologyError
from ..io._files.reading import reading
from ..io._stacks.folder import SECTION_SUFFIXES, TIFF_SUFFIXES
from ..io._stacks.ome_zarr import is_zarr
from ..io._stacks.read import STACK_SUFFIXES
from ..io._stacks.stack import NotAStackError
from ..io._stacks.tiff import read_tiff

_LABELS = re.compile(r"[-_. ]?(labels?|seg|segmentation|masks?|synapses|objects)$", re.IGNORECASE)
_RAW = re.compile(r"[-_. ]?(raw|image|stack|em)$", re.IGNORECASE)
#: By column: what each of its values looks like.
_LOOKS = {
    "layer": r"(l|layer)-?([1-6]|[iv]+)[\dab/]*",
    "age": r"(p|e|pnd)\d+|\d+(d|w|mo)",
    "animal": r"(m|mouse|r|rat|a|animal|w|id|case|subject)-?\d+[a-z]?",
    "": r"(s|stack|st|block|b|roi|site|sample|crop|field|v|vol)?-?\d*[a-z]?",
}
_DEEPEST = 4


@dataclass(frozen=True, eq=False)
class Listing:
    """Columns of the same length, with a row for each sample."""

    #: name, stack and labels.
    files: pd.DataFrame
    #: The parts of the names that differ between them, alone and with those before.
    parts: list[list[str]]
    #: For animal, group and further factors: the position of the likeliest among ``parts``.
    offered: dict[str, int]

    def table(self, chosen: dict[str, int] | None = None) -> pd.DataFrame:
        chosen = self.offered if chosen is None else chosen
        return self.files.assign(**{name: self.parts[n] for name, n in chosen.items()})


def listing(folder: Path) -> Listing:
    with reading(folder):
        stacks = list(_stacks(folder.absolute(), _DEEPEST))
    if not stacks:
        raise StereologyError(f"{folder.name} holds no stacks, nor folders of sections.")
    return listing_of(stacks, folder.absolute())


def listing_of(stacks: Sequence[Path], home: Path) -> Listing:
    pairs = _paired(stacks, home)
    names = [" ".join(_words(stack, home)) for stack in pairs]
    files = pd.DataFrame({"name": names, "stack": list(map(str, pairs))}, dtype=object)
    files["labels"] = [str(labels or "") for labels in pairs.values()]
    words = [re.split(r"[_\s]+" if "_" in name else r"[-\s]+", name) for name in names]
    columns = [
        [own[n] if n < len(own) else "" for own in words] for n in range(max(map(len, words)))
    ]
    single = [own for own in columns if len(set(own)) > 1]
    joined = [
        list(map(" ".join, zip(*single[: n + 1], strict=True))) for n in range(1, len(single))
    ]
    return Listing(files, single + joined, _offered(single))


def _stacks(folder: Path, depth: int) -> Iterator[Path]:
    entries = sorted((n for n in folder.iterdir() if not n.name.startswith(".")), key=_in_order)
    sections = [n for n in entries if n.suffix.lower() in SECTION_SUFFIXES and n.is_file()]
    if depth < _DEEPEST and len(sections) > 1 and all(map(_is_section, sections[:3])):
        yield folder
        return
    for path in entries:
        if path.is_dir():
            yield from [path] if is_zarr(path) else _stacks(path, depth - 1) if depth else ()
        elif path.suffix.lower() in STACK_SUFFIXES and not (path in sections and _is_section(path)):
            yield path


def _in_order(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]


def _is_section(path: Path) -> bool:
    """A file that cannot be read is listed, so that the run says what is wrong with it."""
    if path.suffix.lower() not in TIFF_SUFFIXES:
        return True
    try:
        return read_tiff(path).data.shape[:-2] == (1,)
    except StereologyError as error:
        return isinstance(error, NotAStackError)


def _words(path: Path, home: Path) -> list[str]:
    *folders, name = path.relative_to(home).parts
    is_file = path.suffix.lower() in (*STACK_SUFFIXES, ".zarr")
    return [*folders, Path(name).stem.removesuffix(".ome") if is_file else name]


def _paired(stacks: Sequence[Path], home: Path) -> dict[Path, Path | None]:
    """Labels belong to the stack of the same name, but for a word such as "labels"."""

    def key(path: Path, ending: re.Pattern[str]) -> tuple[str, ...]:
        return tuple(filter(None, (ending.sub("", word) for word in _words(path, home))))

    labels = {key(n, _LABELS): n for n in stacks if any(map(_LABELS.search, _words(n, home)))}
    images = [path for path in stacks if path not in labels.values()]
    plain = {n: labels.get(tuple(_words(n, home))) or labels.get(key(n, _RAW)) for n in images}
    return plain | {path: None for path in labels.values() if path not in plain.values()}


def _offered(parts: list[list[str]]) -> dict[str, int]:
    found: dict[str, int] = {}
    for n, own in enumerate(parts):
        fitting = (k for k, look in _LOOKS.items() if all(re.fullmatch(look, w, re.I) for w in own))
        found.setdefault(next(fitting, "group" if len(set(own)) <= len(own) / 2 else ""), n)
    unnamed = found.pop("", None)
    if (
        "animal" not in found
        and unnamed is not None
        and (unnamed < len(parts) - 1 or "group" in found)
    ):
        found["animal"] = unnamed
    if "group" not in found and "age" in found:
        found["group"] = found.pop("age")
    # Mouse 1 of one group is seldom mouse 1 of the other.
    if found.get("animal", 0) > found.get("group", len(parts)) and found["animal"] < found.get(
        "layer", len(parts)
    ):
        pairs = set(zip(parts[found["animal"]], parts[found["group"]], strict=True))
        if len(pairs) > len(set(parts[found["animal"]])):
            found["animal"] += len(parts) - 1
    return found
