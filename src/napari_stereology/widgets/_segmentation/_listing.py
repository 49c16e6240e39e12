"""The table of objects."""

import pandas as pd
from qtpy.QtWidgets import QWidget

from ..._arrays import Progress
from ...io._csv import write_csv
from ...objects import measure
from .._model import layers
from .._model.saving import labels_saver
from .._parts.controls import column, row, text
from .._parts.dock import Dock
from .._parts.table import Table


class Listing(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self._dock, self._session = dock, dock.session
        self.summary = text(style="font-weight: bold;")
        self.table = Table("Click a row to go to its object, or a heading to sort.")
        self.table.chosen.connect(self._go_to)
        tip = "Save the objects with their classes and voxel size, to go on later."
        self.save = dock.button("Save objects…", tip, self._save)
        self.export = dock.button("Export table…", "Write all measures as CSV.", self._export)
        column(self.summary, self.table, row(self.save, self.export), on=self)
        dock.listen(self._session.inputs_changed, self._refresh)
        dock.listen(self._session.objects_changed, self._refresh)
        dock.listen(self._session.selection_changed, self._follow_selection)
        self._refresh()

    def _refresh(self) -> None:
        objects = self._session.objects
        if objects is None or objects.tracker.measures is None:
            self.table.show_frame(pd.DataFrame())
            waiting = "Objects are measured once they are read and have a voxel size."
            self.summary.setText(
                "No objects yet." if objects is None else objects.tracker.problem or waiting
            )
            return
        classes = objects.classes
        self.table.show_frame(pd.concat([classes, objects.tracker.measures], axis=1))
        tally = ", ".join(f"{n} {name}" for name, n in classes.value_counts().items())
        self.summary.setText(tally or "No objects yet.")
        self._follow_selection()

    def _follow_selection(self) -> None:
        if self._session.objects is not None:
            self.table.select(self._session.objects.selected)

    def _go_to(self, labels: list[int]) -> None:
        self._session.need_objects().select(labels)
        if len(labels) == 1:
            self._session.fly_to_object(labels[0])

    def _save(self) -> None:
        layer = self._session.need_objects().layer
        if path := self._dock.ask_save_path("objects.ome.tif", "OME-TIFF (*.ome.tif)"):
            work = labels_saver(layer, path)
            self._dock.jobs.submit("Saving", work, lambda _: self._dock.say(f"Saved {path.name}."))

    def _export(self) -> None:
        objects = self._session.need_objects()
        data, spacing = layers.stack_data(objects.layer), layers.spacing_um(objects.layer)
        features = objects.table
        if not (path := self._dock.ask_save_path("objects.csv", "CSV (*.csv)")):
            return

        def work(progress: Progress) -> None:
            table = measure(data, spacing=spacing, progress=progress)
            own = features.drop(columns=table.columns, errors="ignore").reindex(table.index)
            write_csv(path, pd.concat([own, table], axis=1).reset_index())

        self._dock.jobs.submit("Measuring", work, lambda _: self._dock.say(f"Wrote {path.name}."))
