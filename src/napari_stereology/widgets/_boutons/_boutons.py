"""The Boutons tab: the density, one axon's profile, and the tools that correct it."""

from functools import partial
from typing import Any

import numpy as np

from ..._common.errors import StereologyError
from ...boutons._detect import NOTABLE_OFFSET
from ...boutons._plots import draw_profile
from ...boutons._tracing import snap
from ...boutons._volume import Volume
from ...io._tracings.swc import ZYX_UM
from ...study._analyses.bouton_figures import Drawing, profile_drawing
from ...study._analyses.bouton_findings import density_words
from ...study._analyses.boutons import Surveyed
from .._dock.dock import Dock
from .._dock.plot import Plot
from .._parts.controls import row, tick
from .._parts.table import Table
from ._crossings import Crossings
from ._edits import Edits
from ._page import Page
from ._results import Results
from ._tools import Sight, Tools, sight_of

_REACH_UM, _STALK_UM = 2.5, 10.0


class Boutons(Page):
    def __init__(self, dock: Dock, results: Results, tools: Tools) -> None:
        super().__init__(dock, results, "No boutons yet")
        self._tools = tools
        tool = partial(tools.add, clicked=self._image_clicked, ready=results.need)
        self.add = tool("Add", "Click where a bouton is missing, on the image or the plot.")
        self.remove = tool("Remove", "Click a false bouton. It goes at all time points.")
        self.move = tool("Move", "Click a bouton, and then where it should be.")
        self.exclude = tool(
            "Exclude",
            "Click both ends of a crossing or branch point. Click in a stretch to take it back.",
        )
        tip = "Click each bouton that sits on a stalk. It is counted apart. Click again to unmark."
        self.terminaux = tools.add("Terminaux", tip, self._mark_terminaux, results.need)
        tip = "You have looked for terminaux here, and there is none: zero, and not missing."
        self.none = tick("None at this time", tip)
        self.none.clicked.connect(dock.guarded(self._note_sought))
        self.crossings = Crossings(dock, results)
        tip = "Brightness along the axon, with each peak's weight. Click to go there."
        self.plot = Plot(dock, tip, self._plot_clicked, height=135)
        tip = "Measure the background beside each axon in each stack, and subtract it."
        self.subtract = dock.button("Subtract the offset", tip, self._subtract)
        self.table = Table("Each axon at this time point, with its 95% interval.", fit_rows=True)
        self.table.horizontalHeader().setStretchLastSection(False)
        self.table.chosen.connect(lambda names: dock.guarded(partial(self._go_to, names))())
        tools_row = row(self.add, self.remove, self.move, self.exclude)
        marking = row(self.terminaux, self.none)
        self.lay_out(self.subtract, self.plot, tools_row, marking, self.crossings, self.table)
        results.layer_edited.connect(lambda *a: dock.guarded(partial(self._layer_edited, *a))())

    def show_result(self, result: Surveyed) -> tuple[str, str]:
        time, followed = self._results.time, self._results.followed
        if followed is None:
            self.plot.hide()
        else:
            draw_profile(self.plot.cleared()[0], followed, time, result.survey.threshold)
            self.plot.restyle()
        rows = result.by_axon[result.by_axon.time == time].set_index("axon")
        names = {"length_um": "µm", "boutons": "boutons", "density_per_um": "per µm"}
        names |= {"low": "from", "high": "to"}
        decimals = dict.fromkeys(names, 3) | {"length_um": 1, "boutons": 1}
        self.table.show_frame(rows[list(names)].round(decimals).rename(columns=names))
        self.table.select([self._results.name])
        effects = [abs(a.offset_effect) for f in result.survey.axons.values() for a in f.axons]
        self.subtract.setVisible(max(effects) > NOTABLE_OFFSET)
        self.crossings.show_result(result)
        marked = result.terminaux.set_index("time")["boutons"].to_dict().get(time)
        self.none.setChecked(marked is not None and not marked)
        self.none.setEnabled(not marked)
        return density_words(result, time)

    def drawing(self, result: Surveyed) -> Drawing:
        self._results.need_axon()
        return profile_drawing(result, self._results.name, self._results.time)

    def _subtract(self) -> None:
        self._editor.set("subtracting the offset", measures_offset=True)

    def _mark_terminaux(self, sight: Sight) -> None:
        result, series = self._results.need(), self._results.need_series()
        name = _on_axon(result, sight, _STALK_UM)[0]
        # In depth, it is the brightest place under the click.
        bright_um = snap(Volume(series.stacks[sight.time], series.spacing), sight.points())
        point_um = sight.point_um + sight.direction * (
            (bright_um - sight.point_um) @ sight.direction
        )
        Edits(self._editor, result, name).mark_terminaux(sight.time, point_um)
        self._dock.say("Done. U takes it back.")

    def _note_sought(self) -> None:
        frame = self._results.need_series().timeline.frames[self._results.time]
        others = tuple(own for own in self._editor.plan.sought if own != frame)
        self._editor.change("a note on terminaux", sought=others + (frame,) * self.none.isChecked())

    def _go_to(self, names: list[str]) -> None:
        if names:
            self._results.choose(names[0])
            self._fly(self._results.need_axon().axons[self._results.time].profile.length_um / 2)

    def _fly(self, at_um: float) -> None:
        time = self._results.time
        point_um = self._results.need_axon().axons[time].profile.points_at(at_um)
        self._results.need_series().fly_to(self._dock.viewer, time, point_um)

    def _plot_clicked(self, at_um: float) -> None:
        results = self._results
        at_um = float(np.clip(at_um, 0, results.need_axon().axons[results.time].profile.length_um))
        if self._tools.current in (self.add, self.remove, self.move, self.exclude):
            return self._edit(results.name, results.time, at_um)
        try:
            bouton = Edits(self._editor, results.need(), results.name).bouton_near(
                results.time, at_um
            )
        except StereologyError:
            return self._fly(at_um)
        self._fly(bouton["position_um"])
        self._dock.say(f"Weight {bouton['weight']:.2f}, probability {bouton['probability']:.2f}.")

    def _image_clicked(self, sight: Sight) -> None:
        name, at_um = _on_axon(self._results.need(), sight)
        self._results.choose(name)
        self._edit(name, sight.time, at_um)

    def _edit(self, name: str, time: int, at_um: float) -> None:
        result, tool = self._results.need(), self._tools.current
        edits, pending = Edits(self._editor, result, name), self._tools.pending
        # A first click counts only on the same axon, with nothing changed since.
        first = pending[1] if pending and pending[0] == (result, name, time) else None
        self._tools.pending, said = None, ""
        if tool is self.add:
            edits.add(time, at_um)
        elif tool is self.remove:
            edits.remove(edits.bouton_near(time, at_um)["site"])
        elif tool is self.move and first is None:
            self._tools.pending = (result, name, time), edits.bouton_near(time, at_um)["site"]
            said = "Now click where it should be."
        elif tool is self.move and first is not None:
            with self._dock.session.history.step("moving a bouton"):
                edits.move(first, time, at_um)
        elif first is not None:
            edits.exclude(first, edits.on_first(time, at_um))
        elif not edits.include(edits.on_first(time, at_um)):
            self._tools.pending = (result, name, time), edits.on_first(time, at_um)
            said = "Now click the other end of the stretch."
        self._dock.say(said or "Done. U takes it back.")

    def _layer_edited(self, event: Any, result: Surveyed) -> None:
        """Points added, deleted or dragged with napari's tools are edits like any other."""
        layer, series = event.source, self._results.need_series()
        indices = list(event.data_indices)
        self._dock.say("")
        if event.action != "removed":
            worlds = [layer.data_to_world(layer.data[n]) for n in indices]
            sights = [sight_of(self._dock.viewer, series, world) for world in worlds]
        with self._dock.session.history.step("an edit of the boutons"), self._editor.kept_quiet():
            for k, n in enumerate(indices):
                if event.action == "added":
                    name, at_um = _on_axon(result, sights[k])
                    Edits(self._editor, result, name).add(sights[k].time, at_um)
                    continue
                was = result.boutons.iloc[n]
                edits = Edits(self._editor, result, was["axon"])
                if event.action == "removed":
                    edits.remove(was["site"])
                elif (
                    np.linalg.norm((to := series.to_um(was["time"], worlds[k])) - was[ZYX_UM]) > 0.1
                ):
                    measured = result.survey.axons[was["axon"]].axons[was["time"]].profile
                    edits.move(was["site"], was["time"], measured.locate(to))


def _on_axon(result: Surveyed, sight: Sight, reach_um: float = _REACH_UM) -> tuple[str, float]:
    """The axon that a click means, and the position along it."""
    found = []
    for name, followed in result.survey.axons.items():
        measured = followed.axons[sight.time].profile
        distances = sight.distances(measured.nodes_um)
        found.append((distances.min(), name, float(measured.position_um[distances.argmin()])))
    distance, name, at_um = min(found)
    if distance > reach_um:
        raise StereologyError("That is not on a traced axon. Click on one.")
    return name, at_um
