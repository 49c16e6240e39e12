"""What the dock's tabs have in common."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtWidgets import QWidget

from ...study._analyses.bouton_figures import Drawing
from ...study._analyses.boutons import Surveyed
from .._dock.dock import Dock
from .._parts.controls import column, headline, text
from ._results import MEASURING, Results


class Page(QWidget):
    """A headline and a sentence, over a body that is on show only while there is a result."""

    def __init__(self, dock: Dock, results: Results, nothing: str) -> None:
        super().__init__()
        self._dock, self._results, self._editor, self._nothing = (
            dock,
            results,
            results.editor,
            nothing,
        )
        self.headline, self.details, self._body = headline(), text(), QWidget()

    def lay_out(self, *body: QWidget, above: tuple[QWidget, ...] = ()) -> None:
        column(*above, self.headline, self.details, column(*body, on=self._body), on=self)

    def refresh(self) -> None:
        result = self._results.result
        words = self._results.reason if result is None else self.show_result(result)
        title, details = (self._nothing, words) if isinstance(words, str) else words
        title = "" if words == MEASURING else title
        self.headline.setText(title)
        self.headline.setVisible(bool(title))
        self.details.setText(details)
        # The controls keep their place for the moment that an edit takes.
        policy = self._body.sizePolicy()
        was_shown = policy.retainSizeWhenHidden() or not self._body.isHidden()
        policy.setRetainSizeWhenHidden(was_shown and words == MEASURING)
        self._body.setSizePolicy(policy)
        self._body.setVisible(not isinstance(words, str))

    def save(self, name: str, formats: str, write: Callable[[Path], object]) -> None:
        if path := self._dock.ask_save_path(name, formats):
            self._dock.jobs.submit(
                "Exporting", lambda _: write(path), lambda _: self._dock.say(f"Wrote {path.name}.")
            )

    def show_result(self, result: Surveyed) -> tuple[str, str] | str:
        """Fill the body and give the headline and sentence, or say why there is nothing."""
        raise NotImplementedError

    def drawing(self, result: Surveyed) -> Drawing | None:
        """The page's figure, for export."""
        raise NotImplementedError
