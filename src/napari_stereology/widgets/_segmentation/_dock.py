"""The Seeded segmentation dock: click objects, find more, review them, and see their measures."""

from napari import Viewer

from .._bridge.objects import Objects
from .._bridge.warm_up import warm_up
from .._dock.dock import Dock
from .._dock.inputs import Inputs
from .._parts.controls import Tabs, column
from ._classing import Classing
from ._doubting import Doubting
from ._growing import Growing
from ._learning import Learning
from ._listing import Listing
from ._managing import Managing
from ._mending import Mending
from ._proposing import Proposing
from ._reviewing import Reviewing
from ._sweeping import Sweeping
from ._tracing import Tracing
from ._viewing import Viewing
from ._wand import WandSearch


class SegmentationDock(Dock):
    short_name = "Segment"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        warm_up()
        self.inputs = Inputs(self, no_labels="(a new layer)")
        self.doubting = Doubting(self)
        self.classing = Classing(self)
        self.growing = Growing(self, self.classing)
        self.listing = Listing(self)
        self.managing = Managing(self, self.classing, self.growing, self.listing)
        self.mending = Mending(self, self.classing, self.growing, self.managing.split)
        self.reviewing = Reviewing(self, self.classing, self.mending, self._sweep)
        self.sweeping = Sweeping(self)
        proposing = Proposing(self, lambda: self.tabs.open(self.reviewing))
        self.learning = Learning(self, proposing)
        self.wand = WandSearch(self, proposing, self.learning)
        self.viewing = Viewing(self, self.growing, self.listing)
        self.tracing = Tracing(self)
        self.tabs: Tabs = Tabs(
            {
                "Click": self.growing,
                "Find more": column(self.learning, self.wand),
                "Review": self.reviewing,
                "Sweep": self.sweeping,
                "Trace": self.tracing,
                "Manage": self.managing,
                "Views": self.viewing,
            },
            rare=("Manage", "Views"),
        )
        parts = self.inputs, self.doubting, self.tabs, self.classing, self.listing
        self.lay_out(*parts, stretch=self.listing)
        self._greet_with(self._greeting, self.tabs.currentChanged)
        self._outlined: Objects | None = None
        self.tabs.currentChanged.connect(self.guarded(self._outline))
        self.listen(self.session.inputs_changed, self._outline)
        self.on_close(lambda: self._set_outlined(None))
        self.key("N", self._next)
        self.listen(self.session.review_asked, lambda: self.tabs.open(self.reviewing))

    @property
    def busy(self) -> bool:
        return super().busy or self.doubting.jobs.busy

    def _greeting(self) -> str:
        if self.session.image is not None:
            is_tracing = self.tabs.page is self.tracing
            return "Click in a cell, or drag around it." if is_tracing else "Click on a synapse."
        if self.session.labels is not None:
            return "These objects can be classed and counted. To grow more, open their stack."
        return "Open a stack, or try File > Open Sample > napari-stereology."

    def _sweep(self, with_audit: bool) -> None:
        self.tabs.open(self.sweeping)
        self.sweeping.audit.set_open(with_audit)

    def _next(self) -> None:
        self.sweeping.go_on() if self.tabs.page is self.sweeping else self.reviewing.put_off()

    def _outline(self) -> None:
        """A fill is quicker to draw, but would hide the very density that is to be judged."""
        self.growing.is_paused = self.tabs.page is self.tracing
        # Their keys and rows are about the objects, and would hit those unseen.
        for part in (self.classing, self.listing):
            part.setVisible(not self.growing.is_paused)
        if (
            self.growing.is_paused
            and self.session.objects
            and self.session.objects is not self.tracing.objects
        ):
            self.session.objects.select([])
        is_judging = self.tabs.page in (self.reviewing, self.sweeping)
        self._set_outlined(self.session.objects if is_judging else None)

    def _set_outlined(self, objects: Objects | None) -> None:
        before, self._outlined = self._outlined, objects
        for own, contour in ((before, 0), (objects, 2)) if before is not objects else ():
            if own is not None:
                with own.tracker.own_refresh():
                    own.layer.contour = contour
