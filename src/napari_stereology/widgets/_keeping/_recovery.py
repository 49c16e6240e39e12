"""Autosaved studies. One whose lock is free was left by a napari that is gone."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from uuid import uuid4

from qtpy.QtCore import QLockFile, QStandardPaths

from ..._errors import StereologyError
from ...study import Study, write_study
from ...study._file import SUFFIX


def folder() -> Path:
    data = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation)
    return Path(os.environ.get("NAPARI_STEREOLOGY_AUTOSAVE") or Path(data, "napari-stereology"))


def _lock(path: Path) -> QLockFile | None:
    lock = QLockFile(str(path.with_suffix(".lock")))
    lock.setStaleLockTime(0)  # Only the end of its process frees it, not its age.
    return lock if lock.tryLock(0) else None


@dataclass
class Autosave:
    path: Path
    lock: QLockFile | None = None

    @classmethod
    def new(cls) -> "Autosave":
        return cls(folder() / f"{uuid4().hex}{SUFFIX}")

    def write(self, study: Study, home: Path | None) -> None:
        """``home`` is where the user keeps this study."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.lock = self.lock or _lock(self.path)
            self.path.with_suffix(".json").write_text(json.dumps(home and str(home)), "utf-8")
        except OSError as error:
            raise StereologyError(
                f"{self.path.parent} cannot be written: {error.strerror}."
            ) from error
        write_study(self.path, study)

    @property
    def home(self) -> Path | None:
        with suppress(OSError, ValueError, TypeError):
            return Path(json.loads(self.path.with_suffix(".json").read_text("utf-8")))
        return None

    def describe(self) -> str:
        when = datetime.fromtimestamp(self.path.stat().st_mtime).strftime("%d %b, %H:%M")
        return f"Unsaved work{f' on {self.home.stem}' if self.home else ''} from {when} was kept."

    def release(self) -> None:
        if self.lock is not None:
            self.lock.unlock()
        self.lock = None

    def discard(self) -> None:
        for file in self.path.parent.glob(f"*{self.path.stem}*"):
            with suppress(OSError):
                if file.suffix != ".lock":
                    file.unlink()
        self.release()


def abandoned() -> Autosave | None:
    """The newest, locked so that no other window offers it too."""
    with suppress(OSError):
        found = (n for n in folder().glob(f"*{SUFFIX}") if not n.name.startswith("."))
        for path in sorted(found, key=lambda n: n.stat().st_mtime, reverse=True):
            if (lock := _lock(path)) is not None:
                return Autosave(path, lock)
    return None
