"""The top of a dock: which stack and labels, and their voxel size."""

from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from qtpy.QtWidgets import QComboBox, QFileDialog, QMenu, QWidget

from ..._common.errors import StereologyError
from ...calibration import to_um
from ...io._stacks.read import STACK_SUFFIXES
from .._bridge import layers
from .._bridge.calibration import as_calibrated_now, calibrate, change_in_view
from .._files.opening import advice, formats, prepare
from .._files.stacks import stack_layers
from .._parts.controls import Fold, choice, column, lettered, number, refill, row, tamed
from .dock import Dock

_SIDES = ("Section thickness", "Pixel height", "Pixel width")
#: A series or a study has a reader of its own.
_WHOLE_SAMPLES = (".ser", ".jser", ".stereology")
_FORMATS = formats("Stacks, series and studies", (*STACK_SUFFIXES, *_WHOLE_SAMPLES))


class LayerChoice(QComboBox):
    """A list of layers of one kind, which follows the viewer's."""

    def __init__(self, dock: Dock, kind: Any, tip: str, *, none: str = "(none)") -> None:
        super().__init__()
        tamed(self, tip)
        self._session, self._kind, self._none, self._tip = dock.session, kind, none, tip
        self._layers: list[Any] = [None]
        dock.listen(dock.session.inputs_changed, lambda: self.show_layer(self.layer))
        dock.listen(dock.session.open_study.changed, self._show_file)
        self.show_layer(None)

    @property
    def layer(self) -> Any:
        return self._layers[max(self.currentIndex(), 0)]

    def show_layer(self, layer: Layer | None) -> None:
        self._layers = [None, *self._session.layers(self._kind)]
        names = [self._none if n is None else n.name for n in self._layers]
        chosen = self._layers.index(layer) if layer in self._layers else 0
        refill(self, ((name, i) for i, name in enumerate(names)), chosen)
        self._show_file()

    def _show_file(self) -> None:
        """Layers from two folders may have one name."""
        is_told = self.layer is not None and not self._session.open_study.study.blind
        file = layers.source_file(self.layer) if is_told else None
        self.setToolTip(f"<p>{self._tip}<br>{escape(str(file.path))}</p>" if file else self._tip)


class Inputs(QWidget):
    def __init__(self, dock: Dock, *, no_labels: str | None = "(none)") -> None:
        """``no_labels`` words the empty choice of labels. With None, the dock takes no labels."""
        super().__init__()
        self._dock, self._session = dock, dock.session
        dock.opening = self
        self.image = LayerChoice(dock, Image, "The stack of sections.")
        self.labels = LayerChoice(dock, Labels, "The segmented objects.", none=no_labels or "")
        self.image.activated.connect(lambda: self._session.show_image(self.image.layer))
        self.labels.activated.connect(lambda: self._session.pick_labels(self.labels.layer))
        self.open = dock.button("Open", "Open a stack, or objects that you saved.", lambda: None)
        menu = QMenu(self.open)
        self.open_file = menu.addAction("A file…", dock.guarded(self._ask_file))
        self.open_folder = menu.addAction("A folder of sections…", dock.guarded(self._ask_folder))
        if no_labels is not None:
            menu.addSeparator()
            self.open_labels = menu.addAction(
                "A file of labels…", dock.guarded(partial(self._ask_file, True))
            )
            menu.addAction("A folder of labels…", dock.guarded(partial(self._ask_folder, True)))
        self.open.setMenu(menu)
        self.calibration = Calibration(dock)
        tip = "The stack looks like a mask or labels. Open it as objects instead."
        self.as_labels = dock.button("Use the stack", tip, self._reopen_as_labels, main=True)
        top = row("Stack", self.image, self.open)
        second = row("Objects", self.labels, self.as_labels)
        top.layout().setStretch(1, 3)
        second.layout().setStretch(1, 3)
        column(top, second, self.calibration, on=self)
        second.setVisible(no_labels is not None)
        dock.listen(self._session.inputs_changed, self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        image, labels = self._session.image, self._session.labels
        self.image.show_layer(image)
        self.labels.show_layer(labels)
        self.as_labels.setVisible(not labels and bool(image and layers.is_kind_in_doubt(image)))

    def _reopen_as_labels(self) -> None:
        image = self._session.need_image()
        if (file := layers.source_file(image)) is None or isinstance(file.part, str):
            raise StereologyError(f"{image.name!r} has no file. Open the labels from theirs.")

        def swap(found: list[Any]) -> None:
            if layers.is_calibrated(image):
                found[0][1].update(layers.placing_of(image, 3))
                layers.annotate(found[0][1], shrinkage=layers.shrinkage(image))
            with self._session.history.paused():
                self._session.take_out(image)
            self._add(found)

        work = partial(stack_layers, file.path, dict(file.part or {}), as_labels=True)
        self._dock.jobs.submit("Opening", work, swap)

    def _ask_file(self, as_labels: bool = False) -> None:
        self.open_path(self._dock.ask_open_path(_FORMATS), as_labels)

    def _ask_folder(self, as_labels: bool = False) -> None:
        self.open_path(
            QFileDialog.getExistingDirectory(self, "Open a folder of sections"), as_labels
        )

    def open_path(self, path: Path | str | None, as_labels: bool = False) -> None:
        if path and Path(path).suffix.lower() in _WHOLE_SAMPLES:
            if self._dock.viewer.open(path, plugin="napari-stereology"):
                is_blind = self._session.open_study.study.blind
                self._dock.say("Opened." if is_blind else f"Opened {Path(path).name}.")
                self._dock.study.asking.start()
        elif path and (work := prepare(path, self, as_labels=as_labels)):
            self._dock.jobs.submit("Opening", work, self._add)

    def _add(self, found: list[Any]) -> None:
        names, messages = [], []
        for data, options, kind in found:
            layer = self._dock.viewer.add_layer(Layer.create(data, options, kind))
            self._session.open_study.apply_blind()  # Before its name is said.
            if kind == "labels" and self._session.is_on_show(layer):
                self._session.choose_labels(layer)
            is_lent = "units" not in options and layers.is_calibrated(layer)
            names.append(layer.name + (self._lender(layer) if is_lent else ""))
            messages += advice(options, kind)
            if not layers.is_calibrated(layer) and not layers.notes(layer).unitless:
                messages.append("Enter its voxel size, and press Apply.")
        self._dock.say(f"Opened {', '.join(names)}.", dict.fromkeys(messages))
        self._dock.study.asking.start()

    def _lender(self, labels: Layer) -> str:
        stacks = self._session.stacks_of(labels)
        return f", with the voxel size of {stacks[0].name!r}" if stacks else ""


class Calibration(Fold):
    """Folded away once the voxel size is known; open and empty until then."""

    def __init__(self, dock: Dock) -> None:
        self._dock, self._session = dock, dock.session
        self.sides = [number(f"{side}, as imaged.", blank="?") for side in _SIDES]
        self.unit = choice("The unit of the three sizes.", ["nm", "µm"])
        self.unit.setPlaceholderText("Choose…")
        tip = "Length after processing over length before: 0.9 for tissue that shrank by a tenth."
        self.shrinkage = [number(tip, 1, low=0.05, high=50) for _ in _SIDES]
        self.apply = dock.button("Apply", "Give the stack and its layers this size.", self._apply)
        super().__init__(
            "Voxel size",
            row("Size", *lettered(self.sides)),
            row("Shrinkage", *lettered(self.shrinkage)),
            row("Unit", self.unit, self.apply),
        )
        self._shown: Any = ()
        dock.listen(self._session.inputs_changed, self._refresh)
        self._refresh()

    def _targets(self) -> list[Layer]:
        image, labels = self._session.image, self._session.labels
        if image is not None and labels is not None and not layers.same_shape(image, labels):
            return [image if layers.is_calibrated(labels) else labels]
        return [layer for layer in (image, labels) if layer is not None]

    def _refresh(self) -> None:
        targets = [layer for layer in self._targets() if layer.ndim >= 3]
        state = [(id(n), tuple(n.scale), tuple(n.translate), n.units) for n in targets]
        self.setVisible(bool(targets))
        if state == self._shown or not targets:
            return
        self._shown = state
        known = [layer for layer in targets if layers.is_calibrated(layer)]
        source = (known or targets)[0]
        factors = layers.shrinkage(source)
        stated_um = layers.notes(source).known_um
        self.show_sizes(source.scale[-3:] * factors if known else stated_um)
        unitless = next(filter(None, (layers.notes(n).unitless for n in targets)), None)
        if unitless and not known and not any(stated_um):
            self.unit.setCurrentIndex(-1)
            for box, size in zip(self.sides, unitless, strict=True):
                box.setValue(size)
        for box, factor in zip(self.shrinkage, factors, strict=True):
            box.setValue(factor)
        is_set = len(known) == len(targets) and layers.same_place(targets[0], targets[-1])
        sizes = " × ".join(f"{box.value():.4g}" for box in self.sides)
        shrunk = ", with shrinkage" if factors != (1, 1, 1) else ""
        summary = f"{sizes} {self.unit.currentText()} (z, y, x){shrunk}" if is_set else "needed"
        self.set_title(f"Voxel size: {summary}")
        self.set_open(not is_set)

    def show_sizes(self, sizes_um: Any) -> None:
        sizes_um = np.array([size or 0 for size in sizes_um])
        self.unit.setCurrentText("nm" if sizes_um.max() < 1 else "µm")
        for box, size in zip(self.sides, sizes_um, strict=True):
            box.setValue(size * 1000 if sizes_um.max() < 1 else size)

    def sizes_um(self) -> tuple[float, ...]:
        """As entered, with 0 for those that are missing."""
        for box in (*self.sides, *self.shrinkage):
            box.interpretText()
        if not self.unit.currentText():
            raise StereologyError("The file gives its voxel size no unit. Choose nm or µm.")
        return to_um([box.value() for box in self.sides], self.unit.currentText())

    def apply_sides(self, sides_um: dict[int, float]) -> None:
        """Take measured sizes for some axes. They apply once all three are there."""
        sizes_um = [sides_um.get(axis, size) for axis, size in enumerate(self.sizes_um())]
        self.show_sizes(sizes_um)
        if all(sizes_um):
            return self._apply()
        self._dock.say("Noted under Voxel size. It applies once all three sizes are there.")

    def _apply(self) -> None:
        measured_um = self.sizes_um()
        for side, box in zip(_SIDES, self.sides, strict=True):
            if not box.value():
                raise StereologyError(f"{side} is missing. Enter all three sizes.")
        targets = self._targets() or [self._session.need_image()]
        apply_calibration(self._dock, targets, measured_um, [b.value() for b in self.shrinkage])


def apply_calibration(dock: Dock, targets: list[Layer], measured_um: Any, factors: Any) -> None:
    """Calibrate the first target, and the others and all that is drawn on them to match."""
    stack = targets[0]
    if stack.ndim != 4:  # A time series has a voxel size too.
        layers.stack_data(stack)
    others = [n for n in dock.session.peers(stack) if n not in targets]
    earlier = {n: (layers.placing_of(n, n.ndim)) for n in others}

    change = partial(change_in_view, dock.session, stack)

    def placing() -> Callable[[], None]:
        return partial(change, as_calibrated_now(targets, partial(dock.session.peers, stack)))

    before = placing()
    change(lambda: calibrate(targets, others, measured_um, factors))
    dock.session.history.record("a change of voxel size", before, placing())
    moved = [n for n in others if layers.placing_of(n, n.ndim) != earlier[n]]
    names = [n.name for n in (*targets, *moved) if not layers.overlay_role(n)]
    dock.say(f"Voxel size set for {', '.join(names)}.")
