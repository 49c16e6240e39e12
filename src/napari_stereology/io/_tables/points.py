"""Coordinates from tables and Cell Counter files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._common.errors import StereologyError, first_few
from ...calibration._spacing import check_spacing, to_um, um_per_unit
from .._tracings.cell_counter import read_markers
from .._tracings.drawings import DRAWING_SUFFIXES, drawn_points
from .._tracings.swc import ZYX_UM
from .headings import VOXELS, position_columns, unit_of
from .numbers import as_number, is_missing, is_number, proven_mark
from .sheets import Row, Sheet, read_sheets

_SUMMARY = re.compile(
    r"(grand |sub)?(total|sum|mean|average|median|sd|stdev|std|sem|min|max):?", re.IGNORECASE
)


class DecimalMarkError(StereologyError):
    """Numbers such as 1,234 that could be read in two ways."""


@dataclass(frozen=True)
class Axis:
    """How a column becomes a position: (value − first) × step_um. Without a column, it is 0."""

    column: str | None
    step_um: float = 1.0
    first: int = 0


def read_points(
    path: str | PathLike[str],
    *,
    unit: str | None = None,
    spacing: Sequence[float] | None = None,
    columns: Sequence[str | None] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    channels: int | None = None,
    sections: int | None = None,
) -> pd.DataFrame:
    """Read coordinates from CSV, TSV, xls, xlsx, Cell Counter XML, an IMOD model or ImageJ ROIs.

    The keywords settle what the file leaves open. An error says which one is needed.

    Parameters
    ----------
    unit : str, optional
        The unit of the coordinates, such as "nm", or of ``spacing`` if that is given.
    spacing : (z, y, x), optional
        The voxel size, for coordinates that count voxels from 0.
    columns : (z, y, x), optional
        The headings of the coordinates. With None for z, all points lie at z = 0.
    decimal : "." or ",", optional
    sheet : str, optional
        One sheet of a workbook. By default all that hold coordinates are joined.
    channels, sections : int, optional
        For Cell Counter: the number of channels of the image, and of sections if it had time
        points too.

    Returns
    -------
    DataFrame
        ``z_um``, ``y_um``, ``x_um`` and the file's other columns. ``attrs["warnings"]`` holds any
        warnings.
    """
    path = Path(path)
    spacing_um = None if spacing is None else to_um(check_spacing(spacing), unit or "µm")
    if path.suffix.lower() == ".xml":
        return _marker_points(path, spacing_um, channels, sections)
    if path.suffix.lower() in DRAWING_SUFFIXES:
        return drawn_points(path, spacing_um)
    if decimal not in (None, ".", ","):
        raise StereologyError(f'The decimal mark must be "." or ",", not {decimal!r}.')
    parts = {}
    for found in point_sheets(read_sheets(path), path, sheet, columns):
        titles = _titles(found, path, columns)
        axes = _axes(found, path, titles, unit, spacing_um)
        parts[found.name] = sheet_points(found, path, axes, decimal)
    return join_sheets(parts)


def _marker_points(
    path: Path, spacing_um: Sequence[float] | None, channels: int | None, sections: int | None
) -> pd.DataFrame:
    markers = read_markers(path)
    sides: Any = spacing_um or markers.known_um
    if None in sides:
        raise StereologyError(
            f"{path.name} counts in pixels, and states no voxel size with a unit. "
            "Give spacing=(z, y, x), and the image's number of channels."
        )
    if channels is None:
        raise StereologyError(
            f"{path.name} counts channels along with sections, and does not say how many the "
            "image had. Give channels=1, or their number."
        )
    return markers.in_um(sides, channels, sections)


def point_sheets(
    sheets: list[Sheet],
    path: Path,
    name: str | None = None,
    columns: Sequence[str | None] | None = None,
) -> list[Sheet]:
    """The sheet of that name, or those with coordinates, or else the first."""
    if name is not None:
        if named := [sheet for sheet in sheets if sheet.name == name]:
            return named
        names = first_few([sheet.name for sheet in sheets], 10)
        raise StereologyError(f"{path.name} has no sheet {name!r}. Choose one of: {names}.")
    wanted = {title for title in columns or () if title}
    fitting = [
        sheet
        for sheet in sheets
        if (wanted <= set(sheet.titles) if wanted else any(position_columns(sheet.titles)))
    ]
    return [sheet for sheet in fitting if sheet.rows] or fitting[:1] or sheets[:1]


def _titles(sheet: Sheet, path: Path, columns: Sequence[str | None] | None) -> Sequence[str | None]:
    found = first_few([title[:40] for title in sheet.titles], 12) or "none"
    if columns is not None:
        if len(columns) != 3 or None in columns[1:] or set(columns) - {None, *sheet.titles}:
            raise StereologyError(
                f"columns must name z, y and x among those of {path.name}: {found}."
            )
        return columns
    titles = position_columns(sheet.titles)
    if unclear := [axis for axis, title in zip("zyx", titles, strict=True) if title is None]:
        raise StereologyError(
            f"Cannot tell which column of {path.name} holds {', '.join(unclear)}. Its columns "
            f"are: {found}. Head them x, y and z, or give columns=(z, y, x)."
        )
    return titles


def stated_unit(sheet: Sheet, title: str | None) -> str | None:
    """A column's unit, from its heading or from a column "Unit" that holds the same throughout."""
    if title is None:
        return None
    if unit := sheet.units[sheet.titles.index(title)]:
        return unit
    for n, other in enumerate(sheet.titles):
        if other.lower() in ("unit", "units"):
            units = {unit_of(_cell(row, n)) for _, row in sheet.rows}
            if len({um_per_unit(unit) or unit for unit in units}) == 1:
                return units.pop()
            if len(units - {None}) > 1:
                raise StereologyError(
                    f"The column {other!r} of {sheet.name} mixes units. Convert all rows to one."
                )
    return None


def _axes(
    sheet: Sheet,
    path: Path,
    titles: Sequence[str | None],
    unit: str | None,
    spacing_um: Sequence[float] | None,
) -> list[Axis]:
    stated = {title: stated_unit(sheet, title) for title in titles if title is not None}
    lengths_um = [um_per_unit(found) for found in stated.values()]
    given_um = None if unit is None else to_um([1], unit)[0]
    if all(lengths_um) and (spacing_um or given_um not in (None, *lengths_um)):
        raise StereologyError(
            f"{path.name} states that its coordinates are in {stated[titles[2] or '']}, which "
            "contradicts the unit or spacing given. Leave that out, or correct the header."
        )
    axes = []
    for n, title in enumerate(titles):
        own = stated.get(title or "")
        fallback = spacing_um[n] if spacing_um else None if own == VOXELS else given_um
        step_um = 1.0 if title is None else um_per_unit(own) or fallback
        if step_um is None:
            raise StereologyError(
                f"The column {title!r} of {path.name} counts voxels. Give spacing=(z, y, x)."
                if own == VOXELS
                else f"{path.name} does not state the unit of the column {title!r}. Give "
                'unit="nm" or unit="um", or spacing=(z, y, x) if it counts voxels.'
            )
        axes.append(Axis(title, step_um))
    return axes


def sheet_points(
    sheet: Sheet, path: Path, axes: Sequence[Axis], decimal: str | None = None
) -> pd.DataFrame:
    used = [sheet.titles.index(axis.column) for axis in axes if axis.column is not None]
    if len(set(used)) < len(used):
        raise StereologyError("One column is chosen for two axes. Choose another for each.")
    where = path.name if sheet.separator else f"{path.name}, sheet {sheet.name}"
    rows, warnings = _point_rows(sheet, used, where)
    mark = decimal or _decimal_mark(sheet, rows, used, where)
    table: dict[str, Any] = {}
    for name, axis in zip(ZYX_UM, axes, strict=True):
        values = np.zeros(len(rows))
        if axis.column is not None:
            values = _coordinates(sheet, rows, axis.column, mark, where) - axis.first
        # Dividing by 1000 gives the very number that the same length typed in µm would.
        table[name] = values / 1000 if axis.step_um == 1e-3 else values * axis.step_um
    for n, title in enumerate(sheet.titles):
        cells = [] if n in used else [_cell(row, n) for _, row in rows]
        if cells and (title != f"column {n + 1}" or any(cell != "" for cell in cells)):
            table[f"{title} (file)" if title in ZYX_UM else title] = _other_column(cells, mark)
    points = pd.DataFrame(table)
    points.attrs["warnings"] = sheet.warnings + warnings
    return points


def _cell(row: list[Any], n: int) -> Any:
    return row[n] if n < len(row) else ""


def _point_rows(sheet: Sheet, used: list[int], where: str) -> tuple[list[Row], tuple[str, ...]]:
    """Without rows that have no position, and without notes and totals at the end."""
    rows = list(sheet.rows)
    while rows and _is_footer(rows[-1][1], used):
        rows.pop()
    rows = [(line, row) for line, row in rows if not all(is_missing(_cell(row, n)) for n in used)]
    for line, row in rows:
        # Between spaces an empty cell leaves no trace, and those after it would move left.
        if len(row) > len(sheet.titles) or (
            sheet.separator == " " and len(row) < len(sheet.titles)
        ):
            raise StereologyError(
                f"Line {line} of {where} has {len(row)} cells under {len(sheet.titles)} headings. "
                "Give each column a heading, and put quotes around cells that hold the separator."
            )
    if not rows:
        raise StereologyError(f"{where} has no rows with coordinates. Check the table.")
    left_out = sorted({line for line, _ in sheet.rows} - {line for line, _ in rows})
    warning = f"Left out of {where}, as no points: line {first_few(left_out, 5)}."
    return rows, (warning,) if left_out else ()


def _is_footer(row: list[Any], used: list[int]) -> bool:
    if any(isinstance(cell, str) and _SUMMARY.fullmatch(cell) for cell in row[:2]):
        return True
    cells = [_cell(row, n) for n in used]
    is_note = sum(not is_missing(cell) for cell in cells) < len(cells)
    return is_note and not any(map(is_number, cells))


def _decimal_mark(sheet: Sheet, rows: list[Row], used: list[int], where: str) -> str:
    cells = [_cell(row, n) for _, row in rows for n in used]
    mark = proven_mark(cells) or proven_mark(cell for _, row in rows for cell in row)
    # Without proof, semicolons go with decimal commas, and all else with points.
    mark = mark or ("," if sheet.separator == ";" else ".")
    other = "," if mark == "." else "."
    grouped = [cell for cell in cells if isinstance(cell, str) and other in cell]
    # One mistyped 14,5 must not turn every 12.345 into thousands. It takes a 1.234,5 to do that.
    found = [cell for cell in grouped if as_number(cell, mark) is not None]
    if found and proven_mark(found) is None:
        raise DecimalMarkError(
            f"In {where}, the mark in {found[0]!r} could part decimals or thousands. "
            'Give the decimal mark: decimal="." or decimal=",".'
        )
    return mark


def _coordinates(sheet: Sheet, rows: list[Row], title: str, mark: str, where: str) -> np.ndarray:
    n, values = sheet.titles.index(title), []
    for line, row in rows:
        value = as_number(cell := _cell(row, n), mark)
        if value is None or not abs(value) < 1e15:
            problem = "is empty" if cell == "" else f"holds {str(cell)[:40]!r}"
            raise StereologyError(
                f"In line {line} of {where}, the column {title!r} {problem}. It needs a number "
                f"such as 1{mark}5. Correct or delete that line."
            )
        values.append(value)
    return np.array(values, float)


def _other_column(cells: list[Any], mark: str) -> pd.Series:
    """Numbers if all are, even when stored as text. An id such as 007 stays text."""
    numbers = [np.nan if is_missing(cell) else as_number(cell, mark) for cell in cells]
    is_id = any(isinstance(cell, str) and re.fullmatch(r"0\d+", cell) for cell in cells)
    if None in numbers or is_id or all(map(is_missing, cells)):
        return pd.Series([_as_typed(cell) for cell in cells])
    # A workbook stores whole numbers as floats.
    whole = [int(n) for n in numbers if n is not None and abs(n) < 2**64 and n % 1 == 0]
    return pd.Series(whole if len(whole) == len(numbers) else numbers)


def _as_typed(cell: Any) -> str | None:
    """Without the apostrophe that keeps a spreadsheet from running =1+1."""
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    return re.sub(r"^'(?=[-=+@])", "", text) or None


def join_sheets(parts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    if len(parts) == 1:
        return next(iter(parts.values()))
    warnings = [warning for part in parts.values() for warning in part.attrs["warnings"]]
    points = pd.concat(parts.values(), ignore_index=True)
    name = "sheet of workbook" if "sheet" in points else "sheet"
    points[name] = np.repeat(list(parts), [len(part) for part in parts.values()])
    if not all("Category" in part for part in parts.values()):
        warnings.append(
            f"The sheets {first_few(list(parts), 5)} were joined. If they are different samples, "
            "open one at a time."
        )
    if repeats := int(points.duplicated(ZYX_UM).sum()):
        warnings.append(f"{repeats} points occur more than once, perhaps in several sheets.")
    points.attrs["warnings"] = tuple(warnings)
    return points
