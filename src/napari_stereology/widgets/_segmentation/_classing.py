"""Buttons and keys that class, delete and undo."""

from collections.abc import Callable
from functools import partial

import pandas as pd
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox, QWidget

from ..._common.errors import StereologyError
from ...objects._classes import (
    ACCEPTED,
    ASSIGNED_TARGET,
    ASYMMETRIC,
    ATTRIBUTES,
    CLICKED,
    SYMMETRIC,
    UNCLASSIFIED,
    attribute,
    lineage,
    plain,
    spelt,
)
from ...segmentation._fragments import Neighbour, neighbour_of
from .._bridge import layers
from .._bridge.objects import Objects
from .._dock.dock import Dock
from .._parts.controls import choice, column, refill, row


class Classing(QWidget):
    #: The chosen objects have been classed or deleted.
    decided = Signal()

    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self._dock, self._session = dock, dock.session
        self.own = choice(
            "A class of your own. Type a name; asymmetric/spine nests one in another."
        )
        self.own.setEditable(True)
        self.own.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.own.lineEdit().setPlaceholderText("your own class")
        self.own.lineEdit().returnPressed.connect(dock.guarded(self._define))
        self.default = choice("The class that each new object gets.")
        actions: dict[str, tuple[str, str, Callable[[], None]]] = {
            "8": ("Asymmetric", "Class the chosen objects.", partial(self.set_class, ASYMMETRIC)),
            "9": ("Symmetric", "Class the chosen objects.", partial(self.set_class, SYMMETRIC)),
            "0": ("Own", "Give the chosen objects the class at the left.", self._set_own),
            "Q": ("Delete", "Delete the chosen objects.", self.delete),
            ".": ("Peek", "Hide the objects, until the next is chosen.", self._peek),
            "U": ("Undo", "Undo the last edit. Ctrl+Shift+Z does it again.", dock.undo),
        }
        self.buttons = {}
        for key, (label, tip, action) in actions.items():
            self.buttons[key] = dock.button(f"{label} ({key})", tip, action)
            dock.key(key, action)
        tips = {
            "target": "Keys: comma for spine, semicolon for shaft.",
            "shape": "It replaces the proposed one.",
        }
        self.attributes = {
            name: choice(
                f"The chosen objects' {name}. {tips[name]}",
                {"not set": "", **{n: n for n in values}},
            )
            for name, values in ATTRIBUTES.items()
        }
        for name, box in self.attributes.items():
            box.activated.connect(dock.guarded(partial(self._choose_attribute, name)))
        for key, target in ((",", "spine"), (";", "shaft")):
            dock.key(
                key, partial(self.after_growing, partial(self._set_attribute, "target", target))
            )
        dock.key("Delete", self.delete)
        dock.key("Backspace", self.delete)
        column(
            row(self.buttons["8"], self.buttons["9"], self.buttons["Q"]),
            row(self.own, self.buttons["0"], self.buttons["U"]),
            row("Target", self.attributes["target"], "Shape", self.attributes["shape"]),
            row("New ones", self.default, self.buttons["."]),
            on=self,
        )
        dock.listen(self._session.objects_changed, self._refresh)
        for signal in (self._session.selection_changed, self._session.objects_changed):
            dock.listen(signal, self._show_attributes)
        self._listed: list[str] = []
        self._refresh()

    def _refresh(self) -> None:
        classes = self._session.classes
        if classes != self._listed:
            self._listed, typed = classes, self.own.currentText()
            refill(self.default, ((name, name) for name in classes), self.default.currentData())
            refill(self.own, ((name, name) for name in classes[3:]))
            self.own.setEditText(typed or self.own.currentText())

    def _show_attributes(self) -> None:
        objects = self._session.objects
        table, labels = (objects.table, objects.selected) if objects else (pd.DataFrame(), ())
        for name, box in self.attributes.items():
            values = set(attribute(table, pd.Index(labels, object), name))
            box.setCurrentIndex(box.findData(values.pop()) if len(values) == 1 else -1)

    def _choose_attribute(self, name: str) -> None:
        box = self.attributes[name]
        box.clearFocus()  # Keys go on reaching the image.
        self._set_attribute(name, box.currentData())

    def _set_attribute(self, name: str, value: str) -> None:
        objects, labels = self.chosen()
        values = {name: value or None}
        if name == "target" and ASSIGNED_TARGET in objects.table:
            values[ASSIGNED_TARGET] = None
        objects.annotate(labels, **values)
        self._dock.say(f"{describe(labels)}: {name} {value or 'not set'}.")

    def _define(self) -> str:
        known = {plain(own): own for n in self._session.classes[::-1] for own in lineage(n)}
        name = spelt(self.own.currentText().strip(), known)
        if not name:
            raise StereologyError("Type a name for your own class first.")
        if name not in self._session.classes:
            self._session.own_classes.append(name)
            self._refresh()
        self.own.clearFocus()
        return name

    def _set_own(self) -> None:
        self.set_class(self._define())

    def chosen(self) -> tuple[Objects, tuple[int, ...]]:
        objects = self._session.need_objects()
        if not self._dock.gets_clicks:  # Q, for one, also turns a section.
            raise StereologyError("Bring the Segment dock to the front to change objects.")
        # An undo or the eraser may have taken it away.
        present = objects.tracker.current_runs(objects.runs).labels
        if not (labels := tuple(n for n in objects.selected if n in present)):
            raise StereologyError("Choose an object first: click on it, or on its row.")
        return objects, labels

    def _peek(self) -> None:
        self._session.peek(not self._session.is_peeking)

    def neighbour(self, label: int) -> Neighbour | None:
        """The reviewed object of which this one may be a piece."""
        objects = self._session.need_objects()
        runs = objects.tracker.current_runs(objects.runs)
        reviewed = runs.labels.difference(objects.unreviewed)
        spacing = layers.spacing_or_voxels(objects.layer)
        return neighbour_of(runs, label, reviewed, spacing) if label in runs.labels else None

    def join(self) -> None:
        objects, labels = self.chosen()
        if len(labels) > 1 or (beside := self.neighbour(labels[0])) is None:
            raise StereologyError(
                "Choose one object that lies beside a reviewed one. The Manage tab merges others."
            )
        objects.merge(labels[0], beside.label)
        objects.select([beside.label])
        self._dock.say(f"Object {labels[0]} is now a part of {beside.label}. U parts them.")
        self.decided.emit()

    def after_growing(self, action: Callable[[], None]) -> None:
        """A key pressed straight after a click means the object that is still growing."""
        if self._dock.jobs.is_doing("Growing"):
            self._dock.jobs.submit("Growing", lambda _: None, lambda _: action())
        else:
            action()

    def set_class(self, name: str | None) -> None:
        """Proposals among the chosen objects are accepted. With None they keep their class."""
        self.after_growing(partial(self._set_class, name))

    def _set_class(self, name: str | None) -> None:
        objects, labels = self.chosen()
        waiting, homes = set(objects.unreviewed), {}
        with self._session.history.step("a change of class" if name else "accepting"):
            for label in (n for n in labels if n in waiting):
                if (beside := self.neighbour(label)) is not None and beside.is_sure:
                    objects.merge(label, beside.label)
                    homes[label] = beside.label
                else:
                    objects.decide([label], ACCEPTED)
            # A piece does not overrule the class of the object that it joins.
            unclassed = [n for n in homes.values() if objects.classes[n] == UNCLASSIFIED]
            if name and (named := {*labels, *unclassed} - set(homes)):
                objects.annotate(named, **{"class": name})
        objects.select(dict.fromkeys(homes.get(n, n) for n in labels))
        joins = (
            f"{n} is now a part of {to}, which is {objects.classes[to]}." for n, to in homes.items()
        )
        done = [f"{describe(labels)}: {name or 'accepted'}."] * (len(homes) < len(labels))
        self._dock.say(" ".join([*done, *joins]))
        self.decided.emit()

    def class_new_object(self, objects: Objects, label: int) -> None:
        name = self.default.currentData() or UNCLASSIFIED
        objects.annotate([label], outline=CLICKED, **{"class": name})

    def delete(self) -> None:
        self.after_growing(self._delete)

    def _delete(self) -> None:
        objects, labels = self.chosen()
        objects.delete(labels)
        self._dock.say(f"{describe(labels)}: deleted. U brings it back.")
        self.decided.emit()


def describe(labels: tuple[int, ...]) -> str:
    return f"Object {labels[0]}" if len(labels) == 1 else f"{len(labels)} objects"
