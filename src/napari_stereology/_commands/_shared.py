"""Options and output that the commands share."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from .._errors import StereologyError

if TYPE_CHECKING:
    from .._arrays import Progress
    from ..io import Stack

ZYX = ("Z", "Y", "X")


def add_spacing(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--spacing", nargs=3, type=float, metavar=ZYX, help="voxel size, in place of the file's"
    )
    parser.add_argument("--unit", help="nm or um: the unit of --spacing, or of a MetaImage's sizes")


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
