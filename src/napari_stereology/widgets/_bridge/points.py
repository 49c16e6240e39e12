"""Undo for Points layers, which have none of their own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Points

from .history import History


class PointEdits:
    def __init__(
        self,
        layer: Points,
        history: History,
        name: str,
        defaults: Callable[[], dict[str, Any]],
        changed: Callable[[], object],
    ) -> None:
        """``defaults`` gives the features of points that the user adds with napari's tool."""
        self.layer, self._history, self._name = layer, history, name
        self._defaults, self._changed = defaults, changed
        self._before: tuple[np.ndarray, pd.DataFrame] | None = None
        layer.events.data.connect(self._data_changed)

    def release(self) -> None:
        self.layer.events.data.disconnect(self._data_changed)

    @contextmanager
    def editing(self) -> Iterator[None]:
        """What is done to the features inside this can be undone."""
        before = self._snapshot()
        yield
        self._record(before)

    def replace(self, points: np.ndarray, features: pd.DataFrame) -> None:
        with self.editing():
            self._put(points, features.reset_index(drop=True))

    def redraw(self, points: np.ndarray, features: pd.DataFrame) -> None:
        """For points that follow from other work, whose own step undoes them."""
        self._put(points, features.reset_index(drop=True))

    def _snapshot(self) -> tuple[np.ndarray, pd.DataFrame]:
        return self.layer.data.copy(), self.layer.features.copy()

    def _data_changed(self, event: Any) -> None:
        if event.action in ("adding", "removing", "changing"):
            self._before = self._before or self._snapshot()
        elif self._before is not None:
            before, self._before = self._before, None
            if event.action == "added":
                # A new point must not inherit the features of the one that was selected.
                table = self.layer.features
                for column, value in self._defaults().items():
                    table.loc[table.index[len(before[0]) :], column] = value
            self._record(before)

    def _record(self, before: tuple[np.ndarray, pd.DataFrame]) -> None:
        undo, redo = (partial(self._restore, *saved) for saved in (before, self._snapshot()))
        self._history.record(self._name, undo, redo)
        self._changed()

    def _restore(self, points: np.ndarray, features: pd.DataFrame) -> None:
        self._put(points, features)
        self._changed()

    def _put(self, points: np.ndarray, features: pd.DataFrame) -> None:
        layer = self.layer
        with layer.events.data.blocker(), layer.events.features.blocker():
            layer.selected_data, layer.data = set(), points.copy()
            layer.features = features.copy()
        layer.events.features()
        layer.refresh()
