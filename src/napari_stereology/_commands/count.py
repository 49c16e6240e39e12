"""``napari-stereology count``"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._common.errors import StereologyError
from ._outputs import guard_files
from ._shared import (
    ZYX,
    add_shrinkage,
    add_spacing,
    add_split,
    calibration,
    objects_as_asked,
    open_stack,
    origin_um,
    runs_on_cluster,
    warn,
)

if TYPE_CHECKING:
    from .._blocks.arrays import Triple
    from ..counting import Brick


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("count", help="count labelled objects in a brick")
    guard_files(parser, "labels image mask folds", "output", "TABLE")
    add = parser.add_argument
    add("labels", help="a label stack, such as a TIFF, an OME-Zarr or a folder of sections")
    add_spacing(parser)
    add_shrinkage(parser)
    add(
        "--image", help="the grey stack, to check the labels against and to avoid its empty borders"
    )
    add("--margins", nargs=3, type=float, metavar=ZYX, help="guard margins on both sides, in um")
    add("--start", nargs=3, type=float, metavar=ZYX, help="the brick's low corner, in um")
    add("--stop", nargs=3, type=float, metavar=ZYX, help="the brick's high corner, in um")
    add("--exclude", nargs=3, choices=("low", "high"), default=["high"] * 3, metavar=ZYX,
        help="the exclusion face on each axis: low or high (default: high)")  # fmt: skip
    add("--method", default="brick",
        help="brick (default), disector, fractional or fractional_sections")  # fmt: skip
    add_split(parser, "count")
    add("--mask", help="a stack that marks cell bodies and vessels, to leave out of the volume")
    add("--folds", help="a stack that marks hidden tissue, to leave out with a guard zone")
    add("--include-unreviewed", action="store_true", help="count unreviewed proposals too")
    add("--output", "-o", help="the CSV file to write")
    runs_on_cluster(parser, run)


def run(options: argparse.Namespace) -> None:
    from .. import counting, io, objects
    from .._blocks.arrays import check_same_shape
    from ..counting._placing import beyond_tissue
    from ..io._results.counts import origin_settings, with_features
    from ..objects._classes import unreviewed
    from ..objects._matching import MISMATCH, matches

    stack = open_stack(options.labels, options)
    spacing, shrinkage = calibration(stack, options.labels, options.shrinkage)
    image = tissue = None
    if options.image:
        image = io.read_stack(options.image).data
        check_same_shape(stack.data, image)
        tissue = counting.tissue_box(image, spacing=spacing)
    brick = _brick(stack.data.shape, spacing, tissue, options)
    runs, table, notes = objects_as_asked(stack, spacing, options, image)
    mask, folds = (
        io.read_stack(path).data if path else None for path in (options.mask, options.folds)
    )
    classes = None if table is None else table.get("class")
    result = counting.count(
        runs,
        brick,
        spacing=spacing,
        method=options.method,
        classes=classes,
        space=counting.reference_space(spacing=spacing, mask=mask, hidden=folds),
        unreviewed=unreviewed(table),
        include_unreviewed=options.include_unreviewed,
    )
    warnings = result.warnings + beyond_tissue([brick], tissue)
    if image is not None and matches(runs, image) is False:
        warnings += (MISMATCH,)
    warn(warnings)
    print(result)
    if classes is not None:
        print(result.by_class.to_string(float_format="{:.3g}".format))
    if options.output:
        io.write_count(
            options.output,
            replace(result, warnings=stack.warnings + notes + warnings),
            objects=with_features(objects.measure(runs, spacing=spacing), table),
            shrinkage=shrinkage,
            settings={
                name: Path(path).name
                for name in ("labels", "mask", "folds")
                if (path := getattr(options, name))
            }
            | origin_settings(origin_um(stack, spacing)),
        )


def _brick(
    shape: tuple[int, ...], spacing: "Triple", tissue: "Brick | None", options: argparse.Namespace
) -> "Brick":
    import numpy as np

    from ..counting import Brick, default_brick

    if options.start or options.stop:
        if options.margins or not (options.start and options.stop):
            raise StereologyError("Give the brick either as --start and --stop, or as --margins.")
        return Brick(options.start, options.stop, options.exclude)
    if options.margins:
        whole = Brick.from_voxels((0, 0, 0), shape, spacing=spacing)
        start, stop = np.add(whole.start, options.margins), np.subtract(whole.stop, options.margins)
        return Brick(start, stop, options.exclude)
    brick = default_brick(shape, spacing=spacing, tissue=tissue)
    return Brick(brick.start, brick.stop, options.exclude)
