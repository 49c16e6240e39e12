"""Writing that never leaves a half-written file under the wanted name."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from uuid import uuid4

from .._errors import StereologyError


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """A temporary file or folder to write, which takes the place of ``path`` once it is whole."""
    target = Path(path).absolute()
    partial = target.with_name(f".{uuid4().hex[:8]}.partial.{target.name}")
    try:
        yield partial
        if partial.is_file():
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        if partial.is_dir() and target.is_dir():
            _swap_folders(partial, target)
        else:
            os.replace(partial, target)
    except OSError as error:
        raise StereologyError(
            f"{target} could not be written: {error.strerror or error}. Any earlier file is "
            "unchanged. Choose another place, or close the file in other programs."
        ) from error
    finally:
        if partial.is_dir():
            shutil.rmtree(partial, ignore_errors=True)
        elif partial.exists():
            partial.unlink()


def _swap_folders(new: Path, target: Path) -> None:
    """A folder cannot replace another in one step. The old one is kept until the new one is in."""
    old = new.with_name(new.name.replace(".partial.", ".old.", 1))
    os.replace(target, old)
    try:
        os.replace(new, target)
    except OSError:
        os.replace(old, target)
        raise
    shutil.rmtree(old, ignore_errors=True)
