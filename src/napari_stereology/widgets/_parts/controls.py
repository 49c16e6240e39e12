"""Small controls with sound defaults. Each takes a tooltip."""

from collections.abc import Iterable, Sequence
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)


class _WheelGuard(QObject):
    """Scrolling a dock must not change the values that pass under the pointer."""

    def eventFilter(self, watched: QWidget, event: QEvent) -> bool:
        is_stray = event.type() == QEvent.Type.Wheel and not watched.hasFocus()
        if is_stray:
            event.ignore()
        return is_stray


def tamed(widget: Any, tip: str) -> Any:
    """Add a tooltip, and let the control shrink with a narrow dock."""
    widget.setToolTip(tip)
    widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    widget.installEventFilter(_WheelGuard(widget))
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return widget


class _Number(QDoubleSpinBox):
    def textFromValue(self, value: float) -> str:
        text = super().textFromValue(value)
        point = self.locale().decimalPoint()
        return text.rstrip("0").rstrip(point) if point in text else text


def number(
    tip: str,
    value: float = 0,
    *,
    low: float = 0,
    high: float = 1e6,
    decimals: int = 6,
    unit: str = "",
    blank: str = "",
) -> QDoubleSpinBox:
    """A box for a number. With ``blank``, its lowest value shows as that text."""
    box = _Number()
    as_number_box(box, decimals, unit, blank)
    box.setRange(low, high)
    box.setValue(value)
    return tamed(box, tip)


def as_number_box(box: QDoubleSpinBox, decimals: int, unit: str, blank: str) -> None:
    box.setDecimals(decimals)
    box.setSuffix(f" {unit}" if unit else "")
    box.setSpecialValueText(blank)
    box.setKeyboardTracking(False)
    box.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
    box.setStepType(QAbstractSpinBox.StepType.AdaptiveDecimalStepType)
    box.setStyleSheet("min-width: 0; padding: 1px 3px;")


def choice(tip: str, options: dict[str, Any] | Iterable[str] = ()) -> QComboBox:
    """A list to choose from. ``currentData()`` is the value of the chosen text."""
    box = QComboBox()
    refill(box, options.items() if isinstance(options, dict) else ((n, n) for n in options))
    return tamed(box, tip)


def refill(box: QComboBox, options: Iterable[tuple[str, Any]], chosen: Any = None) -> None:
    """Replace a list's options without a signal."""
    box.blockSignals(True)
    box.clear()
    for text, value in options:
        box.addItem(text, value)
    box.setCurrentIndex(max(box.findData(chosen), 0))
    box.blockSignals(False)


def set_quietly(box: Any, value: Any) -> None:
    box.blockSignals(True)
    box.setValue(value)
    box.blockSignals(False)


def tick(label: str, tip: str, checked: bool = False) -> QCheckBox:
    box = QCheckBox(label)
    box.setToolTip(tip)
    box.setChecked(checked)
    return box


class Text(QLabel):
    """It tells the dock that it lies in whenever what can be read there changes."""

    def setText(self, words: str) -> None:
        if words != self.text():
            super().setText(words)
            self._tell()

    def clear(self) -> None:
        self.setText("")

    def showEvent(self, event: QEvent) -> None:
        self._tell()

    def hideEvent(self, event: QEvent) -> None:
        self._tell()

    def _tell(self) -> None:
        outer = self.parentWidget()
        while outer is not None and not hasattr(outer, "text_changed"):
            outer = outer.parentWidget()
        if outer is not None:
            outer.text_changed()


def text(words: str = "", style: str = "") -> QLabel:
    """Wrapping text. Users' names in it are never taken for markup."""
    label = Text(words)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setStyleSheet(style)
    label.setMinimumWidth(40)
    return label


def headline() -> QLabel:
    return text(style="font-size: 15px; font-weight: bold;")


def row(*items: QWidget | str, on: QWidget | None = None) -> QWidget:
    """Controls side by side. Strings become captions; a first one has a common width."""
    widget = QWidget() if on is None else on
    layout = QHBoxLayout(widget)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for i, item in enumerate(items):
        if isinstance(item, str):
            caption = QLabel(item)
            caption.setMinimumWidth(68 if i == 0 else 0)
            layout.addWidget(caption)
        else:
            layout.addWidget(item, 1)
    return widget


def lettered(boxes: list[Any]) -> list[Any]:
    return [item for pair in zip("zyx", boxes, strict=True) for item in pair]


def column(*items: QWidget, on: QWidget | None = None) -> QWidget:
    widget = QWidget() if on is None else on
    layout = QVBoxLayout(widget)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for item in items:
        layout.addWidget(item)
    return widget


class Tabs(QTabWidget):
    """Pages of controls. Each is as high as it needs to be, not as high as the highest."""

    def __init__(self, pages: dict[str, QWidget], rare: Sequence[str] = ()) -> None:
        """The ``rare`` ones, which a first study does not need, show once they are asked for."""
        super().__init__()
        self.setStyleSheet("QTabBar::tab { padding: 3px 4px; min-width: 0; }")
        for title, page in pages.items():
            holder = column(page)
            holder.layout().setContentsMargins(2, 5, 2, 2)
            if page.sizePolicy().verticalPolicy() != QSizePolicy.Policy.Expanding:
                holder.layout().addStretch(1)
            self.addTab(holder, title)
        self._pages = list(pages.values())
        self.more = QPushButton("More ▸", self, toolTip=f"Show the tabs {', '.join(rare)}.")
        self.more.setVisible(bool(rare))
        self.more.setStyleSheet("background: transparent; padding: 2px 4px;")
        self.more.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.more.clicked.connect(self._show_all)
        for title in rare:
            self.setTabVisible(list(pages).index(title), False)
        self.currentChanged.connect(self._show_current)
        self._show_current()

    def resizeEvent(self, event: QEvent) -> None:
        super().resizeEvent(event)
        # Under napari's style sheet a corner widget gets no room.
        bar = self.tabBar().sizeHint()
        self.more.setGeometry(bar.width(), 0, self.more.sizeHint().width(), bar.height())

    def _show_all(self) -> None:
        for n in range(self.count()):
            self.setTabVisible(n, True)
        self.more.hide()

    def _show_current(self) -> None:
        for page in self._pages:
            page.setVisible(page is self.page)

    @property
    def page(self) -> QWidget:
        return self._pages[self.currentIndex()]

    def open(self, page: QWidget) -> None:
        if not self.isTabVisible(self._pages.index(page)):
            self._show_all()
        self.setCurrentIndex(self._pages.index(page))

    def open_holding(self, control: QWidget) -> None:
        for page in self._pages:
            if page is control or page.isAncestorOf(control):
                self.open(page)


def heading(words: str) -> QLabel:
    return text(words, "font-weight: bold; padding-top: 4px;")


class Fold(QWidget):
    """Rare options, out of the way until asked for.

    superqt's QCollapsible fixes its height on opening, which squeezes text that wraps later.
    """

    def __init__(self, title: str, *items: QWidget) -> None:
        super().__init__()
        self._title = title
        self.header = tamed(QPushButton(), "Show or hide these options.")
        self.header.setStyleSheet("text-align: left; background: transparent; padding: 2px 0;")
        self._content = column(*items)
        column(self.header, self._content, on=self)
        self.header.clicked.connect(lambda: self.set_open(self._content.isHidden()))
        self.set_open(False)

    def set_open(self, is_open: bool) -> None:
        self._content.setVisible(is_open)
        self.set_title(self._title)

    def set_title(self, title: str) -> None:
        self._title = title
        self.header.setText(f"{'▸' if self._content.isHidden() else '▾'} {title}")


WARNING_STYLE = "border-left: 3px solid #e3a008; padding-left: 5px;"


def show_warnings(label: Any, warnings: Iterable[str]) -> None:
    label.setText("\n".join(warnings))
    label.setVisible(bool(label.text()))
