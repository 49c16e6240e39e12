"""``napari-stereology report``"""

import argparse
from pathlib import Path
from typing import Any

from .._errors import StereologyError


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("report", help="write a study's report as HTML and xlsx")
    parser.set_defaults(run=run)
    parser.add_argument("study", help="a .stereology file")
    parser.add_argument("--output", "-o", help="the HTML file (default: beside the study)")
    parser.add_argument("--unblind", action="store_true", help="report on a study that is blind")


def run(options: argparse.Namespace) -> None:
    from .. import study

    path = Path(options.study)
    opened = study.read_study(path)
    if opened.blind and not options.unblind:
        raise StereologyError(
            f"{path.name} is being counted blind, and a report shows names and groups. "
            "Add --unblind to write it all the same."
        )
    written = study.write_report(
        options.output or path.with_suffix(".html"), opened, title=path.stem
    )
    print("Wrote {} and {}.".format(*written))
