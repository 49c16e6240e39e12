"""Finds, reads and edits the dendrites of the chosen stack. Every edit can be undone."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from napari.layers import Layer, Points
from psygnal import Signal

from ..._blocks.arrays import Triple
from ..._common.errors import StereologyError
from ...study._analyses.traced_dendrites import NODE, ORIGIN, PLACE, TracedDendrite, rows, table_of
from ...study._work.tracings import DendriteOrigins, DendritePaths, DendriteSegment
from .._bridge import layers
from .._bridge.dendrites import new_layers
from .._bridge.points import PointEdits
from .._dock.dock import Dock

_IN_UM = {"scale": (1.0,) * 3, "units": ("um",) * 3}


class Tracings:
    changed = Signal()

    def __init__(self, dock: Dock, new_type: Callable[[], str]) -> None:
        self._dock, self._session, self._new_type = dock, dock.session, new_type
        self._edits: dict[Points, PointEdits] = {}
        self._current = ""

    @property
    def paths(self) -> Points | None:
        found = self._session.work().dendrite_paths
        return self._session.showing(found and found[0])

    @property
    def origins(self) -> Points | None:
        return self._session.showing(self._session.work().dendrite_origins)

    @property
    def role(self) -> DendritePaths:
        found = self._session.work().dendrite_paths
        return DendritePaths("", None) if found is None else found[1]

    def need_layers(self) -> tuple[Points, Points]:
        """Both layers, which are added if need be."""
        if self.paths is None or self.origins is None:
            self._add_missing()
        self.follow()
        assert self.paths is not None
        assert self.origins is not None
        return self.paths, self.origins

    def _add_missing(self) -> None:
        work, paths = self._session.work(), self.paths
        like = paths or self._session.showing(work.dendrite_stack)
        if like is not None:
            layers.spacing_um(like)
        placing = dict(_IN_UM) if like is None else layers.placed_like(like, drawn_on=work.image_id)
        shape = None if work.dendrite_stack is None else work.dendrite_stack.shape
        made = new_layers(rows(NODE, []), rows(ORIGIN, []), {}, placing, shape)
        if paths is not None:
            layers.annotate(made[1][1], role=DendriteOrigins(self.role.key))
        for data in made if paths is None else made[1:]:
            self._session.viewer.add_layer(Layer.create(*data))

    def follow(self) -> None:
        """From now on, edits with napari's own tools reach the count and the history."""
        for layer, name, defaults in (
            (self.paths, "a change of path", self._new_node),
            (self.origins, "a change of origins", self._new_origin),
        ):
            if layer is not None and layer not in self._edits:
                edits = PointEdits(layer, self._session.history, name, defaults, self.changed.emit)
                self._edits[layer] = edits
                self._dock.on_close(edits.release)
                self._dock.keys.bind_on(layer, "Control-Z", self._dock.guarded(self._dock.undo))

    def _new_node(self) -> dict[str, Any]:
        return NODE | {"dendrite": self.current}

    def _new_origin(self) -> dict[str, Any]:
        return ORIGIN | {"dendrite": self.current, "type": self._new_type()}

    @property
    def spacing(self) -> Triple:
        return layers.spacing_um(self.need_layers()[0])

    @property
    def segments(self) -> Mapping[str, DendriteSegment]:
        return self.role.segments

    @property
    def current(self) -> str:
        names = self.segments
        return self._current if self._current in names else next(iter(names), "")

    def choose(self, name: str) -> None:
        self._current = name
        self.changed.emit()

    def need_current(self) -> str:
        if not self.current:
            raise StereologyError("There is no dendrite yet. Add one in the Dendrite tab.")
        return self.current

    def put(self, layer: Points, table: pd.DataFrame) -> None:
        self._edits[layer].replace(table[PLACE].to_numpy(), table.drop(columns=PLACE))

    def edit(self, step: str, **values: Any) -> None:
        self._session.adjust(self.need_layers()[0], step, "role", **values)

    def set(self, name: str, step: str, **values: Any) -> None:
        segment = replace(self.segments.get(name, DendriteSegment()), **values)
        self.edit(step, segments={**self.segments, name: segment})

    def free_name(self, wanted: str = "") -> str:
        names = (f"{wanted or 'Dendrite'} {n}" for n in range(1, len(self.segments) + 2))
        return (
            wanted
            if wanted and wanted not in self.segments
            else next(n for n in names if n not in self.segments)
        )

    def add(self, name: str, nodes: pd.DataFrame, origins: pd.DataFrame, **values: Any) -> None:
        with self._session.history.step("a new dendrite"):
            paths, marks = self.need_layers()
            for layer, columns, new in ((paths, NODE, nodes), (marks, ORIGIN, origins)):
                self.put(layer, pd.concat([table_of(layer, columns), new.assign(dendrite=name)]))
            self.set(name, "", **values)
        self.choose(name)

    def renew(self, found: TracedDendrite) -> None:
        """Show a dendrite as the count has found it again, in an object that has changed."""
        pairs = zip(self.need_layers(), (NODE, ORIGIN), (found.nodes, found.origins), strict=True)
        for layer, columns, new in pairs:
            table = table_of(layer, columns)
            table = pd.concat([table[table["dendrite"] != found.name], new])
            self._edits[layer].redraw(table[PLACE].to_numpy(), table.drop(columns=PLACE))
        segments = {**self.segments, found.name: found.segment}
        layers.annotate(self.need_layers()[0], role=replace(self.role, segments=segments))
        self._session.announce()

    def rename(self, old: str, new: str | None) -> None:
        """With None, the dendrite is deleted."""
        if new in self.segments or new == "":
            raise StereologyError(f"The name {new!r} is empty or taken. Choose another.")
        with self._session.history.step("renaming a dendrite" if new else "deleting a dendrite"):
            for layer, columns in zip(self.need_layers(), (NODE, ORIGIN), strict=True):
                table = table_of(layer, columns)
                is_own = table["dendrite"] == old
                self.put(
                    layer,
                    table.assign(dendrite=table["dendrite"].mask(is_own, new))
                    if new
                    else table[~is_own],
                )
            renamed = {new if k == old else k: own for k, own in self.segments.items()}
            self.edit("", segments={k: own for k, own in renamed.items() if k})
        self.choose(new or "")
