"""Keys and buttons that mend the chosen object's outline, or join it to its neighbour."""

from collections.abc import Callable
from functools import partial

import numpy as np
from qtpy.QtWidgets import QWidget

from ..._blocks.arrays import Indices
from ..._common.errors import StereologyError
from ...segmentation._mending import narrower, one_more_section, wider
from .._bridge import layers
from .._bridge.objects import Objects
from .._dock.dock import Dock
from .._parts.controls import column, row
from ._classing import Classing
from ._growing import Growing
from ._occupied import Occupied


class Mending(QWidget):
    def __init__(
        self, dock: Dock, classing: Classing, growing: Growing, split: Callable[[], None]
    ) -> None:
        super().__init__()
        self._dock, self._session = dock, dock.session
        self._classing, self._growing = classing, growing
        actions: dict[str, tuple[str, str, Callable[[], None]]] = {
            "J": ("Narrower", "Take a rim off the chosen object.", partial(self._resize, -1)),
            "K": ("Wider", "Add a rim to the chosen object.", partial(self._resize, 1)),
            "Shift-W": ("Join", "Make it a part of the object beside it.", classing.join),
            "Shift-J": ("− section", "Take it out of the section in view.", self._drop_section),
            "Shift-K": ("+ section", "Go one section on, at the nearer end.", self._add_section),
        }
        self.buttons = {}
        for key, (label, tip, action) in actions.items():
            waiting = partial(classing.after_growing, action)
            self.buttons[key] = dock.button(f"{label} ({key.replace('Shift-', '⇧')})", tip, waiting)
            dock.key(key, waiting)
        tip = "Draw on the chosen object. napari's key 1 erases, and 6 ends it."
        self.brush = dock.button("Brush (2)", tip, self._brush)
        buttons = [*self.buttons.values(), self.brush]
        self.split = dock.button("Split", "Part it into its pieces, or at its neck.", split)
        column(row(*buttons[:3], self.split), row(*buttons[3:]), on=self)

    def _chosen(self) -> tuple[Objects, int, Indices]:
        objects, labels = self._classing.chosen()
        if len(labels) > 1:
            raise StereologyError("Choose one object to mend.")
        return objects, labels[0], objects.current_indices(labels[0])

    def _change(self, objects: Objects, label: int, voxels: Indices, *, adds: bool) -> None:
        with self._session.history.step(f"mending object {label}"):
            if adds and len(voxels[0]):
                occupied = Occupied(self._session, objects.editable_data(), [label])
                voxels = occupied.free_among(voxels)
            changed = objects.paint(voxels, label if adds else 0, over=0 if adds else label)
            if not len(changed[0]):
                raise StereologyError(f"Object {label} cannot go further that way.")
            objects.note_mended([label])
            objects.note_drawn(label, set(np.unique(changed[0]).tolist()))
        self._dock.say(f"Object {label}: {len(changed[0]):,} voxels {'more' if adds else 'fewer'}.")

    def _resize(self, sign: int) -> None:
        objects, label, voxels = self._chosen()
        if self._session.section(objects.layer) not in voxels[0]:
            self._session.fly_to_object(label)
        if self._growing.is_adjustable:
            return self._growing.nudge(sign)
        shape, spacing = objects.runs.shape, layers.spacing_um(objects.layer)
        rim = (wider if sign > 0 else narrower)(voxels, shape, spacing)
        self._change(objects, label, rim, adds=sign > 0)

    def _add_section(self) -> None:
        (objects, label, voxels), image = self._chosen(), self._session.need_image()
        layers.check_same_grid(objects.layer, image)
        near, spacing = self._session.section(image), layers.spacing_um(image)
        profile = one_more_section(layers.stack_data(image), voxels, near, spacing)
        self._change(objects, label, profile, adds=True)
        self._session.go_to_section(image, int(profile[0][0]))

    def _drop_section(self) -> None:
        objects, label, voxels = self._chosen()
        here = voxels[0] == self._session.section(objects.layer)
        if np.all(here) or not np.any(here):
            raise StereologyError(
                f"Object {label} has no other section. Q deletes it."
                if np.any(here)
                else f"Object {label} is not in this section. Go to the one to drop."
            )
        self._change(objects, label, tuple(axis[here] for axis in voxels), adds=False)

    def _brush(self) -> None:
        layer = self._chosen()[0].layer
        self._dock.viewer.layers.selection.active = layer
        layer.preserve_labels = True
        layer.mode = "pan_zoom" if layer.mode == "paint" else "paint"
