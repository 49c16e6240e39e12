"""Save stacks with their calibration."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile

from ..._blocks.arrays import Array, Progress, as_triple, check_stack, read
from ..._common.errors import StereologyError
from ...calibration._spacing import NO_SHRINKAGE, check_spacing
from .._files.atomic import replacing
from .._files.kinds import STACK
from .folder import TIFF_SUFFIXES
from .metaimage import write_metaimage
from .notes import notes_text
from .resuming import PlainFile, sections_of, write_resumably
from .stack import NO_ORIGIN
from .zarr_writing import write_ome_zarr


def write_stack(
    path: str | PathLike[str],
    data: Array,
    *,
    spacing: Sequence[float] | None,
    shrinkage: Sequence[float] = NO_SHRINKAGE,
    objects: pd.DataFrame | None = None,
    origin_voxels: Sequence[float] = NO_ORIGIN,
    progress: Progress | None = None,
) -> None:
    """Write an image or labels, a section at a time.

    The name gives the format: OME-TIFF (.tif), OME-Zarr (.zarr) or MetaImage (.mha, .mhd).
    The file appears only once it is whole. After an interruption the same call goes on where it
    stopped, except for labels in TIFF or MetaImage, which are one compressed stream.

    Parameters
    ----------
    spacing : (z, y, x) in µm, or None if it is not known
    shrinkage : (z, y, x)
        For the record: the factors that ``spacing`` is already corrected for.
    objects : DataFrame by label, optional
        Classes and names. With it, the file opens as labels.
    origin_voxels : (z, y, x)
        Where the first voxel lies, in voxels.
    """
    check_stack(data)
    check_stack_name(path)
    STACK.check_replaceable(path)
    suffix, origin = Path(path).suffix.lower(), as_triple(origin_voxels)
    spacing = None if spacing is None else check_spacing(spacing)
    notes = notes_text(as_triple(shrinkage), objects, origin)
    if suffix not in TIFF_SUFFIXES:
        write = write_ome_zarr if suffix == ".zarr" else write_metaimage
        return write(Path(path), data, spacing, origin, notes, objects is not None, progress)
    _write_tiff(Path(path), data, spacing, notes, objects is not None, progress)


def _write_tiff(
    path: Path,
    data: Array,
    spacing: Sequence[float] | None,
    notes: str,
    is_labels: bool,
    progress: Progress | None,
) -> None:
    metadata: dict[str, Any] = {"axes": "ZYX", "Description": notes}
    if spacing is not None:
        sides = zip("ZYX", spacing, strict=True)
        metadata |= {f"PhysicalSize{axis}": side for axis, side in sides}
    dtype = _ome_type(data)

    def write(to: Path, sections: Any, **options: Any) -> Any:
        with tifffile.TiffWriter(to, ome=True, bigtiff=np.prod(data.shape) > 2**29) as file:
            options |= {"photometric": "minisblack", "metadata": metadata, **_resolution(spacing)}
            return file.write(sections, shape=data.shape, dtype=dtype, **options)

    if is_labels:
        with replacing(path) as partial:
            write(partial, sections_of(data, dtype, progress), compression="zlib")
    else:
        section_bytes = data.shape[1] * data.shape[2] * dtype.itemsize
        layout = PlainFile(lambda to: write(to, None, returnoffset=True)[0], section_bytes)
        write_resumably(path, data, dtype, layout, (spacing, notes), progress)


def check_stack_name(path: str | PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (*TIFF_SUFFIXES, ".zarr", ".mha", ".mhd"):
        raise StereologyError(
            f"Cannot tell the format of {Path(path).name}. End it in .ome.tif, .ome.zarr or .mha."
        )


def _resolution(spacing: Sequence[float] | None) -> dict[str, Any]:
    """The pixel size again, for programs that do not read OME's description."""
    if spacing is None:
        return {}
    return {"resolution": (1e4 / spacing[2], 1e4 / spacing[1]), "resolutionunit": "CENTIMETER"}


def _ome_type(data: Array) -> np.dtype:
    """OME has no 64-bit integers."""
    dtype = read(data, np.s_[:1, :1, :1]).dtype
    return np.dtype(f"{dtype.kind}4") if dtype.kind in "iu" and dtype.itemsize == 8 else dtype
