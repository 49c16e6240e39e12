"""The Weights tab: their distribution, what the threshold does, and sizes from EM."""

from functools import partial

import numpy as np

from ...boutons import Related, _check_plots, _plots
from ...io._results.boutons import read_sizes, write_sizes_form
from ...io._tables.write import TABLE_FORMATS
from ...study._analyses import bouton_figures as figures
from ...study._analyses.bouton_findings import related_words
from ...study._analyses.boutons import Surveyed, with_sizes
from .._dock.dock import Dock
from .._dock.plot import Plot
from .._parts.controls import choice, refill, row
from ._page import Page
from ._results import Results

_DISTRIBUTION, _THRESHOLD, _EM = "Distribution", "Results by threshold", "Against sizes from EM"


class Weights(Page):
    def __init__(self, dock: Dock, results: Results) -> None:
        super().__init__(dock, results, "No boutons yet")
        self.view = choice("What is plotted.", (_DISTRIBUTION, _THRESHOLD, _EM))
        self.size = choice("The column of the table to plot.")
        for box in (self.view, self.size):
            box.activated.connect(dock.guarded(self.refresh))
        tip = "Write this time point's boutons, with empty columns for their sizes in EM."
        self.form = dock.button("Blank table…", tip, self._write_form)
        tip = "Read sizes from EM, at places in the stack of this time point."
        self.load = dock.button("Load sizes…", tip, self._load)
        self._buttons = row(self.form, self.load)
        self._plots = [Plot(dock, "", lambda _: None, rows=n, height=40 + 110 * n) for n in (1, 2)]
        self.lay_out(self.size, *self._plots, above=(self.view, self._buttons))

    def refresh(self) -> None:
        self._buttons.setVisible(self.view.currentData() == _EM)
        super().refresh()

    def show_result(self, result: Surveyed) -> tuple[str, str] | str:
        view, survey = self.view.currentData(), result.survey
        plot, other = self._plots[:: -1 if view == _THRESHOLD and survey.times > 1 else 1]
        other.hide()
        self.size.hide()
        if view == _THRESHOLD:
            _plots.draw_thresholds(plot.cleared(), result.by_threshold, survey.threshold)
            words = "A sound conclusion holds for any weight from which a peak is a bouton."
        elif view == _DISTRIBUTION:
            _plots.draw_weights(plot.cleared()[0], survey, self._results.time)
            words = self._distribution_words(result)
        elif isinstance(related := result.related, str):
            return related
        else:
            sizes = related.fits.index
            refill(self.size, zip(sizes, sizes, strict=True), self.size.currentData())
            self.size.setVisible(len(sizes) > 1)
            _check_plots.draw_related(plot.cleared()[0], related, self.size.currentData())
            words = " ".join([related_words(related, self.size.currentData()), *related.warnings])
        plot.restyle()
        return "", words

    def _distribution_words(self, result: Surveyed) -> str:
        survey, time = result.survey, self._results.time
        weights = survey.weights[survey.detected[:, time], time]
        heavy = weights[weights > survey.threshold]
        median = f", with a median weight of {np.median(heavy):.3g}" if len(heavy) else ""
        return (
            f"Of {len(weights)} peaks at time {time}, {len(heavy)} are over the threshold{median}."
        )

    def drawing(self, result: Surveyed) -> figures.Drawing | None:
        if self.view.currentData() == _THRESHOLD:
            return figures.thresholds_drawing(result)
        if self.view.currentData() == _DISTRIBUTION:
            return figures.single(_plots.draw_weights, result.survey, self._results.time)
        if not isinstance(result.related, Related):
            return None
        return figures.single(_check_plots.draw_related, result.related, self.size.currentData())

    def _write_form(self) -> None:
        write = partial(
            write_sizes_form, survey=self._results.need().survey, time=self._results.time
        )
        self.save("sizes.csv", TABLE_FORMATS, write)

    def _load(self) -> None:
        timeline = self._results.need().timeline
        if path := self._dock.ask_open_path(
            "Tables (*.csv *.tsv *.txt *.xlsx *.xls);;All files (*)"
        ):
            table = read_sizes(path)
            plan = with_sizes(self._editor.plan, timeline, self._results.time, table)
            self._editor.change("loading sizes", sizes=plan.sizes, sizes_at=plan.sizes_at)
            time = timeline.frames.index(plan.sizes_at)
            self._dock.say(f"Loaded {path.name}, for time {time}.", table.attrs["warnings"])
