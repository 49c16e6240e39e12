"""What every dock is built on: a status line, jobs, and connections that end when it closes."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from napari import Viewer
from napari.layers import Image
from qtpy.compat import isalive
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QFileDialog,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QWidget,
)

from ..._blocks.arrays import Progress
from ..._common.errors import StereologyError
from ...io._files.atomic import real_path
from ...study._work.settings import Settings
from ...study._work.work import Work
from .._bridge import layers
from .._bridge.jobs import jobs_of
from .._bridge.keys import Keys
from .._bridge.session import session_of
from .._bridge.warm_up import compile_aside
from .._parts.controls import WARNING_STYLE, column, row, tamed, text
from .._parts.dialogs import ask_save_path
from .._parts.form import Form
from .._parts.key_list import show_keys
from .cures import Cures
from .frames import frame_of, join_tabs, name_tab
from .guide import Guide
from .study_bar import StudyBar

_ERROR_STYLE = "border-left: 3px solid #ff3b30; padding-left: 5px;"
_CLICK_PIXELS = 4
_GUIDE_MS = 150
T = TypeVar("T")
S = TypeVar("S", bound=Settings)


class _Scrolling(QScrollArea):
    def keyPressEvent(self, event: Any) -> None:
        """A click on a button leaves the focus here, and the arrows must go on paging."""
        event.ignore()


class Dock(QWidget):
    #: Whether saving should wait for this dock's jobs.
    keeps_work = True
    #: Whether, with this dock in front, clicks on the image still reach the docks behind it.
    passes_clicks = False
    #: For its tab, as seven must fit side by side.
    short_name = ""
    #: The way to a report that this dock is on, if it is only on one.
    route: str | None = None

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        compile_aside()
        self.session = session_of(viewer)
        self.jobs = jobs_of(self)
        #: Its controls for opening a stack and for its voxel size, if it has them.
        self.opening: Any = None
        #: Whether the user has asked for what it is doing, and should hear how that ends.
        self._is_awaited = False
        #: The last message of another dock that this one has shown.
        self._repeated: str | None = None
        self._is_new, self._is_guide_stale = True, False
        self.keys = Keys(self.session)
        self.status = text()
        self._timers: list[QTimer] = []
        self._put_off: list[Callable[[], object]] = []
        self._on_close: list[Callable[[], object]] = [self.keys.release]
        self.session.docks.append(self)
        self.on_close(lambda: self.session.docks.remove(self))
        self.guide, self.cures = Guide(self), Cures(self)
        self._placing, self._curing = self.soon(self._take_place), self.soon(self.cures.refresh)
        # Not one of the dock's timers, as no result waits for it.
        self._guiding = QTimer(self, singleShot=True, interval=_GUIDE_MS)
        self._guiding.timeout.connect(self._refresh_guide)
        self.on_close(self._guiding.stop)
        self.listen(self.session.work_changed, self._guiding.start)
        self.study = StudyBar(self)
        self.listen(self.session.open_study.changed, self._guiding.start)
        self.key_list = self.button("Keys", "List the keys of all docks.", lambda: show_keys(self))
        self.key_list.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self._bar = QProgressBar()
        self.cancel = self.button("Cancel", "Stop, and leave everything as it was.", self._stop)
        self._busy_row = row(self._bar, self.cancel)
        self._busy_row.layout().setStretch(0, 3)
        self._busy_row.hide()
        # Quick jobs end before the bar shows, so that the dock does not flicker.
        self._bar_timer = QTimer(self, singleShot=True, interval=200)
        self._bar_timer.timeout.connect(self._busy_row.show)
        self.jobs.started.connect(self._job_started)
        self.jobs.progressed.connect(self._job_progressed)
        self.jobs.idle.connect(self._jobs_ended)
        self.jobs.failed.connect(self.complain)
        for keys, action in (
            ("U", self.undo),
            ("Control-Z", self.undo),
            ("Control-Shift-Z", self.redo),
        ):
            self.key(keys, action)

    @property
    def viewer(self) -> Viewer:
        return self.session.viewer

    @property
    def busy(self) -> bool:
        """Whether what the dock shows is still about to change."""
        is_waiting = any(timer.isActive() for timer in (*self._timers, self.session.colouring))
        return is_waiting or self.jobs.busy or self.session.is_reading

    def lay_out(self, *items: QWidget, stretch: QWidget | None = None) -> None:
        """Stack controls in a scrolling area, over a status line that stays in view."""
        body = column(*items)
        if stretch is None:
            body.layout().addStretch(1)
        else:
            body.layout().setStretchFactor(stretch, 1)
        scroll = _Scrolling()
        scroll.setWidgetResizable(True)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroll.setWidget(body)
        foot = row(self.status, self.key_list, self.study.save)
        head = self.guide, self.study.offer, self.study.question
        column(*head, scroll, self._busy_row, self.cures, foot, on=self)
        self.study.refresh()
        self.guide.refresh()
        self.layout().setContentsMargins(4, 2, 4, 2)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(350)

    def sizeHint(self) -> QSize:
        return QSize(380, 640)

    def say(self, message: str, warnings: Iterable[str] = ()) -> None:
        warnings = list(warnings)
        self.status.setStyleSheet(WARNING_STYLE if warnings else "")
        self.status.setText(" ".join([message, *warnings]).strip())
        self._repeat_in_front()

    def greet(self, when_empty: str, when_ready: str) -> None:
        """Say how to begin, until there is something else to say."""
        self._greet_with(lambda: when_empty if self.session.image is None else when_ready)

    def _greet_with(self, greeting: Callable[[], str], *signals: Any) -> None:
        """One that those signals may change, as a change of the inputs may."""
        said = greeting()

        def update() -> None:
            nonlocal said
            if self.status.text() == said:
                self.say(said := greeting())

        self.say(said)
        for signal in (self.session.inputs_changed, *signals):
            self.listen(signal, update)

    def complain(self, message: str) -> None:
        self.status.setStyleSheet(_ERROR_STYLE)
        self.status.setText(message)
        self._repeat_in_front()

    def _clear_complaint(self) -> None:
        if self.status.styleSheet() == _ERROR_STYLE:
            self.say("")

    def guarded(self, action: Callable[[], object]) -> Callable[..., None]:
        """A slot for any signal, which shows a user's error as a message."""

        def slot(*_: object) -> None:
            try:
                action()
            except StereologyError as error:
                self.complain(str(error))

        return slot

    def button(
        self, label: str, tip: str, action: Callable[[], object], *, main: bool = False
    ) -> QPushButton:
        button = tamed(QPushButton(label), tip)
        # Keys go on reaching the image after a press.
        button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        button.setStyleSheet("font-weight: bold;" if main else "")
        button.clicked.connect(self._clear_complaint)
        button.clicked.connect(lambda *_: self._asked_for(action))
        return button

    def listen(self, signal: Any, action: Callable[[], object]) -> None:
        """Follow a signal of the viewer, a layer or the session while the dock is open."""
        # A window that closes deletes its docks without taking them out.
        slot = self.guarded(lambda: isalive(self) and action())
        signal.connect(slot)
        self.on_close(lambda: signal.disconnect(slot))

    def key(self, keys: str, action: Callable[[], object]) -> None:
        def pressed(*_: object) -> None:
            before = self.status.text()
            self.status.clear()
            self._asked_for(action)
            if not self.status.text():
                self.status.setText(before)

        self.keys.bind(keys, pressed)

    def _asked_for(self, action: Callable[[], object]) -> None:
        for dock in self.session.docks:
            if dock.status.text() == dock._repeated:  # It would outlast an undo.
                dock.status.clear()
        self._is_awaited = True
        self.guarded(action)()
        self._is_awaited = self.jobs.busy

    def _repeat_in_front(self) -> None:
        """A key, a click or a job belongs to one dock, but the user sees the one in front."""
        for dock in self.session.docks if self._is_awaited and self.status.text() else ():
            if dock.is_in_front and not self.is_in_front:
                dock.status.setStyleSheet(self.status.styleSheet())
                dock.status.setText(self.status.text())
                dock._repeated = dock.status.text()

    def work_out(
        self,
        topic: str,
        analysis: Callable[[Work, Progress], T],
        show: Callable[[T], object],
        show_nothing: Callable[[str], object],
    ) -> None:
        """Run an analysis of the sample as it is now, and show its result or why there is none."""
        work = self.session.work()

        def run(progress: Progress) -> T | StereologyError:
            try:
                return analysis(work, progress)
            except StereologyError as error:
                return error

        def then(found: T | StereologyError) -> None:
            show_nothing(str(found)) if isinstance(found, StereologyError) else show(found)

        self.jobs.cancel(topic)
        self.jobs.submit(topic, run, then, topic=topic)

    def form(self, settings: S, edited: Callable[..., object] | None = None) -> Form[S]:
        """Controls for settings. ``edited`` gets what the user has changed, as a keyword."""
        return Form(settings, edited and (lambda **own: self.guarded(partial(edited, **own))()))

    def layer_options(self, kinds: Any, none: str = "(none)") -> list[tuple[str, str]]:
        """For a form's choice of a layer."""
        return [(none, ""), *((n.name, layers.notes(n).id) for n in self.session.layers(kinds))]

    def soon(self, action: Callable[[], object]) -> QTimer:
        """A timer for work that must wait until napari has finished announcing a change."""
        timer = QTimer(self, singleShot=True, interval=0)
        timer.timeout.connect(self.guarded(action))
        self.on_close(timer.stop)
        self._timers.append(timer)
        return timer

    def on_click(self, action: Callable[[Any], object]) -> None:
        """Call ``action(event)`` for a left click on the image, but not for a drag."""

        def callback(_: Any, event: Any) -> Any:
            start, is_left = np.array(event.pos), event.button == 1
            yield
            while event.type == "mouse_move":
                is_left &= np.abs(event.pos - start).max() <= _CLICK_PIXELS
                yield
            if is_left and self.gets_clicks:
                self._asked_for(lambda: action(event))

        callbacks = self.viewer.mouse_drag_callbacks
        callbacks.append(callback)
        self.on_close(lambda: callbacks.remove(callback))

    @property
    def is_in_front(self) -> bool:
        return not self.visibleRegion().isEmpty()

    def when_in_front(self, action: Callable[[], object]) -> None:
        """Put off work that no one would see behind another dock's tab."""
        self._put_off = [action]
        if self.is_in_front:
            self._catch_up()

    def _catch_up(self) -> None:
        while self._put_off:
            self.guarded(self._put_off.pop())()

    def paintEvent(self, event: Any) -> None:
        """A dock gets no other sign that its tab has come to the front."""
        self._catch_up()
        if self._is_guide_stale:
            self._is_guide_stale = False
            self._guiding.start()
        super().paintEvent(event)

    def _refresh_guide(self) -> None:
        self._is_guide_stale = not self.is_in_front
        if self.is_in_front and self.viewer is not None:
            self.guide.refresh()

    @property
    def gets_clicks(self) -> bool:
        """A click that is meant for a bouton must not also grow a synapse."""
        in_front = [dock for dock in self.session.docks if dock.is_in_front]
        return self in in_front or all(dock.passes_clicks for dock in in_front)

    def on_close(self, action: Callable[[], object]) -> None:
        self._on_close.append(action)

    def event(self, event: QEvent) -> bool:
        # napari sends no close event: it only takes the widget out of its dock.
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            while self._on_close:
                with suppress(ValueError):
                    self._on_close.pop()()
        if event.type() == QEvent.Type.Show and self.short_name:
            self._placing.start()
        return super().event(event)

    def _take_place(self) -> None:
        if (frame := frame_of(self)) is not None:
            if self._is_new:
                join_tabs(frame, self.session.docks)
            self._is_new = False
            name_tab(frame, self.short_name)

    def come_forward(self) -> None:
        if (frame := frame_of(self)) is not None:
            frame.show()
            frame.raise_()

    def text_changed(self) -> None:
        self._curing.start()

    def undo(self) -> None:
        if self.jobs.withdraw_edit():
            return self.say("Undone.")
        self.say(self.session.open_study.answering.undo_new_sample() or self.session.history.undo())

    def redo(self) -> None:
        self.say(self.session.history.redo())

    def ask_save_path(self, name: str, formats: str) -> Path | None:
        path = ask_save_path(self, "Save", name, formats)
        for image in self.session.layers(Image) if path else ():
            file = layers.source_file(image)
            if file and path and real_path(file.path) == real_path(path):
                raise StereologyError(
                    f"{image.name!r} is read from that file. Choose another name."
                )
        return path

    def ask_open_path(self, formats: str) -> Path | None:
        path, _ = QFileDialog.getOpenFileName(self, "Open", "", formats)
        return Path(path) if path else None

    def _stop(self) -> None:
        self.jobs.cancel()
        self.say("Cancelled.")

    def _job_started(self, title: str) -> None:
        self._bar.setRange(0, 0)
        self._bar.setFormat(f"{title} %p%")
        self._bar_timer.start()

    def _job_progressed(self, done: int, total: int) -> None:
        self._bar.setRange(0, total)
        self._bar.setValue(done)

    def _jobs_ended(self) -> None:
        self._is_awaited = False
        self._bar_timer.stop()
        self._busy_row.hide()
