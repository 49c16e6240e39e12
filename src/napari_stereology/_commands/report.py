"""``napari-stereology report``"""

import argparse
from pathlib import Path
from typing import Any

from .._common.errors import StereologyError
from ._outputs import guard_files
from ._shared import progress_bar, warn


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("report", help="write a study's report as HTML and xlsx")
    guard_files(parser, "study", "output")
    parser.set_defaults(run=run)
    parser.add_argument("study", help="a .stereology file")
    parser.add_argument("--output", "-o", help="the HTML file (default: beside the study)")
    parser.add_argument("--unblind", action="store_true", help="report on a study that is blind")
    tip = "the format of the figures, in a folder beside the page (default: svg)"
    parser.add_argument("--figures", choices=("svg", "pdf", "none"), default="svg", help=tip)


def run(options: argparse.Namespace) -> None:
    from .. import study
    from ..study._report import is_report, page_name

    path = Path(options.study)
    opened = study.read_study(path)
    if opened.blind and not options.unblind:
        raise StereologyError(
            f"{path.name} is being counted blind, and a report shows names and groups. "
            "Add --unblind to write it all the same."
        )
    page = page_name(Path(options.output or path.with_suffix(".html")))
    if page != Path(options.output or "") and page.exists() and not is_report(page):
        raise StereologyError(f"{page} exists, and is no report. Name the page with --output.")
    with progress_bar("Analysing") as progress:
        opened = study.analyse(opened, progress=progress)
    warn(study.pool(opened).warnings)
    figures = None if options.figures == "none" else options.figures
    written = study.write_report(page, opened, title=path.stem, figures=figures)
    print("Wrote {} and {}.".format(*written))
