"""Tables and Cell Counter files as Points layers. What a file leaves open is asked."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QAbstractItemView, QTableWidget, QTableWidgetItem, QWidget

from ..._common.errors import StereologyError
from ...calibration._spacing import um_per_unit
from ...io import read_points
from ...io._tables.headings import VOXELS, position_columns
from ...io._tables.numbers import is_number
from ...io._tables.points import (
    Axis,
    DecimalMarkError,
    join_sheets,
    point_sheets,
    sheet_points,
    stated_unit,
)
from ...io._tables.sheets import Sheet, read_sheets
from ...io._tracings.cell_counter import Markers, read_markers
from ...io._tracings.swc import ZYX_UM
from ...study._work.notes import SourceFile
from .._bridge.layers import noted
from .._parts.controls import choice, number, refill, row
from .questions import Outcome, Question, VoxelSize, answered, calibrated_stack, extent_text
from .viewer import read_aside

#: For file dialogs.
POINT_FORMATS = "Points (*.csv *.tsv *.txt *.xls *.xlsx *.xml);;All files (*)"
_FROM_ONE = "voxels from 1"
_UNITS = {
    "Choose the unit…": None,
    "µm": "µm",
    "nm": "nm",
    "mm": "mm",
    "voxels, counted from 0": VOXELS,
    "voxels, counted from 1": _FROM_ONE,
}
_SHOWN_ROWS, _MOST_COLUMNS = 4, 1000


def points_layer(path: str | Path, parent_widget: QWidget | None = None) -> Any:
    """LayerData of a file's points in µm, or None if the user cancels. For the GUI thread.

    The file's other columns are the features, and its notes hold any warnings.
    """
    path = Path(path).absolute()
    points = _points(path, parent_widget)
    return None if points is None else as_points_layer(path, points)


def as_points_layer(path: Path, points: pd.DataFrame) -> Any:
    data = points[ZYX_UM].to_numpy()
    options = {
        "name": path.stem,
        "features": points.drop(columns=ZYX_UM),
        "units": ("um",) * 3,
        "size": _dot_size_um(data),
        "face_color": "#ffb000",
        "border_width": 0,
        **noted(file=SourceFile(path), **points.attrs),
    }
    return data, options, "points"


def by_section(points_um: np.ndarray, options: dict[str, Any]) -> Any:
    """The same points, stepping with the open stack. napari would show 1 µm of them at a time."""
    stack = calibrated_stack()
    scale = (1.0 if stack is None else float(stack.scale[-3]), 1.0, 1.0)
    return points_um / scale, options | {"scale": scale}, "points"


def _points(path: Path, parent: QWidget | None) -> pd.DataFrame | None:
    if path.suffix.lower() == ".xml":
        markers = read_aside(lambda _: read_markers(path))
        return answered(lambda: MarkerQuestion(parent, path, markers))
    if (points := read_aside(lambda _: _plain_points(path))) is not None:
        return points
    sheets = read_aside(lambda _: read_sheets(path))
    if not any(sum(map(is_number, cells)) > 1 for sheet in sheets for _, cells in sheet.rows):
        raise StereologyError(f"{path.name} holds no table of coordinates. Choose another file.")
    return answered(lambda: TableQuestion(parent, path, sheets))


def _plain_points(path: Path) -> pd.DataFrame | None:
    """None if there is something to ask."""
    with suppress(StereologyError):
        if "sheet" not in (points := read_points(path)):
            return points
    return None


def _dot_size_um(points_um: np.ndarray) -> float:
    return float(np.ptp(points_um, axis=0).max()) / 70 or 1.0


def _described(points: pd.DataFrame) -> Outcome:
    summary = extent_text(len(points), "points", points[ZYX_UM].to_numpy())
    return points, summary, points.attrs["warnings"]


class TableQuestion(Question):
    def __init__(self, parent: QWidget | None, path: Path, sheets: list[Sheet]) -> None:
        super().__init__(parent, path.name)
        self._path = path
        fitting = point_sheets(sheets, path)
        self._sets = [fitting] * (len(fitting) > 1) + [[sheet] for sheet in sheets]
        names = [found[0].name if len(found) == 1 else "All, joined" for found in self._sets]
        self.sheet = choice("The sheet that holds the points.", names)
        self.sheet.setCurrentIndex(self._sets.index(fitting))
        self.preview = QTableWidget()
        self.preview.setToolTip("The first rows of the table.")
        self.preview.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.preview.verticalHeader().hide()
        self.preview.verticalHeader().setDefaultSectionSize(22)
        self.preview.setFixedHeight(22 * _SHOWN_ROWS + 52)
        self.columns = [choice(f"The column that holds {axis}.") for axis in "zyx"]
        self.units = [choice(f"The unit of {axis}.", _UNITS) for axis in "zyx"]
        self.voxel = VoxelSize(self)
        marks = {
            "Choose…": None,
            "Point: 1,234 is over a thousand": ".",
            "Comma: 1.234 is over a thousand": ",",
        }
        self.decimal = choice("The mark between whole numbers and their decimals.", marks)
        self._decimal_row, sheet_row = row("Decimals", self.decimal), row("Sheet", self.sheet)
        self._show_sheet()
        self.sheet.currentIndexChanged.connect(self._show_sheet)
        for box in self.units:
            box.activated.connect(self._share_unit)
        axes = [row(*items) for items in zip("zyx", self.columns, self.units, strict=True)]
        intro = "Say which columns hold the positions, and in what unit."
        if {"Centroid X", "Category"} <= set(fitting[0].titles):
            intro += " This looks like an export from ESPINA, which works in nm."
        self.lay_out(intro, sheet_row, self.preview, *axes, self.voxel, self._decimal_row)
        sheet_row.setVisible(len(self._sets) > 1)

    @property
    def _sheets(self) -> list[Sheet]:
        return self._sets[self.sheet.currentIndex()]

    def _show_rows(self, sheet: Sheet) -> None:
        """Positions come first, as their size tells the unit."""
        positions = position_columns(sheet.titles)
        order = sorted(range(len(sheet.titles)), key=lambda n: sheet.titles[n] not in positions)
        order = order[:_MOST_COLUMNS]
        self.preview.clear()
        self.preview.setColumnCount(len(order))
        self.preview.setRowCount(min(len(sheet.rows), _SHOWN_ROWS))
        self.preview.setHorizontalHeaderLabels([sheet.titles[n] for n in order])
        for r, (_, cells) in enumerate(sheet.rows[:_SHOWN_ROWS]):
            for c, cell in enumerate(cells[n] if n < len(cells) else "" for n in order):
                shown = f"{cell:.8g}" if isinstance(cell, float) else str(cell)[:40]
                self.preview.setItem(r, c, QTableWidgetItem(shown))
        self.preview.resizeColumnsToContents()

    def _show_sheet(self) -> None:
        sheet = self._sheets[0]
        titles = sheet.titles[:_MOST_COLUMNS]
        self._show_rows(sheet)
        for axis, title in enumerate(position_columns(sheet.titles)):
            flat = [("None: all in one plane", "")] if axis == 0 else []
            options = [("Choose a column…", None), *((t, t) for t in titles), *flat]
            refill(self.columns[axis], options, title)
            if stated := stated_unit(sheet, title):
                same = (u for u in _UNITS.values() if um_per_unit(u) == um_per_unit(stated) and u)
                refill(self.units[axis], _UNITS.items(), next(same, None))

    def _share_unit(self, index: int) -> None:
        """One choice serves the axes that have no unit yet."""
        for box in self.units:
            if box.currentData() is None:
                box.setCurrentIndex(index)

    def _axis(self, n: int) -> Axis:
        title, unit = self.columns[n].currentData(), self.units[n].currentData()
        if title == "":
            return Axis(None)
        if title is None or unit is None:
            what = "column" if title is None else "unit"
            raise StereologyError(f"Choose the {what} of {'zyx'[n]}.")
        return Axis(title, um_per_unit(unit) or self.voxel.side_um(n), int(unit == _FROM_ONE))

    def outcome(self) -> Outcome:
        in_voxels = [box.currentData() in (VOXELS, _FROM_ONE) for box in self.units]
        self.voxel.setVisible(any(in_voxels))
        in_voxels[0] &= self.columns[0].currentData() != ""
        self._decimal_row.setVisible(self.decimal.currentData() is not None)
        axes, parts = [self._axis(n) for n in range(3)], {}
        for sheet in self._sheets:
            self._check_like_first(sheet, axes)
            try:
                parts[sheet.name] = sheet_points(
                    sheet, self._path, axes, self.decimal.currentData()
                )
            except DecimalMarkError:
                self._decimal_row.show()
                raise StereologyError(
                    "The numbers can be read in two ways. Choose the decimal mark."
                ) from None
        points = join_sheets(parts)
        return _described(self.voxel.onto_stack(points) if all(in_voxels) else points)

    def _check_like_first(self, sheet: Sheet, axes: list[Axis]) -> None:
        for title in filter(None, (axis.column for axis in axes)):
            first = stated_unit(self._sheets[0], title)
            if title not in sheet.titles or stated_unit(sheet, title) != first:
                raise StereologyError(
                    f"The sheets differ in the column {title!r}. Open one at a time."
                )


class MarkerQuestion(Question):
    def __init__(self, parent: QWidget | None, path: Path, markers: Markers) -> None:
        super().__init__(parent, path.name)
        self._markers = markers
        tip = "The number of channels of the image that was marked: 1 for a plain stack."
        self.channels = number(tip, high=1000, decimals=0, blank="?")
        tip = "The number of sections at each time point. Needed only for a time series."
        self.sections = number(tip, decimals=0, blank="no time series")
        self.voxel = VoxelSize(self, markers.known_um)
        self.follow(self.channels, self.sections)
        self.lay_out(
            "Cell Counter saves pixels, and counts channels and time points along with the "
            "sections. Describe the image that was marked.",
            row("Channels", self.channels, "Sections", self.sections),
            self.voxel,
        )
        self.channels.setFocus()

    def outcome(self) -> Outcome:
        channels, sections = int(self.channels.value()), int(self.sections.value()) or None
        if not channels:
            pages = self._markers.table["page"].unique()
            step = int(np.gcd.reduce(pages - pages[0])) if len(pages) > 5 else 1
            hint = f" The marked pages are {step} apart, which suggests {step}." if step > 1 else ""
            raise StereologyError(f"Enter the number of channels: 1 for a plain stack.{hint}")
        points = self._markers.in_um(self.voxel.spacing_um(), channels, sections)
        return _described(self.voxel.onto_stack(points))
