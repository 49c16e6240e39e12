"""What a search returns, and the checks that all searches share."""

from dataclasses import dataclass

import pandas as pd

from .._blocks.arrays import Array, check_stack, shape_text
from .._common.errors import StereologyError
from ..objects import Runs, scan
from ..objects._drawing import as_labels

#: A search that marks more of the volume than this has found the background.
MOST_OF_THE_VOLUME = 0.5


@dataclass(frozen=True, eq=False)
class Proposals:
    """Objects for a person to review, numbered from 1, the likeliest first.

    Attributes
    ----------
    runs : Runs
    table : DataFrame by label
        ``score``, from 0 to 1, ranks them and is no probability. ``likely`` marks the best guess.
    """

    runs: Runs
    table: pd.DataFrame
    seed: int | None = None
    warnings: tuple[str, ...] = ()

    def labels(self) -> Array:
        """As a label stack: numpy, or zarr if it is large."""
        return as_labels(self.runs)


def example_runs(image: Array, examples: Array) -> Runs:
    check_stack(image)
    if tuple(examples.shape) != tuple(image.shape):
        raise StereologyError(
            f"The examples lie outside the image: their labels have the shape "
            f"{shape_text(examples.shape)}, and the stack {shape_text(image.shape)}. "
            "Mark examples on this stack."
        )
    runs = scan(examples)
    if not len(runs.values):
        raise StereologyError("There are no examples. Click on about ten objects first.")
    return runs


def too_much(remedy: str) -> StereologyError:
    return StereologyError(f"The search matches most of the volume, so nothing is added. {remedy}")
