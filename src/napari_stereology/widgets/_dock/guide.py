"""One line of steps: where the sample on show stands, and a way to what comes next."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QPushButton, QSizePolicy, QWidget

from ...study._steps import Step, steps_of
from .._parts.controls import row
from .._parts.docks import ALIGN, BOUTONS, COUNT, DENDRITE, SEGMENT, STUDY
from .places import Place, reveal

_PLACES = {
    "Open": Place(SEGMENT, "inputs.open"),
    "Size": Place(SEGMENT, "inputs.calibration"),
    "Align": Place(ALIGN, "automatic"),
    "Click": Place(SEGMENT, "growing"),
    "Search": Place(SEGMENT, "learning"),
    "Review": Place(SEGMENT, "reviewing"),
    "Sweep": Place(SEGMENT, "sweeping"),
    "Count": Place(COUNT, "placing"),
    "Trace": Place(SEGMENT, "tracing"),
    "Shaft": Place(DENDRITE, "adding"),
    "Synapses": Place(DENDRITE, "origins"),
    "Axons": Place(BOUTONS, "tracing"),
    "Boutons": Place(BOUTONS, "tracing.find"),
    "Days": Place(BOUTONS, "days"),
    "Report": Place(STUDY, "report"),
}
_PLAIN = "font-size: 11px; padding: 2px 0; min-width: 0;"
_NEXT = f"{_PLAIN} font-weight: bold; border-bottom: 2px solid #3d9bff;"
_OTHER = f"{_PLAIN} background: transparent;"


class Guide(QWidget):
    def __init__(self, dock: Any) -> None:
        super().__init__()
        self._dock = dock
        self.buttons: dict[str, QPushButton] = {}
        for name in _PLACES:
            self.buttons[name] = button = dock.button(name, name, partial(self._go_to, name))
            button.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
            button.hide()
        row(*self.buttons.values(), on=self).layout().setSpacing(0)
        self.steps: tuple[Step, ...] = ()

    def refresh(self) -> None:
        session = self._dock.session
        steps = steps_of(session.work(), self._dock.route, session.open_study.is_reported)
        if steps == self.steps:
            return
        # The line has room for seven.
        self.steps, shown = steps, {n.name for n in steps if not (n.name == "Size" and n.is_done)}
        for name, button in self.buttons.items():
            button.setVisible(name in shown)
        for step in steps:
            button = self.buttons[step.name]
            button.setText(f"✓{step.name}" if step.is_done else step.name)
            button.setToolTip(f"Next: {step.advice}" if step.is_next else step.advice)
            button.setStyleSheet(_NEXT if step.is_next else _OTHER)

    def _go_to(self, name: str) -> None:
        advice = next(step.advice for step in self.steps if step.name == name)
        if name in ("Open", "Size") and self._dock.opening is not None:
            reveal(self._dock.opening.calibration if name == "Size" else self._dock.opening)
        else:
            _PLACES[name].show(self._dock.viewer)
        for dock in self._dock.session.docks:
            if dock.is_in_front:
                dock.say(advice)
