"""The Counting brick dock: place bricks, and read the density."""

from napari import Viewer

from ..._common.errors import StereologyError
from ...counting import Count
from .._bridge.warm_up import warm_up
from .._dock.auditing import Auditing
from .._dock.dock import Dock
from .._dock.inputs import Inputs
from .._parts.controls import Fold, Tabs, column, row
from ._comparing import Comparing
from ._marking import Marking
from ._options import Options
from ._placing import Placing
from ._readout import Readout
from ._sampling import Sampling
from ._volumes import Volumes


class BrickDock(Dock):
    short_name = "Count"
    passes_clicks = True

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        warm_up()
        self._redrawing, self._recounting = self.soon(self._refresh), self.soon(self._recount)
        self.inputs = Inputs(self)
        self.placing, self.options, self.readout = Placing(self), Options(self), Readout(self)
        counting = self.options.counting
        self.comparing = Comparing(self, self.readout)
        self.sampling = Sampling(self, self.placing, self.readout, counting["section_fraction"])
        self.auditing, self.volumes = Auditing(self), Volumes(self)
        self.marking = Marking(self, self.placing)
        self.more = Fold(
            "More options",
            row("Method", counting["method"]),
            row("Exclude", self.placing.exclude),
            row("Count", counting["source"]),
            counting["include_unreviewed"],
            counting["areas"],
        )
        self.tabs = Tabs(
            {
                "Brick": column(self.placing, self.options.masks, self.more),
                "Sample": self.sampling,
                "Audit": self.auditing,
                "Marks": self.marking,
                "Compare": self.comparing,
                "Volume": self.volumes,
            },
            rare=("Sample", "Marks", "Compare", "Volume"),
        )
        self.tabs.currentChanged.connect(self.guarded(self._redrawing.start))
        self.lay_out(self.inputs, self.tabs, self.readout)
        self.listen(self.session.inputs_changed, self._redrawing.start)
        self.listen(self.session.work_changed, self._work_changed)
        self.on_close(lambda: self.session.show_counted(None))
        self._redrawing.start()

    @property
    def result(self) -> Count | None:
        """The count on show, if there is one."""
        return self.readout.result

    def _work_changed(self) -> None:
        if not self._redrawing.isActive():
            self._recounting.start()

    def _refresh(self) -> None:
        page = self.tabs.page
        # Those two pages give results of their own, which the plain count must not be taken for.
        self.readout.setVisible(page not in (self.auditing, self.volumes))
        try:
            # A stack that is open for another purpose gets no brick, and no density in its report.
            if not self.is_in_front and self.placing.plan is None:
                self.placing.display.hide()
                self.when_in_front(self._redrawing.start)
            else:
                self.placing.refresh(self.auditing.tile() if page is self.auditing else None)
        except StereologyError:
            self.placing.display.hide()  # The count says what is wrong.
        self._recount()

    def _recount(self) -> None:
        self._recounting.stop()
        self.readout.recount()
        if refresh := getattr(self.tabs.page, "refresh", None):
            self.guarded(refresh)()
