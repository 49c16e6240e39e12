"""Open a stack, whatever its format."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

from ..._common.errors import StereologyError
from ...calibration._spacing import NO_SHRINKAGE, check_spacing, to_um
from .._files.foreign import check_not_text
from .._files.reading import reading
from .._files.system import exists, is_file, is_folder
from .._tracings.drawings import DRAWING_SUFFIXES, read_drawing
from .amira import read_amira
from .axes import pick
from .folder import TIFF_SUFFIXES, read_folder, section_files
from .gatan import DM_SUFFIXES, read_gatan
from .hdf5 import HDF5_SUFFIXES, hdf5_datasets, read_hdf5
from .light import LIGHT_SUFFIXES, light_datasets, read_light
from .medical import NRRD_SUFFIXES, read_nifti, read_nrrd
from .metaimage import data_files, read_header, read_metaimage
from .mrc import MRC_SUFFIXES, read_mrc
from .ome_files import ome_files, read_ome_files
from .ome_zarr import is_zarr, level_folders, read_ome_zarr, zarr_datasets
from .packed import packed_labels
from .resuming import is_unfinished
from .seg import read_seg
from .segmha import read_segmha
from .stack import NotAStackError, Stack
from .tiff import read_tiff

_READERS = {
    **dict.fromkeys(DM_SUFFIXES, read_gatan),
    **dict.fromkeys(NRRD_SUFFIXES, read_nrrd),
    **dict.fromkeys((".nii", ".nii.gz"), read_nifti),
    ".am": read_amira,
    **dict.fromkeys((".mhd", ".mha"), read_metaimage),
    ".segmha": read_segmha,
}
STACK_SUFFIXES = (
    *(*TIFF_SUFFIXES, *MRC_SUFFIXES, *_READERS, *HDF5_SUFFIXES, *LIGHT_SUFFIXES),
    *(".seg", ".mod"),
)


def read_stack(
    path: str | PathLike[str],
    *,
    spacing: Sequence[float] | None = None,
    unit: str | None = None,
    channel: int | None = None,
    time: int | None = None,
    dataset: str | None = None,
) -> Stack:
    """Open an image or labels, lazily.

    docs/formats.md lists the formats. For objects from another program, see :func:`read_labels`.

    Parameters
    ----------
    spacing : (z, y, x), optional
        Replaces the file's voxel size.
    unit : str, optional
        The unit of ``spacing``, such as "nm"; by default µm. Without ``spacing``, the unit of a
        voxel size for which the file states none, as in MetaImage.
    channel, time : int, optional
        Counted from 0. Needed if the file has several.
    dataset : str, optional
        The name of a stack in a file or Zarr folder that holds several.
    """
    path = Path(path).absolute()
    stack = pick(pick(open_stack(path, dataset), "C", channel, path), "T", time, path)
    if spacing is not None:
        known_um = to_um(check_spacing(spacing), unit or "µm")
        return replace(stack, known_um=known_um, shrinkage=NO_SHRINKAGE)
    if unit is not None and stack.unitless is not None:
        return replace(stack, known_um=to_um(stack.unitless, unit))
    return stack


def open_stack(
    path: Path,
    dataset: str | None = None,
    frames: Sequence[Sequence[int]] = (),
    first_rules: bool = False,
) -> Stack:
    """With all its time points and channels. ``frames`` are as for ``read_seg``.

    ``first_rules`` gives the voxels as release 0.1 did, for the work that was done on those.
    """
    stack = _open(path, dataset, frames, first_rules)
    # One plane that states its thickness, such as a projection, is meant as a stack.
    if stack.data.shape[:-2] == (1,) and stack.objects is None and stack.spacing is None:
        raise NotAStackError(
            f"{path.name} is a single 2D section. Open the whole series, as a multi-page TIFF "
            "or a folder of sections."
        )
    return stack


def datasets(path: Path) -> list[str]:
    """The names of the stacks in a file that can hold several."""
    if is_zarr(path):
        return zarr_datasets(path)
    if path.suffix.lower() in LIGHT_SUFFIXES and is_file(path):
        return light_datasets(path)
    is_hdf5 = path.suffix.lower() in HDF5_SUFFIXES and is_file(path)
    return list(hdf5_datasets(path)) if is_hdf5 else []


def stack_parts(path: Path) -> list[Path]:
    """The other files and folders that a stack's voxels are read from."""
    # What cannot be listed cannot be read either, and the reader then says why.
    with suppress(StereologyError), reading(path):
        if is_zarr(path):
            return level_folders(path)
        if is_folder(path):
            return section_files(path)[0]
        if path.suffix.lower() in (".mhd", ".mha", ".segmha") and is_file(path):
            return data_files(read_header(path), path)
        if is_file(path) and (described := ome_files(path)):
            return described.files
    return []


def suffix_of(path: Path) -> str:
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()


def _open(
    path: Path, dataset: str | None, frames: Sequence[Sequence[int]], first_rules: bool
) -> Stack:
    suffix = suffix_of(path)
    if not exists(path):
        raise StereologyError(f"{path} does not exist. Check the path.")
    if is_folder(path) and is_unfinished(path):
        raise NotAStackError(
            f"{path.name} is an export that was interrupted. Export again under the name "
            f"{path.stem}, and it goes on where it stopped."
        )
    if is_zarr(path):
        return read_ome_zarr(path, dataset)
    if is_folder(path):
        return packed_labels(section_files(path)[0]) or read_folder(path, first_rules)
    if suffix in STACK_SUFFIXES and is_file(path):
        check_not_text(path)
    if suffix in (*TIFF_SUFFIXES, ".ome"):
        if not first_rules and (described := ome_files(path)):
            return read_ome_files(described)
        return packed_labels([path]) or read_tiff(path, first_rules)
    if suffix in MRC_SUFFIXES:
        return read_mrc(path, first_rules)
    if suffix in LIGHT_SUFFIXES:
        return read_light(path, dataset)
    if suffix in DRAWING_SUFFIXES:
        return read_drawing(path).labels()
    if suffix in HDF5_SUFFIXES:
        return read_hdf5(path, dataset, first_rules)
    if suffix == ".seg":
        return read_seg(path, frames)
    if suffix in _READERS:
        return _READERS[suffix](path)
    if suffix in (".raw", ".zraw"):
        raise NotAStackError(f"{path.name} holds bare voxels. Open its header, the .mhd file.")
    raise NotAStackError(
        f"{path.name} is not a TIFF, nor a stack in another format that is supported. Open the "
        "folder of sections, or convert it to TIFF, as Fiji does with Bio-Formats."
    )
