"""The Days tab: when the stacks were taken, and the changes against time."""

from qtpy.QtWidgets import QLineEdit

from ...boutons import _plots
from ...boutons._days import as_days, split_days
from ...study._analyses import bouton_figures as figures
from ...study._analyses import turnover
from ...study._analyses.boutons import Surveyed
from .._dock.dock import Dock
from .._dock.plot import Plot
from .._parts.controls import WARNING_STYLE, choice, row, show_warnings, tamed, text
from .._parts.table import Table
from ._page import Page
from ._results import Results


class Days(Page):
    def __init__(self, dock: Dock, results: Results) -> None:
        super().__init__(dock, results, "No rate per day yet")
        tip = (
            "The day or date (year-month-day) of each time point. Clear it to take the files' own."
        )
        self.days = tamed(QLineEdit(placeholderText="0, 4, 8 or 2025-03-31, …"), tip)
        self.days.editingFinished.connect(dock.guarded(self._set_days))
        self.table = Table("Each rate per day, with its 95% interval.", fit_rows=True)
        self.view = choice("What is plotted.", (turnover.BY_DAY, turnover.SURVIVAL))
        self.view.activated.connect(dock.guarded(self.refresh))
        tip = "With 95% intervals. Dashes are the changes that noise alone gives."
        self.plot = Plot(dock, tip, lambda _: None, height=150)
        self.doubt = text(style=WARNING_STYLE)
        self.lay_out(self.table, self.view, self.plot, self.doubt, above=(row("Days", self.days),))

    def _set_days(self) -> None:
        if not self.days.isModified():
            return
        frames, typed = self._results.need_series().timeline.frames, split_days(self.days.text())
        if typed:
            as_days(typed, len(frames))
        # Stacks that have left the series may come back.
        days = {own: day for own, day in self._editor.plan.days.items() if own not in frames}
        self.days.setModified(False)
        self._dock.say("")
        self._editor.change("the days", days=days | dict(zip(frames, typed, strict=False)))

    def refresh(self) -> None:
        times = series.timeline.times(self._editor.plan) if (series := self._results.series) else []
        self.days.parent().setVisible(len(times) > 1)
        if not (self.days.isModified() and self.days.hasFocus()):
            self.days.setText(", ".join(own or "?" for own in times) if any(times) else "")
            self.days.setCursorPosition(0)
        super().refresh()

    def show_result(self, result: Surveyed) -> tuple[str, str] | str:
        if result.survey.times < 2:
            return "This needs stacks of several days. Add them under Time points."
        if isinstance(over := result.over_days, str):
            return over
        shown = over.daily[["rate", "low", "high"]] * 100
        shown = shown.set_axis(["a day", "from", "to"], axis=1).map(lambda n: float(f"{n:.3g}"))
        names = (n.replace("per µm", "/100 µm") if "µm" in n else f"{n}, %" for n in shown.index)
        self.table.show_frame(shown.set_axis(list(names)).rename_axis("event"))
        if self.view.currentData() == turnover.BY_DAY:
            _plots.draw_by_day(self.plot.cleared()[0], over.changes)
        else:
            _plots.draw_survival(self.plot.cleared()[0], over.survival)
        self.plot.restyle()
        show_warnings(self.doubt, [turnover.alpha_words(result)])
        return turnover.daily_words(over.daily)

    def drawing(self, result: Surveyed) -> figures.Drawing | None:
        if isinstance(over := result.over_days, str):
            return None
        if self.view.currentData() == turnover.BY_DAY:
            return figures.by_day_drawing(over.changes)
        return figures.single(_plots.draw_survival, over.survival)
