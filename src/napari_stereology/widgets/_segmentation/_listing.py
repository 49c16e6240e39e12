"""The table of objects."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QWidget

from ..._blocks.arrays import Progress
from ...io import write_tables
from ...io._results.counts import with_features, with_origin
from ...io._tables.write import TABLE_FORMATS
from ...objects import measure, measure_surfaces, scan
from ...objects._projection import size_warnings
from .._bridge import layers
from .._bridge.objects import Objects
from .._dock.dock import Dock
from .._files.writing import OBJECT_FORMATS, labels_saver
from .._parts.controls import column, row, text
from .._parts.table import Table


class Listing(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self._dock, self._session = dock, dock.session
        #: Which rows to show.
        self.keep: Callable[[pd.DataFrame], np.ndarray] = lambda table: np.ones(len(table), bool)
        self._surfaces: pd.DataFrame | None = None
        self._surfaces_of = pd.DataFrame()
        self.summary = text(style="font-weight: bold;")
        self.table = Table("Click a row to go to its object, or a heading to sort.")
        self.table.chosen.connect(self._go_to)
        tip = "Save the objects with their classes, to go on here, in PyReconstruct or in IMOD."
        self.save = dock.button("Save objects…", tip, self._save)
        self.export = dock.button(
            "Export table…", "Write all objects' measures, as CSV or xlsx.", self._export
        )
        tip = "Add surface area, apposition area, shapes and deprojected sizes to the table."
        self.areas = dock.button("Add areas", tip, self._measure_surfaces)
        self.caution = text()
        column(
            self.summary, self.table, self.caution, row(self.save, self.areas, self.export), on=self
        )
        dock.listen(self._session.inputs_changed, self.refresh)
        dock.listen(self._session.objects_changed, self.refresh)
        dock.listen(self._session.selection_changed, self._follow_selection)
        self.refresh()

    def refresh(self) -> None:
        objects = self._session.objects
        self.caution.hide()
        if objects is None or objects.tracker.measures is None:
            self.table.show_frame(pd.DataFrame())
            waiting = "Objects are measured once they are read and have a voxel size."
            self.summary.setText(
                "No objects yet." if objects is None else objects.tracker.problem or waiting
            )
            return
        measures, own = (
            objects.tracker.measures,
            objects.table.filter(
                ["target", "shape", "name", "review", "score", "outline", "hidden"]
            ),
        )
        parts = [
            objects.classes,
            own.reindex(measures.index),
            self._current_surfaces(measures),
            measures,
        ]
        table = pd.concat(parts, axis=1)
        self.table.show_frame(table[self.keep(table)])
        self.summary.setText(self._tally(objects, len(self.table.frame)))
        cautions = size_warnings(measures, layers.spacing_or_voxels(objects.layer))
        self.caution.setText(" ".join(cautions))
        self.caution.setVisible(bool(cautions))
        self._follow_selection()

    def _current_surfaces(self, measures: pd.DataFrame) -> pd.DataFrame | None:
        """The areas of the objects that have not changed since they were measured."""
        if self._surfaces is None:
            return None
        same = (self._surfaces_of.reindex(measures.index) == measures).all(axis=1)
        return self._surfaces.reindex(measures.index).where(same)

    def _tally(self, objects: Objects, shown: int) -> str:
        waiting, total = objects.unreviewed, len(objects.classes)
        parts = [f"{n} {name}" for name, n in objects.classes.drop(waiting).value_counts().items()]
        parts += [f"{len(waiting)} unreviewed"] * bool(waiting)
        return (", ".join(parts) or "No objects yet.") + f" ({shown} shown)" * (shown < total)

    def _follow_selection(self) -> None:
        if self._session.objects is not None:
            self.table.select(self._session.objects.selected)

    def _go_to(self, labels: list[int]) -> None:
        self._session.need_objects().select(labels)
        if len(labels) == 1:
            self._session.fly_to_object(labels[0])

    def _measure_surfaces(self) -> None:
        objects = self._session.need_objects()
        runs, spacing = objects.runs, layers.spacing_um(objects.layer)

        def work(progress: Progress) -> tuple[pd.DataFrame, pd.DataFrame]:
            areas = measure_surfaces(
                runs, spacing=spacing, deproject=True, shapes=True, progress=progress
            )
            return areas, measure(runs, spacing=spacing)

        def show(found: tuple[pd.DataFrame, pd.DataFrame]) -> None:
            self._surfaces, self._surfaces_of = found
            self.refresh()

        self._dock.jobs.submit("Measuring areas", work, show)

    def _save(self) -> None:
        layer = self._session.need_objects().layer
        if path := self._dock.ask_save_path("objects.ome.tif", OBJECT_FORMATS):
            work = labels_saver(layer, path, self._session.image)
            self._dock.jobs.submit("Saving", work, lambda _: self._dock.say(f"Saved {path.name}."))

    def _export(self) -> None:
        objects = self._session.need_objects()
        data, spacing = layers.stack_data(objects.layer), layers.spacing_um(objects.layer)
        features, origin_um = objects.table, objects.layer.translate.tolist()
        if not (path := self._dock.ask_save_path("objects.csv", TABLE_FORMATS)):
            return

        def work(progress: Progress) -> tuple[str, ...]:
            runs = scan(data, progress=progress)
            areas = measure_surfaces(
                runs, spacing=spacing, deproject=True, shapes=True, progress=progress
            )
            table = measure(runs, spacing=spacing)
            write_tables(
                path,
                {"objects": with_features(with_origin(table, origin_um).join(areas), features)},
            )
            return table.attrs["warnings"]

        self._dock.jobs.submit("Measuring", work, partial(self._dock.say, f"Wrote {path.name}."))
