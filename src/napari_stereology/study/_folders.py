"""The stacks in a folder, and what their names may say of animals and groups."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from .._common.errors import StereologyError, first_few
from ..io._files.reading import reading
from ..io._stacks.folder import SECTION_SUFFIXES, TIFF_SUFFIXES
from ..io._stacks.gatan import DM_SUFFIXES, read_gatan
from ..io._stacks.ome_files import ome_files
from ..io._stacks.ome_zarr import is_zarr
from ..io._stacks.read import STACK_SUFFIXES, suffix_of
from ..io._stacks.stack import NotAStackError
from ..io._stacks.tiff import read_tiff
from ._file_names import (
    before_kind,
    is_named_for,
    is_plain,
    parts_of,
    rank,
    without_kind,
    without_stages,
    words_of,
)
from ._pairing import Family, Kind, families
from ._study import Sample
from ._table import files_of, merged, samples_in

#: By column: what each of its values looks like.
_LOOKS = {
    "layer": r"(l|layer)-?([1-6]|[iv]+)[\dab/]*",
    "age": r"(p|e|pnd)\d+|\d+(d|w|mo)",
    "animal": r"(m|mouse|r|rat|a|animal|w|id|case|subject)-?\d+[a-z]?",
    "date": r"(19|20)\d\d-?\d\d-?\d\d",
    "stack": r"(s|stack|st|block|b|roi|site|sample|crop|field|v|vol)-?\d+[a-z]?",
    "": r"\d*[a-z]?",
}
_DEEPEST = 4
#: So many numbered pictures beside stacks may be figures, and not sections.
_MOST_FIGURES = 9


@dataclass(frozen=True, eq=False)
class Listing:
    """Columns of the same length, with a row for each sample."""

    home: Path
    names: list[str]
    families: list[Family]
    #: The parts of the names that differ between them.
    parts: list[list[str]]
    #: For animal, group and further factors: the position of the likeliest among ``parts``.
    offered: dict[str, int]

    @property
    def kinds(self) -> list[Kind]:
        """Of all its labels."""
        return sorted({kind for own in self.families for kind in own.labels.values()})

    def table(self, chosen: dict[str, int] | None = None, kind: Kind | None = None) -> pd.DataFrame:
        """name, stack, labels and the ``chosen`` columns. By default, the likeliest labels."""
        files = [[str(path or "") for path in own.files(kind)] for own in self.families]
        table = pd.DataFrame(files, columns=["stack", "labels"], dtype=object)
        table.insert(0, "name", pd.Series(self.names, dtype=object))
        chosen = self.offered if chosen is None else chosen
        return table.assign(**{name: self.parts[n] for name, n in chosen.items()})

    def doubts(self, kind: Kind | None = None, samples: tuple[Sample, ...] = ()) -> list[str]:
        """What is guessed about the labels, and which files are not used, beyond ``samples``."""
        used = {path for own in self.families for path in own.files(kind)}
        kinds = {path: words for own in self.families for path, words in own.labels.items()}
        rivals = [n for own in self.families for n in own.candidates(kind) if n not in used]
        sorts = {_sort_of(words): path for path, words in kinds.items() if path in used}
        others = [
            path for path, words in kinds.items() if path in used and kind not in (None, words)
        ]
        pairs = (own.files(kind) for own in self.families)
        near = [labels for stack, labels in pairs if labels and not is_named_for(labels, stack)]
        cases = {
            "These go with a stack by their folder or their numbers alone: {}.": near,
            "These stand in where that kind is missing: {}.": others,
            "Each of these is a sample, but they may be versions of one: {}.": self._alike(kind),
            "Which labels are meant is a guess, as these would fit too: {}.": rivals,
            "The labels are of several kinds, as in {}.": [*sorts.values()] * (len(sorts) > 1),
            "Left out: {}.": [path for path in kinds if path not in used and path not in rivals],
        }
        known = _files_of(samples)
        new = {words: [n for n in paths if n not in known] for words, paths in cases.items()}
        return [words.format(self._named(paths)) for words, paths in new.items() if paths]

    def _named(self, paths: list[Path]) -> str:
        return first_few([path.relative_to(self.home).as_posix() for path in paths], 4)

    def _alike(self, kind: Kind | None) -> list[Path]:
        """Labels without an image whose names differ only after the word for labels."""
        files = [own.files(kind)[0] for own in self.families if own.stack is None]
        stems = {path: before_kind(words_of(path, self.home)) for path in files}
        uses = Counter(stems.values())
        return [path for path, stem in stems.items() if stem and uses[stem] > 1]

    def added_to(
        self, samples: tuple[Sample, ...], table: pd.DataFrame
    ) -> tuple[tuple[Sample, ...], list[str]]:
        """With the rows of its ``table``, and warnings. A guess changes no sample's files."""
        rows, known = samples_in(table, self.home, "Row"), _files_of(samples)
        pairs = zip(rows, self.families, strict=True)
        # Another version of its labels, or an image that has come since, is no further sample.
        new = [row for row, own in pairs if row.files[0] in known or known.isdisjoint(own.labels)]
        taken = _files_of(samples := merged(samples, new, is_guess=True))
        left = [path for row in rows for path in row.files if path not in taken]
        warning = f"Not taken: {self._named(left)}. Only a table changes a sample's files."
        return samples, [warning] if left else []


def _sort_of(kind: Kind) -> tuple[object, ...]:
    """Versions are of one sort. Labels from a folder that is called otherwise are not."""
    return rank(kind), *without_kind(before_kind(kind))


def _files_of(samples: tuple[Sample, ...]) -> set[Path]:
    return {n for own in samples for n in files_of(own)}


def listing(folder: Path) -> Listing:
    with reading(folder):
        stacks = _stacks(folder.absolute(), _DEEPEST)
    if not stacks:
        raise StereologyError(f"{folder.name} holds no stacks, nor folders of sections.")
    return listing_of(stacks, folder.absolute())


def listing_of(stacks: Sequence[Path], home: Path) -> Listing:
    found = families(stacks, home)
    paths = [(parts_of(own.files()[0], home), own.stack) for own in found]
    names = _names([parts if stack else without_stages(parts) for parts, stack in paths])
    words = [re.split(r"[_\s]+" if "_" in name else r"[-\s]+", name) for name in names]
    columns = [
        [own[n] if n < len(own) else "" for own in words] for n in range(max(map(len, words)))
    ]
    parts = [part for own in columns for part in (_letters(own), own) if len(set(part)) > 1]
    offered = _offered(parts)
    if {"animal", "group"} <= set(offered):
        both = list(zip(parts[offered["group"]], parts[offered["animal"]], strict=True))
        # Mouse 1 of one group is seldom mouse 1 of the other.
        if len(set(both)) > len(set(parts[offered["animal"]])):
            parts, offered["animal"] = [*parts, list(map(" ".join, both))], len(parts)
    return Listing(home, names, found, parts, offered)


def _names(paths: list[list[str]]) -> list[str]:
    """A file called "raw" goes by its folders, unless two would then have one name."""
    short = [n[:-1] if is_plain(n[-1]) and n[1:] else n for n in paths]
    is_clear = len(set(map(tuple, short))) == len(paths)
    return [" ".join(words) for words in (short if is_clear else paths)]


def _letters(words: list[str]) -> list[str]:
    """WT1 and KO2 tell the group as well as the animal."""
    found = [re.fullmatch(r"([^\W\d]+)\d+", word) for word in words]
    return [own[1] for own in found if own] if all(found) else []


def _stacks(folder: Path, depth: int) -> list[Path]:
    entries = sorted((n for n in folder.iterdir() if not n.name.startswith(".")), key=_in_order)
    sections = [n for n in entries if n.suffix.lower() in SECTION_SUFFIXES and n.is_file()]
    is_stack = depth < _DEEPEST and len(sections) > 1 and all(map(_is_section, sections[:3]))
    forms = Counter(re.sub(r"\d+", "0", path.name) for path in sections)
    numbered = max(forms.values()) if is_stack else 0
    if numbered > _MOST_FIGURES:
        return [folder]
    inner = list(_stacks_among(entries, sections, depth))
    are_figures = bool(inner) and (numbered < 2 or any(path in sections for path in inner))
    return [folder, *inner] if is_stack and not are_figures else inner


def _stacks_among(entries: list[Path], sections: list[Path], depth: int) -> Iterator[Path]:
    for path in entries:
        if path.is_dir():
            if is_zarr(path):
                yield path
            elif depth:
                yield from _stacks(path, depth - 1)
        elif suffix_of(path) in STACK_SUFFIXES and not (path in sections and _is_section(path)):
            yield path


def _in_order(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]


def _is_section(path: Path) -> bool:
    """A file that cannot be read is listed, so that the run says what is wrong with it."""
    if path.suffix.lower() not in (*TIFF_SUFFIXES, *DM_SUFFIXES):
        return True
    try:
        if path.suffix.lower() in DM_SUFFIXES:
            return read_gatan(path).data.shape[0] == 1
        if (described := ome_files(path)) and len(described.files) > 1:
            return True
        return read_tiff(path).data.shape[:-2] == (1,)
    except StereologyError as error:
        return isinstance(error, NotAStackError)


def _offered(parts: list[list[str]]) -> dict[str, int]:
    found: dict[str, int] = {}
    unnamed = []
    for n, own in enumerate(parts):
        fitting = (k for k, look in _LOOKS.items() if all(re.fullmatch(look, w, re.I) for w in own))
        kind = next(fitting, "group" if len(set(own)) <= len(own) / 2 else "")
        if not kind or (kind == "group" and kind in found):
            unnamed.append(n)
        else:
            found.setdefault(kind, n)
    found = {kind: n for kind, n in found.items() if kind not in ("date", "stack")}
    if "animal" not in found and unnamed and (unnamed[0] < len(parts) - 1 or "group" in found):
        found["animal"] = unnamed[0]
    if "group" not in found and "age" in found:
        found["group"] = found.pop("age")
    return found
