"""``napari-stereology search``"""

import argparse
from typing import TYPE_CHECKING, Any

from .._common.errors import StereologyError
from ._outputs import guard_files
from ._shared import (
    add_spacing,
    calibration,
    open_stack,
    progress_bar,
    read_objects,
    runs_on_cluster,
    warn,
)

if TYPE_CHECKING:
    import pandas as pd

    from ..objects import Runs
    from ..segmentation import Detector


def add_parser(commands: Any) -> None:
    parser = commands.add_parser("search", help="propose more objects like some examples")
    guard_files(parser, "image examples detector", "output save_detector", "STACK DETECTOR")
    add = parser.add_argument
    add("image", help="the grey stack")
    add("examples", nargs="?", help="labels on it with about ten objects, as the dock saves them")
    add("--detector", help="search with this, and learn nothing; any examples are only kept")
    add("--learner", choices=("trees", "network"), default="trees", help="(default: trees)")
    add("--save-detector", metavar="FILE", help="keep what is learnt, for other stacks")
    add("--output", "-o", required=True, help="the labels to write, for review in the dock")
    add("--seed", type=int, default=0, help="for the random draws (default: 0)")
    add_spacing(parser)
    runs_on_cluster(parser, run)


def run(options: argparse.Namespace) -> None:
    from .. import io
    from ..io._stacks.write import check_stack_name
    from ..objects._classes import unreviewed
    from ..objects._drawing import lazy_labels
    from ..segmentation._queue import renewed, with_proposals

    check_stack_name(options.output)
    if not (options.examples or options.detector):
        raise StereologyError("Give labels with examples, or a detector with --detector.")
    stack = open_stack(options.image, options)
    spacing, shrinkage = calibration(stack, options.image)
    runs, features = _marked(options.examples, stack.data.shape)
    # As in the dock, proposals that no one has reviewed are no examples, and make way.
    waiting = runs.only(unreviewed(features))
    examples = runs.only(set(runs.values.tolist()) - set(waiting.values.tolist()))
    detector = _detector(options, stack.data, examples, spacing)
    with progress_bar("Searching") as progress:
        found = detector.propose(stack.data, spacing=spacing, known=examples, progress=progress)
    warn(found.warnings)
    found, staying = renewed(found, waiting, features)
    kept = runs.only([*examples.values.tolist(), *staying])
    both, table = with_proposals(kept, features, found)
    with progress_bar("Writing") as progress:
        io.write_stack(
            options.output,
            lazy_labels(both),
            spacing=spacing,
            shrinkage=shrinkage,
            objects=table,
            origin_voxels=stack.origin_voxels,
            progress=progress,
        )
    print(f"{len(found.table)} proposals are in {options.output}. Review them before counting.")


def _marked(path: str | None, shape: tuple[int, ...]) -> tuple["Runs", "pd.DataFrame"]:
    import pandas as pd

    from .. import io
    from ..objects._runs import assemble

    if path is None:
        return assemble(shape, []), pd.DataFrame()
    marked = io.read_stack(path)
    return read_objects(marked)[0], pd.DataFrame() if marked.objects is None else marked.objects


def _detector(
    options: argparse.Namespace, image: Any, examples: "Runs", spacing: Any
) -> "Detector":
    from .. import io, segmentation

    if options.detector:
        detector = io.read_detector(options.detector)
    else:
        with progress_bar("Learning") as progress:
            how = {"learner": options.learner, "seed": options.seed, "progress": progress}
            detector = segmentation.train(image, examples, spacing=spacing, **how)
    if options.save_detector:
        io.write_detector(options.save_detector, detector)
    return detector
