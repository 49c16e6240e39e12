"""What must be asked before work is lost, and the wait behind which it is saved or opened."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QEventLoop, QObject, Qt, QTimer
from qtpy.QtWidgets import QFileDialog, QMessageBox, QProgressDialog, QWidget

from ..._blocks.arrays import Progress
from ..._common.errors import CancelledError, StereologyError, first_few
from ...study._file import BACKUP, SUFFIX
from .._bridge.jobs import Jobs

STUDY_FORMATS = f"Studies (*{SUFFIX})"
SAVED_STUDIES = f"{STUDY_FORMATS};;Earlier versions (*{SUFFIX}*{BACKUP})"
_SAME_ENDINGS = {".tiff": ".tif", ".htm": ".html", ".txt": ".csv"}
_Role = QMessageBox.ButtonRole


def ask(parent: QWidget, question: str, *answers: str, destroys: bool = False) -> int:
    """The answer's position. Cancel raises. Enter gives the first, unless that ``destroys``."""
    box = QMessageBox(QMessageBox.Icon.Question, "Stereology", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    buttons = [
        box.addButton(n, _Role.ActionRole if i else _Role.AcceptRole) for i, n in enumerate(answers)
    ]
    box.setEscapeButton(cancel := box.addButton("Cancel", _Role.RejectRole))
    box.setDefaultButton(cancel if destroys else buttons[0])
    box.exec()
    chosen = box.clickedButton()
    box.deleteLater()
    if chosen not in buttons:
        raise CancelledError
    return buttons.index(chosen)


def ask_to_save(parent: QWidget) -> bool:
    return ask(parent, "The study has unsaved work. Save it first?", "Save", "Discard") == 0


def ask_save_path(parent: QWidget, title: str, name: str, formats: str) -> Path | None:
    """A name with an ending of these formats, that is free or may be replaced."""
    typed, chosen = QFileDialog.getSaveFileName(parent, title, name, formats)
    if not typed:
        return None
    endings = {Path(pattern).suffix for pattern in re.findall(r"\*[.\w]+", formats)}
    ending = Path(typed).suffix.lower()
    if _SAME_ENDINGS.get(ending, ending) in endings:
        return Path(typed)
    path = Path(typed + re.findall(r"\*([.\w]+)", chosen or formats)[0])
    # The file dialog has asked only about the name as it was typed.
    ask_to_replace(parent, [path])
    return path


def ask_to_replace(parent: QWidget, paths: Iterable[Path]) -> None:
    if taken := [path.name for path in paths if path.exists()]:
        verb = "exists. Replace it" if len(taken) == 1 else "exist. Replace them"
        ask(parent, f"{first_few(taken, 5)} {verb}?", "Replace", destroys=True)


def ask_where(parent: QWidget, last: Path | None) -> Path:
    path = ask_save_path(parent, "Save the study", str(last or f"study{SUFFIX}"), STUDY_FORMATS)
    if path is None:
        raise CancelledError
    return path


def ask_to_save_over(parent: QWidget, path: Path, backup: str) -> bool:
    question = (
        f"{path.name} has been changed by another window or program since it was opened here. "
        f"If you replace it, that version is kept beside it as {path.name}{backup}."
    )
    return ask(parent, question, "Save as…", "Replace") == 1


def ask_for_image(
    parent: QWidget, question: str, old: Path | None, *, may_accept: bool = False
) -> Path | bool:
    """Another place to look; or else whether to take the file that was found."""
    answers = ("Find the file…", "Find the folder…", "Go on without", *["Use it"] * may_accept)
    question += " Without it, all your work opens on a black image."
    if (answer := ask(parent, question, *answers)) > 1:
        return answer == 3
    found = (
        QFileDialog.getExistingDirectory(parent, "Find the folder")
        if answer
        else QFileDialog.getOpenFileName(parent, "Find the image")[0]
    )
    if not found:
        raise CancelledError
    return Path(found, old.name) if old and Path(found, old.name).exists() else Path(found)


def wait_for(
    parent: QWidget,
    jobs: Jobs,
    title: str,
    work: Callable[[Progress], Any] | None,
    is_done: Callable[[], bool] | None = None,
) -> Any:
    """Wait for work in a thread, or else until ``is_done``, while the window goes on drawing."""
    outcome: list[Any] = []
    dialog = QProgressDialog(title, "Cancel", 0, 0, parent, autoClose=False, autoReset=False)
    dialog.setWindowModality(Qt.WindowModality.WindowModal)
    dialog.reset()
    dialog.rejected.connect(dialog.cancel)  # Escape would only hide it.

    def guarded(progress: Progress) -> Any:
        try:
            return work(progress) if work else None
        except StereologyError as error:
            return error

    if work is not None:
        jobs.submit(title, guarded, outcome.append, topic=title)
    is_over = is_done or (lambda: not jobs.busy)
    # Quick work ends before the dialog shows. Until it does, clicks wait.
    _run_until(is_over, 300, QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
    if not is_over():
        dialog.show()
        _run_until(
            lambda: is_over() or dialog.wasCanceled(), None, QEventLoop.ProcessEventsFlag.AllEvents
        )
    was_cancelled = dialog.wasCanceled()
    dialog.hide()
    dialog.deleteLater()
    if was_cancelled:
        jobs.cancel(title)
        raise CancelledError
    if work is not None and not outcome:
        raise StereologyError(f"{title} failed, and nothing has changed.")
    if outcome and isinstance(outcome[0], StereologyError):
        raise outcome[0]
    return outcome[0] if outcome else None


def _run_until(is_over: Callable[[], bool], most_ms: int | None, events: Any) -> None:
    loop, poll, limit = QEventLoop(), QTimer(interval=10), QTimer(singleShot=True)
    poll.timeout.connect(lambda: loop.quit() if is_over() else None)
    limit.timeout.connect(loop.quit)
    poll.start()
    if most_ms is not None:
        limit.start(most_ms)
    loop.exec(events)
    poll.stop()


class CloseGuard(QObject):
    def __init__(
        self, window: QWidget, may_close: Callable[[], bool], closed: Callable[[], None]
    ) -> None:
        super().__init__(window)
        self._may_close, self._closed = may_close, closed
        window.installEventFilter(self)

    def eventFilter(self, watched: QWidget, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Close:
            if not self._may_close():
                event.ignore()
                return True
            # napari may yet ask its own question, and stay open.
            watched.event(event)
            if event.isAccepted():
                watched.removeEventFilter(self)
                self._closed()
            return True
        return False
