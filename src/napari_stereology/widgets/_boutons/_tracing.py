"""Get axons: by clicks, from SWC files, or from other layers."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Shapes
from qtpy.QtWidgets import QMenu, QWidget

from ..._blocks.arrays import Progress
from ..._common.errors import StereologyError
from ..._common.lines import arc_lengths
from ...boutons import trace
from ...boutons._profile import SHORTEST_UM
from ...boutons._tracing import snap
from ...boutons._volume import Volume
from ...study._work.tracings import Axons, AxonTrace
from .._bridge.layers import shrinkage
from .._dock.dock import Dock
from .._files.traces import TRACE_FORMATS, asked_paths_um
from .._parts.controls import choice, column, refill, row, tick
from ._results import Results
from ._series import ShownSeries
from ._tools import Sight, Tools

# Up to this size, a projection keeps up with the sliders.
_MOST_PROJECTED_VOXELS = 2**26


class Tracing(QWidget):
    def __init__(self, dock: Dock, results: Results, tools: Tools) -> None:
        super().__init__()
        self._dock, self._results, self._editor, self._tools = dock, results, results.editor, tools
        #: The modes that the projected layers had, and whether the user has had a say in it.
        self._projected: dict[Any, Any] = {}
        self._is_chosen = False
        tip = "Click along an axon from one end to the other. The clicks are joined for you."
        self.trace = tools.add("Trace", tip, self._clicked, self._get_ready)
        self.next = dock.button("Next axon", "End this axon, and trace another.", self._next)
        self.load = dock.button("Load", "Take traces from an SWC file or a layer.", lambda: None)
        self.menu = QMenu(self.load)
        self.load.setMenu(self.menu)
        self.menu.aboutToShow.connect(self._list_sources)
        self.find = dock.button(
            "Find boutons", "Measure all axons at all times.", self._find, main=True
        )
        self.projection = tick("All planes at once", "Show the brightest voxel of each column.")
        self.projection.toggled.connect(dock.guarded(self._project))
        self.projection.clicked.connect(self._note_choice)
        self.axon = choice("The axon that is plotted below, and yellow on the image.")
        self.time = choice("The time point on show.")
        self.delete = dock.button("Delete", "Delete this axon. U brings it back.", self._delete)
        self._chooser = row(self.axon, self.time, self.delete)
        column(
            row(self.trace, self.next, self.load),
            row(self.projection, self.find),
            self._chooser,
            on=self,
        )
        self.axon.activated.connect(dock.guarded(lambda: results.choose(self.axon.currentData())))
        self.time.activated.connect(dock.guarded(self._show_time))
        for signal in (results.changed, results.view_changed):
            signal.connect(self._refresh)
        dock.on_close(lambda: self.projection.setChecked(False))

    def _refresh(self) -> None:
        results, names = self._results, [axon.name for axon in self._editor.plan.axons]
        times = len(results.series.stacks) if results.series else 0
        refill(self.axon, zip(names, names, strict=True), results.name)
        refill(self.time, ((f"Time {n}", n) for n in range(times)), results.time)
        self.time.setVisible(times > 1)
        self._chooser.setVisible(bool(names) or times > 1)
        for control in (self.axon, self.delete):
            control.setEnabled(bool(names))
        if self._projected and list(self._projected) != (results.series and results.series.layers):
            self.projection.setChecked(False)
        self.projection.setEnabled(not results.series or "z" in results.series.axes)

    def _show_time(self) -> None:
        self._results.need_series().show_time(self._dock.viewer, self.time.currentData())

    def _note_choice(self) -> None:
        self._is_chosen = True

    def _project(self) -> None:
        dims = self._dock.viewer.dims
        if self._projected:
            dims.thickness = (0,) * dims.ndim
        while self._projected:
            layer, mode = self._projected.popitem()
            layer.projection_mode = mode
        if self.projection.isChecked() and "z" in (series := self._results.need_series()).axes:
            for layer in series.layers:
                self._projected[layer], layer.projection_mode = layer.projection_mode, "max"
            axis = series.axes.rjust(dims.ndim).index("z")
            depth = dims.range[axis].stop - dims.range[axis].start + dims.range[axis].step
            dims.thickness = tuple(2 * depth * (n == axis) for n in range(dims.ndim))

    def _get_ready(self) -> None:
        series = self._results.need_series()
        series.show_time(self._dock.viewer, 0)
        self._offer_projection(series)

    def _offer_projection(self, series: ShownSeries) -> None:
        """An axon winds through the planes, so that one plane shows little of it."""
        is_small = np.prod(series.stacks[0].shape) <= _MOST_PROJECTED_VOXELS
        if "z" in series.axes and is_small and not self._is_chosen:
            self.projection.setChecked(True)

    def _next(self) -> None:
        self._tools.put_down()
        self.trace.click()

    def _clicked(self, sight: Sight) -> None:
        series = self._results.need_series()
        if sight.time:
            series.show_time(self._dock.viewer, 0)
            raise StereologyError(
                "Axons are traced at the first time point, shown now. Click again."
            )
        if self._tools.pending is None:
            self._tools.pending = {"name": None}
        volume = Volume(series.stacks[0], series.spacing)
        join = partial(self._join, series, self._tools.pending)
        self._dock.jobs.submit("Tracing", lambda _: snap(volume, sight.points()), join)

    def _join(self, series: ShownSeries, drawing: dict[str, Any], point_um: np.ndarray) -> None:
        """Clicks may come faster than they are joined, so each starts from the one before it."""
        names = [axon.name for axon in self._editor.plan.axons]
        if drawing["name"] not in names:
            (drawing["name"],) = self._editor.free_names(1)
            drawing["last_um"] = point_um
            return self._extend(series, drawing, point_um[None])
        is_queued = self._dock.jobs.is_doing("Joining")
        last_um = self._editor.axon(drawing["name"]).trace[-1] * series.spacing
        ends = [drawing["last_um"] if is_queued else last_um, point_um]
        drawing["last_um"] = point_um

        def work(progress: Progress) -> np.ndarray:
            return trace(series.stacks[0], ends, spacing=series.spacing, progress=progress)[1:]

        self._dock.jobs.submit("Joining", work, partial(self._extend, series, drawing))

    def _extend(self, series: ShownSeries, drawing: dict[str, Any], path_um: np.ndarray) -> None:
        if self._results.need_series().signature != series.signature:
            raise StereologyError("The stack changed while the click was followed. Click again.")
        name, plan, voxels = drawing["name"], self._editor.plan, path_um / series.spacing
        axons = {axon.name: axon for axon in plan.axons}
        axon = axons.get(name) or AxonTrace(name, np.empty((0, 3)))
        axons[name] = replace(axon, trace=np.concatenate([axon.trace, voxels]))
        # Find boutons may have been pressed while this click was still being followed.
        wanted = plan.wanted and not self.trace.isChecked()
        self._results.name = name
        self._editor.change("a click on an axon", axons=tuple(axons.values()), wanted=wanted)
        length_um = arc_lengths(axons[name].trace * series.spacing)[-1]
        self._dock.say(f"{name}: {length_um:.0f} µm. Click further on, or press Find boutons.")

    def _find(self) -> None:
        self._tools.put_down()
        self._dock.say("")
        self._results.find()
        self._offer_projection(self._results.need_series())

    def _delete(self) -> None:
        gone = self._editor.axon(self._results.name)
        axons = tuple(axon for axon in self._editor.plan.axons if axon is not gone)
        self._editor.change("deleting an axon", axons=axons)
        self._dock.say(f"Deleted {gone.name}. U brings it back.")

    def _list_sources(self) -> None:
        self.menu.clear()
        self.menu.addAction("An SWC file…", self._dock.guarded(self._load_file))
        loaders = {n.name: partial(self._load_layer, n) for n in self._dock.session.layers(Shapes)}
        loaders |= {name: partial(self._load_axons, plan) for name, plan in self._editor.others}
        for name, load in loaders.items():
            self.menu.addAction(f"The layer {name}".replace("&", "&&"), self._dock.guarded(load))

    def _load_axons(self, plan: Axons) -> None:
        self._add([axon.trace * self._results.need_series().spacing for axon in plan.axons])

    def _load_file(self) -> None:
        self._results.need_series()
        path = self._dock.ask_open_path(TRACE_FORMATS)
        if path and (found := asked_paths_um(path, self, shrinkage(self._editor.first))):
            self._add(*found)

    def _load_layer(self, layer: Shapes) -> None:
        series = self._results.need_series()
        if layer.units[-2:] != series.layers[0].units[-2:]:
            raise StereologyError(
                f"{layer.name!r} and the stack have different units. Draw in a layer that was "
                "made after the voxel size was set."
            )
        kinds = zip(layer.data, layer.shape_type, strict=True)
        paths = [corners for corners, kind in kinds if kind in ("path", "line")]
        self._add([self._path_um(series, layer, corners) for corners in paths])

    def _path_um(self, series: ShownSeries, layer: Shapes, corners: np.ndarray) -> np.ndarray:
        drawn = np.array([layer.data_to_world(corner) for corner in corners])
        # A path lacks the axes that its layer lacks, and takes them from the sliders.
        world = np.tile(self._dock.viewer.dims.point, (len(drawn), 1))
        world[:, -layer.ndim :] = drawn
        if layer.ndim == 3 and "z" in series.axes:
            world[:, series.axes.index("z") - len(series.axes)] = drawn[:, 0]
        return series.to_um(0, world)

    def _add(self, paths_um: list[np.ndarray], warnings: Any = ()) -> None:
        spacing = self._results.need_series().spacing
        long = [path for path in paths_um if arc_lengths(path)[-1] >= SHORTEST_UM]
        if not long:
            raise StereologyError(f"That holds no path of {SHORTEST_UM:g} µm or more: too short.")
        names = self._editor.free_names(len(long))
        new = [AxonTrace(name, path / spacing) for name, path in zip(names, long, strict=True)]
        self._editor.change("loading traces", axons=(*self._editor.plan.axons, *new))
        short = len(paths_um) - len(long)
        left_out = [f"Left out {short} under {SHORTEST_UM:g} µm."] if short else []
        self._dock.say(
            f"Loaded {', '.join(names[:3])}{'…' * (len(names) > 3)}.", [*warnings, *left_out]
        )
