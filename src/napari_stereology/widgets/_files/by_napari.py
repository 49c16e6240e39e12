"""Files that hold no stack of ours, opened as napari alone would open them."""

from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from ..._common.errors import StereologyError
from ...io._files.reading import reading
from ...io._files.system import is_file, is_folder
from ...io._stacks.colour import check_grey
from ...io._stacks.folder import SECTION_SUFFIXES, TIFF_SUFFIXES, read_files, section_files
from ...io._stacks.ome_files import ome_files
from ...io._stacks.ome_zarr import _level, is_zarr
from ...io._stacks.packed import packed_labels
from ...io._stacks.pictures import picture_format
from ...io._stacks.resuming import is_unfinished
from ...io._stacks.stack import NotAStackError
from ...io._stacks.tiff import open_tiff, read_tiff


def check_only_grey(paths: str | list[str]) -> None:
    """napari shows the colours and further channels that a grey stack would lack."""
    if (files := _pictures(paths)) and not (ome_files(files[0]) or packed_labels(files)):
        check_grey(files)


def has_negative_labels(paths: str | list[str]) -> bool:
    """napari shows them, though they cannot be counted. All is read, so that damage is noticed."""
    with suppress(StereologyError):
        if files := _pictures(paths):
            data = (read_tiff(files[0]) if len(files) == 1 else read_files(files)).data
            return data.dtype.kind == "i" and data.dtype.itemsize >= 4 and bool(data.min() < 0)
    return False


def _pictures(paths: str | list[str]) -> list[Path]:
    """The sections, or the one TIFF. Empty for the formats that napari does not read."""
    files = [Path(name) for name in (paths if isinstance(paths, list) else [paths])]
    if len(files) == 1 and is_folder(files[0]):
        is_sections = not (is_zarr(files[0]) or is_unfinished(files[0]))
        files = section_files(files[0])[0] if is_sections else []
    suffixes = TIFF_SUFFIXES if len(files) == 1 else SECTION_SUFFIXES
    return files if all(file.suffix.lower() in suffixes and is_file(file) for file in files) else []


def napari_layers(paths: str | list[str], why_not_ours: StereologyError) -> list[Any]:
    """LayerData from napari's own reader. Where that has none, our own advice stands."""
    from napari_builtins.io import napari_get_reader

    names = paths if isinstance(paths, list) else [paths]
    if not all("://" in name or _is_harmless(Path(name)) for name in names):
        raise why_not_ours
    source = names if len(names) > 1 else names[0]
    with nullcontext() if "://" in names[0] else reading(Path(names[0])):
        try:
            found = napari_get_reader(source)(source)
        except (ValueError, TypeError) as error:
            raise why_not_ours from error
    if not found or found[0][0] is None:
        raise why_not_ours
    return found


def _is_harmless(path: Path) -> bool:
    if not path.is_dir():
        return path.suffix == ".csv" or _is_picture(path)
    if is_unfinished(path):
        return False
    if is_zarr(path):
        _check_codecs(path)
        return any(part.endswith(".zarr") for part in path.parts)
    files = [file for file in path.glob("*.*") if file.is_file() and file.name[0] != "."]
    return all(map(_is_picture, files))


def _is_picture(path: Path) -> bool:
    """napari tries every decoder on any file, and Pillow gives PostScript to Ghostscript."""
    found = picture_format(path)
    if found == "TIFF" and path.suffix.lower() not in TIFF_SUFFIXES:
        # Under this name, nothing has yet looked whether it is cut short.
        with suppress(NotAStackError):
            open_tiff(path, is_section=True)
    return found is not None


def _check_codecs(path: Path) -> None:
    """Unpacking a pickle would run it."""
    import zarr

    with reading(path):
        root = zarr.open(path, mode="r")
        nodes = dict(root.members(max_depth=1)) if isinstance(root, zarr.Group) else {"": root}
        for node in nodes.values():
            if isinstance(node, zarr.Array):
                _level(node, path)
