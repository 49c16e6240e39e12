"""Says that the objects are not this stack's, before hours are spent on them."""

from qtpy.QtWidgets import QWidget

from ...study._analyses.doubts import of_objects
from .._bridge.jobs import jobs_of
from .._dock.dock import Dock
from .._parts.controls import WARNING_STYLE, column, show_warnings, text


class Doubting(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        #: Its own, so that no click waits for them.
        self._dock, self.jobs = dock, jobs_of(self)
        self._warnings = text(style=WARNING_STYLE)
        column(self._warnings, on=self)
        self.hide()
        self._soon = dock.soon(self._check)
        self._is_due = True
        dock.listen(dock.session.inputs_changed, self._soon.start)
        dock.listen(dock.session.reading_ended, lambda: self._is_due and self._soon.start())
        # An edit may end the doubt, but is not slowed where there is none.
        dock.listen(dock.session.work_changed, lambda: self.isHidden() or self._soon.start())
        self._soon.start()

    def _check(self) -> None:
        self.jobs.cancel()
        work = self._dock.session.work()
        self._is_due = self._dock.session.is_reading
        if not self._is_due:
            self.jobs.submit("Comparing", lambda _: of_objects(work), self._show)

    def _show(self, warnings: tuple[str, ...]) -> None:
        if warnings or not self.isHidden():
            show_warnings(self._warnings, warnings)
            self.setVisible(bool(warnings))
            self._dock.cures.refresh()
