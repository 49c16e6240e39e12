"""Gets a sample ready to be shown, and asks for images that have moved."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Layer

from ..._errors import StereologyError
from ...study import Sample
from .._files import read_layers
from .._model.session import Session
from ._dialogs import CancelledError, ask_for_image
from ._restore import Restore

_Opened = tuple[Callable[[Session], object], tuple[Path, ...], tuple[str, ...]]


class Opener:
    def __init__(self, wait: Callable[..., Any], window: Callable[[], Any]) -> None:
        self._wait, self._window = wait, window
        self._folders: list[Path] = []

    def open(self, sample: Sample, path: Path, is_blind: bool) -> _Opened:
        """What puts the sample into an empty viewer, where its files are, and warnings."""
        code = sample.code if is_blind else ""
        if sample.work is None:
            return self._unopened(sample, code)
        restore = self._wait("Opening", lambda progress: Restore(sample, path, progress))
        for n in list(restore.missing):
            why = partial(restore.missing.get, n)
            for file in self._places(restore.name_of(n), restore.file_of(n), code, why):
                self._wait("Opening", partial(restore.find, n, file))
        restore.build()
        warning = "An image is missing and shows black. All else is here."
        return restore.show, tuple(restore.files), (warning,) if restore.missing else ()

    def _unopened(self, sample: Sample, code: str) -> _Opened:
        made: list[Layer] = []
        files, problems = sample.files, [""]

        def read(file: Path) -> str:
            try:
                found = self._wait("Opening", lambda progress: read_layers(str(file), progress))
            except CancelledError:
                raise
            except StereologyError as error:
                return str(error)
            made.extend(Layer.create(*data) for data in found)
            return ""

        if files:
            problems.append(read(files[0]))
            for file in self._places(sample.name, files[0], code, lambda: problems[-1]):
                files = (file,)
                problems.append(read(file))
        if problems[-1]:
            raise CancelledError
        return lambda session: [session.viewer.add_layer(layer) for layer in made], files, ()

    def _places(
        self, name: str, old: Path | None, code: str, why: Callable[[], str | None]
    ) -> Iterator[Path]:
        """Where to look next, for as long as there is a reason ``why`` it cannot be opened."""
        # Images move together, so a folder that the user has shown is tried first.
        guesses = [folder / old.name for folder in self._folders] if old else []
        while reason := why():
            # The reason names the file, which a blind count must not show.
            words = (
                f"The image of {code} cannot be opened."
                if code
                else f"The image {name} cannot be opened. {reason}"
            )
            file = guesses.pop() if guesses else ask_for_image(self._window(), words, old)
            if file is None:
                return
            self._folders = list(dict.fromkeys([*self._folders, file.parent]))
            yield file
