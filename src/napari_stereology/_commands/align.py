"""``napari-stereology align``"""

import argparse
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._common.errors import StereologyError
from ._outputs import guard_files
from ._shared import (
    add_spacing,
    open_stack,
    progress_bar,
    runs_on_cluster,
    warn,
)
from .render import write_aligned


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("align", help="align serial sections")
    guard_files(parser, "stack", "output transforms", "STACK TRANSFORMS")
    add = parser.add_argument
    add("stack", help="the raw sections, such as a TIFF, an OME-Zarr or a folder")
    add("--output", "-o", help="the aligned stack to write: .ome.tif or .ome.zarr")
    add("--transforms", help="the JSON file to write (default: the output's name with .json)")
    add("--model", default="quadratic", help="translation, rigid, affine or quadratic (default)")
    add("--reference", type=int, help="a section that stays as it is, counted from 0")
    add("--frame", default="first", help="first (default), or all to hold every section whole")
    add("--steady-drift", action="store_true", help="with translation, remove that too")
    add("--no-folds", action="store_true", help="keep folded sections in one piece")
    add("--even-brightness", action="store_true", help="give all sections the same exposure")
    add("--no-curtains", action="store_true", help="take out FIB-SEM's upright stripes")
    add_spacing(parser)
    runs_on_cluster(parser, run)


def run(options: argparse.Namespace) -> None:
    from .. import alignment, io
    from ..io._stacks.write import check_stack_name

    if not (options.output or options.transforms):
        raise StereologyError("Say where the result goes, with --output or --transforms.")
    transforms = Path(options.transforms or Path(options.output).with_suffix(".json"))
    if options.output:
        check_stack_name(options.output)
    if not options.transforms:
        _check_default(transforms, Path(options.output))
    stack = open_stack(options.stack, options)
    with progress_bar("Aligning") as progress:
        fit = alignment.align(
            stack.data,
            model=options.model,
            reference=options.reference,
            frame=options.frame,
            drift=options.steady_drift,
            unfold=not options.no_folds,
            progress=progress,
        )
    fit = replace(fit, even_brightness=options.even_brightness, remove_curtains=options.no_curtains)
    io.write_alignment(transforms, fit)
    warn(fit.warnings)
    print(f"Aligned {len(fit)} sections. The transforms are in {transforms}.")
    if fit.model == "translation" and stack.spacing is not None:
        print(f"The stack is sheared by {fit.shear_degrees(stack.spacing):.1f} degrees.")
    if options.output:
        write_aligned(options.output, stack, fit)


def _check_default(transforms: Path, output: Path) -> None:
    """A name that no one typed may replace only what an earlier run of this command left."""
    from .. import io

    if transforms.exists():
        with suppress(StereologyError):
            if output.exists() and io.read_alignment(transforms).source_shapes:
                return
        raise StereologyError(
            f"{transforms} exists. Say where the transforms go, with --transforms."
        )
