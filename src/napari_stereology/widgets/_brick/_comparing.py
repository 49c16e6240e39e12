"""All estimators in one table, the count per section, and ratios."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels
from qtpy.QtWidgets import QWidget

from ..._blocks.arrays import Progress
from ..._common.errors import StereologyError
from ...counting import (
    Comparison,
    Count,
    Quantity,
    mean_volume,
    per_surface,
    ratio,
    surface_density,
)
from ...study._analyses.count import compared, counted_runs
from ...study._work import layers as held
from .._bridge import layers
from .._dock.dock import Dock
from .._dock.inputs import LayerChoice
from .._dock.plot import BLUE, ORANGE, Plot
from .._parts.controls import Fold, choice, column, refill, row, text
from .._parts.table import Table
from ._readout import Readout

_SHORT = {"fractional_sections": "by sections", "frame": "frame, per µm²"}


class Comparing(QWidget):
    def __init__(self, dock: Dock, readout: Readout) -> None:
        super().__init__()
        self._dock, self._session, self._readout = dock, dock.session, readout
        tip = "Per µm³, with 95% intervals. The 2D frame counts profiles, and so is biased."
        self.table = Table(tip, fit_rows=True)
        tip = "Blue: disector. Orange: fractional, by sections. Click to go to a section."
        self.plot = Plot(dock, tip, self._go_to, height=120)
        self.of, self.to = choice("A class."), choice("The class to compare it with.")
        self.surface = LayerChoice(
            dock, Labels, "Labels whose surface to measure, such as dendrites."
        )
        self.measure = dock.button(
            "Measure", "Surface per volume, and objects per surface.", self._surface
        )
        self._measured: tuple[Count, held.Labels, Quantity] | None = None
        self.ratios, self.surfaces = text(), text()
        self.fold = Fold(
            "Ratios, mean volume and surfaces",
            row("Class", self.of, "to", self.to),
            self.ratios,
            row("Surface of", self.surface, self.measure),
            self.surfaces,
        )
        column(self.table, self.plot, self.fold, on=self)
        for box in (self.of, self.to):
            box.activated.connect(dock.guarded(self._derive))
        readout.changed.connect(dock.guarded(self._count_changed))

    def _count_changed(self) -> None:
        result = self._readout.result
        self.table.show_frame(pd.DataFrame())
        self.plot.hide()
        self._dock.jobs.cancel("Comparing")
        if result is not None:
            for box in (self.of, self.to):
                refill(
                    box,
                    [("all", None), *((n, n) for n in result.by_class.index)],
                    box.currentData(),
                )
        self._derive()
        if self.isVisible() and self._has_objects:
            self._dock.work_out("Comparing", compared, self._show, self._dock.complain)

    @property
    def _has_objects(self) -> bool:
        return self._readout.counted is not None and not self._readout.counted.is_of_marks

    def _show(self, found: Comparison) -> None:
        table = found.table.drop(columns="unit").rename(
            index=_SHORT, columns={"low": "from", "high": "to"}
        )
        self.table.show_frame(table)
        (axes,), sections = self.plot.cleared(), found.by_section
        bars = axes.bar(sections.index, sections["disector"], color=BLUE, label="disector")
        lines = axes.plot(sections["fractional_sections"], color=ORANGE, label="fractional")
        axes.set(
            xlabel="section", ylabel="count", ylim=(0, 1.35 * max(sections["disector"].max(), 1))
        )
        axes.legend(
            handles=[*lines, bars],
            fontsize=7,
            ncols=2,
            frameon=False,
            labelcolor=[ORANGE, BLUE],
            loc="upper right",
            borderpad=0,
        )
        self.plot.restyle()
        self._readout.extras |= {
            f"{name}_density": value for name, value in found.table["density"].items()
        }

    def _go_to(self, position: float) -> None:
        stack = self._session.stack
        last = layers.stack_data(stack).shape[0] - 1
        self._session.go_to_section(stack, int(np.clip(round(position), 0, last)))

    def _derive(self) -> None:
        result, of, to = self._readout.result, self.of.currentData(), self.to.currentData()
        self.surfaces.clear()
        self.ratios.clear()
        if result is None or not self.isVisible():
            return
        if self._measured is not None and self._still_holds(*self._measured[:2]):
            _, labels, surface = self._measured
            lines = [self._noted(f"Surface of {labels.name}", surface)]
            per_area = per_surface(result, surface, of=of)
            lines.append(self._noted(f"Objects ({of or 'all'}) per surface", per_area))
            self.surfaces.setText("\n".join(lines))
        asked: dict[str, Any] = {}
        if of is not None and of != to:
            asked[f"{of} to {to or 'all'}"] = lambda: ratio(result, of, to)
        if self._has_objects:
            asked[f"Mean volume of {of or 'all'}"] = lambda: mean_volume(
                result, self._session.need_objects().runs, of=of
            )
        lines = []
        for name, quantity in asked.items():
            try:
                lines.append(self._noted(name, quantity()))
            except StereologyError as error:
                lines.append(str(error))
        self.ratios.setText("\n".join(lines))

    def _still_holds(self, count: Count, measured: held.Labels) -> bool:
        """The surface may be of other labels than the count, and those change on their own."""
        now = self._session.work().find(held.Labels, measured.id)
        if now is None or count is not self._readout.result:
            return False
        return now.version == measured.version and now.placement.matches(measured.placement)

    def _noted(self, name: str, quantity: Quantity) -> str:
        self._readout.extras[name] = str(quantity)
        return f"{name}: {quantity}"

    def _surface(self) -> None:
        result, layer = self._readout.need_result(), self.surface.layer
        if layer is None:
            raise StereologyError("Choose the labels whose surface to measure.")
        stack, wanted = self._session.stack, layers.notes(layer).id
        self._session.adjust(stack, "the choice of a surface", "counting", surface=wanted)
        work = self._session.work()
        labels = work.all(held.Labels)[self._session.layers(Labels).index(layer)]

        def measure(progress: Progress) -> Quantity:
            labels.check_grid(work.stack)
            if labels is work.objects:
                runs = counted_runs(work)
            else:  # The session has only now begun to read them, so they are read here.
                runs = work.runs(replace(labels, problem=""), progress)
            return surface_density(result, runs, progress=progress)

        def show(surface: Quantity) -> None:
            self._measured = result, labels, surface
            self._derive()

        self._dock.jobs.submit("Measuring", measure, show)
