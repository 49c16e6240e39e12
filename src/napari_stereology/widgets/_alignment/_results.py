"""Export the aligned stack, carry layers into it, and prepare it for segmenting."""

from napari.layers import Labels, Shapes
from qtpy.QtWidgets import QWidget

from ..._blocks.arrays import Box
from ..._common.errors import StereologyError
from ...io import read_alignment, write_alignment
from ...study._work.notes import Preparation
from .._bridge import layers
from .._bridge.aligning import TRACINGS, CarriedIn, SectionSeries
from .._bridge.missed_objects import carry_in
from .._bridge.preparing import add_copy
from .._bridge.shapes import rectangle_in, rectangle_of
from .._dock.dock import Dock
from .._dock.inputs import LayerChoice
from .._files.writing import SAVED_FORMATS, stack_saver
from .._parts.controls import column, heading, number, row
from ._automatic import Show


class Results(QWidget):
    def __init__(self, dock: Dock, show: Show) -> None:
        super().__init__()
        self._dock, self._session, self._show = dock, dock.session, show
        tip = "Write the chosen stack at full size. If it stops, choose the same name to go on."
        self.export = dock.button("Export the stack…", tip, self._export, main=True)
        tip = "Draw the largest rectangle inside all sections, for the brick or a crop."
        self.frame = dock.button("Common frame", tip, self._frame)
        self.save = dock.button("Save transforms…", "Write them as JSON.", self._save)
        self.load = dock.button("Load transforms…", "Apply saved ones to this stack.", self._load)
        self.tracing = LayerChoice(dock, TRACINGS, "Labels, points or shapes on the raw sections.")
        self.carry = dock.button(
            "Carry", "Make a copy that lies on the aligned stack.", self._carry
        )
        self.crop = LayerChoice(
            dock, Shapes, "Keep this layer's newest rectangle.", none="(no crop)"
        )
        self.first = number("The first section to keep, counted from 0.", decimals=0)
        self.last = number("The last section to keep.", -1, low=-1, decimals=0, blank="last")
        self.size = number("50% halves rows and columns.", 100, low=1, high=800, unit="%")
        self.blur = number("The width (σ) of a Gaussian blur in each section.", unit="nm")
        self.prepare = dock.button("Make the copy", "Add it as a new layer.", self._prepare)
        column(
            row(self.export, self.frame),
            row(self.save, self.load),
            heading("Carry a tracing from the raw sections"),
            row(self.tracing, self.carry),
            heading("Crop, resize and blur"),
            row("Crop to", self.crop),
            row("Sections", self.first, "to", self.last),
            row("Size", self.size, "Blur", self.blur),
            self.prepare,
            on=self,
        )

    def _export(self) -> None:
        series, layer = SectionSeries(self._session), self._session.need_image()
        if series.is_pending or (layer is series.raw and not layers.notes(layer).prepared):
            layer = series.need_aligned()
        if not (path := self._dock.ask_save_path("aligned.ome.tif", SAVED_FORMATS)):
            return
        lacks = [] if layers.is_calibrated(layer) else ["It has no voxel size, as none is set."]
        if (shown := layers.notes(layer).shows) is not None and shown.folds:
            lacks.append("It does not hold the outlines of the folds, so count in this study.")
        self._dock.jobs.submit(
            "Writing",
            stack_saver(layer, path),
            lambda _: self._dock.say(f"Wrote {layer.name} to {path.name}.", lacks),
        )

    def _save(self) -> None:
        alignment = SectionSeries(self._session).alignment
        if path := self._dock.ask_save_path("transforms.json", "Transforms (*.json)"):
            write_alignment(path, alignment)
            self._dock.say(f"Saved {path.name}.")

    def _load(self) -> None:
        data = SectionSeries(self._session).data
        if path := self._dock.ask_open_path("Transforms (*.json)"):
            alignment = read_alignment(path)
            alignment.check_fits([data.shape[1:]] * data.shape[0])
            self._show("Loading transforms", lambda _: alignment)

    def _frame(self) -> None:
        series = SectionSeries(self._session)
        stack, alignment = series.need_aligned(), series.alignment

        def add(box: Box) -> None:
            look = {
                "edge_color": "#ffd60a",
                "face_color": "transparent",
                "edge_width": max(alignment.shape) / 300,
            }
            layer = self._dock.viewer.add_shapes(
                [rectangle_of(box)], name="Common frame", **look, **layers.placed_like(stack, 2)
            )
            self.crop.show_layer(layer)
            self._dock.say("Choose this frame under 'Fit into' in the Counting brick dock.")

        self._dock.jobs.submit(
            "Finding the frame", lambda p: alignment.common_frame(series.data, progress=p), add
        )

    def _carry(self) -> None:
        series, layer = SectionSeries(self._session), self.tracing.layer
        series.need_aligned()
        if layer is None:
            raise StereologyError("Choose the layer to carry.")
        if layers.notes(layer).carried:
            raise StereologyError(f"{layer.name!r} has been carried into the alignment already.")

        def then(carried: CarriedIn) -> None:
            carry_in(self._session, series, layer, carried)
            own, done = self._session.labels, "Carried. The original is hidden, not deleted."
            if own and isinstance(layer, Labels) and layers.notes(own).id != carried.notes.id:
                done += f" The objects are still {own.name!r}, until you choose others."
            self._dock.say(done, carried.warnings)

        self._dock.jobs.submit("Carrying", series.raw_carrier(layer, series.alignment), then)

    def _prepare(self) -> None:
        source = self._session.need_image()
        data, shrinkage = layers.stack_data(source), layers.shrinkage(source)
        frame = [slice(0, n) for n in data.shape[1:]]
        rows, columns = frame if self.crop.layer is None else rectangle_in(self.crop.layer, source)
        last = data.shape[0] - 1 if self.last.value() < 0 else int(self.last.value())
        notes = layers.notes(source)
        recipe = Preparation(
            notes.id,
            spacing=layers.spacing_um(source),
            start=(int(self.first.value()), rows.start, columns.start),
            stop=(last + 1, rows.stop, columns.stop),
            scale=self.size.value() / 100,
            blur_um=self.blur.value() / 1000 / shrinkage[2],
            shows=notes.shows,
        )
        objects = self._session.labels
        copy = add_copy(self._session, source, recipe)
        left = f"The objects stay on {source.name!r}. To count them, choose that under Stack."
        is_left = objects is not None and self._session.labels is not objects
        self._dock.say(f"Added {copy.name}.", [left] * is_left)
