"""Asks which parts of the files' names are the animal and the group."""

from pathlib import Path

from qtpy.QtWidgets import QWidget

from ..._common.errors import first_few
from ...study._folders import Listing
from .._files.questions import Outcome, Question
from .._parts.controls import choice, refill, row, tick
from .._parts.table import Table


class Naming(Question):
    def __init__(self, parent: QWidget, name: str, listing: Listing) -> None:
        super().__init__(parent, name)
        self._listing = listing
        options = [("(not in the names)", -1)]
        options += [
            (first_few(list(dict.fromkeys(own)), 4), n) for n, own in enumerate(listing.parts)
        ]
        self.choices = {}
        for column in dict.fromkeys(("animal", "group", "layer", *listing.offered)):
            self.choices[column] = box = choice(f"The part of the names that tells the {column}.")
            refill(box, options, listing.offered.get(column, -1))
        self.kind = choice("The files that hold the objects, by what their names add to a stack's.")
        kinds = [
            (" ".join(kind) or "(the stack's name)", n) for n, kind in enumerate(listing.kinds)
        ]
        refill(self.kind, [("(the likeliest)", -1), *kinds])
        self.table = Table("The samples, as they would be added.")
        self.table.setFixedHeight(230)
        tip = "Untick if they are masks of something else. The stacks are then searched."
        self.labelled = tick("These labels are the objects to count", tip, True)
        self.labelled.toggled.connect(self.refresh)
        self.ok.setText("Add")
        self.ok.setToolTip("Add these samples. Their names can still be typed over.")
        rows = (row(column.capitalize(), box) for column, box in self.choices.items())
        intro = "These are guessed from the names. Check them."
        self.lay_out(intro, *rows, labels := row("Labels", self.kind), self.table, self.labelled)
        labels.setVisible(bool(listing.doubts()))
        self.labelled.setVisible(any(own.stack and own.labels for own in listing.families))

    def outcome(self) -> Outcome:
        chosen = {
            column: n for column, box in self.choices.items() if (n := box.currentData()) >= 0
        }
        kind = self._listing.kinds[n] if (n := self.kind.currentData()) >= 0 else None
        table, doubts = self._listing.table(chosen, kind), self._listing.doubts(kind)
        if not self.labelled.isChecked():
            table, doubts = table.assign(labels=""), []
        has_image = [own.stack is not None for own in self._listing.families]
        labels = table["labels"].where(has_image, table["stack"])
        files = [n and Path(n).relative_to(self._listing.home).as_posix() for n in labels]
        self.table.show_frame(table[["name", *chosen]].assign(labels=files))
        self.table.resizeColumnsToContents()
        return table, f"{len(table)} stacks, {sum(map(bool, files))} with labels.", doubts
