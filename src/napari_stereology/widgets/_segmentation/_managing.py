"""Name, colour, hide, merge, split and regrow objects, and filter their table."""

from functools import partial

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QColorDialog, QLineEdit, QWidget

from ..._blocks.arrays import bounding_box, within
from ..._common.errors import StereologyError
from ...objects._classes import lineage
from ...objects._splitting import split_mask
from ...study._work.matching import seem_foreign
from .._bridge import layers
from .._bridge.objects import Objects
from .._dock.dock import Dock
from .._parts.controls import choice, column, heading, number, refill, row, tamed
from ._classing import Classing, describe
from ._growing import Growing
from ._listing import Listing
from ._lost import lost_sections


class Managing(QWidget):
    def __init__(self, dock: Dock, classing: Classing, growing: Growing, listing: Listing) -> None:
        super().__init__()
        self._dock, self._session, self._chosen = dock, dock.session, classing.chosen
        self._growing, self._listing = growing, listing
        self.name = tamed(
            QLineEdit(placeholderText="type, then Enter"), "A name for the chosen objects."
        )
        self.name.returnPressed.connect(dock.guarded(self._name))
        actions = {
            "Colour…": ("Give the chosen objects a colour of their own.", self._colour),
            "Hide/show": ("Hidden objects are still counted.", self._hide),
            "Choose all": ("Choose all objects that the table shows.", self._choose_all),
            "Merge": ("Make the chosen objects one.", self._merge),
            "Split": ("Split each into its pieces, or at its neck.", self.split),
            "Regrow": ("Grow each again from its middle.", self._regrow),
        }
        self.buttons = {label: dock.button(label, *rest) for label, rest in actions.items()}
        self.kind = choice("Show one class, with those nested in it.")
        self.review = choice(
            "Show by review state.",
            {"reviewed or not": None, "reviewed": False, "unreviewed": True},
        )
        self.counted = choice(
            "Show by the brick's verdict.",
            {"counted or not": None, "counted": True, "not counted": False},
        )
        self.volume = [
            number(f"The {end} volume to show.", unit="µm³", blank="any")
            for end in ("smallest", "largest")
        ]
        buttons = list(self.buttons.values())
        column(
            row("Name", self.name),
            row(*buttons[:3]),
            row(*buttons[3:]),
            heading("Filter the table"),
            row("Class", self.kind),
            row(self.review, self.counted),
            row("Volume", self.volume[0], "to", self.volume[1]),
            on=self,
        )
        for changed in (
            *(b.activated for b in (self.kind, self.review, self.counted)),
            *(b.valueChanged for b in self.volume),
        ):
            changed.connect(dock.guarded(listing.refresh))
        listing.keep = self._keep
        dock.listen(self._session.objects_changed, self._list_classes)
        dock.listen(self._session.count_changed, self._count_changed)
        self._list_classes()

    def _list_classes(self) -> None:
        names = dict.fromkeys(group for name in self._session.classes for group in lineage(name))
        refill(self.kind, [("any", None), *((n, n) for n in names)], self.kind.currentData())

    def _count_changed(self) -> None:
        if self.counted.currentData() is not None:
            self._listing.refresh()

    def _keep(self, table: pd.DataFrame) -> np.ndarray:
        smallest, largest = (box.value() for box in self.volume)
        keep = table["volume_um3"].between(smallest, largest or np.inf).to_numpy(copy=True)
        if (kind := self.kind.currentData()) is not None:
            keep &= np.array([kind in lineage(name) for name in table["class"]], bool)
        if (unreviewed := self.review.currentData()) is not None:
            keep &= table.index.isin(self._session.need_objects().unreviewed) == unreviewed
        if (counted := self.counted.currentData()) is not None:
            if self._session.weights is None:
                self._dock.complain("Open the Counting brick dock to filter by what it counts.")
            else:
                keep &= (self._session.weights.reindex(table.index) > 0).to_numpy() == counted
        return keep

    def _name(self) -> None:
        objects, labels = self._chosen()
        objects.annotate(labels, name=self.name.text() or None)
        self.name.clearFocus()

    def _colour(self) -> None:
        objects, labels = self._chosen()
        if (colour := QColorDialog.getColor(parent=self)).isValid():
            objects.annotate(labels, colour=colour.name())

    def _hide(self) -> None:
        objects, labels = self._chosen()
        hide = (
            not objects.table.reindex(list(labels), columns=["hidden"])["hidden"].isin([True]).all()
        )
        objects.annotate(labels, hidden=hide)
        self._dock.say(f"{describe(labels)}: {'hidden, but still counted' if hide else 'shown'}.")

    def _choose_all(self) -> None:
        self._session.need_objects().select(self._listing.table.frame.index)

    def _merge(self) -> None:
        objects, labels = self._chosen()
        if len(labels) < 2:
            raise StereologyError("Choose two or more objects: Shift-click them, or their rows.")
        # A reviewed object must not vanish into a proposal.
        kept, *others = sorted(labels, key=set(objects.unreviewed).__contains__)
        with self._session.history.step("a merge"):
            for label in others:
                objects.merge(label, kept)
        objects.select([kept])
        self._dock.say(f"{describe(labels)} merged into object {kept}.")

    def split(self) -> None:
        objects, labels = self._chosen()
        spacing, voxels = (
            layers.spacing_um(objects.layer),
            {n: objects.current_indices(n) for n in labels},
        )

        lost = lost_sections(self._session, objects.layer)

        def parts(label: int) -> np.ndarray:
            box = bounding_box(voxels[label])
            local = within(voxels[label], box)
            mask = np.zeros(np.max(local, axis=1) + 1, bool)
            mask[local] = True
            return split_mask(mask, spacing, [z - box[0].start for z in lost(box[0])])[local]

        then = partial(self._show_split, objects, voxels)
        self._dock.jobs.submit("Splitting", lambda _: {n: parts(n) for n in labels}, then)

    def _show_split(self, objects: Objects, voxels: dict, parts: dict[int, np.ndarray]) -> None:
        made = list(parts)
        with self._session.history.step("a split"):
            for label, part in parts.items():
                new = objects.new_labels(int(part.max()) - 1)
                objects.paint(
                    voxels[label], np.array([0, label, *new], objects.layer.dtype)[part], over=label
                )
                objects.annotate(new, **objects.table.reindex([label]).iloc[0].dropna().to_dict())
                made += new
            objects.note_mended(made)
        # A key must not accept or reject several proposals at once.
        objects.select(made[:1] if made[0] in objects.unreviewed else made)
        self._dock.say(f"Split into {len(made)} objects.")

    def _regrow(self) -> None:
        objects, labels = self._chosen()
        # They would fit any stack afterwards, and so end the doubt.
        if seem_foreign(self._session.work()):
            raise StereologyError("Before you regrow them, settle whose objects these are.")
        for label in labels:
            self._growing.regrow(objects, label)
