"""``napari-stereology``: the docks' work, from a shell."""

import argparse
import sys
from collections.abc import Sequence

from . import __version__
from ._commands import align, count, demo, measure, render, report, search, spatial, study
from ._commands._outputs import check_files
from ._common.errors import StereologyError


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="napari-stereology", description="Unbiased counts from serial sections."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in (align, render, search, measure, count, spatial, study, report, demo):
        command.add_parser(commands)
    options = parser.parse_args(arguments)
    # Some consoles cannot show µm³, and that is no reason to lose a result.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        check_files(options)
        options.run(options)
    except StereologyError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
