"""The list of samples, with their names, states and values."""

from collections.abc import Callable
from dataclasses import replace
from html import escape
from typing import Any

from qtpy.QtCore import QEvent, Qt
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QInputDialog,
    QMenu,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from ..._common.errors import StereologyError
from ...study import Sample, Study
from ...study._listing import overview
from ...study._study import FAILED_RUN
from ...study._table import files_of, pasted
from .._dock.dock import Dock
from .._files.open_study import OpenStudy
from .._files.shown_study import without_sample
from .._parts.controls import column, row, tick
from .._parts.dialogs import ask
from ._adding import Adding

_WORDS = ("name", "animal", "group")
_LEAST_NAME_PX = 70


def _tip(word: str, sample: Sample | None, place: int) -> str:
    """Two samples may have one name, which therefore shows their files."""
    failure = sample and sample.findings.get(FAILED_RUN)
    files = map(str, files_of(sample)) if sample and place == 0 else ()
    lines = (failure.problem if failure else word, *files)
    return f"<p>{'<br>'.join(map(escape, lines))}</p>" if word else ""


class _Cells(QTableWidget):
    def __init__(self, paste: Callable[[], None]) -> None:
        super().__init__()
        self._paste = paste
        self.setToolTip("Double-click to type, or paste with Ctrl+V. The one in bold is on show.")
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setStyleSheet("QHeaderView::section { padding: 2px; }")
        self.setWordWrap(False)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)  # Names mostly differ at their ends.
        self.horizontalHeader().setStretchLastSection(True)
        self.horizontalHeader().setMaximumSectionSize(130)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(22)
        self.setFixedHeight(185)

    def fit_columns(self) -> None:
        """Names give way to the values, since a number that is cut off reads as another."""
        self.horizontalHeader().setStretchLastSection(False)
        self.resizeColumnsToContents()
        excess = self.horizontalHeader().length() - self.viewport().width()
        if self.columnCount() and excess > 0:
            self.setColumnWidth(0, max(self.columnWidth(0) - excess, _LEAST_NAME_PX))
        self.horizontalHeader().setStretchLastSection(True)

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        if event.size().width() != event.oldSize().width():
            self.fit_columns()

    def event(self, event: Any) -> bool:
        is_key = event.type() in (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress)
        if not (is_key and event.matches(QKeySequence.StandardKey.Paste)):
            return super().event(event)
        event.accept()  # Else napari's menu takes it.
        if event.type() == QEvent.Type.KeyPress:
            self._paste()
        return True


class Samples(QWidget):
    def __init__(self, dock: Dock, open_study: OpenStudy) -> None:
        super().__init__()
        self._dock, self._open = dock, open_study
        #: The position in the study of each row.
        self._order: list[int] = []
        self.adding = Adding(dock, open_study)
        self.table = _Cells(dock.guarded(self._paste))
        self.table.itemChanged.connect(lambda item: dock.guarded(lambda: self._typed(item))())
        tip = "Work on the chosen sample. The one on show stays in the study."
        self.work_on = dock.button("Show", tip, self._show)
        self.more = dock.button("More", "Remove a sample, or add a factor.", lambda: None)
        self.more.setMenu(menu := QMenu(self.more))
        self.new_factor = menu.addAction(
            "Add a factor, such as layer…", dock.guarded(self._add_factor)
        )
        self.reset = menu.addAction(
            "Reset the chosen sample to the protocol", dock.guarded(self._reset)
        )
        self.remove = menu.addAction("Remove the chosen sample", dock.guarded(self._remove))
        self.blind = tick("Count blind", "Hide names, animals and groups behind random codes.")
        self.blind.clicked.connect(dock.guarded(self._set_blind))
        column(self.table, row(self.adding.button, self.work_on, self.more, self.blind), on=self)

    def refresh(self, quantity: str) -> None:
        study = self._open.study
        if self.table.state() == QAbstractItemView.State.EditingState:
            return
        shown = overview(study, quantity)
        self._order, typed = shown.index.tolist(), 0 if study.blind else shown.shape[1] - 2
        self.blind.setChecked(study.blind)
        self.table.blockSignals(True)
        self.table.setRowCount(len(shown))
        self.table.setColumnCount(shown.shape[1])
        self.table.setHorizontalHeaderLabels([*shown.columns[:-1], "Value"])
        self.table.horizontalHeaderItem(shown.shape[1] - 1).setToolTip(f"<p>{escape(quantity)}</p>")
        for at, (n, *words, value) in enumerate(shown.itertuples(name=None)):
            for place, word in enumerate([*words, f"{value:.3g}" if value == value else ""]):
                item = QTableWidgetItem(word)
                item.setToolTip(_tip(word, None if study.blind else study.samples[n], place))
                font = item.font()
                font.setBold(n == study.current)
                item.setFont(font)
                if place >= typed:
                    item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
                self.table.setItem(at, place, item)
        self.table.fit_columns()
        self.table.blockSignals(False)

    def _typed(self, item: QTableWidgetItem) -> None:
        position = self._order[item.row()]
        self._open.edit(_with_word(self._open.study, position, item.column(), item.text()))

    def _paste(self) -> None:
        text, study = QApplication.clipboard().text(), self._open.study
        if (table := pasted(text)) is not None and table.shape[1] > 1 and len(table):
            return self.adding.add_pasted()
        cells = [line.split("\t") for line in text.splitlines()]
        top, left = self.table.currentRow(), self.table.currentColumn()
        width = left + max(map(len, cells), default=0)
        fits = top + len(cells) <= len(self._order) and width <= len(_WORDS) + len(study.factors)
        if study.blind or top < 0 or not fits:
            raise StereologyError("These cells do not fit the names from the chosen cell on.")
        # Rows that begin with a sample's name are meant for that sample, wherever it stands.
        named = {sample.name.casefold(): n for n, sample in enumerate(study.samples) if not left}
        found = [named.get(words[0].strip().casefold()) for words in cells]
        positions = self._order[top:] if None in found else [n or 0 for n in found]
        if any(n not in (None, at) for n, at in zip(found, positions, strict=False)):
            raise StereologyError(
                "Some of these names are new, and some are of other rows. Mend the new ones."
            )
        for position, words in zip(positions, cells, strict=False):
            for place, word in enumerate(words, left):
                study = _with_word(study, position, place, word)
        self._open.edit(study)

    def _chosen(self) -> int:
        if not (rows := self.table.selectionModel().selectedRows()):
            raise StereologyError("Choose a sample in the list first.")
        return self._order[rows[0].row()]

    def _show(self) -> None:
        if (position := self._chosen()) != self._open.study.current:
            self._open.switch(position)

    def _add_factor(self) -> None:
        name = QInputDialog.getText(self, "Add a factor", "Its name, such as layer or age:")[
            0
        ].strip()
        study = self._open.study
        if name and name not in study.factors:
            self._open.edit(study.changed(0, factors={**study.samples[0].factors, name: ""}))

    def _reset(self) -> None:
        position = self._chosen()
        question = "Give this sample the protocol's voxel size, shrinkage, brick and rule?"
        ask(self, question, "Reset", destroys=True)
        self._open.ask_about_newcomer()
        self._open.running.apply_protocol(position, overrule=True)

    def _remove(self) -> None:
        position = self._chosen()
        if position == self._open.study.current:
            raise StereologyError("This sample is on show. Show another one first.")
        if self._open.study.samples[position].work is not None:
            question = "Remove this sample, with all the work on it? Its images stay."
            ask(self, question, "Remove", destroys=True)
        self._open.edit(without_sample(self._open.study, position))

    def _set_blind(self) -> None:
        wanted = self.blind.isChecked()
        self.blind.setChecked(not wanted)
        if not wanted:
            ask(self, "Show the names and groups? The counting is then no longer blind.", "Show")
        self._open.edit(replace(self._open.study, blind=wanted))
        self._dock.say("")


def _with_word(study: Study, position: int, place: int, word: str) -> Study:
    if place < len(_WORDS):
        return study.changed(position, **{_WORDS[place]: word.strip()})
    factors = {name: study.samples[position].factors.get(name, "") for name in study.factors}
    return study.changed(
        position, factors=factors | {study.factors[place - len(_WORDS)]: word.strip()}
    )
