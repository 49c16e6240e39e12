"""Save a stack or a Labels layer with all that belongs to it."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
from napari.layers import Labels, Layer

from ..._arrays import Progress
from ..._errors import StereologyError
from ...io import write_stack
from .layers import is_calibrated, note, shrinkage, spacing_um, stack_data
from .objects import object_table

#: For file dialogs.
SAVED_FORMATS = "OME-TIFF (*.ome.tif);;OME-Zarr (*.ome.zarr);;MetaImage (*.mha *.mhd)"


def labels_saver(layer: Labels, path: Path | str) -> Callable[[Progress | None], None]:
    """The work of saving, with all that it needs from the layer already taken."""
    return stack_saver(layer, path, object_table(layer.features))


def stack_saver(
    layer: Layer, path: Path | str, objects: pd.DataFrame | None = None
) -> Callable[[Progress | None], None]:
    data, factors, origin = stack_data(layer), shrinkage(layer), layer.translate / layer.scale
    spacing = spacing_um(layer) if is_calibrated(layer) else None
    source = note(layer, "file")
    if hasattr(data, "dask") and source and Path(source).resolve() == Path(path).resolve():
        # The file may hold other channels, levels and notes, which would be lost.
        raise StereologyError(
            f"{layer.name!r} is still read from {Path(path).name}. Choose another name."
        )
    return lambda progress: write_stack(
        path,
        data,
        spacing=spacing,
        shrinkage=factors,
        objects=objects,
        origin_voxels=origin,
        progress=progress,
    )
