"""Controls in any dock, and the way to them through tabs, folds and scrolling."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from qtpy.QtWidgets import QScrollArea, QWidget

from .._parts.controls import Fold, Tabs
from .._parts.docks import show_dock


@dataclass(frozen=True)
class Place:
    dock: str
    #: The attributes that lead from the dock to the control, such as "growing.split".
    path: str

    def show(self, viewer: Any) -> Any:
        """Bring the control into view, and give it."""
        control = attrgetter(self.path)(show_dock(viewer, self.dock))
        reveal(control)
        return control


def reveal(control: QWidget) -> None:
    outer = control
    while outer is not None:
        if isinstance(outer, Fold):
            outer.set_open(True)
        elif isinstance(outer, Tabs) and outer is not control:
            outer.open_holding(control)
        elif isinstance(outer, QScrollArea):
            outer.widget().layout().activate()
            outer.ensureWidgetVisible(control)
        outer = outer.parentWidget()
