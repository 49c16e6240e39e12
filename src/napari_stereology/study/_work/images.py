"""Where an image's voxels come from, so that a study need not hold them."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ..._blocks.arrays import BLOCK_VOXELS, Progress, sliced
from ..._blocks.lazy import identity_of, zarr_folders
from ..._common.errors import StereologyError
from ...io import Stack, read_reconstruct
from ...io._stacks.axes import pick
from ...io._stacks.folder import read_files
from ...io._stacks.labels import plain_background, sampled_sections
from ...io._stacks.packed import are_solid, packed_labels
from ...io._stacks.read import open_stack
from ...io._stacks.resuming import checksum
from ...io._stacks.stack import is_said_to_be_labels
from .layers import Voxels, full_size
from .notes import SourceFile

#: An image that comes from no file is put into the study, up to this size.
MOST_HELD_BYTES = 2**29
#: Of a larger image, only this much is read to know it again.
_MOST_SAMPLED_VOXELS = 2**26
_SAMPLED_SIDE = 1024
_FEW_LABELS = 32
#: An image is sparse if half of it lies within this share of its range from black.
_DARK = 0.1


class OtherImageError(StereologyError):
    """A file of the right shape that holds other voxels."""


def fingerprint(data: Any) -> int:
    """Of the middle of the middle section, which is all that some studies have."""
    full = full_size(data)
    window = [slice(max(n // 2 - 128, 0), n // 2 + 128) for n in full.shape[-2:]]
    return zlib.crc32(
        np.asarray(full[(*(n // 2 for n in full.shape[:-2]), *window)], "<f8").tobytes()
    )


def _slabs(shape: tuple[int, ...]) -> Iterator[tuple[Any, ...]]:
    """Keys that cover an array of any dimensions, in order, some sections at a time."""
    axis = max(len(shape) - 3, 0)
    step = max(BLOCK_VOXELS // max(int(np.prod(shape[axis + 1 :])), 1), 1)
    for *outer, first in product(*map(range, shape[:axis]), range(0, shape[axis], step)):
        yield (*outer, slice(first, first + step))


def _sample(shape: tuple[int, ...]) -> Iterator[tuple[Any, ...]]:
    """Keys for all of an array, or for windows from its first section to its last."""
    if np.prod(shape, dtype=float) <= _MOST_SAMPLED_VOXELS:
        yield from _slabs(shape)
        return
    count = _MOST_SAMPLED_VOXELS // _SAMPLED_SIDE**2 // 2
    for n, plane in enumerate(np.linspace(0, np.prod(shape[:-2]) - 1, count).round().astype(int)):
        room = np.maximum(np.subtract(shape[-2:], _SAMPLED_SIDE), 0)
        corner = (room * divmod(n % 9, 3) // 2).tolist()
        window = (slice(first, first + _SAMPLED_SIDE) for first in corner)
        yield (*map(int, np.unravel_index(plane, shape[:-2])), *window)


def contents(data: Any) -> int:
    """Tells another stack of the same shape. It is saved, so it must not change."""
    full = full_size(data)
    parts = (sliced(full, key) for key in _sample(tuple(full.shape)))
    sums = [checksum(part.astype(part.dtype.newbyteorder("<"), copy=False)) for part in parts]
    return zlib.crc32(np.array(sums, "<u4").tobytes())


def version_of(data: Any, *, quick: bool = False) -> Any:
    """Changes when an array is edited in place, which napari does not announce.

    ``quick`` only samples one that is too large for a study to hold.
    """
    full = full_size(data)
    if isinstance(full, np.ndarray) and not is_stand_in(full) and not isinstance(full, np.memmap):
        keys = _sample if quick and full.nbytes > MOST_HELD_BYTES else _slabs
        return [checksum(full[key]) for key in keys(full.shape)]
    return getattr(full, "name", None) if hasattr(full, "dask") else None


def _steps(data: Any) -> list[str] | None:
    """What a dask array is made by, such as "array" and "getitem"."""
    graph = getattr(getattr(data, "dask", None), "layers", None)
    return graph and sorted(name.rpartition("-")[0] for name in graph)


def _holds(found: Any, full: Any, file: Path, progress: Progress) -> bool:
    """Whether an array that is fresh from a file has the voxels of another."""
    if (found.shape, found.dtype.str[1:]) != (tuple(full.shape), np.dtype(full.dtype).str[1:]):
        return False
    # One that is read from a file just as this one is need not be compared all through.
    is_as_read = _steps(full) == _steps(found) or (
        _steps(full) is None and any(own.is_relative_to(file) for own in zarr_folders(full))
    )
    keys = list((_sample if is_as_read else _slabs)(found.shape))
    for done, key in enumerate(keys):
        progress(done, len(keys))
        if not np.array_equal(sliced(found, key), sliced(full, key), found.dtype.kind == "f"):
            return False
    return True


def is_stand_in(data: Any) -> bool:
    return isinstance(data, np.ndarray) and not any(data.strides)


def open_part(path: Path, part: Mapping[str, Any], first_rules: bool = False) -> Stack:
    if "files" in part:
        files = [path / name for name in part["files"]]
        stack = packed_labels(files) or read_files(files, (), first_rules)
    else:
        stack = open_stack(path, part.get("dataset"), part.get("frames", ()), first_rules)
    return pick(stack, "C", part["channel"], path) if "channel" in part else stack


def layer_data(stack: Stack) -> Any:
    return [stack.data, *stack.levels] if stack.levels else stack.data


def is_remote(path: str, study: Path) -> bool:
    """Whether a path names a server other than the study's own."""
    drive = PureWindowsPath(path).drive
    return drive.startswith("\\\\") and drive != PureWindowsPath(study).drive


def read_image(file: SourceFile) -> Any:
    """Lazily. A multiscale image gives a list of levels."""
    path, part = file.path, file.part or {}
    if isinstance(part, str):
        if (image := read_reconstruct(path).image()) is None:
            raise StereologyError(f"The images of {path.name} are not beside it.")
        return image
    # A study from a stranger must not make this computer call on a server.
    if any(is_remote(name, path) for name in part.get("files", ())):
        raise StereologyError("Its sections lie on a server. Copy them here, and open those.")
    return layer_data(open_part(path.absolute(), part, file.first_rules))


def file_that_holds(full: Any, file: SourceFile, progress: Progress) -> SourceFile | None:
    """The file with its checksums, if it has these voxels. An edited copy keeps its notes too."""
    try:
        found = full_size(read_image(file))
        identity = identity_of(found)
        is_same = identity is not None and identity == identity_of(full)
        if (is_same and _steps(full) == _steps(found)) or _holds(found, full, file.path, progress):
            return replace(known_file(file.path, file.part, found), first_rules=file.first_rules)
    except (StereologyError, OSError):
        pass
    return None


def known_file(path: Path, part: Any, voxels: Any) -> SourceFile:
    return SourceFile(path, part, fingerprint(voxels), contents(voxels), identity_of(voxels))


def saved_voxels(layer: Voxels) -> Any:
    """From the layer's file, unless that has come to hold something else."""
    file = layer.notes.file
    if file is None:
        raise StereologyError("It was never saved.")
    if not file.path.exists():
        raise StereologyError(f"It is no longer at {file.path}.")
    full = full_size(data := read_image(file))
    if tuple(full.shape) != layer.shape:
        raise StereologyError(f"{file.path.name} has another size than the one that was worked on.")
    if not _is_known(file, full):
        raise OtherImageError(
            f"{file.path} has other grey levels than the image that was worked on, so it may be "
            "another stack."
        )
    return data


def _is_known(file: SourceFile, full: Any) -> bool:
    if file.identity is not None and file.identity == identity_of(full):
        return True
    if file.contents is not None:
        return file.contents == contents(full)
    return file.fingerprint in (None, fingerprint(full))


def looks_like_labels(stack: Stack, *, is_expected: bool = False) -> bool:
    """napari takes all integers of 32 bits or more for labels. Grey levels rarely repeat.

    Where labels are expected, their numbers may be as high as the greys of a drawing.
    """
    data = stack.data
    if is_said_to_be_labels(stack):
        return True
    if data.dtype.kind in "iu" and data.dtype.itemsize >= 4:
        section = middle(data)
        repeats = np.count_nonzero(section[:, 1:] == section[:, :-1])
        is_numbered = section.min() >= 0 or plain_background(stack) < 0
        return bool(repeats > section.size / 2 and is_numbered)
    return may_be_labels(stack) and _is_numbered(data, np.inf if is_expected else _FEW_LABELS)


def may_be_labels(stack: Stack) -> bool:
    """A white mask is flat patches too, but so is a drawing in which one may want to click."""
    return stack.data.ndim == 3 and not stack.levels and _is_patches(middle(stack.data))


def is_grey(stack: Stack) -> bool:
    """Beyond doubt: much of it stands out from the ground, and little of that is flat."""
    section = middle(stack.data)
    is_marked = section[1:, 1:] != np.median(section)
    is_flat = (section[1:, 1:] == section[1:, :-1]) | (section[1:, 1:] == section[:-1, 1:])
    is_rough = is_marked.any() and is_marked.mean() > 0.01 and is_flat[is_marked].mean() < 0.5
    return bool(is_rough) and not is_said_to_be_labels(stack)


def _is_patches(section: np.ndarray) -> bool:
    return bool(np.count_nonzero(section[:, 1:] == section[:, :-1]) > 0.8 * section.size)


def _is_numbered(data: Any, limit: float) -> bool:
    """As an image it would be black: it has objects 1, 2, 3 and so on, or ilastik's classes."""
    sections = sampled_sections(data)
    values, counts = np.unique(sections, return_counts=True)
    if not (
        len(values) > 1
        and np.all(np.isfinite(values))
        and np.all(values % 1 == 0)
        and all(map(_is_patches, sections))
    ):
        return False
    is_mask = len(values) == 2 and values[0] == 0  # One of tissue fills most of a stack.
    is_ground = is_mask or (values[0] in (0, 1) and counts[0] > counts.sum() / 2)
    is_low = values[-1] < limit or (data.dtype.kind == "f" and len(values) > 2)
    return bool(is_ground and is_low and are_solid(np.array(sections), values[0]))


def middle(data: Any) -> Any:
    """The middle of the middle section, which is quick to read in a stack of any size."""
    window = [slice(max(n // 2 - 2048, 0), n // 2 + 2048) for n in data.shape[-2:]]
    return np.asarray(data[(*(n // 2 for n in data.shape[:-2]), *window)])


def grey_range(data: Any) -> tuple[float, float]:
    """Contrast limits from the middle of the middle section alone.

    In sparse fluorescence a few bright spots would leave all else black, so they may saturate.
    """
    section = middle(data)
    section = section[:: 1 + len(section) // 1024].astype(float)
    section = section[np.isfinite(section)]
    low, usual, bright, high = np.quantile(section if section.size else [0], (0, 0.5, 0.995, 1))
    if data.dtype == np.uint8:
        low, high = 0, 255
    if usual < bright and usual - low < _DARK * (high - low):
        # A section that misses the axons has only noise to go by.
        high = min(high, max(bright, usual + 10 * (np.quantile(section, 0.84) - usual)))
    return low, high if high > low else low + 1
