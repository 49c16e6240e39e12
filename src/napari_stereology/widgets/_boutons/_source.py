"""Which layers, axes and channel make up the series, and the voxel size of unusual ones."""

from contextlib import suppress
from functools import partial
from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import QMenu, QWidget

from ..._common.errors import StereologyError
from ...boutons._days import in_order
from ...study._analyses.time_series import AXES, channel_count, likely_axes
from ...study._work import layers as held
from .._bridge.layers import notes, place, placed_like
from .._dock.dock import Dock
from .._dock.inputs import Inputs
from .._files.newcomer_question import SAME
from .._files.open_study import open_study_of
from .._parts.controls import Fold, choice, column, number, refill, row
from ._results import Results

_WORDS = {"t": "time", "c": "channel"}


class Source(QWidget):
    def __init__(self, dock: Dock, results: Results) -> None:
        super().__init__()
        self._dock, self._results, self._editor = dock, results, results.editor
        self.inputs = Inputs(dock, no_labels=None)
        self.inputs.image.setToolTip("The two-photon stack, or the first of a series.")
        self.axes = choice("What the layer's axes are, in order.")
        self.channel = choice("The channel whose dye fills the axons.")
        self.later = dock.button(
            "Later stacks", "Tick the layers of later days, in order.", lambda: None
        )
        self.menu = QMenu(self.later)
        self.later.setMenu(self.menu)
        self.menu.aboutToShow.connect(dock.guarded(self._list_stacks))
        self._channel_row = row("Channel", self.channel)
        self.fold = Fold("Time points", row("Axes", self.axes, self.later), self._channel_row)
        self.depth = number("The distance between planes.", unit="µm", blank="?")
        self.pixel = number("The width of a pixel.", unit="µm", blank="?")
        self.apply = dock.button("Apply", "Give the series this voxel size.", self._apply)
        self._sizes = row("Pixel", self.pixel, "z", self.depth, self.apply)
        column(self.inputs, self._sizes, self.fold, on=self)
        self.axes.activated.connect(dock.guarded(partial(self._set, "axes", self.axes)))
        self.channel.activated.connect(dock.guarded(partial(self._set, "channel", self.channel)))
        results.changed.connect(self._refresh)

    def _set(self, name: str, box: Any) -> None:
        self._editor.change(f"the choice of {name}", **{name: box.currentData()})

    @property
    def _first(self) -> held.Image:
        work = self._dock.session.work()
        return work.find(held.Image, self._editor.plan.stacks[0]) or work.need_image()

    def _axes(self) -> str:
        return self._editor.plan.axes or likely_axes(self._first) or ""

    def _refresh(self) -> None:
        has_image, series = (
            self._dock.session.image in self._dock.viewer.layers,
            self._results.series,
        )
        self.fold.setVisible(has_image)
        self._sizes.hide()
        if not has_image:
            return
        first, axes = self._first, self._axes()
        options = [(", ".join(_WORDS.get(a, a) for a in n), n) for n in AXES.get(first.ndim, ())]
        refill(self.axes, [("Choose…", None)] * (not axes) + options, axes)
        channels = [(str(n + 1), n) for n in range(channel_count(first, axes))]
        refill(self.channel, [("Choose…", None), *channels], self._editor.plan.channel)
        self._channel_row.setVisible(len(channels) > 1)
        self.fold.set_title(f"Time points: {len(series.stacks) if series else 'to choose'}")
        if "Time points" in self._results.reason:
            self.fold.set_open(True)
        if axes not in ("", "zyx", "tzyx", "czyx"):
            self._offer_sizes(axes)

    def _offer_sizes(self, axes: str) -> None:
        """The usual control is for layers that end in z, y and x."""
        self.inputs.calibration.hide()
        self._sizes.show()
        self.depth.setEnabled("z" in axes)
        if series := self._results.series:
            self.pixel.setValue(series.spacing[2])
            self.depth.setValue(series.spacing[0] if "z" in axes else 0)

    def _apply(self) -> None:
        axes, session = self._axes(), self._dock.session
        for box in (self.pixel, self.depth):
            box.interpretText()
        sides = {"z": self.depth.value(), "y": self.pixel.value(), "x": self.pixel.value()}
        if not all(sides.get(axis, 1) for axis in axes):
            raise StereologyError("A size is missing. Enter it in µm.")
        stacks = list(map(session.showing, self._editor.plan.stacks))
        with session.history.step("a change of voxel size"):
            for layer in (n for n in [*stacks, self._editor.layer] if n and n.ndim == len(axes)):
                old = placed_like(layer, layer.ndim)
                new = old | _sized(old, axes, sides)
                place(layer, new)
                session.history.record("", partial(place, layer, old), partial(place, layer, new))
        self._dock.viewer.fit_to_view()

    def _list_stacks(self) -> None:
        self.menu.clear()
        first, ids = self._editor.first, list(self._editor.plan.stacks)
        alike = {notes(n).id: n for n in self._dock.session.layers(Image) if n.ndim == first.ndim}
        kept = [key for key in ids if key in alike]
        # Traces belong to the first stack, so once there are any, it stays the first.
        everything = list(dict.fromkeys([*ids[: bool(self._editor.plan.axons)], *alike]))
        self.menu.addAction("All, from the bottom layer up", self._choosing(everything))
        with suppress(StereologyError):
            self.menu.addAction("All, by date", self._choosing(self._by_date(everything, alike)))
        self.menu.addAction("None", self._choosing(ids[:1]))
        self.menu.addSeparator()
        for key, layer in alike.items():
            name = f"{kept.index(key)}: {layer.name}" if key in kept else layer.name
            toggled = [n for n in kept if n != key] if key in kept else [*kept, key]
            action = self.menu.addAction(name.replace("&", "&&"), self._choosing(toggled))
            action.setCheckable(True)
            action.setChecked(key in kept)
            action.setEnabled(layer is not first)

    def _by_date(self, ids: list[str], layers: dict[str, Image]) -> list[str]:
        dated = in_order({key: "".join(notes(layers[key]).times[:1]) for key in ids})
        if self._editor.plan.axons and dated[0] != ids[0]:
            raise StereologyError("The traced stack must stay the first.")
        return dated

    def _admit(self, ids: list[str]) -> None:
        """Stacks that are put in a series with the sample's own are of that sample."""
        session = self._dock.session
        later = {notes(own).id for own in session.later_layers if isinstance(own, Image)}
        if later and later < set(ids):
            open_study_of(session).answering.answer(SAME)

    def _choosing(self, ids: list[str]) -> Any:
        def choose() -> None:
            first = self._dock.session.showing(ids[0])
            self._editor.change(
                "the choice of stacks", stacks=tuple(ids), before=0, after=-1, repeats=None
            )
            self._admit(ids)
            self._dock.session.choose_image(first)

        return self._dock.guarded(choose)


def _sized(old: dict[str, Any], axes: str, sides_um: dict[str, float]) -> dict[str, Any]:
    scale = tuple(sides_um.get(axis, side) for axis, side in zip(axes, old["scale"], strict=True))
    moved = zip(old["translate"], old["scale"], scale, strict=True)
    return {
        "scale": scale,
        "translate": tuple(shift / before * after for shift, before, after in moved),
        "units": tuple(
            "um" if a in sides_um else u for a, u in zip(axes, old["units"], strict=True)
        ),
    }
