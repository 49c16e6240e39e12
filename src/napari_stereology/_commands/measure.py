"""``napari-stereology measure``"""

import argparse
from typing import Any

from ._outputs import guard_files
from ._shared import (
    add_shrinkage,
    add_spacing,
    add_split,
    calibration,
    objects_as_asked,
    open_stack,
    origin_um,
    progress_bar,
    runs_on_cluster,
    warn,
)


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("measure", help="measure every labelled object")
    guard_files(parser, "labels", "output", "TABLE")
    add = parser.add_argument
    add("labels", help="a label stack")
    add("--output", "-o", required=True, help="the table to write: .csv or .xlsx")
    add_spacing(parser)
    add_shrinkage(parser)
    add_split(parser, "measure")
    add("--areas", action="store_true", help="add areas and deprojected sizes, which take longer")
    runs_on_cluster(parser, run)


def run(options: argparse.Namespace) -> None:
    from .. import io, objects
    from ..io._results.counts import with_features, with_origin

    stack = open_stack(options.labels, options)
    spacing, _ = calibration(stack, options.labels, options.shrinkage)
    runs, features, _ = objects_as_asked(stack, spacing, options)
    table = objects.measure(runs, spacing=spacing)
    warn(table.attrs["warnings"])
    if options.areas:
        with progress_bar("Measuring areas") as progress:
            areas = objects.measure_surfaces(
                runs, spacing=spacing, deproject=True, progress=progress
            )
        table = table.join(areas)
    table = with_origin(table, origin_um(stack, spacing))
    io.write_tables(options.output, {"objects": with_features(table, features)})
    print(f"Measured {len(table)} objects. The table is in {options.output}.")
