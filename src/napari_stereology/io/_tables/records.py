"""Tables of words, such as a list of samples, whose header is known by one of its titles."""

import csv
from collections.abc import Callable, Iterable
from datetime import date, datetime, time
from io import StringIO
from pathlib import Path
from typing import Any

import pandas as pd

from ..._common.errors import StereologyError
from .._files.reading import reading
from .._files.text import decode, read_bytes
from .workbooks import is_workbook, read_workbook

IsTitle = Callable[[str], bool]


def read_records(path: Path, is_title: IsTitle) -> pd.DataFrame | None:
    """By line number. Numbers in a workbook stay numbers. None if no row has such a title."""
    raw = read_bytes(path)
    if not is_workbook(raw):
        return text_records(decode(raw, path)[0], is_title, path)
    sheets = (
        _records(enumerate(rows, 1), is_title, path) for rows in read_workbook(raw, path).values()
    )
    return _best(sheets, is_title)


def text_records(text: str, is_title: IsTitle, path: Path) -> pd.DataFrame | None:
    """``path`` is what messages name."""

    def header_size(separator: str) -> int:
        lines = (line.split(separator) for line in text.split("\n", 50)[:50])
        return max(sum(is_title(cell.strip(' "')) for cell in cells) for cells in lines)

    separator = max("\t;,|", key=header_size)
    with reading(path):
        reader = csv.reader(StringIO(text), delimiter=separator, skipinitialspace=True)
        rows = [(reader.line_num, row) for row in reader]
    if runaway := [line for line, row in rows if any(separator in n and "\n" in n for n in row)]:
        raise StereologyError(
            f"A quotation mark before line {runaway[0]} of {path.name} is not closed."
        )
    return _records(rows, is_title, path)


def _best(tables: Iterable[pd.DataFrame | None], is_title: IsTitle) -> pd.DataFrame | None:
    found = [table for table in tables if table is not None]
    return max(found, key=lambda table: sum(map(is_title, table.columns)), default=None)


def _records(rows: Iterable[tuple[int, Any]], is_title: IsTitle, path: Path) -> pd.DataFrame | None:
    tidy = [(line, list(map(_cell, row))) for line, row in rows]
    tidy = [(line, cells) for line, cells in tidy if any(cell != "" for cell in cells)]
    titled = [sum(is_title(as_word(cell)) for cell in cells) for _, cells in tidy[:50]]
    if not any(titled):
        return None
    header = tidy[(at := titled.index(max(titled)))][1]
    places, body = [n for n, title in enumerate(header) if title != ""], {}
    for line, cells in tidy[at + 1 :]:
        if any(cell != "" for cell in cells[places[-1] + 1 :]):
            raise StereologyError(
                f"Line {line} of {path.name} has more cells than the header. Put quotation marks "
                "around a cell that holds the separator."
            )
        is_remark = str(cells[0]).startswith("#") and all(cell == "" for cell in cells[1:])
        if cells != header and not is_remark:
            body[line] = [cells[n] if n < len(cells) else "" for n in places]
    titles = [as_word(header[n]) for n in places]
    return pd.DataFrame(list(body.values()), list(body), titles, dtype=object)


def _cell(value: Any) -> Any:
    return value.strip() if isinstance(value, str) else "" if value is None else value


def as_word(cell: Any) -> str:
    """As it was typed: a spreadsheet's animal 7 is not "7.0"."""
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    if isinstance(cell, datetime) and cell.time() == time():
        cell = cell.date()
    if isinstance(cell, date):
        return cell.isoformat()
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()
