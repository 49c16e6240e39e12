"""Buttons for the remedies that a dock's messages name.

Messages are plain text, as the library and the report have them too. So a cure goes by a phrase.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from qtpy.QtWidgets import QWidget

from ...study._work.matching import stack_key
from .._bridge.missed_objects import go_back
from .._parts.controls import Text, row
from .._parts.docks import ALIGN, BOUTONS, COUNT, DENDRITE, SEGMENT, SPATIAL, STUDY
from .places import Place

_MOST_SHOWN = 2


@dataclass(frozen=True)
class Cure:
    label: str
    #: It is given the dock that shows the message.
    apply: Callable[[Any], None]
    phrases: tuple[str, ...]
    #: The control that it uses, if any.
    place: Place | None = None


def _cure(label: str, dock: str, path: str, *phrases: str) -> Cure:
    """A label that ends in dots leads to the control. Any other also presses it."""
    place = Place(dock, path)

    def apply(asking: Any) -> None:
        control = place.show(asking.viewer)
        if not label.endswith("…"):
            asking.come_forward()
            control.click()

    return Cure(label, apply, phrases, place)


def _confirm_objects(dock: Any) -> None:
    session = dock.session
    key = stack_key(session.work())
    session.edit(session.need_objects().layer, "confirming the objects", confirmed_on=key)
    dock.say("The objects are taken as this stack's. U undoes it.")


def _return_to_objects(dock: Any) -> None:
    if said := go_back(dock.session):
        dock.say(*said)


CURES = (
    Cure("They belong here", _confirm_objects, ("press 'They belong here'",)),
    Cure("Back to the objects", _return_to_objects, ("Press 'Back to the objects'",)),
    _cure("Split the mask", SEGMENT, "growing.split", "split it into its connected pieces"),
    _cure("Join across the gap", SEGMENT, "growing.join", "Merge those that are one"),
    _cure("Editable copy", SEGMENT, "growing.copy", "Press 'Editable copy'"),
    _cure(
        "Default brick",
        COUNT,
        "placing.reset",
        "Press 'Default brick'",
        "Place a brick in the Counting brick dock",
        "Place one in the Counting brick dock",
    ),
    _cure("Leave out empty borders", COUNT, "options.borders", "Tick 'Empty borders'"),
    _cure("Same animals", STUDY, "comparing.paired", "tick 'Same animals in each group'"),
    _cure("Show the report", STUDY, "show_report", "The report is written"),
    _cure("Review…", SEGMENT, "reviewing", "Unreviewed proposals:"),
    _cure("Sweep…", SEGMENT, "sweeping", "Sweep the brick"),
    _cure("Voxel size…", SEGMENT, "inputs.calibration", "Enter it, and press", "Check the voxel"),
    _cure("Margins…", COUNT, "placing", "Widen the guard"),
    _cure("Masks…", COUNT, "options.masks", "'Region and masks' in the"),
    _cure("Fit into…", COUNT, "placing.frame", "under 'Fit into'"),
    _cure("Marks…", COUNT, "marking", "in the Marks tab"),
    _cure("Surfaces…", COUNT, "comparing.surface", "Choose others in the Compare tab"),
    _cure("Sections…", ALIGN, "sections", "Drop it under Sections"),
    _cure("Carry…", ALIGN, "results.carry", "press Carry under Result"),
    _cure("Leave the preview…", ALIGN, "automatic", "The alignment preview covers"),
    _cure("Origins…", DENDRITE, "origins", "press 'No more synapses'"),
    _cure("Names…", DENDRITE, "adding.names", "under Paths from elsewhere"),
    _cure("Nearest…", SPATIAL, "tabs.lines", "in the Nearest tab"),
    _cure("Time points…", BOUTONS, "source.fold", "under Time points"),
    _cure("Days…", BOUTONS, "days", "Enter the days in the Boutons dock"),
    _cure("Noise…", BOUTONS, "repeats", "under Noise", "(see Noise)"),
    _cure("Protocol…", STUDY, "protocol.fold", "Enter that in the protocol"),
    _cure("Count blind…", STUDY, "samples.blind", "Untick 'Count blind'"),
)


class Cures(QWidget):
    def __init__(self, dock: Any) -> None:
        super().__init__()
        self._dock, self._due = dock, list[Cure]()
        tip = "Do what the message says, or go to where that is done."
        self.buttons = [dock.button("", tip, partial(self._apply, n)) for n in range(_MOST_SHOWN)]
        row(*self.buttons, on=self)
        self.hide()

    def refresh(self) -> None:
        shown = " ".join(n.text() for n in self._dock.findChildren(Text) if n.isVisible())
        self._due = [cure for cure in CURES if any(phrase in shown for phrase in cure.phrases)]
        for n, button in enumerate(self.buttons):
            button.setText(self._due[n].label if n < len(self._due) else "")
            button.setVisible(n < len(self._due))
        self.setVisible(bool(self._due))

    def _apply(self, n: int) -> None:
        self._due[n].apply(self._dock)
