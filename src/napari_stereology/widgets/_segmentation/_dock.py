"""The Seeded segmentation dock: click an object, class it, and see its measures."""

from typing import Any

from .._model.warm_up import warm_up
from .._parts.dock import Dock
from .._parts.inputs import Inputs
from ._classing import Classing
from ._growing import Growing
from ._listing import Listing


class SegmentationDock(Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        warm_up()
        self.inputs = Inputs(self, no_labels="(a new layer)")
        self.classing = Classing(self)
        self.growing = Growing(self, self.classing)
        self.listing = Listing(self)
        self.lay_out(
            self.inputs,
            self.growing,
            self.classing,
            self.listing,
            self.growing.options,
            stretch=self.listing,
        )
        self.say(
            "Click on a synapse."
            if self.session.image is not None
            else "Open a stack, or try File > Open Sample > Stereology."
        )
