"""Drives napari as a user does, with mouse and key events."""

import time
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt, QTimer
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox, QScrollArea

from napari_stereology.study._analyse import findings_of
from napari_stereology.study._work.memory import Memory
from napari_stereology.widgets._bridge.session import session_of

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
SHIFT, CONTROL = Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.ControlModifier


@contextmanager
def no_question_left_open():
    """A question that a test does not expect would hang it. It is dismissed, and the test fails."""
    seen, left_open, timer = [], [], QTimer(interval=100)

    def look():
        box = QApplication.activeModalWidget()
        seen[:] = [n for n in (*seen, box) if n is box]
        if isinstance(box, QMessageBox) and len(seen) > 50:
            left_open.append(box.text())
            box.reject()

    timer.timeout.connect(look)
    timer.start()
    try:
        yield
    finally:
        timer.stop()
    assert not left_open, f"no one answered: {left_open}"


class Driver:
    def __init__(self, viewer):
        self.viewer, self.frames = viewer, {}
        self.canvas = viewer.window._qt_viewer.canvas.native
        viewer.window.resize(1366, 768)

    def dock(self, name):
        """Open a dock, or bring it to the front."""
        frame, dock = self.viewer.window.add_plugin_dock_widget("napari-stereology", name, True)
        self.frames[dock] = frame
        frame.show()
        frame.raise_()
        self.settle()
        return dock

    def close(self, dock):
        self.frames.pop(dock).destroyOnClose()
        self.settle()

    def _run_events(self):
        QApplication.processEvents()

    def settle(self):
        quiet = 0
        for _ in range(20000):
            self._run_events()
            time.sleep(0.005)
            quiet = 0 if any(dock.busy for dock in self.frames) else quiet + 1
            if quiet == 3:
                return
        raise TimeoutError("a dock stays busy")

    def sees(self, happened):
        """Whether something happens within a few seconds, however busy the machine is."""
        for _ in range(500):
            self._run_events()
            if happened():
                return True
            time.sleep(0.01)
        return False

    def pixel(self, layer, voxel):
        world = np.asarray(layer.data_to_world(voxel))
        dims, camera = self.viewer.dims, self.viewer.scene.camera
        if len(world) == 3:
            dims.set_point(dims.order[-3], world[dims.order[-3]])
            world = world[list(dims.displayed)]
        dy, dx = (world - camera.center[1:]) * camera.zoom
        return QPoint(round(self.canvas.width() / 2 + dx), round(self.canvas.height() / 2 + dy))

    def click(self, layer, voxel, modifier=PLAIN, wait=True):
        QTest.mouseClick(self.canvas, LEFT, modifier, self.pixel(layer, voxel))
        if wait:
            self.settle()

    def click_at(self, world):
        """A click where a point shows in the usual view, whatever its plane."""
        camera = self.viewer.scene.camera
        dy, dx = (np.asarray(world, float)[-2:] - camera.center[1:]) * camera.zoom
        at = QPoint(round(self.canvas.width() / 2 + dx), round(self.canvas.height() / 2 + dy))
        QTest.mouseClick(self.canvas, LEFT, PLAIN, at)
        self.settle()

    def drag(self, layer, start, end):
        a, b = self.pixel(layer, start), self.pixel(layer, end)
        QTest.mousePress(self.canvas, LEFT, PLAIN, a)
        for share in (0.02, 0.3, 0.6, 1, 1):
            at = QPointF(a) + QPointF(b - a) * share
            move = (at, at, Qt.MouseButton.NoButton, LEFT, PLAIN)
            QApplication.sendEvent(self.canvas, QMouseEvent(QEvent.Type.MouseMove, *move))
            QTest.qWait(25)
        QTest.mouseRelease(self.canvas, LEFT, PLAIN, b)
        QTest.qWait(80)
        self.settle()

    def stroke(self, layer, voxels, modifier=PLAIN):
        """One drag through all of these."""
        first, *others = (self.pixel(layer, voxel) for voxel in voxels)
        QTest.mousePress(self.canvas, LEFT, modifier, first)
        for at in map(QPointF, others):
            move = (at, at, Qt.MouseButton.NoButton, LEFT, modifier)
            QApplication.sendEvent(self.canvas, QMouseEvent(QEvent.Type.MouseMove, *move))
            QTest.qWait(12)  # napari takes no more moves than this.
        QTest.mouseRelease(self.canvas, LEFT, modifier, others[-1])
        self.settle()

    def key(self, name, modifier=PLAIN, on=None):
        QTest.keyClick(on or self.canvas, getattr(Qt.Key, f"Key_{name}"), modifier)
        self.settle()

    def reveal(self, widget):
        assert widget.isVisible(), "a user cannot see this control"
        assert widget.isEnabled()
        QApplication.sendEvent(self.canvas, QEvent(QEvent.Type.Leave))
        parent = widget.parent()
        while parent is not None and not isinstance(parent, QScrollArea):
            parent = parent.parent()
        if parent is not None:
            parent.ensureWidgetVisible(widget)

    def press(self, button, wait=True):
        self.reveal(button)
        QTest.mouseClick(button, LEFT, PLAIN, QPoint(8, button.height() // 2))
        if wait:
            self.settle()

    def tab(self, tabs, title):
        n = [tabs.tabText(i) for i in range(tabs.count())].index(title)
        if not tabs.isTabVisible(n):
            self.press(tabs.more)
        QTest.mouseClick(tabs.tabBar(), LEFT, PLAIN, tabs.tabBar().tabRect(n).center())
        self.settle()

    def type(self, box, text):
        self.reveal(box)
        box.selectAll()
        QTest.keyClicks(box, str(text))
        self.key("Return", on=box)

    def choose(self, box, text):
        self.reveal(box)
        assert box.findText(text) >= 0, [box.itemText(i) for i in range(box.count())]
        box.setCurrentIndex(box.findText(text))
        box.activated.emit(box.currentIndex())
        self.settle()

    def click_row(self, table, row, modifier=PLAIN):
        self.reveal(table)
        cell = table.model().index(row, 0)
        table.scrollTo(cell)
        QTest.mouseClick(table.viewport(), LEFT, modifier, table.visualRect(cell).center())
        self.settle()

    def picking(self, path):
        """Answer file dialogs."""
        answers = {
            "getSaveFileName": lambda *_: (str(path), ""),
            "getOpenFileName": lambda *_: (str(path), ""),
            "getOpenFileNames": lambda *_: ([str(n) for n in np.atleast_1d(path)], ""),
            "getExistingDirectory": lambda *_: str(path),
        }
        return mock.patch.multiple(QFileDialog, **answers)

    def with_path(self, control, path):
        """Use a button or menu entry, and answer its file dialog."""
        with self.picking(path):
            control.trigger() if hasattr(control, "trigger") else self.press(control)
        self.settle()
        return path

    @contextmanager
    def answering(self, *answers):
        """Press these buttons in the questions that come up. Gives the questions' texts."""
        left, asked, timer = list(answers), [], QTimer(interval=10)

        def answer():
            if isinstance(box := QApplication.activeModalWidget(), QMessageBox):
                asked.append(box.text())
                wanted = left.pop(0) if left else "Cancel"
                QTest.mouseClick(next(n for n in box.buttons() if n.text() == wanted), LEFT)

        timer.timeout.connect(answer)
        timer.start()
        try:
            yield asked
        finally:
            timer.stop()
        assert len(asked) == len(answers), asked

    def findings(self):
        """Of the sample on show, worked out afresh."""
        return findings_of(replace(session_of(self.viewer).work(), memory=Memory()))

    def shoot(self, path):
        QTest.qWait(300)
        self.viewer.screenshot(str(path), canvas_only=False, flash=False)


class ThriftyDriver(Driver):
    """Drawing in software takes longer than all else, and clicks and layers work without it.

    The canvas is never drawn. The rest is when another dock comes to the front, as that is how
    the dock learns of it.
    """

    def __init__(self, viewer):
        super().__init__(viewer)
        self._in_front = []
        self.canvas.setUpdatesEnabled(False)
        self.canvas.window().setUpdatesEnabled(False)

    def _run_events(self):
        QApplication.processEvents()
        in_front = [id(dock) for dock in self.frames if dock.is_in_front]
        if in_front != self._in_front:
            self._in_front = in_front
            self.canvas.window().setUpdatesEnabled(True)
            self.canvas.window().repaint()
            self.canvas.window().setUpdatesEnabled(False)
