"""Open a stack, whatever its format."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from .._errors import StereologyError
from ..calibration._spacing import NO_SHRINKAGE, check_spacing, to_um
from ._folder import TIFF_SUFFIXES, read_folder
from ._ome_zarr import is_zarr, read_ome_zarr
from ._stack import NotAStackError, Stack
from ._tiff import read_tiff


def read_stack(
    path: str | PathLike[str], *, spacing: Sequence[float] | None = None, unit: str | None = None
) -> Stack:
    """Open a multi-page TIFF, a folder of sections or an OME-Zarr image, lazily.

    Parameters
    ----------
    spacing : (z, y, x), optional
        Replaces the file's voxel size.
    unit : str, optional
        The unit of ``spacing``, such as "nm". By default µm.
    """
    path = Path(path).absolute()
    stack = _open(path)
    if len(stack.data) == 1:
        raise NotAStackError(
            f"{path.name} is a single 2D section. Open the whole series, as a multi-page TIFF "
            "or a folder of sections."
        )
    if spacing is None:
        return stack
    return replace(
        stack, known_um=to_um(check_spacing(spacing), unit or "µm"), shrinkage=NO_SHRINKAGE
    )


def _open(path: Path) -> Stack:
    if not path.exists():
        raise StereologyError(f"{path} does not exist. Check the path.")
    if is_zarr(path):
        return read_ome_zarr(path)
    if path.is_dir():
        return read_folder(path)
    if path.suffix.lower() in TIFF_SUFFIXES:
        return read_tiff(path)
    raise NotAStackError(
        f"{path.name} is not a TIFF stack. Open a multi-page TIFF, or the folder of sections."
    )
