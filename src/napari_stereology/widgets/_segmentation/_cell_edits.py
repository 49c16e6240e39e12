"""Changes to the cell that is being traced. Each is one step to undo, with the filling after it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._blocks.arrays import Indices, Progress, bounding_box, read
from ...objects._classes import DRAWN
from ...segmentation._outlines import FILLED, Refill, filled_text, in_sections, refilled
from .._bridge import layers
from .._bridge.objects import Objects
from .._dock.dock import Dock
from ._occupied import Occupied

TRACING = "Tracing"
NOTHING: Indices = (np.empty(0, int),) * 3


class CellEdit:
    def __init__(self, dock: Dock, objects: Objects, label: int, name: str) -> None:
        self._dock, self._session, self._name = dock, dock.session, name
        self.objects, self.label = objects, label

    @property
    def voxels(self) -> Indices:
        return self.objects.current_indices(self.label)

    def profile(self, z: int) -> Indices:
        return in_sections(self.voxels, [z])

    @property
    def occupied(self) -> Occupied:
        return Occupied(self._session, self.objects.editable_data(), [self.label])

    def apply(self, add: Indices = NOTHING, remove: Indices = NOTHING, *, how: str = DRAWN) -> int:
        """Returns how many voxels have changed."""
        objects, label = self.objects, self.label
        is_new = label not in objects.table.index and label not in objects.runs.labels
        with self._session.history.step(self._name, self):
            if how == DRAWN and len(add[0]):
                self._take_guesses(add)
            changed = self._paint(add, remove)
            if len(changed) and is_new:
                objects.annotate([label], outline=how)
            elif len(changed) and how == DRAWN:
                objects.note_mended([label])
            sections = set(changed.tolist())
            # One that has been emptied still counts as filled in, and so is not filled again.
            if objects.filled(label):
                objects.note_drawn(label, sections & set(np.unique(self.voxels[0]).tolist()))
        objects.select([label])
        if sections and objects.filled(label) is not None:
            self.fill(sections)
        return len(changed)

    def _take_guesses(self, drawn: Indices) -> None:
        """What is drawn holds over what was only filled in for another cell."""
        objects, box = self.objects, bounding_box(drawn)
        for other in set(np.unique(read(objects.editable_data(), box)).tolist()) - {0, self.label}:
            if len((guessed := in_sections(drawn, objects.filled(other) or ()))[0]):
                objects.paint(guessed, 0, over=other)

    def _paint(self, add: Indices, remove: Indices) -> np.ndarray:
        """Gives the section of each voxel that has changed."""
        gone = self.objects.paint(remove, 0, over=self.label)
        come = self.objects.paint(self.occupied.free_among(add) if len(add[0]) else add, self.label)
        return np.append(gone[0], come[0])

    def in_turn(self, start: Callable[[], object]) -> None:
        """After the edits that are still under way, whose results it may build on."""
        if self._dock.jobs.is_doing(TRACING):
            self._dock.jobs.submit("Waiting", lambda _: None, lambda _: self.in_turn(start))
        else:
            start()

    def fill(
        self, changed: set[int] | None, then: Callable[[Refill], object] = lambda _: None
    ) -> None:
        self.in_turn(partial(self._start_filling, changed, then))

    def _start_filling(self, changed: set[int] | None, then: Callable[[Refill], object]) -> None:
        objects, image, voxels = self.objects, self._session.need_image(), self.voxels
        filled, data = objects.filled(self.label), layers.stack_data(image)
        given = filled or set(), changed, layers.spacing_um(image), data.shape, data

        def work(_: Progress) -> Refill:
            return refilled(voxels, *given)

        def put(found: Refill) -> None:
            is_same = all(map(np.array_equal, voxels, self.voxels))
            if not is_same or objects.filled(self.label) != filled:
                return None  # It has been undone or edited meanwhile, and that edit fills again.
            with self._session.history.step(self._name, self):
                self._paint(found.new, found.stale)
                objects.annotate([self.label], **{FILLED: filled_text(found.sections)})
            then(found)

        self._dock.jobs.submit(TRACING, work, put)
