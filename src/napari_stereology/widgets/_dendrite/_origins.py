"""Marking origins, giving them types, and the synapses that count at each."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels, Points
from qtpy.QtWidgets import QWidget

from ..._common.errors import StereologyError, first_few
from ...dendrites._path import locate, point_at
from ...dendrites._types import SYNAPSE_CLASSES, TYPES
from ...objects._classes import ASSIGNED_TARGET, attribute
from ...study._analyses.traced_dendrites import (
    ORIGIN,
    PLACE,
    rows,
    table_of,
    touching_synapses,
    traced_dendrites,
    with_synapses,
)
from ...study._work import layers as held
from .._bridge.objects import Objects
from .._bridge.shapes import in_voxels
from .._dock.dock import Dock
from .._dock.inputs import LayerChoice
from .._parts.controls import choice, column, number, row
from ._tracings import Tracings


class Origins(QWidget):
    def __init__(self, dock: Dock, tracings: Tracings) -> None:
        super().__init__()
        self._dock, self._session, self._tracings = dock, dock.session, tracings
        self.type = choice("The type of new origins, and the one that Set gives.", TYPES)
        self.mark = dock.button(
            "Mark", "Each click adds an origin, where it leaves the shaft.", self._mark, main=True
        )
        self.select = dock.button(
            "Select", "Click on origins to move them, delete them or set them.", self._select
        )
        self.set_type = dock.button("Set", "Give the selected origins this type.", self._set_type)
        self.borne = {
            name: number(
                f"{name.capitalize()} synapses on each selected spine.", high=99, decimals=0
            )
            for name in SYNAPSE_CLASSES
        }
        self.set_borne = dock.button(
            "Set", "The selected spines bear these synapses.", self._set_borne
        )
        self.synapses = LayerChoice(dock, Labels, "Segmented synapses.")
        self.assign = dock.button(
            "Assign", "Count each synapse at the origin of the spine that it touches.", self._assign
        )
        tip = "All dendrites have been looked through. Without a mark, they pool as having none."
        self.complete = dock.button("No more synapses", tip, self._complete)
        self.points = LayerChoice(dock, Points, "Origins that were marked elsewhere.")
        self.take = dock.button("Take", "Give each point to the nearest dendrite.", self._take)
        boxes = (
            item
            for pair in zip(("AS", "SS", "?"), self.borne.values(), strict=True)
            for item in pair
        )
        lists = (
            row("Type", self.type, self.set_type),
            row("Segmented", self.synapses, self.assign),
            row("Points", self.points, self.take),
        )
        for each in lists:
            each.layout().setStretch(1, 3)
        marking = row(self.mark, self.select, self.complete)
        marking.layout().setStretch(2, 2)
        column(
            marking,
            lists[0],
            row("Synapses", *boxes, self.set_borne),
            *lists[1:],
            on=self,
        )

    def _activate(self, mode: str) -> None:
        self._tracings.need_current()
        layer = self._tracings.need_layers()[1]
        self._dock.viewer.layers.selection.active = layer
        layer.visible, layer.mode = True, mode

    def _mark(self) -> None:
        self._activate("add")
        self._dock.say(
            f"Click where each spine or synapse meets the shaft of {self._tracings.current}."
        )

    def _select(self) -> None:
        self._activate("select")

    def _set_type(self) -> None:
        self._set({"type": self.type.currentText(), "segmented": False})

    def _set_borne(self) -> None:
        self._set({name: int(box.value()) for name, box in self.borne.items()})

    def _set(self, values: dict[str, Any]) -> None:
        layer = self._tracings.origins
        if layer is None or not (chosen := sorted(layer.selected_data)):
            raise StereologyError("Select origins first, in the image or on the plot.")
        table = table_of(layer, ORIGIN)
        table.loc[chosen, list(values)] = list(values.values())
        self._tracings.put(layer, table)
        layer.selected_data = set(chosen)

    def _take(self) -> None:
        tracings, source = self._tracings, self.points.layer
        tracings.need_current()
        if source in (None, tracings.origins, tracings.paths) or source.ndim != 3:
            raise StereologyError("Choose a 3D Points layer of origins from elsewhere.")
        layer, drawn = tracings.need_layers()[1], traced_dendrites(self._session.work())
        voxels = in_voxels(source.data, source, layer)
        places, lines = voxels * tracings.spacing, [n.centreline() for n in drawn]
        gaps = [np.linalg.norm(places - point_at(n, locate(n, places)[0]), axis=1) for n in lines]
        names = np.array([n.name for n in drawn], object)[np.argmin(gaps, axis=0)]
        types = source.features.get("type", pd.Series(index=range(len(voxels)), dtype=object))
        types = types.astype(object).where(types.isin(TYPES), self.type.currentText())
        new = rows(ORIGIN, voxels, dendrite=names, type=types)
        tracings.put(layer, pd.concat([table_of(layer, ORIGIN), new]).drop_duplicates(PLACE))
        self._dock.say(f"Took {len(new)} origins from {source.name}.")

    def _complete(self) -> None:
        self._tracings.need_layers()
        with self._session.history.step("noting that all synapses are marked"):
            for name in self._tracings.segments:
                self._tracings.set(name, "", is_assigned=True)
        self._dock.say("Noted. Dendrites without a marked synapse count as having none.")

    def _assign(self) -> None:
        tracings, layer = self._tracings, self.synapses.layer
        if layer is None:
            raise StereologyError("Choose the Labels layer that holds the synapses.")
        paths, work = tracings.paths, self._session.work()
        synapses = work.all(held.Labels)[self._session.layers(Labels).index(layer)]

        def keep(found: tuple[pd.DataFrame, list[str]]) -> None:
            if tracings.paths is not paths or not set(found[1]) <= set(tracings.segments):
                raise StereologyError("The dendrites have changed meanwhile. Assign again.")
            origins = tracings.need_layers()[1]
            table, added = with_synapses(table_of(origins, ORIGIN), *found, tracings.spacing)
            with self._session.history.step("assigning synapses"):
                tracings.put(origins, table)
                tracings.edit("", synapses=synapses.id, assigned=found[0].attrs["digest"])
                for name in found[1]:
                    tracings.set(name, "", is_assigned=True)
                _give_targets(self._session.objects_in(layer), found[0])
            left = found[0].attrs["presynaptic"]
            self._dock.say(
                f"{len(found[0])} synapses touch the dendrites; {added} are at no marked origin.",
                [f"Left out, as the dendrite is on their vesicles' side: {first_few(left, 8)}."]
                * bool(left),
            )

        work_out = partial(touching_synapses, work, synapses)
        self._dock.jobs.submit("Assigning synapses", work_out, keep)


def _give_targets(synapses: Objects, assigned: pd.DataFrame) -> None:
    """Those that a person has given stay, and those of an earlier assignment go."""
    table = synapses.table.reindex(columns=["target", ASSIGNED_TARGET])
    is_earlier = table["target"].notna() & (table["target"] == table[ASSIGNED_TARGET])
    if is_earlier.any():
        synapses.annotate(table.index[is_earlier], **dict.fromkeys(table.columns))
    free = assigned[attribute(synapses.table, assigned.index, "target") == ""]
    if len(free):
        targets = np.where(free["origin"] < 0, "shaft", "spine")
        synapses.annotate(free.index, **dict.fromkeys(table.columns, targets))
