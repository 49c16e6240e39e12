"""The Turnover and Noise tabs."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QComboBox

from ..._common.errors import StereologyError
from ...boutons import Noise, _plots
from ...boutons._chances import EVENTS
from ...boutons._turnover import CERTAINTY
from ...io._tracings.swc import ZYX_UM
from ...study._analyses import bouton_figures as figures
from ...study._analyses import turnover
from ...study._analyses.boutons import Surveyed
from ...study._work.tracings import Axons
from .._dock.dock import Dock
from .._dock.plot import Plot
from .._parts.controls import WARNING_STYLE, Fold, choice, refill, row, show_warnings, text
from .._parts.table import Table
from ._page import Page
from ._results import Results


def _list_times(boxes: tuple[QComboBox, ...], results: Results, chosen: Any) -> None:
    times = len(results.series.stacks) if results.series else 1
    for box, time in zip(boxes, chosen, strict=True):
        options = ((f"Time {n}", n) for n in range(times))
        refill(box, options, min(time, times - 1) % times)
        box.parent().setVisible(times > 1)


class Turnover(Page):
    def __init__(self, dock: Dock, results: Results) -> None:
        super().__init__(dock, results, "No turnover yet")
        self.before, self.after = choice("The earlier time point."), choice("The later time point.")
        for name, box in (("before", self.before), ("after", self.after)):
            box.activated.connect(dock.guarded(partial(self._set, name, box)))
        self.table = Table(
            "Events more than 95% certain, as a percentage of the earlier boutons, with the 95% "
            "interval. Shuffled and noise are the percentages that chance would give.",
            fit_rows=True,
        )
        self.table.horizontalHeader().setStretchLastSection(False)
        self.chance, self.doubt = text(), text(style=WARNING_STYLE)
        self.plot = Plot(
            dock, "Each rate with its interval and chance levels.", lambda _: None, height=115
        )
        self.events = Table("Each site that changed. Click one to go there.", fit_rows=True)
        self.events.chosen.connect(lambda rows: dock.guarded(partial(self._go_to, rows))())
        self.fold = Fold("Sites that changed", self.events)
        above = (row("From", self.before, "to", self.after),)
        self.lay_out(self.table, self.chance, self.plot, self.fold, self.doubt, above=above)

    def _set(self, name: str, box: QComboBox) -> None:
        self._editor.change("the choice of time points", **{name: box.currentData()})

    def refresh(self) -> None:
        plan = self._editor.plan
        _list_times((self.before, self.after), self._results, (plan.before, plan.after))
        super().refresh()

    def show_result(self, result: Surveyed) -> tuple[str, str] | str:
        if isinstance(rates := result.rates, str):
            return rates
        percent = (100 * rates).round(1)
        shown = {"n": rates["called"], "%": percent["rate"]}
        shown["interval"] = [f"{n.low:.1f}–{n.high:.1f}" for n in percent.itertuples()]
        self.table.show_frame(pd.DataFrame(shown).join(percent[["shuffled", "noise"]]))
        self.chance.setText(turnover.chance_words(result))
        show_warnings(self.doubt, [turnover.alpha_words(result)])
        _plots.draw_rates(self.plot.cleared()[0], rates)
        self.plot.restyle()
        sites = result.survey.changes(result.before, result.after)
        chances = sites[list(EVENTS)]
        listed = sites[["axon", "weight_before", "weight_after"]].round(1)
        listed = listed.set_axis(["axon", "from", "to"], axis=1)
        listed = listed.assign(
            event=chances.idxmax(axis=1), probability=chances.max(axis=1).round(3)
        )
        self.events.show_frame(listed[listed["probability"] > CERTAINTY])
        return turnover.turnover_words(result, rates)

    def drawing(self, result: Surveyed) -> figures.Drawing | None:
        return (
            None
            if isinstance(result.rates, str)
            else figures.single(_plots.draw_rates, result.rates)
        )

    def _go_to(self, rows: list[int]) -> None:
        result = self._results.need()
        for n in rows[:1]:
            pair = result.boutons.iloc[
                [n * result.survey.times + t for t in (result.before, result.after)]
            ]
            site = pair.loc[pair["weight"].idxmax()]
            self._results.choose(site["axon"])
            point_um = site[ZYX_UM].to_numpy(float)
            self._results.need_series().fly_to(self._dock.viewer, site["time"], point_um)


class Repeats(Page):
    def __init__(self, dock: Dock, results: Results) -> None:
        super().__init__(dock, results, "No estimate yet")
        self.first, self.last = choice("The first of the repeats."), choice("The last of them.")
        tip = "Measure how much weights differ when nothing has changed."
        self.estimate = dock.button("Estimate", tip, self._estimate)
        tip = "Use this α for the probabilities, and these weights for the shuffled chance level."
        self.use = dock.button("Use for this series", tip, self._use, main=True)
        self.borrow = choice("Take α and the shuffled chance level from another open series.")
        self.borrow.activated.connect(dock.guarded(self._borrow))
        tip = "Precision: peaks of a repeat that the first stack has too. Recall: the reverse."
        self.view, self.verdict = choice("What is plotted.", list(figures.NOISE_PLOTS)), text()
        self.view.activated.connect(dock.guarded(self.refresh))
        self.plot = Plot(dock, "", lambda _: None, height=140)
        self.table = Table(tip, fit_rows=True)
        above = (row(self.first, "to", self.last, self.estimate), self.borrow)
        fold = Fold("Agreement as a table", self.table)
        self.lay_out(self.use, self.view, self.verdict, self.plot, fold, above=above)

    def _lenders(self) -> dict[str, Axons]:
        return {name: plan for name, plan in self._editor.others if plan.control is not None}

    def refresh(self) -> None:
        found = self._results.result and self._results.result.repeats
        ends = (found.start, found.stop - 1) if found else self._editor.plan.repeats or (0, 1)
        _list_times((self.first, self.last), self._results, ends)
        names = [(f"Those of {name}", name) for name in self._lenders()]
        refill(self.borrow, [("Use the repeats of another series…", None), *names])
        self.borrow.setVisible(bool(names))
        super().refresh()

    def show_result(self, result: Surveyed) -> tuple[str, str] | str:
        if result.survey.times < 2:
            return "This needs repeated stacks of the same axons. Add them under Time points."
        if isinstance(noise := result.noise, str):
            return noise
        figures.NOISE_PLOTS[view := self.view.currentData()](self.plot.cleared()[0], noise)
        show_warnings(self.verdict, [turnover.noise_words(noise).get(view, "")])
        self.plot.restyle()
        self.table.show_frame(noise.agreement.round(2))
        low, high = noise.interval
        words = f"95% interval {low:.2g} to {high:.2g}. In use: {result.survey.alpha:.3g}."
        return f"α = {noise.alpha:.3g}", " ".join([words, *noise.warnings])

    def drawing(self, result: Surveyed) -> figures.Drawing | None:
        if not isinstance(result.noise, Noise):
            return None
        return figures.noise_drawings(result.noise)[self.view.currentData()]

    def _estimate(self) -> None:
        self._results.need()
        if self.first.currentData() == self.last.currentData():
            raise StereologyError("Choose two different time points.")
        times = (self.first.currentData(), self.last.currentData())
        self._editor.change("the choice of repeats", repeats=times)

    def _use(self) -> None:
        result = self._results.need()
        if isinstance(result.noise, Noise) and result.repeats:
            control = result.survey.weights[:, result.repeats]
            self._take(result.noise.alpha, control)

    def _take(self, alpha: float, control: np.ndarray | None) -> None:
        settings = replace(self._editor.plan.settings, alpha=alpha)
        self._editor.change("a new α", settings=settings, control=control)

    def _borrow(self) -> None:
        if (plan := self._lenders().get(name := self.borrow.currentData())) is not None:
            self._take(plan.settings.alpha, plan.control)
            self._dock.say(f"Now using α = {plan.settings.alpha:.3g}, from {name}.")
