"""Find the table in a text file or workbook: its separator, its header and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from io import StringIO
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

from ..._common.errors import StereologyError
from .._files.limits import MOST_CELLS, check_limit
from .._files.reading import reading
from .._files.text import decode, read_bytes
from .headings import names_positions, parse_heading, unit_of
from .numbers import is_missing, is_number
from .workbooks import is_workbook, read_workbook

#: A line's number and its cells.
Row: TypeAlias = tuple[int, list[Any]]
_SEPARATORS = "\t;|, "
_HEAD_ROWS = 200
# With columns parted by spaces, "x (nm)" and "Centroid X" are still one heading.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|((?:(?i:centroid|position) (?=[xyzXYZ]\b))?\S+(?: [(\[]\S+[)\]])?)'
)


@dataclass(frozen=True)
class Sheet:
    name: str
    titles: list[str]
    #: For each title, as its heading or a row under it states.
    units: list[str | None]
    #: Without empty rows, and without empty cells at a row's end.
    rows: list[Row]
    #: Empty for a workbook.
    separator: str = ""
    warnings: tuple[str, ...] = ()


def read_sheets(path: Path) -> list[Sheet]:
    """Every sheet that holds anything. A text file is one sheet."""
    raw = read_bytes(path)
    if is_workbook(raw):
        books = read_workbook(raw, path).items()
        found = [(name, list(_tidy(enumerate(rows, start=1)))) for name, rows in books]
        sheets = [_sheet(name, rows) for name, rows in found if rows]
    else:
        text, warnings = decode(raw, path)
        with reading(path):
            separator = _separator(text[: 2**17])
            check_limit(path, text.count(separator) + text.count("\n"), MOST_CELLS, "cells")
            rows = list(_split(text, separator, strict=True))
        sheets = [_sheet(path.stem, rows, separator, warnings)] if rows else []
    if not sheets:
        raise StereologyError(f"{path.name} is empty. Export the table again.")
    return sheets


def _split(text: str, separator: str, *, strict: bool = False) -> Iterator[Row]:
    if separator == " ":
        lines = enumerate(text.split("\n"), start=1)
        cells = ((n, _SPACED_CELL.findall(re.sub(r"^\s*# ", "#", line))) for n, line in lines)
        return _tidy((n, [quoted or bare for quoted, bare in found]) for n, found in cells)
    reader = csv.reader(StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = ((reader.line_num, row) for row in reader)
    return _tidy(_without_runaway_quotes(rows, separator) if strict else rows)


def _without_runaway_quotes(rows: Iterable[Row], separator: str) -> Iterator[Row]:
    """A quotation mark that is never closed swallows the rows after it without a sign."""
    before = 0
    for line, row in rows:
        if line > before + 1 and any(
            part.count(separator) > 1 and re.search(rf"\d\s*\{separator}\s*-?\d", part)
            for cell in row
            for part in cell.split("\n")[1:]
        ):
            raise ValueError(f"a quotation mark in line {before + 1} is not closed")
        before = line
        yield line, row


def _tidy(rows: Iterable[Row]) -> Iterator[Row]:
    for line, row in rows:
        cells = [c.strip() if isinstance(c, str) else "" if c is None else c for c in row]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield line, cells


def _head(text: str, separator: str) -> list[Row]:
    try:
        return list(islice(_split(text, separator), _HEAD_ROWS))
    except csv.Error:
        return []


def _separator(text: str) -> str:
    if stated := re.match(r'"?sep=([\t;|,])', text):
        return stated[1]

    def merit(separator: str) -> tuple[bool, int]:
        rows = _head(text, separator)
        header = _header_row(rows)
        body = [row for _, row in rows[header or 0 :]]
        numeric = sum(sum(map(is_number, row)) > 1 for row in body)
        widths = Counter(len(row) for row in body if len(row) > 1)
        return header is not None and numeric > 0, numeric + max(widths.values(), default=0)

    merits = {separator: merit(separator) for separator in _SEPARATORS if separator in text}
    # Spaces also part words, so they get no credit for evenness against a real separator.
    named = [separator for separator, (has_header, _) in merits.items() if has_header]
    if named[:1] not in ([], [" "]):
        merits.pop(" ", None)
    return max(merits, key=merits.__getitem__, default=",")


def _header_row(rows: list[Row]) -> int | None:
    """The row that names coordinates. A title such as "x, y and z" has no numbers under it."""
    found = None
    for n, (_, row) in enumerate(rows[:_HEAD_ROWS]):
        if sum(map(is_number, row)) > 1 and found is not None:
            break
        if names_positions(row) and (found is None or len(row) > len(rows[found][1])):
            found = n
    return found


def _sheet(
    name: str, rows: list[Row], separator: str = "", warnings: tuple[str, ...] = ()
) -> Sheet:
    header = _header_row(rows)
    if header is None:
        numeric = (n for n, (_, row) in enumerate(rows) if sum(map(is_number, row)) > 1)
        first = next(numeric, 1)
        has_titles = first > 0 and len(rows[first - 1][1]) > 1
        titles, body = list(rows[first - 1][1]) if has_titles else [], rows[first:]
        if not has_titles:
            titles = [""] * max((len(row) for _, row in body), default=0)
    else:
        titles, body = list(rows[header][1]), rows[header + 1 :]
    stated = [str(title).lstrip("#").strip() for title in titles]
    units = [parse_heading(title).unit for title in stated]
    body = _without_subheadings(body, stated, units)
    body = [(line, row) for line, row in body if not _is_remark(row, titles)]
    return Sheet(name, _distinct(stated), units, body, separator, warnings)


def _without_subheadings(body: list[Row], titles: list[str], units: list[str | None]) -> list[Row]:
    """Skip rows of units or other names under the header, and note the units in ``units``."""
    axes = [n for n, title in enumerate(titles) if parse_heading(title).axis]
    for skipped, (_, row) in enumerate(body[:4]):
        cells = {n: row[n] for n in axes if n < len(row) and not is_missing(row[n])}
        is_heading = (unit_of(cell) or parse_heading(cell).axis for cell in cells.values())
        if not cells or not all(is_heading):
            return body[skipped:]
        for n, cell in cells.items():
            units[n] = units[n] or parse_heading(cell).unit
    return body[4:]


def _is_remark(row: list[Any], header: list[Any]) -> bool:
    """A comment, or the header once more. A name such as #12 makes no comment."""
    is_marked = isinstance(row[0], str) and row[0].startswith("#")
    return row == header or (is_marked and sum(map(is_number, row[1:])) < 2)


def _distinct(titles: list[str]) -> list[str]:
    taken: dict[str, None] = {}
    for n, title in enumerate(titles, start=1):
        name = title or f"column {n}"
        while name in taken:
            name += f" (column {n})"
        taken[name] = None
    return list(taken)
