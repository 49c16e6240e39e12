"""The Alignment dock: from raw sections to a calibrated stack."""

from collections.abc import Callable

from napari import Viewer

from ..._blocks.arrays import Progress
from ..._common.errors import StereologyError
from ...alignment import Alignment
from .._bridge.aligning import Realigned, SectionSeries
from .._dock.dock import Dock
from .._dock.inputs import Inputs
from .._parts.controls import Tabs
from ._automatic import Automatic
from ._by_hand import ByHand
from ._calibrating import Calibrating
from ._results import Results
from ._sections import Sections


class AlignmentDock(Dock):
    short_name = "Align"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.inputs = Inputs(self, no_labels=None)
        self.automatic = Automatic(self, self.show_alignment)
        self.by_hand = ByHand(self, self.show_alignment)
        self.sections = Sections(self, self.show_alignment)
        self.results = Results(self, self.show_alignment)
        self.calibrating = Calibrating(self, self.inputs.calibration)
        self.tabs = Tabs(
            {
                "Automatic": self.automatic,
                "Sections": self.sections,
                "By hand": self.by_hand,
                "Result": self.results,
                "Calibrate": self.calibrating,
            },
            rare=("By hand", "Calibrate"),
        )
        self.tabs.currentChanged.connect(self.guarded(self._tab_changed))
        self.lay_out(self.inputs, self.tabs, stretch=self.tabs)
        self.on_close(self.by_hand.preview.stop)
        empty = "Open raw sections, or try 'Unaligned sections' under File > Open Sample."
        self.greet(empty, "Press Align.")

    def _tab_changed(self) -> None:
        if self.tabs.page is self.by_hand:
            self.by_hand.start()
        else:
            self.by_hand.preview.stop()

    def show_alignment(self, title: str, make: Callable[[Progress], Alignment]) -> None:
        """Make an alignment in a worker, carry the tracings into it, and show them together."""
        series = SectionSeries(self.session)
        before, realign, revision = series.alignment, series.realigner(), series.revision

        def then(new: Realigned) -> None:
            if series.raw not in self.viewer.layers or series.alignment is not before:
                raise StereologyError("The stack or its transforms changed meanwhile. Try again.")
            if series.revision != revision:
                raise StereologyError("The work on the stack has changed meanwhile. Try again.")
            names = [layer.name for layer in new.tracings]
            series.show(new, title.lower())
            self.by_hand.preview.stop()
            carried = ", ".join([*names, *["the bricks"] * bool(new.bricks)])
            moved = f" Carried along: {carried}." if carried else ""
            self.say(f"{title} is done, and the aligned stack is up to date.{moved}", new.warnings)

        self.jobs.submit(title, lambda progress: realign(make(progress), progress), then)
