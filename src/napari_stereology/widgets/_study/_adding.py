"""New samples: from files, a folder, a table or the clipboard."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd
from qtpy.QtWidgets import QApplication, QFileDialog, QMenu

from ..._common.errors import StereologyError
from ...io._stacks.read import STACK_SUFFIXES
from ...study import Sample
from ...study._folders import listing
from ...study._table import added, merged, pasted, read_samples, samples_in
from .._dock.dock import Dock
from .._files.open_study import OpenStudy
from .._files.opening import formats
from ._naming import Naming

_FORMATS = formats("Stacks", STACK_SUFFIXES)


def _told(before: tuple[Sample, ...], after: tuple[Sample, ...]) -> str:
    def given(sample: Sample) -> tuple[object, ...]:
        return sample.animal, sample.group, sample.factors, sample.source

    changed = sum(given(a) != given(b) for a, b in zip(before, after, strict=False))
    done = f"Added {len(after) - len(before)}" + (f", and changed {changed}" if changed else "")
    return f"{done}. Check the protocol, and press Run."


class Adding:
    def __init__(self, dock: Dock, open_study: OpenStudy) -> None:
        self._dock, self._open = dock, open_study
        self.button = dock.button("Add", "Add samples to the study.", lambda: None)
        self.button.setMenu(menu := QMenu(self.button))
        self.stacks = menu.addAction("All stacks in a folder…", dock.guarded(self._add_stacks))
        self.table = menu.addAction("A table of samples…", dock.guarded(self._add_table))
        self.paste = menu.addAction("Paste from a spreadsheet", dock.guarded(self.add_pasted))
        menu.addSeparator()
        self.files = menu.addAction("Stacks…", dock.guarded(self._add_files))
        self.folder = menu.addAction("A folder of sections…", dock.guarded(self._add_folder))
        self.empty = menu.addAction("An empty sample", dock.guarded(self._add_empty))

    @property
    def _samples(self) -> tuple[Sample, ...]:
        """With the files of the one on show."""
        self._open.ask_about_newcomer()
        return (self._open.gather() if self._dock.viewer.layers else self._open.study).samples

    def _put(self, samples: tuple[Sample, ...], warnings: Iterable[str] = ()) -> None:
        study = self._open.study
        is_unused = not (self._dock.viewer.layers or self._open.sample.name or study.samples[1:])
        self._open.edit(replace(study, samples=samples))
        self._dock.say(_told(study.samples, samples), warnings)
        for position in range(1, len(samples)) if is_unused else ():
            with suppress(StereologyError):  # The run will say what is wrong with it.
                self._open.switch(position)
                study = self._open.study
                return self._open.edit(
                    replace(study, samples=study.samples[1:], current=position - 1)
                )

    def _add_paths(self, names: list[str]) -> None:
        if names := list(filter(None, names)):
            self._put(
                added(self._samples, samples_in(pd.DataFrame({"stack": names}), Path.cwd(), "Row"))
            )

    def _add_files(self) -> None:
        self._add_paths(QFileDialog.getOpenFileNames(self._dock, "Add stacks", "", _FORMATS)[0])

    def _add_folder(self) -> None:
        self._add_paths([QFileDialog.getExistingDirectory(self._dock, "Add a folder of sections")])

    def _add_empty(self) -> None:
        self._open.ask_about_newcomer()
        study = self._open.study
        self._open.edit(replace(study, samples=(*study.samples, Sample(""))))
        self._open.switch(len(study.samples))
        self._dock.say("Open this sample's stack. The last one is kept in the study.")

    def _add_stacks(self) -> None:
        if not (name := QFileDialog.getExistingDirectory(self._dock, "Add all stacks in a folder")):
            return
        found = self._open.wait("Looking for stacks", lambda _: listing(Path(name)))
        if (table := Naming(self._dock, Path(name).name, found).ask()) is not None:
            self._put(*found.added_to(self._samples, table))

    def _add_table(self) -> None:
        if path := self._dock.ask_open_path("Tables (*.csv *.tsv *.txt *.xlsx *.xls)"):
            self._put(merged(self._samples, read_samples(path)))

    def add_pasted(self) -> None:
        if (table := pasted(QApplication.clipboard().text())) is None:
            raise StereologyError(
                "Copy the cells with their header: name, animal, group and stack. To paste cells "
                "without one, choose a cell of the list and press Ctrl+V."
            )
        home = self._open.path.parent if self._open.path else Path.cwd()
        self._put(merged(self._samples, samples_in(table, home, "Line")))
