"""The options of each analysis."""

from collections.abc import Callable

import pandas as pd
from qtpy.QtWidgets import QWidget

from ...io._results.patterns import column_unit
from ...spatial._functions import CORRECTION_NAMES, CORRECTIONS
from ...study._analyses.points import replicates, stack_of
from .._dock.dock import Dock
from .._parts.controls import Fold, Tabs, column, row
from .._parts.table import Table
from ._choice import Choice
from ._inputs import classes_in, columns_of

#: The main button of each tab, and its tooltip.
_RUNS = {
    "Test": ("Test", "Compare the points with simulations of the model, at all distances at once."),
    "Curves": ("Plot", "Plot the function beside that of random points."),
    "Nearest": ("Measure", "Find each point's nearest neighbour, and the edge-corrected mean."),
    "Sizes": ("Fit", "Fit log-normal, gamma and Weibull distributions to the diameters."),
    "Classes": ("Compare", "Test whether the classes are intermingled at random."),
    "Samples": ("Pool", "Analyse the listed samples together. Each keeps its own box and mask."),
}


class Analyses(Tabs):
    def __init__(
        self, dock: Dock, choice: Choice, actions: dict[str, Callable[[], object]]
    ) -> None:
        """``actions`` has what the buttons "run", "lines" and "spheres" do."""
        self._dock, self._session, self._choice = dock, dock.session, choice
        self.form = form = choice.form
        self.run = {
            tab: dock.button(*words, actions["run"], main=True) for tab, words in _RUNS.items()
        }
        tip = "Show one simulation of the model in the viewer."
        self.spheres = dock.button("Show a simulation", tip, actions["spheres"])
        tip = "Join each point to its nearest neighbour in the viewer, unless the border is nearer."
        self.lines = dock.button("Show lines", tip, actions["lines"])
        diameters = row("Diameter", form["diameter_column"], form["diameter_unit"])
        diameters.layout().setStretch(1, 3)
        self._pair = row("From", form["first"], "to", form["second"])
        model = row("Model", form["null"]), row("Function", form["tested"])
        curve = row("Function", form["function"]), row("Edges", form["correction"])
        classes = row("Column", form["class_column"]), row("Compare", form["comparison"])
        super().__init__(
            {
                "Test": column(*model, row(self.run["Test"], self.spheres)),
                "Curves": column(*curve, self.run["Curves"]),
                "Nearest": row(self.run["Nearest"], self.lines),
                "Sizes": column(diameters, self.run["Sizes"]),
                "Classes": column(*classes, self._pair, self.run["Classes"]),
                "Samples": self._samples_page(),
            },
            rare=("Sizes", "Classes", "Samples"),
        )
        self.options = Fold(
            "More options",
            row("Up to", form["r_max_um"]),
            row("Rounds", form["simulations"], "Seed", form["seed"]),
            row("Test", form["test"]),
            row("Spheres", form["sizes"]),
            row("No room", form["rule"]),
        )

    @property
    def title(self) -> str:
        return self.tabText(self.currentIndex())

    def _samples_page(self) -> QWidget:
        tip = "Put the chosen layer in the list of samples, or take it out."
        self.add = self._dock.button("Add", tip, self._toggle_sample)
        self.samples = Table("The samples. Click one to choose its layer.", fit_rows=True)
        self.samples.chosen.connect(self._sample_chosen)
        top = row("Group", self.form["group"], "Animal", self.form["animal"], self.add)
        pooling = row("Pool", self.form["pooling"], self.form["pooled"])
        return column(top, self.samples, pooling, self.run["Samples"])

    def refresh(self, table: pd.DataFrame) -> None:
        form, settings = self.form, self.form.value
        named = [(f"{CORRECTION_NAMES[n]} correction", n) for n in CORRECTIONS[settings.function]]
        form.offer("correction", [(words[0].upper() + words[1:], n) for words, n in named])
        form.offer("diameter_column", columns_of(table.select_dtypes("number")))
        title = settings.diameter_column
        form["diameter_unit"].setVisible(bool(title) and column_unit(title or "") is None)
        names = [(name, name) for name in classes_in(table, settings.class_column)]
        form.offer("first", [("rarest", ""), *names])
        form.offer("second", [("commonest", ""), *names])
        self._pair.setVisible(settings.comparison != "neighbours")
        form["tested"].setEnabled(settings.test == "test")
        form["pooled"].setVisible(settings.pooling == "curves")
        self.add.setText("Remove" if settings.is_replicate else "Add")
        members = replicates(self._session.work())
        rows = [(n.name, n.notes.spatial.group, n.notes.spatial.animal) for n in members]
        ids = [layer.id for layer in members]
        self.samples.show_frame(pd.DataFrame(rows, ids, ["sample", "group", "animal"]))

    def _toggle_sample(self) -> None:
        points = self._choice.points()
        is_added = not points.settings.is_replicate
        # The next sample will bring another stack, and this one must keep its own brick.
        stack = stack_of(points.work, points.layer)
        self._choice.set(is_replicate=is_added, stack=stack.id if stack and is_added else "")

    def _sample_chosen(self, ids: list[str]) -> None:
        if ids:
            self._choice.choose(self._session.showing(ids[-1]))
