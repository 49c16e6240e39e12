"""Save a stack or a Labels layer with all that belongs to it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile
from napari.layers import Labels, Layer

from ..._blocks.arrays import Progress
from ..._blocks.lazy import lazy_sections, section_reader
from ..._common.errors import StereologyError
from ...io import write_outlines, write_stack
from ...io._files.atomic import replacing
from ...io._results.outlines import OUTLINE_SUFFIXES
from ...io._stacks.folder import TIFF_SUFFIXES
from ...io._stacks.mrc import MRC_SUFFIXES
from ...study._work.layers import object_table
from .._bridge.layers import (
    full_data,
    is_calibrated,
    is_transformed,
    notes,
    same_shape,
    shrinkage,
    spacing_um,
    stack_data,
)
from .._bridge.units import convert_to_um

#: For file dialogs.
SAVED_FORMATS = "OME-TIFF (*.ome.tif);;OME-Zarr (*.ome.zarr);;MetaImage (*.mha *.mhd)"
OBJECT_FORMATS = f"{SAVED_FORMATS};;PyReconstruct series (*.jser);;IMOD model (*.mod)"
_OME_TYPES = {"u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8"}


def labels_saver(
    layer: Labels, path: Path | str, image: Layer | None = None
) -> Callable[[Progress | None], None]:
    """The work of saving, with all that it needs from the layers already taken."""
    objects = object_table(layer.features)
    if Path(path).suffix.lower() not in OUTLINE_SUFFIXES:
        return stack_saver(layer, path, objects)
    data, spacing = stack_data(layer), spacing_um(layer)
    grey = stack_data(image) if image is not None and same_shape(layer, image) else None
    if Path(path).suffix.lower() == ".mod" and image is not None and _is_upside_down(image):
        section = section_reader(data)
        data = lazy_sections(lambda z: section(z)[::-1], data.shape, data.dtype)
    write = partial(write_outlines, path, data, spacing=spacing, objects=objects, image=grey)
    return lambda progress: write(progress=progress)


def _is_upside_down(image: Layer) -> bool:
    """As IMOD sees it: an MRC in a study from release 0.1."""
    file = notes(image).file
    return bool(file and file.first_rules and file.path.suffix.lower() in MRC_SUFFIXES)


def stack_saver(
    layer: Layer, path: Path | str, objects: pd.DataFrame | None = None, dtype: Any = None
) -> Callable[[Progress | None], None]:
    data, factors, origin = stack_data(layer), shrinkage(layer), layer.translate / layer.scale
    spacing = spacing_um(layer) if is_calibrated(layer) else None
    _check_not_its_source(layer, Path(path))
    if dtype is not None and dtype != data.dtype:
        section = section_reader(data)
        data = lazy_sections(lambda z: section(z).astype(dtype), data.shape, dtype)
    return lambda progress: write_stack(
        path,
        data,
        spacing=spacing,
        shrinkage=factors,
        objects=objects,
        origin_voxels=origin,
        progress=progress,
    )


def _check_not_its_source(layer: Layer, path: Path) -> None:
    source = notes(layer).file
    if hasattr(full_data(layer), "dask") and source and source.path.resolve() == path.resolve():
        # The file may hold other channels, levels and notes, which would be lost.
        raise StereologyError(
            f"{layer.name!r} is still read from {path.name}. Choose another name."
        )


def save_any(copy: Layer, path: Path) -> list[str]:
    """Save whatever napari's own writer would, and list what the file cannot hold.

    The layer is changed on the way, so it must be a copy.
    """
    left_out = []
    if is_transformed(copy) or min(copy.scale) <= 0:
        # Its scale alone would pass for its voxel size.
        left_out.append("transform and voxel size")
        copy.affine = np.eye(copy.ndim + 1)
        copy.rotate, copy.shear = np.eye(copy.ndim), np.eye(copy.ndim)
        copy.scale, copy.translate, copy.units = None, np.zeros(copy.ndim), None
    objects = object_table(copy.features) if isinstance(copy, Labels) else None
    is_tiff = path.suffix.lower() in TIFF_SUFFIXES
    if not is_tiff or _fits_our_tiff(copy):
        stack_saver(copy, path, objects, _tiff_type(copy) if is_tiff else None)(None)
        return left_out
    _check_not_its_source(copy, path)
    left_out += _write_any_tiff(copy, path)
    return left_out + ["features"] * (objects is not None and not objects.empty)


def _tiff_type(layer: Layer) -> np.dtype:
    """napari's own reader tells labels from images by their 32 bits."""
    dtype = np.dtype(full_data(layer).dtype)
    is_narrow = isinstance(layer, Labels) and dtype.itemsize < 4
    return np.dtype(np.int32 if dtype.kind == "i" else np.uint32) if is_narrow else dtype


def _fits_our_tiff(layer: Layer) -> bool:
    data = full_data(layer)
    dtype = np.dtype(data.dtype)
    if layer.ndim != 3 or getattr(layer, "rgb", False):
        return False
    if dtype.kind in "iu" and dtype.itemsize == 8:
        # They are stored in 32 bits if they fit.
        limits = np.iinfo(f"{dtype.kind}4")
        planes = (np.asarray(data[z]) for z in range(data.shape[0]))
        return all(limits.min <= plane.min() and plane.max() <= limits.max for plane in planes)
    return dtype.str[1:] in _OME_TYPES


def _write_any_tiff(layer: Layer, path: Path) -> list[str]:
    """A plane at a time, as OME-TIFF where that has the axes and the type."""
    data, is_rgb = full_data(layer), getattr(layer, "rgb", False)
    dtype = _tiff_type(layer)
    is_ome = layer.ndim <= 5 and dtype.str[1:] in _OME_TYPES
    options: dict[str, Any] = {"photometric": "rgb" if is_rgb else "minisblack"}
    if is_ome:
        options["metadata"] = _ome_description(layer, is_rgb)
    if dtype.kind != "b":
        options["compression"] = "zlib"
    planes = (np.asarray(data[at], dtype) for at in np.ndindex(data.shape[: layer.ndim - 2]))
    is_big = np.prod(data.shape) * dtype.itemsize > 2**31
    with replacing(path) as new, tifffile.TiffWriter(new, ome=is_ome, bigtiff=is_big) as to:
        to.write(planes, shape=data.shape, dtype=dtype, **options)
    return ["voxel size"] if is_calibrated(layer) and not is_ome else []


def _ome_description(layer: Layer, is_rgb: bool) -> dict[str, Any]:
    axes = "TCZYX" if layer.ndim == 5 else "TZYX"[-layer.ndim :]
    description: dict[str, Any] = {"axes": axes + "S" * is_rgb}
    if is_calibrated(layer):
        convert_to_um(layer)
        sides = zip("XYZ", layer.scale[::-1], strict=False)
        description |= {f"PhysicalSize{axis}": float(side) for axis, side in sides}
    return description
