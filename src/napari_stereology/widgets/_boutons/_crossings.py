"""The stretches that are proposed for exclusion, for the user to decide on."""

from functools import partial

import pandas as pd
from qtpy.QtWidgets import QWidget

from ...study._analyses.boutons import Surveyed
from .._dock.dock import Dock
from .._parts.controls import column, row, text
from .._parts.table import Table
from ._edits import Edits
from ._results import Results


class Crossings(QWidget):
    def __init__(self, dock: Dock, results: Results) -> None:
        super().__init__()
        self._dock, self._results = dock, results
        self._proposed: list[tuple[str, float, float, str]] = []
        self._chosen: list[int] = []
        self.table = Table("Violet on the image and the plot. Click one to see it.", fit_rows=True)
        self.table.chosen.connect(lambda rows: dock.guarded(partial(self._choose, rows))())
        tip = "Leave these stretches out at all times."
        self.exclude = dock.button("Exclude all", tip, partial(self._decide, True))
        tip = "Count these stretches, and propose them no more."
        self.keep = dock.button("Keep all", tip, partial(self._decide, False))
        words = text("Other axons seem to touch the violet stretches.")
        column(words, row(self.exclude, self.keep), self.table, on=self)

    def show_result(self, result: Surveyed) -> None:
        proposed = [(name, *n) for name, own in result.survey.axons.items() for n in own.proposed]
        if proposed != self._proposed:
            self._proposed = proposed
            table = pd.DataFrame(proposed, columns=["axon", "from_um", "to_um", "like a"])
            self.table.show_frame(table.round(1))
            self.table.select([])
            self._choose([])
        self.setVisible(bool(proposed))

    def _choose(self, rows: list[int]) -> None:
        self._chosen = rows
        for button, verb in ((self.exclude, "Exclude"), (self.keep, "Keep")):
            button.setText(f"{verb} {'the chosen' if rows else 'all'}")
        for name, start_um, stop_um, _ in (self._proposed[n] for n in rows[:1]):
            self._results.choose(name)
            point_um = (
                self._results.need_axon().axons[0].profile.points_at((start_um + stop_um) / 2)
            )
            self._results.need_series().fly_to(self._dock.viewer, 0, point_um)

    def _decide(self, excludes: bool) -> None:
        result = self._results.need()
        chosen = [self._proposed[n] for n in self._chosen] or self._proposed
        with self._dock.session.history.step("a decision on crossings"):
            for name, start_um, stop_um, _ in chosen:
                edits = Edits(self._results.editor, result, name)
                edits.exclude(start_um, stop_um) if excludes else edits.keep(
                    (start_um + stop_um) / 2
                )
        self._dock.say("Done. U takes it back.")
