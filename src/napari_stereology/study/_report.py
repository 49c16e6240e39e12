"""One HTML page that needs nothing else, and a workbook with the same tables."""

import hashlib
import os
from base64 import b64encode
from contextlib import ExitStack, suppress
from datetime import date
from importlib import resources
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from .._blocks.arrays import Progress, no_progress
from .._common.errors import StereologyError
from ..io import write_tables
from ..io._files.atomic import replacing
from ..io._files.limits import MOST_BYTES
from ..io._tables.write import with_named_index
from ._report_contents import contents_of
from ._study import FAILED_RUN, Study

#: A longer table is in the workbook alone.
_MOST_ROWS = 40


def write_report(
    path: str | PathLike[str],
    study: Study,
    *,
    title: str = "Study",
    figures: str | None = None,
    progress: Progress | None = None,
) -> tuple[Path, Path]:
    """Write the report as HTML, and its tables as an .xlsx beside it. Returns both paths.

    A workbook is replaced only if it is the earlier page's, unedited. Else the new one is numbered.
    So is the folder "NAME figures", which is written if ``figures`` is "svg" or "pdf".
    """
    if figures not in (None, "svg", "pdf"):
        raise StereologyError(f"Figures are written as svg or pdf, not as {figures!r}.")
    if not any(set(sample.reported) - {"preparation", FAILED_RUN} for sample in study.samples):
        failures = (
            n.findings[FAILED_RUN].problem for n in study.samples if FAILED_RUN in n.findings
        )
        why = next(failures, "Count something in a dock first, or review the proposals.")
        raise StereologyError(f"The study has no result yet. {why}")
    page, contents = page_name(Path(path)), contents_of(study, figures, progress or no_progress)
    context = {"title": title, "today": date.today().isoformat(), "most_rows": _MOST_ROWS}
    book, folder = _free_name(page, "{}.xlsx"), _free_name(page, "{} figures")
    with ExitStack() as files:
        new_page, new_book = (files.enter_context(replacing(n)) for n in (page, book))
        write_tables(new_book, contents.tables)
        digests = [_digest(new_book), _digest(folder)]
        if figures and contents.files:
            (new_folder := files.enter_context(replacing(folder))).mkdir()
            for name, data in contents.files.items():
                (new_folder / name).write_bytes(data)
            digests[1] = _digest(new_folder)
        names = {"workbook": book.name, "folder": folder.name if figures and contents.files else ""}
        html = _template().render(context | vars(contents) | names, study=study, digests=digests)
        new_page.write_text(html, encoding="utf-8", errors="replace")
    return page, book


def page_name(path: Path) -> Path:
    return path if path.suffix.lower() in (".html", ".htm") else path.with_name(f"{path.name}.html")


def is_report(page: Path) -> bool:
    return b"The analysis used napari-stereology" in _contents(page)


def _contents(path: Path) -> bytes:
    with suppress(OSError):
        return path.read_bytes() if path.stat().st_size < MOST_BYTES else b""
    return b""


def _digest(path: Path) -> str:
    """Of a file, or of all in a folder."""
    if not path.is_dir():
        return hashlib.sha256(_contents(path)).hexdigest()
    parts = [(own.name, _digest(own)) for own in sorted(path.iterdir())]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _free_name(page: Path, form: str) -> Path:
    """One that is not taken, or only by what the earlier page wrote."""
    earlier = _contents(page)
    names = (form.format(f"{page.stem}{f' ({n})' if n > 1 else ''}") for n in count(1))
    paths = map(page.with_name, names)
    return next(n for n in paths if not os.path.lexists(n) or _is_listed(n, earlier))


def _is_listed(path: Path, page: bytes) -> bool:
    with suppress(OSError):
        return (path.is_dir() or bool(_contents(path))) and _digest(path).encode() in page
    return False


def _template() -> Any:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {
        "base64": lambda data: b64encode(data).decode(),
        "cell": _cell,
        "flat": with_named_index,
    }
    return environment.from_string(
        resources.files(__package__).joinpath("_report.html").read_text("utf-8")
    )


def _cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1e4 else f"{value:.0f}"
    return str(value)
