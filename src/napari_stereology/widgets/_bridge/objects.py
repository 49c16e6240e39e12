"""A Labels layer as objects: edits that can be undone, and classes kept in its features."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..._blocks.arrays import Indices, Progress, bounding_box, exchange, read, within
from ..._common.errors import StereologyError
from ...counting._result import class_per_label
from ...objects import Runs
from ...objects._classes import DRAWN, JOINED, REJECTED, unreviewed
from ...objects._drawing import fill
from ...objects._runs import joined
from ...segmentation._outlines import FILLED, filled_sections, filled_text
from ...study._work.layers import as_features, object_table
from .history import History
from .jobs import Jobs
from .layers import annotate, notes, stack_data
from .tracker import Tracker, View

#: The topic of a job whose result will be written with ``write_many``.
SEARCH = "Searching"


class Objects:
    changed = Signal()
    selection_changed = Signal()
    #: A filled-in object's label, and the sections in which napari's own tools have changed it.
    brushed = Signal(int, set)

    def __init__(self, layer: Labels, history: History, view: Callable[[], View]) -> None:
        self.layer, self.history, self._view = layer, history, view
        self.tracker = Tracker(layer, view)
        self.selected: tuple[int, ...] = ()
        self._label = int(layer.selected_label)
        #: Counts corrections by hand.
        self.mends = 0
        self._highest_given = 0
        #: The queue of each write that has yet to end.
        self._writers: list[Jobs] = []
        # Deleting hundreds of objects then costs one redraw.
        self._redrawing = QTimer(singleShot=True, interval=0)
        self._redrawing.timeout.connect(self._redraw)
        self.tracker.changed.connect(self._announce)
        layer.events.features.connect(self._announce)
        layer.events.paint.connect(self._painted)
        layer.events.selected_label.connect(self._picked)

    def _announce(self) -> None:
        self.changed.emit()

    @property
    def runs(self) -> Runs:
        if self.tracker.runs is None:
            raise StereologyError(self.tracker.problem or "The objects are still being read.")
        return self.tracker.runs

    @property
    def table(self) -> pd.DataFrame:
        return object_table(self.layer.features)

    @property
    def classes(self) -> pd.Series:
        labels = self.runs.labels
        return pd.Series(class_per_label(labels, self.table.get("class")), labels, name="class")

    def select(self, labels: Iterable[int]) -> None:
        self.selected = tuple(int(label) for label in labels)
        if self.selected:
            # The brush then mends the chosen object.
            self.layer.selected_label = self.selected[-1]
        self.selection_changed.emit()

    def _picked(self) -> None:
        """napari's own choice of a label is the choice of an object too."""
        label, runs = int(self.layer.selected_label), self.tracker.runs
        # New colours announce the old label again, which must not bring back a choice.
        before, self._label = self._label, label
        if label != before and self.selected[-1:] != (label,):
            self.selected = (label,) if runs is not None and label in runs.labels else ()
            self.selection_changed.emit()

    def new_labels(self, count: int = 1) -> list[int]:
        """Values that no object has, or had: an undone object may come back."""
        used = [self._highest_given, *self.runs.values[-1:].tolist(), *self.table.index.tolist()]
        first = int(max(used)) + 1
        dtype = np.dtype(self.layer.dtype)
        if dtype.kind == "b" or first + count - 1 > np.iinfo(dtype).max:
            raise StereologyError(
                f"{self.layer.name!r} is {dtype} and has no label value left. Right-click it "
                "and convert its data type to uint32."
            )
        self._highest_given = first + count - 1
        return list(range(first, first + count))

    def annotate(self, labels: Iterable[int], **values: Any) -> None:
        """Set features, such as the class, of these objects."""
        before, labels = self.layer.features.copy(), list(labels)
        table = self.table.astype(object)
        table = table.reindex([*table.index, *(n for n in labels if n not in table.index)])
        for column, value in values.items():
            if column not in table:
                table[column] = None
            table.loc[labels, column] = value
        show = partial(setattr, self.layer, "features")
        after = as_features(table.infer_objects())
        show(after)
        self.history.record(
            f"a change of {', '.join(values)}", partial(show, before), partial(show, after)
        )

    def decide(self, proposals: Iterable[int], review: str) -> None:
        """The order of the decisions tells when the review has run dry."""
        last = pd.to_numeric(self.table.get("decided", pd.Series()), errors="coerce").max()
        self.annotate(proposals, review=review, decided=1 if pd.isna(last) else int(last) + 1)

    def forget_decisions(self) -> None:
        """Those of an earlier search say nothing about a new one."""
        if "decided" in self.table:
            self.annotate(self.table.index, decided=None)

    def note_mended(self, labels: Iterable[int]) -> None:
        self.mends += 1
        known = self.table.reindex(list(labels), columns=["mended"])["mended"].isin([True])
        if not known.all():
            self.annotate(known.index, mended=True)

    def merge(self, label: int, into: int) -> None:
        with self.history.step("a merge"):
            if label in self.unreviewed:
                self.decide([label], JOINED)
            self.paint(self.current_indices(label), into, over=label)

    def paint(self, indices: Indices, label: Any, *, over: Any = 0) -> Indices:
        """Set those of the voxels that now hold ``over``, and return them."""
        changed = self._write(indices, over, label)
        kept = tuple(axis[changed].astype(np.int32) for axis in indices)
        if changed.any():
            label, over = (v[changed] if np.ndim(v) else v for v in (label, over))
            self._record("an edit", kept, over, label)
        return kept

    def holds(self, label: int, indices: Indices) -> bool:
        """Whether any of these voxels belongs to an object."""
        if not len(indices[0]):
            return False
        box = bounding_box(indices)
        return bool(np.any(read(stack_data(self.layer), box)[within(indices, box)] == label))

    def delete(self, labels: Iterable[int]) -> None:
        labels = list(labels)
        with self.history.step("a deletion"):
            if wrong := list(set(labels) & set(self.unreviewed)):
                self._keep_rejected(wrong)
                self.decide(wrong, REJECTED)
            for label in labels:
                self.paint(self.current_indices(label), 0, over=label)
        self.select([])

    def write_many(self, jobs: Jobs, add: Runs, remove: Runs, then: Callable[[], None]) -> None:
        """Take objects out and put others in, in a worker. ``then`` joins the same undo step."""
        data = self.editable_data()

        def swap(leaving: Runs, coming: Runs) -> None:
            fill(data, leaving, erase=True)
            fill(data, coming)

        def replay(leaving: Runs, coming: Runs) -> None:
            # The table is put back at once, and the voxels must not wait for another search.
            jobs.cancel(SEARCH)
            self._in_turn(jobs, "Restoring", partial(swap, leaving, coming), self._redraw_all)

        def finish() -> None:
            with self.history.step("a search"):
                self.history.record("", partial(replay, add, remove), partial(replay, remove, add))
                then()
            self._redraw_all()

        self._in_turn(jobs, "Adding", partial(swap, remove, add), finish)

    def _in_turn(
        self, jobs: Jobs, title: str, work: Callable[[], object], then: Callable[[], object]
    ) -> None:
        """Write in a worker, after any writes that wait. Other edits are refused meanwhile."""

        def attempt(_: Progress) -> Exception | None:
            try:
                work()
            except Exception as error:  # The layer must not stay locked.
                return error
            return None

        def finish(error: Exception | None) -> None:
            self._writers.pop()
            if error is not None:
                self._redraw_all()
                raise error
            then()

        jobs = self._writers[0] if self._writers else jobs
        self._writers.append(jobs)
        self.layer.mode = "pan_zoom"
        jobs.submit(title, attempt, finish, must_end=True)

    def _redraw_all(self) -> None:
        self.tracker.doubt()
        self.layer.refresh(extent=False)

    @property
    def unreviewed(self) -> list[int]:
        """Best first."""
        table, present = self.table, self.runs.labels
        labels = [label for label in unreviewed(table) if label in present]
        if "score" not in table:
            return labels
        return table.loc[labels, "score"].sort_values(ascending=False, kind="stable").index.tolist()

    @property
    def rejected(self) -> Runs:
        """Proposals that were wrong. A search learns from them."""
        return joined(self.runs.shape, notes(self.layer).rejected)

    def _keep_rejected(self, labels: list[int]) -> None:
        before = notes(self.layer).rejected
        put, after = partial(annotate, self.layer), (*before, self.runs.only(labels))
        put(rejected=after)
        self.history.record("", partial(put, rejected=before), partial(put, rejected=after))

    def current_indices(self, label: int) -> Indices:
        """An object's voxels, with any edit that the tracker has yet to read."""
        runs = self.tracker.current_runs(self.runs)
        return runs.indices(label) if label in runs.labels else (np.empty(0, int),) * 3

    def _record(self, name: str, indices: Indices, before: Any, after: Any) -> None:
        def swap(old: Any, new: Any) -> None:
            if self.layer.data is not data:
                return
            if self._writers:  # An undo must not overtake that of a search.
                work = partial(exchange, data, indices, old, new)
                self._in_turn(self._writers[0], "Restoring", work, self._redraw_all)
            else:
                self._write(indices, old, new)

        data = self.layer.data
        self.history.record(name, partial(swap, after, before), partial(swap, before, after))

    def _write(self, indices: Indices, old: Any, new: Any) -> np.ndarray:
        if not len(indices[0]):
            return np.zeros(0, bool)
        changed = exchange(self.editable_data(), indices, old, new)
        self.tracker.edited(box := bounding_box(indices))
        if self._may_show(box[0]):
            self._redrawing.start()
        return changed

    def _may_show(self, sections: slice) -> bool:
        """A rejected proposal is erased once the view has gone on to the next."""
        view = self._view()
        if view.displayed != (1, 2) or any(view.thickness):
            return True
        return sections.start - 1 < self.layer.world_to_data(view.point)[0] < sections.stop

    def _redraw(self) -> None:
        with self.tracker.own_refresh():
            self.layer.refresh(extent=False)

    def editable_data(self) -> Any:
        if self._writers:
            raise StereologyError("Proposals are being written. Try again in a moment.")
        data = stack_data(self.layer)
        is_locked = isinstance(data, np.ndarray) and not data.flags.writeable
        if self.layer.multiscale or hasattr(data, "dask") or is_locked:
            raise StereologyError(
                f"{self.layer.name!r} is read from disk and cannot be edited. "
                "Press 'Editable copy' under More options, and work on the copy."
            )
        return data

    def _painted(self, event: Any) -> None:
        """napari's brush, bucket and eraser join the same history."""
        if self.layer.ndim != 3:
            return
        strokes = [_stroke(atom) for atom in event.value]
        with self.history.step("a brush stroke"):
            for indices, before, after in strokes:
                self._record("a brush stroke", indices, before, after)
                self._highest_given = max(self._highest_given, int(np.max(after)))
            self._note_strokes(strokes)
            self._keep_as_drawn(strokes)
        axes = zip(*(stroke[0] for stroke in strokes), strict=True)
        voxels = tuple(map(np.concatenate, axes))
        self.tracker.edited(bounding_box(voxels))

    def _note_strokes(self, strokes: list[tuple[Indices, Any, Any]]) -> None:
        """What has just been painted is the chosen object."""
        erased, painted = (
            {*np.unique(np.hstack([own[n] for own in strokes])).tolist()} for n in (1, 2)
        )
        painted, runs = painted - {0}, self.tracker.runs
        if runs is not None:
            self.note_mended(
                runs.labels.intersection(list(erased | painted)).difference(self._drawn)
            )
            if new := sorted(painted.difference(runs.labels)):
                self.annotate(new, outline=DRAWN, review=None)
        if painted:
            self.select(sorted(painted))

    def filled(self, label: int) -> set[int] | None:
        """The sections that were filled in, if the object is kept filled."""
        return filled_sections(self.table.get(FILLED, {}).get(label))

    def note_drawn(self, label: int, sections: set[int]) -> None:
        """A filled-in section that has been worked on must not be filled over."""
        if (filled := self.filled(label)) and filled & sections:
            self.annotate([label], **{FILLED: filled_text(filled - sections)})

    def _keep_as_drawn(self, strokes: list[tuple[Indices, Any, Any]]) -> None:
        sections = {z for own in strokes for z in np.unique(own[0][0]).tolist()}
        for label in {n for own in strokes for n in np.unique(np.hstack(own[1:])).tolist()}:
            if self.filled(label) is not None:
                self.note_drawn(label, sections)
                self.brushed.emit(label, sections)

    @property
    def _drawn(self) -> pd.Index:
        return self.table.index[self.table.reindex(columns=["outline"])["outline"] == DRAWN]


def _stroke(atom: Any) -> tuple[Indices, Any, Any]:
    """(indices, old values, new values) from either form in which napari reports painting."""
    if len(atom) == 3:
        return tuple(np.ravel(axis) for axis in atom[0]), np.ravel(atom[1]), atom[2]
    box, mask, before, after = atom
    local = np.nonzero(np.ones(before.shape, bool) if mask is None else mask)
    indices = tuple(axis + (side.start or 0) for axis, side in zip(local, box, strict=True))
    return indices, np.ravel(before), after
