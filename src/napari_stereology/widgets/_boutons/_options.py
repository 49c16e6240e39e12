"""The method's few settings."""

from functools import partial

from ...study._work.settings import BoutonSettings
from .._dock.dock import Dock
from .._parts.controls import Fold, row
from ._results import Results


class Options(Fold):
    def __init__(self, dock: Dock, results: Results) -> None:
        self._editor = results.editor
        self.form = form = dock.form(BoutonSettings(), partial(self._editor.set, "a setting"))
        super().__init__(
            "More options",
            row("Noise α", form["alpha"], "Threshold", form["threshold"]),
            row("Offset", form["offset"], form["measures_offset"]),
            row("Weight", form["weight"]),
            form["exclude_crossings"],
            row("Seed", form["seed"]),
        )
        results.changed.connect(self._refresh)

    def _refresh(self) -> None:
        self.form.show(settings := self._editor.plan.settings)
        self.form["offset"].setEnabled(not settings.measures_offset)
        self.set_title(f"More options: α {settings.alpha:.3g}, threshold {settings.threshold:g}")
