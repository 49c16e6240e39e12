"""What to count and how, and the reference space: forms for the settings of the chosen stack."""

from functools import partial
from typing import Any

from napari.layers import Labels, Shapes

from ...study._work.settings import PART_NAMES, CountSettings, ReferenceSpace
from .._bridge.layers import notes
from .._dock.dock import Dock
from .._parts.controls import Fold, row


class Options:
    def __init__(self, dock: Dock) -> None:
        self._dock, self._session = dock, dock.session
        self.counting = dock.form(CountSettings(), partial(self._edit, "counting"))
        self.space = dock.form(ReferenceSpace(), partial(self._edit, "space"))
        rows = [row(title, self.space[name]) for name, title in PART_NAMES.items()]
        self.borders = self.space["borders"]
        guard = row(self.borders, "Guard", self.space["guard_um"])
        self.masks = Fold("Region and masks", *rows, self.space["found_folds"], guard)
        dock.listen(self._session.inputs_changed, self._refresh)
        self._refresh()

    def _edit(self, part: str, **values: Any) -> None:
        try:
            self._session.adjust(self._session.stack, "a setting of the count", part, **values)
        finally:
            self._refresh()

    def _refresh(self) -> None:
        has_stack = self._session.image in self._dock.viewer.layers or self._session.labels
        own = notes(self._session.stack) if has_stack else notes({})
        self.counting.show(own.counting)
        self.space.show(own.space)
        for name in PART_NAMES:
            self.space.offer(name, self._dock.layer_options((Labels, Shapes)), "(deleted)")
