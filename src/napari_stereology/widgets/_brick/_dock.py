"""The Counting brick dock: place a brick, and read the density."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd
from qtpy.QtCore import QTimer

from ..._arrays import Array, Progress, shape_text
from ..._errors import StereologyError
from ...counting import Count, count
from ...counting._brick import brick_around
from ...counting._placing import beyond_tissue
from ...io import write_count
from ...io._counts import with_features
from ...objects import measure, scan
from ...objects._classes import unreviewed
from .._model import layers
from .._model.warm_up import warm_up
from .._parts.controls import Fold, headline, row, text, tick
from .._parts.dock import WARNING_STYLE, Dock
from .._parts.inputs import Inputs
from .._parts.table import Table
from ._placing import Placing


class BrickDock(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        warm_up()
        self.result: Count | None = None
        self.inputs = Inputs(self)
        self.placing = Placing(self)
        self.density, self.details, self.warnings = headline(), text(), text(style=WARNING_STYLE)
        self.table = Table("The count for each class, with its 95% interval.", fit_rows=True)
        tip = "Write the result, the brick, the calibration and every object."
        self.export = self.button("Export CSV…", tip, self._export, main=True)
        tip = "Count proposals that no one has reviewed. The result says so."
        self.unreviewed = tick("Include unreviewed proposals", tip)
        self.unreviewed.toggled.connect(self.guarded(self._recount))
        self.lay_out(
            self.inputs,
            self.placing,
            self.density,
            self.details,
            self.warnings,
            self.table,
            self.export,
            Fold("More options", row("Exclude", self.placing.exclude), self.unreviewed),
        )
        # Layers cannot safely be added while napari is still announcing another.
        self._soon = QTimer(self, singleShot=True, interval=0)
        self._soon.timeout.connect(self._refresh)
        self.listen(self.session.inputs_changed, self._soon.start)
        self.listen(self.session.objects_changed, self._recount)
        self.on_close(self._soon.stop)
        self.on_close(lambda: self.session.show_counted(None))
        self._soon.start()

    @property
    def busy(self) -> bool:
        return self._soon.isActive() or super().busy

    def _refresh(self) -> None:
        try:
            self.placing.refresh()
        except StereologyError as error:
            return self._show_nothing(str(error))
        self._recount()

    def _counter(self) -> Callable[[Array], Count]:
        """Counts labels with the settings as they are now. Safe to call in a worker."""
        objects = self.session.need_objects()
        spacing, plan = layers.spacing_um(objects.layer), self.placing.need_plan()
        brick, classes = plan.brick(spacing), objects.table.get("class")
        tissue = plan.tissue and brick_around(plan.tissue, spacing)
        warnings = (*beyond_tissue([brick], tissue or None), *self._input_warnings())

        review: dict[str, Any] = {
            "unreviewed": unreviewed(objects.table),
            "include_unreviewed": self.unreviewed.isChecked(),
        }

        def counter(labels: Array) -> Count:
            result = count(labels, brick, spacing=spacing, classes=classes, **review)
            return replace(result, warnings=result.warnings + warnings)

        return counter

    def _input_warnings(self) -> list[str]:
        image, stack = self.session.image, self.placing.stack
        warnings = list(layers.note(stack, "warnings", ()))
        if image is not None and image is not stack:
            shapes = [shape_text(layers.full_data(layer).shape) for layer in (stack, image)]
            differs = "voxel size or offset" if shapes[0] == shapes[1] else "shape"
            warnings.append(
                f"The labels ({shapes[0]}) and the stack ({shapes[1]}) differ in {differs}. The "
                "count uses the labels alone, and does not check for empty borders."
            )
        return warnings

    def _recount(self) -> None:
        try:
            counter, runs = self._counter(), self.session.need_objects().runs
        except StereologyError as error:
            return self._show_nothing(str(error))
        self.jobs.cancel("count")
        self.jobs.submit("Counting", lambda _: counter(runs), self._show, topic="count")

    def _show(self, result: Count) -> None:
        self.result = result
        low, high = result.interval
        self.density.setText(f"{result.density_per_um3:.3g} per µm³")
        self.details.setText(
            f"95% interval {low:.3g} to {high:.3g}. {result.count:g} of {len(result.weights)} "
            f"objects counted in {result.volume_um3:.4g} µm³; the others are dull red."
        )
        self.warnings.setText("\n".join(result.warnings))
        self.warnings.setVisible(bool(result.warnings))
        self.table.show_frame(result.by_class.set_axis(["count", "per µm³", "from", "to"], axis=1))
        self.session.show_counted(result.weights)

    def _show_nothing(self, reason: str) -> None:
        self.jobs.cancel("count")
        self.result = None
        self.density.setText("No density yet")
        self.details.setText(reason)
        self.warnings.hide()
        self.table.show_frame(pd.DataFrame())
        self.session.show_counted(None)

    def _export(self) -> None:
        counter, layer = self._counter(), self.session.need_objects().layer
        data, shrinkage = layers.stack_data(layer), layers.shrinkage(layer)
        features = self.session.need_objects().table
        settings = {"stack": self.placing.stack.name, "labels": layer.name}
        if not (path := self.ask_save_path("count.csv", "CSV (*.csv)")):
            return

        def work(progress: Progress) -> Count:
            # From the voxels themselves, in case an edit went unnoticed.
            runs = scan(data, progress=progress)
            result = counter(runs)
            table = with_features(measure(runs, spacing=result.spacing), features)
            write_count(path, result, objects=table, shrinkage=shrinkage, settings=settings)
            return result

        self.jobs.submit(
            "Exporting", work, lambda result: self.say(f"Wrote {path.name}: {result}.")
        )
