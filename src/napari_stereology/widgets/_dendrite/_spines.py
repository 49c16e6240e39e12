"""The table of spines."""

import pandas as pd
from qtpy.QtWidgets import QWidget

from ...io import write_tables
from ...io._tables.write import TABLE_FORMATS
from ...io._tracings.swc import ZYX_UM
from ...study._analyses.spines import spine_table
from .._dock.dock import Dock
from .._parts.controls import column, text
from .._parts.table import Table
from ._tracings import Tracings

_HEADINGS = {
    "length_um": "length",
    "volume_um3": "volume",
    "head_volume_um3": "head",
    "neck_diameter_um": "neck",
    "synapse_area_um2": "synapse",
}


class Spines(QWidget):
    def __init__(self, dock: Dock, tracings: Tracings) -> None:
        super().__init__()
        self._dock, self._tracings, self.found = dock, tracings, pd.DataFrame()
        self.table, self.note = Table("Click a row to go to its spine.", fit_rows=True), text()
        self.export = dock.button(
            "Export spines…", "Write this table, as CSV or xlsx.", self._export
        )
        column(self.note, self.table, self.export, on=self)
        self.table.chosen.connect(lambda rows: dock.guarded(lambda: self._go_to(rows))())
        self._soon = dock.soon(self._measure)
        dock.listen(dock.session.work_changed, self._soon.start)

    def showEvent(self, event: object) -> None:
        self._soon.start()

    def _measure(self) -> None:
        self.export.setEnabled(False)  # The table on show is of the earlier work.
        if self.isVisible():
            self._dock.work_out(
                "Measuring spines", spine_table, self._show, lambda _: self._show(pd.DataFrame())
            )

    def _show(self, table: pd.DataFrame) -> None:
        self.found = table
        shown = table.reindex(columns=list(_HEADINGS)).rename(columns=_HEADINGS)
        if "dendrite" in table and table["dendrite"].nunique() > 1:
            shown["dendrite"] = table["dendrite"]
        self.table.show_frame(shown.rename_axis("#"))
        self.export.setEnabled(len(table) > 0)
        none = "Spines are measured on dendrites that were found with 'From object'."
        units = "In µm and µm³. Synapse areas, in µm², come with Assign under Origins."
        self.note.setText(units if len(table) else none)

    def _go_to(self, rows: list[int]) -> None:
        for row in rows[-1:]:
            place_um = self.found.loc[row, ZYX_UM].to_numpy(float)
            self._dock.session.fly_to(self._tracings.paths, place_um / self._tracings.spacing)

    def _export(self) -> None:
        if path := self._dock.ask_save_path("spines.csv", TABLE_FORMATS):
            write_tables(path, {"spines": self.found})
            self._dock.say(f"Wrote {path.name}.")
