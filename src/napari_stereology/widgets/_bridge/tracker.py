"""Keeps the runs and measures of a Labels layer in step with its voxels."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd
from napari.layers import Labels
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..._blocks.arrays import Array, Box, Progress, Triple
from ..._common.errors import StereologyError
from ...objects import Runs, measure, scan
from ...objects._drawing import as_labels
from ...objects._runs import alike, assemble, rescan
from .jobs import Jobs
from .layers import spacing_or_voxels, spacing_um, stack_data

#: By the id of labels that were made from runs, until a tracker takes those.
_made_from: dict[int, Runs] = {}


def tracked_labels(runs: Runs) -> Array:
    """Editable labels, whose objects can be listed before they have been read again."""
    labels = as_labels(runs)
    _made_from[id(labels)] = runs
    weakref.finalize(labels, _made_from.pop, id(labels), None)
    return labels


class View(NamedTuple):
    """What the viewer shows, which a layer does not know."""

    point: tuple[float, ...]
    displayed: tuple[int, ...]
    thickness: tuple[float, ...]


class Tracker:
    """``runs`` and ``measures`` are None until known; ``problem`` then says why, if anything."""

    changed = Signal()
    #: It has ceased to be ``busy``.
    settled = Signal()

    def __init__(self, layer: Labels, view: Callable[[], View]) -> None:
        self._view = view
        self.layer = layer
        self.runs: Runs | None = None
        self.measures: pd.DataFrame | None = None
        self.problem = ""
        self.jobs = Jobs()
        self.jobs.failed.connect(self._fail)
        self.jobs.idle.connect(self._say_if_settled)
        self._timer = QTimer(singleShot=True, interval=0)
        self._timer.timeout.connect(self._update)
        self._spacing: Triple | None = None
        self._edited: list[Box] = []
        self._doubted = True
        self._expected = _made_from.pop(id(layer.data), None)
        self._own_refresh = False
        self._shown = view()
        layer.events.data.connect(self._replace)
        layer.events.set_data.connect(self._redrawn)
        for event in ("scale", "units", "affine", "rotate", "shear"):
            getattr(layer.events, event).connect(self._update)
        self._update()

    @property
    def current_measures(self) -> pd.DataFrame | None:
        """For a moment after a new voxel size, ``measures`` are those of the old one."""
        return self.measures if self._spacing == spacing_or_voxels(self.layer) else None

    def start_empty(self) -> None:
        """Spare a new layer its first reading."""
        self.runs, self._doubted = assemble(stack_data(self.layer).shape, []), False
        self._update()

    def edited(self, box: Box) -> None:
        self._edited.append(box)
        self._soon()

    def doubt(self) -> None:
        """Read everything again, after an edit all over the stack."""
        self._doubted = True
        self._soon()

    def current_runs(self, runs: Runs) -> Runs:
        """``runs`` with the edits that are still waiting to be read."""
        return rescan(runs, stack_data(self.layer), self._edited)[0]

    @contextmanager
    def own_refresh(self) -> Iterator[None]:
        """Redraws inside this say nothing about the voxels."""
        self._own_refresh = True
        try:
            yield
        finally:
            self._own_refresh = False

    def _replace(self) -> None:
        self.runs = self.measures = self._expected = None
        self._doubted = True
        self._edited.clear()
        self._update()
        self.changed.emit()

    def _redrawn(self) -> None:
        """napari's undo and other plugins' writes show only as a redraw of the same section."""
        shown, self._shown = self._shown, self._view()
        if not self._own_refresh and self.layer.editable and shown == self._shown:
            self.doubt()

    def _soon(self) -> None:
        """napari reports a stroke before it writes it, so reading waits for the event loop."""
        self.jobs.cancel()
        self._timer.start()

    @property
    def is_behind(self) -> bool:
        """Whether an edit has yet to be read. ``changed`` follows once it is."""
        return bool(self._edited) and self.busy

    @property
    def busy(self) -> bool:
        return self._timer.isActive() or self.jobs.busy

    def _update(self) -> None:
        self.jobs.cancel()
        try:
            data = stack_data(self.layer)
        except StereologyError as error:
            return self._fail(str(error))
        try:
            spacing = spacing_um(self.layer)
        except StereologyError:
            spacing = None
        runs, edited = self.runs or self._expected, list(self._edited)
        measures = self.measures if spacing == self._spacing else None
        # An edit shows at once; a full check, which is slower, follows it.
        whole = runs is None or (self._doubted and not edited and self.runs is not None)

        def work(progress: Progress) -> tuple[Runs, pd.DataFrame | None]:
            if whole or runs is None:
                new = scan(data, progress=progress)
                if runs is None or not alike(new, runs):
                    return new, _remeasure(new, None, set(), spacing)
            new, changed = rescan(runs, data, edited)
            return new, _remeasure(new, measures, changed, spacing)

        self.jobs.submit(
            "Reading the objects", work, lambda r: self._keep(r[0], r[1], spacing, whole)
        )

    def _keep(
        self, runs: Runs, measures: pd.DataFrame | None, spacing: Triple | None, whole: bool
    ) -> None:
        # Whoever edits may count on an announcement.
        is_news = bool(self._edited) or runs is not self.runs or measures is not self.measures
        self.runs, self.measures, self._spacing, self.problem = runs, measures, spacing, ""
        self._expected = None
        self._edited.clear()
        self._doubted &= not whole
        if self._doubted:
            self._update()
        if is_news:
            self.changed.emit()

    def _fail(self, problem: str) -> None:
        self.runs, self.measures, self.problem = None, None, problem
        self.changed.emit()
        self._say_if_settled()

    def _say_if_settled(self) -> None:
        if not self.busy:
            self.settled.emit()


def _remeasure(
    runs: Runs, earlier: pd.DataFrame | None, changed: set[int], spacing: Triple | None
) -> pd.DataFrame | None:
    if spacing is None:
        return None
    if earlier is None or earlier.empty:
        return measure(runs, spacing=spacing)
    if not changed:
        return earlier
    kept = earlier[[label not in changed for label in earlier.index.tolist()]]
    table = pd.concat([kept, measure(runs.only(changed), spacing=spacing)])
    return table.iloc[np.argsort(np.array(table.index.tolist(), np.uint64))].set_axis(runs.labels)
