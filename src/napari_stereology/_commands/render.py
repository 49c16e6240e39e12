"""``napari-stereology render``"""

import argparse
from typing import TYPE_CHECKING, Any

from ._outputs import guard_files
from ._shared import add_spacing, open_stack, progress_bar, runs_on_cluster, warn

if TYPE_CHECKING:
    from ..alignment import Alignment
    from ..io import Stack


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("render", help="write a stack through saved transforms")
    guard_files(parser, "stack transforms", "output", "STACK")
    add = parser.add_argument
    add("stack", help="the raw sections, or labels that were drawn on them")
    add("transforms", help="the JSON file from 'align' or from the Alignment dock")
    add("--output", "-o", required=True, help="the aligned stack to write: .ome.zarr or .ome.tif")
    add("--labels", action="store_true", help="take the nearest pixel, as for any label file")
    add_spacing(parser)
    runs_on_cluster(parser, run)


def run(options: argparse.Namespace) -> None:
    from .. import io

    stack, fit = open_stack(options.stack, options), io.read_alignment(options.transforms)
    warn(fit.warnings)
    write_aligned(options.output, stack, fit, labels=options.labels)
    print(f"Wrote {len(fit)} sections to {options.output}.")


def write_aligned(path: str, stack: "Stack", fit: "Alignment", *, labels: bool = False) -> None:
    import pandas as pd

    from .. import io
    from ..io._stacks.stack import is_said_to_be_labels

    if stack.spacing is None:
        warn(["The voxel size is not known, so none is written. --spacing gives it."])
    labels = labels or is_said_to_be_labels(stack)
    objects = pd.DataFrame() if stack.objects is None else stack.objects
    with progress_bar("Writing") as progress:
        io.write_stack(
            path,
            fit.apply(stack.data, labels=labels),
            spacing=stack.spacing,
            shrinkage=stack.shrinkage,
            objects=objects if labels else None,
            origin_voxels=stack.origin_voxels,
            progress=progress,
        )
