"""New dendrites: from an object, by clicks, or from a path made elsewhere."""

from functools import partial
from typing import Any

import numpy as np
from napari.layers import Shapes
from qtpy.QtWidgets import QLineEdit, QWidget

from ..._blocks.arrays import as_triple
from ..._common.errors import StereologyError
from ...calibration._spacing import NO_SHRINKAGE
from ...dendrites._labels import has_spines_apart
from ...dendrites._path import check_path, length
from ...study._analyses.traced_dendrites import NODE, ORIGIN, TracedDendrite, found_in, rows
from ...study._work.layers import Labels
from ...study._work.tracings import DendriteSegment, SegmentedShaft
from .._bridge import layers
from .._bridge.objects import Objects
from .._bridge.shapes import in_voxels
from .._dock.dock import Dock
from .._dock.inputs import LayerChoice
from .._files.series import series_layer
from .._files.traces import TRACE_FORMATS, asked_paths_um
from .._parts.controls import Fold, column, row, tamed, tick
from .._parts.dialogs import ask
from ._tracings import Tracings

#: A file or layer with more unbranched stretches than this is a whole tree.
_MOST_PATHS = 200


class Adding(QWidget):
    def __init__(self, dock: Dock, tracings: Tracings) -> None:
        super().__init__()
        self._dock, self._session, self._tracings = dock, dock.session, tracings
        self._picks: list[np.ndarray] = []
        self._wanted, self._is_merged = 0, False
        self.from_object = dock.button(
            "From object",
            "Click on a segmented dendrite. Its centreline and spine origins are found for you.",
            partial(self._pick, 1),
            main=True,
        )
        self.between = dock.button(
            "Between ends",
            "For a branched dendrite: click on the two ends of the stretch to count.",
            partial(self._pick, 2),
        )
        self.trace = dock.button(
            "Trace", "Click along the middle of the shaft, through the sections.", self._trace
        )
        self.merged = tick(
            "All labels are one dendrite", "For labels that number the shaft and each spine apart."
        )
        self.shapes = LayerChoice(dock, Shapes, "A layer of paths, such as z-traces.")
        self.from_shapes = dock.button(
            "Take paths", "Each selected path, or else each path, is a dendrite.", self._from_shapes
        )
        self.swc = dock.button(
            "Open SWC…", "Each unbranched stretch is a dendrite.", self._from_swc
        )
        self.names = tamed(QLineEdit(), "Names in a Reconstruct series. * stands for anything.")
        self.names.setPlaceholderText("such as d04 or d*cfa*")
        self.draw = dock.button(
            "Make layer", "Draw these traced objects alone, with nothing on top.", self._draw_names
        )
        self.more = Fold(
            "Paths from elsewhere",
            row("Shapes", self.shapes, self.from_shapes),
            self.swc,
            row("Traces", self.names, self.draw),
            self.merged,
        )
        column(row(self.from_object, self.between, self.trace), self.more, on=self)
        dock.on_click(self._clicked)

    @property
    def _sources(self) -> list[Objects]:
        """Traced cells come before the objects."""
        session = self._session
        found = [session.objects_in(n) for n in (session.cells, session.labels) if n is not None]
        return [own for own in dict.fromkeys(found) if len(own.runs.labels)] or [
            session.need_objects()
        ]

    def _pick(self, clicks: int) -> None:
        objects = self._sources[0]
        layers.spacing_um(objects.layer)
        self._picks, self._wanted = [], 0
        self._is_merged = self.merged.isChecked() or self._has_spines_apart(objects)
        if clicks == 1 and (self._is_merged or len(objects.runs.labels) == 1):
            return self._find(
                objects, int(objects.runs.labels[0]) if len(objects.runs.labels) else 0, None
            )
        if self._dock.viewer.dims.ndisplay == 3:
            raise StereologyError("Switch to the 2D view, to click on a section.")
        self._wanted = clicks
        self._dock.viewer.layers.selection.active = objects.layer
        objects.layer.mode = "pan_zoom"
        self._dock.say("Click on the dendrite." if clicks == 1 else "Click on the green end.")

    def _has_spines_apart(self, objects: Objects) -> bool:
        question = (
            f"Most labels of {objects.layer.name!r} are small, and hang on the largest, as if the "
            "spines had labels of their own. Are they all one dendrite?"
        )
        return has_spines_apart(objects.runs) and not ask(
            self, question, "One dendrite", "Separate objects"
        )

    def _clicked(self, event: Any) -> None:
        if not self._wanted or not self.isVisible():
            return
        for objects in self._sources:
            voxel = np.array(objects.layer.world_to_data(event.position))
            index, data = np.rint(voxel).astype(int), layers.stack_data(objects.layer)
            if label := np.all((index >= 0) & (index < data.shape)) and int(data[tuple(index)]):
                break
        else:
            raise StereologyError(
                f"There is no object of {objects.layer.name!r} here. Click on one."
            )
        self._picks.append(voxel)
        if len(self._picks) < self._wanted:
            return self._dock.say("Now click on the red end.")
        self._wanted = 0
        self._find(objects, int(label), np.array(self._picks) if len(self._picks) == 2 else None)

    def _find(self, objects: Objects, label: int, ends: np.ndarray | None) -> None:
        tracings, paths = self._tracings, self._tracings.need_layers()[0]
        if not layers.same_place(objects.layer, paths):
            raise StereologyError(
                f"{objects.layer.name!r} and the stack differ in voxel size or offset. Check the "
                "voxel size, and press Apply to give it to both."
            )
        picked = None if ends is None else (as_triple(ends[0]), as_triple(ends[1]))
        source = SegmentedShaft(
            layers.notes(objects.layer).id, None if self._is_merged else label, picked
        )
        earlier = next((name for name, n in tracings.segments.items() if n.source == source), "")
        if earlier:
            question = f"This is {earlier}. Find it anew, in place of its path and origins?"
            ask(self, question, "Find anew", destroys=True)
        own, work = objects.table.get("name", {}).get(source.label), self._session.work()
        labels = work.find(Labels, source.layer)
        segment = tracings.segments.get(earlier) or DendriteSegment(source=source)

        def add(found: TracedDendrite) -> None:
            if tracings.paths is not paths:
                raise StereologyError("The stack has changed meanwhile. Find the dendrite again.")
            with self._session.history.step("a new dendrite"):
                if earlier in tracings.segments:
                    tracings.rename(earlier, None)
                name = tracings.free_name(earlier or (own if isinstance(own, str) else ""))
                tracings.add(name, found.nodes, found.origins, **vars(found.segment))
            self._dock.say(f"{name}: {len(found.origins)} origins proposed. Check them.")

        assert labels is not None
        self._dock.jobs.submit(
            "Finding the shaft", lambda _: found_in(work, labels, "", segment), add
        )

    def _trace(self) -> None:
        tracings, paths = self._tracings, self._tracings.need_layers()[0]
        is_empty = tracings.current and tracings.current not in set(paths.features["dendrite"])
        if not is_empty:
            tracings.add(tracings.free_name(), rows(NODE, []), rows(ORIGIN, []))
        self._wanted = 0
        self._dock.viewer.layers.selection.active = paths
        paths.visible, paths.mode = True, "add"
        self._dock.say("Click along the shaft from its green end. U takes back a click.")

    def _from_shapes(self) -> None:
        if (shapes := self.shapes.layer) is None or shapes.ndim != 3:
            raise StereologyError("Choose a 3D Shapes layer that holds paths.")
        chosen = sorted(shapes.selected_data) or range(len(shapes.data))
        chosen = [n for n in chosen if shapes.shape_type[n] in ("path", "line")]
        names = [str(shapes.features.get("name", {}).get(n, "")) for n in chosen]
        paths = self._tracings.need_layers()[0]
        self._add_paths(
            [in_voxels(shapes.data[n], shapes, paths) for n in chosen], names, shapes.name
        )

    def _from_swc(self) -> None:
        if not (path := self._dock.ask_open_path(TRACE_FORMATS)):
            return
        # The layers of dendrites are added only once there is something to put in them.
        stack = self._tracings.paths or self._session.showing(self._session.work().dendrite_stack)
        shrinkage = NO_SHRINKAGE if stack is None else layers.shrinkage(stack)
        if found := asked_paths_um(path, self, shrinkage):
            paths_um, warnings = found
            voxels = [points / self._tracings.spacing for points in paths_um]
            self._add_paths(voxels, [path.stem] * len(voxels), path.name, warnings)

    def _add_paths(
        self, paths: list[np.ndarray], names: list[str], source: str, warnings: tuple[str, ...] = ()
    ) -> None:
        if not 0 < len(paths) <= _MOST_PATHS:
            raise StereologyError(
                f"{source} holds {len(paths)} paths. Open it as Shapes, and select some."
            )
        total = sum(
            length(check_path(n * self._tracings.spacing, f"path in {source}")) for n in paths
        )
        with self._session.history.step("new dendrites"):
            for points, name in zip(paths, names, strict=True):
                self._tracings.add(
                    self._tracings.free_name(name), rows(NODE, points), rows(ORIGIN, [])
                )
        self._dock.say(f"Took about {total:.3g} µm of path from {source}.", warnings)

    def _draw_names(self) -> None:
        traced = [n for n in self._dock.viewer.layers if layers.notes(n).series]
        if not traced:
            raise StereologyError("Open a Reconstruct series first: drop its .ser or .jser here.")
        like = self._session.labels if self._session.labels in traced else traced[-1]
        file, pattern = layers.notes(like).series, self.names.text().strip()
        assert file is not None

        def add(found: Any) -> None:
            data, options, _ = found
            layers.annotate(options, shrinkage=layers.shrinkage(like))
            options |= layers.placing_of(like)
            self._session.choose_labels(self._dock.viewer.add_labels(data, **options))

        self._dock.jobs.submit("Drawing", lambda p: series_layer(file.path, pattern, p), add)
