"""The Boutons dock: trace axons, weigh their boutons, and follow them over time."""

from functools import partial

from napari import Viewer

from ..._common.errors import StereologyError, first_few
from ..._common.figures import figure_file
from ...boutons import Noise
from ...io._results.boutons import write_boutons
from ...io._results.figures import FIGURE_FORMATS, write_figure
from ...io._tables.write import TABLE_FORMATS
from ...study._analyses.boutons import Surveyed, exported_tables
from ...study._steps import BOUTONS
from .._dock.dock import Dock
from .._parts.controls import WARNING_STYLE, Tabs, row, show_warnings, text
from ._boutons import Boutons
from ._changes import Repeats, Turnover
from ._days import Days
from ._matching import Matching
from ._options import Options
from ._results import Results
from ._source import Source
from ._tools import Tools
from ._tracing import Tracing
from ._weights import Weights

_MOST_WARNINGS = 4


class BoutonsDock(Dock):
    short_name = "Boutons"
    route = BOUTONS

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.results = results = Results(self)
        self.tools = tools = Tools(self, results)
        self.source, self.tracing = Source(self, results), Tracing(self, results, tools)
        self.boutons, self.matching = Boutons(self, results, tools), Matching(self, results, tools)
        self.turnover, self.repeats = Turnover(self, results), Repeats(self, results)
        self.days, self.weights = Days(self, results), Weights(self, results)
        self.options = Options(self, results)
        self.tabs = Tabs(
            {
                "Boutons": self.boutons,
                "Match": self.matching,
                "Turnover": self.turnover,
                "Days": self.days,
                "Noise": self.repeats,
                "Weights": self.weights,
            },
            rare=("Noise", "Weights"),
        )
        self.warnings = text(style=WARNING_STYLE)
        tip = "Write the densities, rates, settings, profiles and every bouton."
        self.export = self.button("Export…", tip, self._export, main=True)
        self.export_figure = self.button(
            "Export figure…", "Save this tab's plot.", self._export_figure
        )
        exports = row(self.export, self.export_figure)
        self.lay_out(self.source, self.tracing, self.tabs, self.warnings, self.options, exports)
        self.tabs.currentChanged.connect(self.guarded(tools.put_down))
        for signal in (self.tabs.currentChanged, results.changed, results.view_changed):
            signal.connect(self.guarded(self._refresh))

    @property
    def result(self) -> Surveyed | None:
        """What is on show, if anything."""
        return self.results.result

    def _refresh(self) -> None:
        self.tabs.page.refresh()
        warnings = list(self.result.survey.warnings) if self.result else []
        if (more := len(warnings) - _MOST_WARNINGS) > 0:
            warnings[_MOST_WARNINGS:] = [f"The export lists {more} more warnings."]
        show_warnings(self.warnings, warnings)

    def _export(self) -> None:
        result, series = self.results.need(), self.results.need_series()
        plan, names = result.plan, [layer.name for layer in series.layers]
        write = partial(
            write_boutons,
            survey=result.survey,
            spacing=result.timeline.spacing,
            before=result.before,
            after=result.after,
            repeats=plan.control,
            noise=result.noise if isinstance(result.noise, Noise) else None,
            seed=plan.settings.seed,
            shrinkage=result.shrinkage,
            more=exported_tables(result),
            settings={
                "stacks": first_few(names, len(names)),
                "channel": series.channel + 1,
                "offset": plan.settings.offset_in_use,
                "weight": plan.settings.weight,
                "shuffled": "this series" if plan.control is None else "repeats",
            },
        )
        self.tabs.page.save("boutons.csv", TABLE_FORMATS, write)

    def _export_figure(self) -> None:
        if (drawing := self.tabs.page.drawing(self.results.need())) is None:
            raise StereologyError("This tab has no plot yet.")
        write = partial(write_figure, render=partial(figure_file, drawing[0], size_in=drawing[1]))
        self.tabs.page.save("boutons.pdf", FIGURE_FORMATS, write)
