"""Options and output that the commands share."""

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from .._common.errors import StereologyError

if TYPE_CHECKING:
    import pandas as pd

    from .._blocks.arrays import Array, Progress, Triple
    from ..io import Stack
    from ..objects import Runs

ZYX = ("Z", "Y", "X")


def add_spacing(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--spacing", nargs=3, type=float, metavar=ZYX, help="voxel size, in place of the file's"
    )
    parser.add_argument("--unit", help="nm or um: the unit of --spacing, or of a MetaImage's sizes")


def add_shrinkage(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--shrinkage", nargs=3, type=float, metavar=ZYX, help="processed over original length"
    )


def add_split(parser: argparse.ArgumentParser, verb: str) -> None:
    tip = f"{verb} each connected piece, as for a binary mask"
    parser.add_argument("--split", action="store_true", help=tip)
    tip = "the value that is no object (default: 0, or what plainly is the background)"
    parser.add_argument("--background", type=int, metavar="N", help=tip)
    tip = "with --split, the sections to join pieces across, from 0 (default: those found blank)"
    parser.add_argument("--lost-sections", nargs="*", type=int, metavar="N", help=tip)


def runs_on_cluster(
    parser: argparse.ArgumentParser, run: Callable[[argparse.Namespace], None]
) -> None:
    """Make ``run`` the command's work, with the option --scheduler."""

    def connect_and_run(options: argparse.Namespace) -> None:
        from .._blocks.cluster import connected

        with connected(options.scheduler):
            run(options)

    tip = "a dask scheduler, such as tcp://host:8786 (default: threads on this machine)"
    parser.add_argument("--scheduler", metavar="ADDRESS", help=tip)
    parser.set_defaults(run=connect_and_run)


def calibration(
    stack: "Stack", path: str, shrinkage: Sequence[float] | None = None
) -> tuple["Triple", "Triple"]:
    """The voxel size, and the shrinkage that it is corrected for."""
    from .._blocks.arrays import as_triple
    from ..calibration import correct_shrinkage

    if stack.spacing is None:
        raise StereologyError(
            f"{path} does not state its voxel size. Add --spacing Z Y X with "
            "--unit nm or --unit um."
        )
    # New factors replace those that the file was saved with, so that shrinkage enters once.
    measured = [side * factor for side, factor in zip(stack.spacing, stack.shrinkage, strict=True)]
    factors = as_triple(shrinkage or stack.shrinkage)
    return correct_shrinkage(measured, factors), factors


def open_stack(path: str, options: argparse.Namespace) -> "Stack":
    from ..io import read_stack

    if options.spacing and not options.unit:
        raise StereologyError("--spacing needs its unit. Add --unit nm or --unit um.")
    stack = read_stack(path, spacing=options.spacing, unit=options.unit)
    warn(stack.warnings)
    if stack.spacing is None and stack.unitless is not None:
        sizes = " ".join(f"{side:g}" for side in stack.unitless)
        warn([f"{path} gives the voxel size {sizes} (z y x) no unit. Add --unit nm or --unit um."])
    return stack


def read_objects(
    stack: "Stack", *, split: bool = True, background: int | None = None
) -> tuple["Runs", tuple[str, ...]]:
    """A file's objects, and what was done to get them, which is also printed."""
    from ..io._stacks.labels import label_runs

    with progress_bar("Reading") as progress:
        runs, notes = label_runs(stack, progress, split=split, background=background)
    warn(notes)
    return runs, notes


def objects_as_asked(
    stack: "Stack", spacing: "Triple", options: argparse.Namespace, image: "Array | None" = None
) -> tuple["Runs", "pd.DataFrame | None", tuple[str, ...]]:
    """By the options of :func:`add_split`: the objects, their table, and the printed warnings."""
    runs, notes = read_objects(stack, split=not options.split, background=options.background)
    if not options.split:
        return runs, stack.objects, notes
    pieces, bridged = _split(runs, spacing, options.lost_sections, image)
    warn(bridged)
    return pieces, None, notes + bridged


def _split(
    runs: "Runs", spacing: "Triple", lost: list[int] | None, image: "Array | None"
) -> tuple["Runs", tuple[str, ...]]:
    from ..objects._gaps import check_crossable
    from ..objects._splitting import split_objects
    from ..segmentation._lost import blank_sections

    if lost is None:
        return split_objects(runs, spacing, () if image is None else blank_sections(image, spacing))
    check_crossable(lost, runs.shape[0], spacing)
    return split_objects(runs, spacing, lost, find_lost=False)


def origin_um(stack: "Stack", spacing: "Triple") -> list[float]:
    return [voxels * side for voxels, side in zip(stack.origin_voxels, spacing, strict=True)]


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


@contextmanager
def progress_bar(title: str) -> Iterator["Progress"]:
    from tqdm import tqdm

    with tqdm(desc=title, unit="step", leave=False) as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield show
