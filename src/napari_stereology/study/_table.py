"""A study from a table with a row for each sample."""

import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from .._blocks.arrays import as_triple
from .._common.errors import StereologyError, first_few
from ..io._files.atomic import real_path
from ..io._tables.numbers import as_number, is_missing
from ..io._tables.records import as_word, read_records, text_records
from ..segmentation import Detector
from ._run import is_untouched
from ._study import Sample, Source, Study
from ._work.images import is_remote
from ._work.protocol import Protocol, first_given

_FILES = ("stack", "labels", "dendrites", "axons", "em_sizes")
_SIDES = {f"{axis}_{unit}": um for unit, um in (("um", 1), ("nm", 1e-3)) for axis in "zyx"}
_KNOWN = ("name", "animal", "group", "channel", "later_stacks", "imaging_days", *_FILES, *_SIDES)
_SYNONYMS = {
    **dict.fromkeys(("sample", "sample_name", "sample_id"), "name"),
    **dict.fromkeys(("mouse", "rat", "subject", "animal_id", "mouse_id"), "animal"),
    **dict.fromkeys(("genotype", "condition", "treatment"), "group"),
    **dict.fromkeys(("image", "file", "path", "filename", "file_name"), "stack"),
    "label": "labels",
}
_SIZE_LIKE = (
    r"((voxel|pixel|spacing|size)_)*[zyx](_\w+)?|shrinkage.*"
    r"|((section_)?thickness|(pixel|voxel)_?size)(_[un]m)?"
)
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "state")
_HEADER = "Give it a header with the columns name, animal, group and stack."


def from_table(
    table: pd.DataFrame | str | PathLike[str],
    *,
    protocol: Protocol | None = None,
    detector: Detector | None = None,
) -> Study:
    """A study from a DataFrame, or a CSV or Excel file, with a row for each sample.

    The columns are ``name``, ``animal``, ``group`` and ``stack``, and if need be ``labels``,
    ``dendrites``, ``axons``, ``channel``, ``z_um``, ``y_um`` and ``x_um``. Axons may have
    ``later_stacks``, ``imaging_days`` and ``em_sizes``. Any other is a factor.
    Paths count from the file's folder. No stack is read until :func:`run` or :func:`analyse`.
    """
    if isinstance(table, pd.DataFrame):
        rows = table.reset_index() if table.index.name else table
        samples = samples_in(rows.set_axis(range(1, len(rows) + 1)), Path.cwd(), "Row")
    else:
        samples = read_samples(Path(table))
    return Study(added((), samples), detector=detector, protocol=protocol)


def read_samples(path: Path) -> list[Sample]:
    if (rows := read_records(path, _is_title)) is None:
        raise StereologyError(f"{path.name} is no table of samples. {_HEADER}")
    return samples_in(rows, path.absolute().parent, "Line")


def pasted(text: str) -> pd.DataFrame | None:
    """Cells from a spreadsheet, if they have a header."""
    return text_records(re.sub(r"\r\n?", "\n", text), _is_title, Path("the clipboard"))


def _key(title: Any) -> str:
    words = re.sub("[µμ]", "u", as_word(title).casefold())
    return re.sub(r"[\W_]+", "_", words).strip("_")


def _is_title(title: str) -> bool:
    return _key(title) in _KNOWN or _key(title) in _SYNONYMS


def _columns(titles: list[Any]) -> list[str]:
    """Ours by their own names, and factors as they are spelt."""
    keys, names = [_key(title) for title in titles], list[str]()
    for key, title in zip(keys, titles, strict=True):
        meant = _SYNONYMS.get(key, key)
        is_ours = key in _KNOWN or (meant in _KNOWN and meant not in (*keys, *names))
        if not is_ours and re.fullmatch(_SIZE_LIKE, key):
            raise StereologyError(
                f"The column {title!r} would not be used. Name voxel sizes z_um, y_um and x_um, or "
                "z_nm and so on. Shrinkage is set in the protocol."
            )
        names.append(meant if is_ours else as_word(title))
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise StereologyError(f"The table has two columns {twice[0]!r}. Rename or remove one.")
    return names


def samples_in(table: pd.DataFrame, home: Path, row_word: str) -> list[Sample]:
    """A sample has a source only where the table names a file for it."""
    rows, samples = table.set_axis(_columns(list(table.columns)), axis=1), []
    for line, row in zip(rows.index, rows.astype(object).to_dict("records"), strict=True):
        try:
            if any(map(as_word, row.values())):
                samples.append(_sample(row, home))
        except StereologyError as error:
            raise StereologyError(f"{row_word} {line} of the table: {error}") from None
    if not samples:
        raise StereologyError(f"The table has no samples. {_HEADER}")
    return samples


def _sample(row: Mapping[str, Any], home: Path) -> Sample:
    words = {name: as_word(cell) for name, cell in row.items()}
    files = {n: _path(words[n], home) for n in _FILES if not is_missing(words.get(n, ""))}
    later = [own.strip() for own in re.split(r"[;|]", words.get("later_stacks", ""))]
    later = [own for own in later if not is_missing(own)]
    files |= {f"stack {n}": _path(own, home) for n, own in enumerate(later, 2)}
    days = "" if is_missing(words.get("imaging_days", "")) else words["imaging_days"]
    if (later or days or "em_sizes" in files) and not {"stack", "axons"} <= set(files):
        raise StereologyError("later_stacks, imaging_days and em_sizes need a stack and axons.")
    sides_um = as_triple(_side_um(row, axis) for axis in "zyx")
    channel = _number(row, "channel")
    if channel % 1:
        raise StereologyError(f"channel is {channel}. Give a whole number, counted from 1.")
    remarks = [name for name in words if _key(name) in _REMARKS or _key(name).startswith("unnamed")]
    first = next(iter(files.values()), Path())
    source = Source(files, sides_um, int(channel) - 1 if channel else None, days)
    return Sample(
        words.get("name") or first.stem.removesuffix(".ome"),
        words.get("animal", ""),
        words.get("group", ""),
        files=tuple(files.values()),
        factors={name: word for name, word in words.items() if name not in (*_KNOWN, *remarks)},
        source=source if files else None,
    )


def _path(text: str, home: Path) -> Path:
    # A table from a stranger must not make this computer call on a server.
    if "://" in text or is_remote(text, home):
        raise StereologyError(f"{text} lies on a server. Give a path on a drive of this computer.")
    path = home / os.path.expanduser(text)
    # A table that was typed on Windows.
    path = path if os.path.exists(path) else home / os.path.expanduser(text.replace("\\", "/"))
    return Path(os.path.normpath(path))


def _side_um(row: Mapping[str, Any], axis: str) -> float:
    given = [_number(row, name) * um for name, um in _SIDES.items() if name[0] == axis]
    if all(given):
        raise StereologyError(f"both {axis}_um and {axis}_nm are given. Keep one.")
    return max(given)


def _number(row: Mapping[str, Any], name: str) -> float:
    """0 for an empty cell. No voxel is a thousand units wide, so a comma is a decimal mark."""
    if is_missing(word := as_word(row.get(name, ""))):
        return 0
    if name.endswith("_nm") and re.fullmatch(r"[1-9]\d{0,2},000", word):
        raise StereologyError(f"{name} is {word}, which can be read in two ways. Drop the comma.")
    value = as_number(word.replace(",", "."), ".")
    if value is None or not 0 < value < float("inf"):
        raise StereologyError(f"{name} is {word!r}. Give a number above 0, without a unit.")
    return value


def added(samples: tuple[Sample, ...], new: list[Sample]) -> tuple[Sample, ...]:
    """With new samples, each of which must have files and a name of its own."""
    if bare := [sample.name or "a sample" for sample in new if sample.source is None]:
        raise StereologyError(f"No stack is given for {first_few(bare, 5)}. {_HEADER}")
    known = {part for sample in samples for part in tissue_of(sample)}
    for sample in new:
        if known & (own := tissue_of(sample)):
            raise StereologyError(
                f"{sample.files[-1].name} is in the study already, and would count twice."
            )
        known |= own
    names = Counter(sample.name for sample in (*samples, *new))
    return (*samples, *(_named_apart(own) if names[own.name] > 1 else own for own in new))


def files_of(sample: Sample) -> list[Path]:
    """Those of its source, which a table may have changed since it was last read."""
    return list(sample.source.files.values() if sample.source else sample.files)


def tissue_of(sample: Sample) -> set[frozenset[Path]]:
    """What no two samples may share: all their files, or any that holds what is counted."""
    files = sample.source.files if sample.source else {}
    counted = ([path] for role, path in files.items() if role != "stack")
    return {
        frozenset(map(real_path, own)) for own in (sample.files, files.values(), *counted) if own
    }


def _named_apart(sample: Sample) -> Sample:
    words = (sample.group, sample.animal, *sample.factors.values(), sample.name)
    return replace(sample, name=" ".join(filter(None, words)))


def merged(
    samples: tuple[Sample, ...], rows: list[Sample], *, is_guess: bool = False
) -> tuple[Sample, ...]:
    """A row with a sample's stack, or with its name and no file, corrects that. Others are added.

    If the rows are only guessed from file names, they replace no word and no file.
    """
    known, new = list(samples), []
    for row in rows:
        same = [n for n, own in enumerate(samples) if row.files and row.files[0] in own.files]
        same = same or [n for n, own in enumerate(samples) if _lacks_image(own, row)]
        named = [n for n, own in enumerate(samples) if own.name.casefold() == row.name.casefold()]
        if not row.files or len(same) > 1:
            same = [n for n in named if not row.files or n in same]
        if len(same) == 1:
            known[same[0]] = _corrected(known[same[0]], row, is_guess)
        else:
            new.append(row)
    return added(tuple(known), new)


def _lacks_image(own: Sample, row: Sample) -> bool:
    """The sample is only the labels that the row gives a stack."""
    labels = row.source.files.get("labels") if row.source else None
    if files_of(own) != [labels]:
        return False
    if not is_untouched(own):
        raise StereologyError(
            f"The sample of {row.files[-1].name} has been worked on, so a table cannot give it an "
            "image. Show the sample, and open its image there."
        )
    return True


def _corrected(own: Sample, row: Sample, is_guess: bool) -> Sample:
    """The next run takes up a changed source."""
    weak, strong = (row, own) if is_guess else (own, row)
    factors = {
        **weak.factors,
        **{k: n for k, n in strong.factors.items() if n or k not in weak.factors},
    }
    own = replace(
        own, animal=strong.animal or weak.animal, group=strong.group or weak.group, factors=factors
    )
    is_opened_by_hand = own.source is None and own.work is not None
    if (source := row.source) is None or (is_guess and is_opened_by_hand):
        return own
    if own.source is not None:
        spacing_um = first_given(source.spacing_um, own.source.spacing_um)
        channel = own.source.channel if source.channel is None else source.channel
        has_later = "stack 2" in source.files
        kept = {
            k: n for k, n in own.source.files.items() if not (has_later and k.startswith("stack "))
        }
        files = {**kept, **source.files, **(kept if is_guess else {})}
        source = Source(files, spacing_um, channel, source.days or own.source.days)
    return replace(
        own, source=source, files=tuple(source.files.values()) if own.work is None else own.files
    )
