"""One quantity by group: its plot, its tests, and how many animals it needs."""

from dataclasses import replace

import pandas as pd
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from ..._common.errors import StereologyError
from ...study import Pooled
from ...study._plot import comparison_text, draw_groups, effect_text, variation_text
from .._dock.dock import Dock
from .._dock.plot import Plot
from .._files.open_study import OpenStudy
from .._parts.controls import Fold, choice, column, number, refill, row, text, tick
from .._parts.table import Table


class Comparing(QWidget):
    chosen = Signal()

    def __init__(self, dock: Dock, open_study: OpenStudy) -> None:
        super().__init__()
        self._open, self._pooled = open_study, list[Pooled]()
        self.quantity, self.factor = choice("The result to compare."), choice("A second factor.")
        tip = "An animal's name in two groups is one animal, as for two layers. Tests are paired."
        self.paired = tick("Same animals in each group", tip)
        tip = "Dots are samples, rings are animals, and bars are means with 95% intervals."
        self.plot = Plot(dock, tip, lambda _: None)
        self.groups = Table(
            "The mean of each group's animals, with its 95% interval.", fit_rows=True
        )
        self.details, self.variation = text(), text()
        tip = "The difference to find, as a share of the first group. A loss is negative."
        self.difference = number(tip, -20, low=-99, high=1000, decimals=0, unit="%")
        tip = "Animals in each group that find it 8 times in 10, by the stacks from each animal."
        self.needed = Table(tip, fit_rows=True)
        self.planning = Fold(
            "How many animals?", self.variation, row("Difference", self.difference), self.needed
        )
        top = row("Compare", self.quantity, self.factor)
        top.layout().setStretch(1, 2)
        column(top, self.plot, self.groups, self.details, self.paired, self.planning, on=self)
        for signal in (
            self.quantity.activated,
            self.factor.activated,
            self.difference.valueChanged,
        ):
            signal.connect(dock.guarded(self._draw))
        self.planning.header.clicked.connect(dock.guarded(self._draw))
        self.quantity.activated.connect(self.chosen)
        self.paired.clicked.connect(dock.guarded(self._set_paired))
        self.hide()

    def show_pooled(self, pooled: Pooled | None) -> None:
        self._pooled = [pooled] if pooled is not None and pooled.quantities else []
        self.setVisible(bool(self._pooled))
        for own in self._pooled:
            refill(self.quantity, ((n, n) for n in own.quantities), self.quantity.currentData())
            factors = [*((f"by {name}", name) for name in own.factors), ("overall", "")]
            refill(
                self.factor, factors, self.factor.currentData() if self.factor.count() > 1 else None
            )
            self.factor.setVisible(bool(own.factors))
            self.paired.setChecked(own.paired)
            self._draw()

    def _set_paired(self) -> None:
        self._open.edit(replace(self._open.study, paired=self.paired.isChecked()))

    def _draw(self) -> None:
        name, factor = self.quantity.currentData(), self.factor.currentData()
        own = self._pooled[0].only(name)
        draw_groups(self.plot.cleared()[0], own, name, factor)
        self.plot.restyle()
        means = own.levels[own.levels["factor"] == factor] if factor else own.groups
        means = means.filter(["group", "level", "animals", "mean", "low", "high"])
        self.groups.show_frame(means.rename(columns={"level": factor, "low": "from", "high": "to"}))
        findings = self._open.sample.reported.values()
        alone = [n.summary for n in findings if any(m.quantity == name for m in n.measures)]
        self.details.setText(
            "\n".join(comparison_text(own, name) + effect_text(own.effects) or alone)
        )
        if self.variation.isVisible():
            self._plan(own, name)

    def _plan(self, pooled: Pooled, name: str) -> None:
        try:
            found = pooled.variation(name)
        except StereologyError as error:
            self.variation.setText(str(error))
            return self.needed.show_frame(pd.DataFrame())
        self.variation.setText(variation_text(found.animals, found.stacks, found.counting))
        self.needed.show_frame(found.needed(self.difference.value() / 100).round(2))
