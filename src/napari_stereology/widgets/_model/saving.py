"""Save a Labels layer with all that belongs to it."""

from collections.abc import Callable
from pathlib import Path

from napari.layers import Labels

from ..._arrays import Progress
from ...io import write_stack
from .layers import is_calibrated, shrinkage, spacing_um, stack_data
from .objects import object_table


def labels_saver(layer: Labels, path: Path | str) -> Callable[[Progress | None], None]:
    """The work of saving, with all that it needs from the layer already taken."""
    data, table, factors = stack_data(layer), object_table(layer.features), shrinkage(layer)
    spacing = spacing_um(layer) if is_calibrated(layer) else None
    return lambda progress: write_stack(
        path, data, spacing=spacing, shrinkage=factors, objects=table, progress=progress
    )
