"""Gets a sample ready to be shown, and asks for images that have moved."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Layer

from ..._common.errors import CancelledError, StereologyError
from ...study import Protocol, Sample, Study
from ...study._run import with_source_read
from ...study._study import Source
from .._bridge.restore import Restore
from .._bridge.session import Session
from .._parts.dialogs import ask_for_image
from .opening import file_layers

_Opened = tuple[Callable[[Session], object], bool, tuple[str, ...]]


class SampleOpener:
    def __init__(self, wait: Callable[..., Any], window: Callable[[], Any]) -> None:
        self._wait, self._window = wait, window
        self._folders: list[Path] = []

    def with_source_opened(self, study: Study) -> Sample:
        """The current one. A lone stack needs none of this, and may have any form."""
        sample = study.samples[study.current]
        if sample.work is not None or sample.source is None:
            return sample
        if sample.source == Source({"stack": sample.files[0]}):
            return sample
        try:
            return self._wait(
                "Opening", partial(with_source_read, sample, study.protocol or Protocol())
            )
        except StereologyError as error:
            if isinstance(error, CancelledError) or not study.blind:
                raise
            raise StereologyError(
                f"{sample.code} cannot be opened. The reason names its file, so have a colleague "
                "look, without 'Count blind'."
            ) from None

    def open(self, sample: Sample, path: Path, is_blind: bool) -> _Opened:
        """What puts the sample into an empty viewer, whether an image is new, and warnings."""
        code = sample.code if is_blind else ""
        if sample.work is None:
            return self._unopened(sample, code)
        restore = self._wait("Opening", lambda progress: Restore(sample, path, progress))
        for layer in map(restore.layer, list(restore.missing)):
            why = partial(restore.missing.get, layer.id)
            other = partial(restore.others.get, layer.id)
            old = layer.notes.file.path if layer.notes.file else None
            for file, accept in self._places(layer.name, old, code, why, other):
                self._wait("Opening", partial(restore.find, layer.id, file, accept=accept))
        restore.build()
        warning = "An image is missing and shows black. All else is here."
        return restore.show, restore.is_altered, (warning,) if restore.missing else ()

    def _unopened(self, sample: Sample, code: str) -> _Opened:
        made: list[Layer] = []
        files, problems = sample.files, [""]

        def read(file: Path) -> str:
            try:
                found = self._wait("Opening", lambda progress: file_layers(file, progress))
            except CancelledError:
                raise
            except StereologyError as error:
                return str(error)
            made.extend(Layer.create(*data) for data in found)
            return ""

        if files:
            problems.append(read(files[0]))
            for file, _ in self._places(sample.name, files[0], code, lambda: problems[-1]):
                files = (file,)
                problems.append(read(file))
        if problems[-1]:
            raise CancelledError
        return (
            lambda session: [session.viewer.add_layer(layer) for layer in made],
            files != sample.files,
            (),
        )

    def _places(
        self,
        name: str,
        old: Path | None,
        code: str,
        why: Callable[[], str | None],
        other: Callable[[], Path | None] = lambda: None,
    ) -> Iterator[tuple[Path, bool]]:
        """Where to look next, for as long as there is a reason ``why`` it cannot be opened.

        ``other`` gives a file that holds other voxels. Each place says whether to accept those.
        """
        # Images move together, so a folder that the user has shown is tried first.
        guesses = [folder / old.name for folder in self._folders] if old else []
        while reason := why():
            # The reason names the file, which a blind count must not show.
            found = other()
            trouble = "cannot be opened" if found is None else "is not as it was"
            words = (
                f"The image of {code} {trouble}."
                if code
                else f"The image {name} {trouble}. {reason}"
            )
            answer = (
                guesses.pop()
                if guesses
                else ask_for_image(self._window(), words, old, may_accept=found is not None)
            )
            if isinstance(answer, Path):
                self._folders = list(dict.fromkeys([*self._folders, answer.parent]))
                yield answer, False
            elif answer and found is not None:
                yield found, True
            else:
                return
