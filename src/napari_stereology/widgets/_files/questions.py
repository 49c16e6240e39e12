"""Dialogs that ask what a file leaves open, and show what the answers would give."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
from napari.qt import get_current_stylesheet
from qtpy.QtWidgets import (
    QApplication,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QDoubleSpinBox,
    QWidget,
)

from ..._blocks.arrays import Triple, as_triple
from ..._common.errors import StereologyError
from ...calibration import to_um
from ...io._tracings.swc import ZYX_UM
from .._bridge import layers
from .._bridge.units import convert_all
from .._parts.controls import (
    WARNING_STYLE,
    choice,
    column,
    lettered,
    number,
    row,
    show_warnings,
    text,
)
from .viewer import open_stacks, opening_viewer

#: The outcome of a dialog's answers: the result, a sentence on it, and warnings.
Outcome = tuple[Any, str, Sequence[str]]


class Question(QDialog):
    """``Open`` is enabled only while the answers give a result."""

    def __init__(self, parent: QWidget | None, name: str) -> None:
        super().__init__(parent or QApplication.activeWindow())
        if self.parent() is None:  # A file that is dropped leaves the window inactive.
            self.setStyleSheet(get_current_stylesheet())
        self.setWindowTitle(f"Open {name}")
        self.summary, self.warnings = text(style="font-weight: bold;"), text(style=WARNING_STYLE)
        kinds = QDialogButtonBox.StandardButton
        self._buttons = QDialogButtonBox(kinds.Ok | kinds.Cancel)
        self.ok, self.cancel = self._buttons.button(kinds.Ok), self._buttons.button(kinds.Cancel)
        self.ok.setText("Open")
        self.ok.setToolTip("Open the file with these answers.")
        self.cancel.setToolTip("Leave the file unopened.")
        self._buttons.accepted.connect(self.accept)
        self._buttons.rejected.connect(self.reject)
        self._result: Any = None

    def lay_out(self, intro: str, *items: QWidget) -> None:
        column(text(intro), *items, self.summary, self.warnings, on=self)
        self.layout().addStretch(1)
        self.layout().addWidget(self._buttons)
        self.layout().setContentsMargins(12, 12, 12, 12)
        self.layout().setSpacing(8)
        self.setMinimumWidth(560)
        self.resize(560, 1)
        self.follow(*self.findChildren(QComboBox))
        self.refresh()

    def follow(self, *boxes: Any) -> None:
        for box in boxes:
            if isinstance(box, QComboBox):
                box.currentIndexChanged.connect(self.refresh)
            else:
                box.setKeyboardTracking(True)
                box.valueChanged.connect(self.refresh)

    def outcome(self) -> Outcome:
        raise NotImplementedError

    def refresh(self, *_: object) -> None:
        try:
            self._result, summary, warnings = self.outcome()
        except StereologyError as error:
            self._result, summary, warnings = None, "", [str(error)]
        show_warnings(self.summary, [summary])
        show_warnings(self.warnings, warnings)
        self.ok.setEnabled(self._result is not None)
        self._fit()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if isinstance(box := self.focusWidget(), QDoubleSpinBox):
            box.selectAll()  # Typing then replaces its question mark.
        self._fit()

    def _fit(self) -> None:
        self.layout().activate()
        self.resize(self.width(), self.heightForWidth(self.width()))

    def ask(self) -> Any:
        """The result, or None if the user cancels."""
        try:
            return self._result if self.exec() else None
        finally:
            self.deleteLater()


class VoxelSize(QWidget):
    """Three sizes and their unit. Those that the file does not state come from the open stack."""

    def __init__(self, question: Question, known_um: Sequence[float | None] = ()) -> None:
        super().__init__()
        names = ("Section thickness", "Pixel height", "Pixel width")
        self.sides = [number(f"{name}, as imaged.", blank="?") for name in names]
        self.unit = choice("The unit of the three sizes.", ["µm", "nm"])
        self.source = text()
        self._stack = None if any(known_um) else calibrated_stack()
        if self._stack is not None:
            known_um = self._stack.scale[-3:] * layers.shrinkage(self._stack)
            self.source.setText(f"Filled in from the layer {self._stack.name}.")
        for box, side in zip(self.sides, known_um, strict=False):
            box.setValue(side or 0)
        column(row("Voxel size", *lettered(self.sides), self.unit), self.source, on=self)
        self.source.setVisible(bool(self.source.text()))
        self._filled_um = tuple(box.value() for box in self.sides)
        question.follow(*self.sides)

    def side_um(self, axis: int) -> float:
        if not self.sides[axis].value():
            raise StereologyError(f"Enter the voxel size along {'zyx'[axis]}.")
        return to_um([self.sides[axis].value()], self.unit.currentText())[0]

    def spacing_um(self) -> Triple:
        return as_triple(self.side_um(axis) for axis in range(3))

    def onto_stack(self, table: pd.DataFrame, *, in_world: bool = True) -> pd.DataFrame:
        """Voxels of the open stack take its exact size, origin and shrinkage, and so lie on it.

        Unless ``in_world``, they go on counting from its first voxel.
        """
        if self._stack is not None and self.spacing_um() == self._filled_um:
            voxels = table[ZYX_UM].to_numpy() / self._filled_um
            origin_um = self._stack.translate[-3:] if in_world else 0
            table[ZYX_UM] = voxels * self._stack.scale[-3:] + origin_um
            table.attrs["shrinkage"] = layers.shrinkage(self._stack)
        return table


def calibrated_stack() -> Any:
    stack = next(filter(layers.is_calibrated, open_stacks()), None)
    if stack is not None:
        convert_all(opening_viewer())
    return stack


class Choosing(Question):
    """One of several, such as the datasets of a file."""

    def __init__(
        self, parent: QWidget | None, name: str, intro: str, options: dict[str, Any]
    ) -> None:
        super().__init__(parent, name)
        self.options = choice("What to open.", options)
        self.lay_out(intro, self.options)

    def outcome(self) -> Outcome:
        return self.options.currentData(), "", ()


def extent_text(count: int, what: str, points_um: Any) -> str:
    """Lets a wrong unit show before the file is opened."""
    size = " × ".join(f"{side:.4g}" for side in points_um.max(axis=0) - points_um.min(axis=0))
    return f"{count:,} {what} within {size} µm (z, y, x)."


def answered(build: Callable[[], Question]) -> Any:
    """Ask, where there is a window to ask in."""
    if QApplication.instance() is None:
        raise StereologyError(
            "This file needs answers, and there is no window to ask in. "
            "Read it with napari_stereology.io, whose functions take them as arguments."
        )
    return build().ask()
