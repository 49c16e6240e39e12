"""Stacks in HDF5 files, as from ilastik, Fiji's HDF5 plugin or a script."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._blocks.arrays import Stored, shape_text
from ..._blocks.lazy import lazy_stored
from ..._common.errors import StereologyError
from .._files.limits import MOST_BYTES, MOST_MEMBERS, MOST_NESTING, check_chunks, check_limit
from .._files.reading import Source, damaged, reading
from .axes import in_order, is_stack
from .notes import checked_origin
from .stack import NotAStackError, Stack, chosen_dataset, side_um

HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf")
_BLOCK_SIDE = 2048
_CELLS = re.compile(r"t\d+/(s\d+)/\d+/cells")
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class _Dataset(Stored):
    """Opens its file for each read, so that it can be sent to other processes."""

    source: Source
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def identity(self) -> str:
        with self.source.reading() as path:
            return repr((path, self))

    def __getitem__(self, key: Any) -> np.ndarray:
        with self.source.reading() as path, _open(path) as file:
            return np.asarray(file[self.name][key]).astype(self.dtype, copy=False)


def _open(path: Path) -> Any:
    import h5py

    return h5py.File(path, "r")


def _check_signature(path: Path) -> None:
    """h5py's own test also says no if the system refuses. A user's block may come first."""
    with reading(path), path.open("rb") as file:
        at = 0
        while (found := file.read(len(_SIGNATURE))) != _SIGNATURE:
            if not found or at > MOST_BYTES:
                raise NotAStackError(f"{path.name} is not an HDF5 file. Export the stack again.")
            at = file.seek(max(2 * at, 512))


def hdf5_datasets(path: Path) -> dict[str, tuple[int, ...]]:
    """The shapes of the datasets that can be stacks. Links to other files are not followed."""
    found: dict[str, tuple[int, ...]] = {}

    def visit(name: str, item: Any) -> None:
        check_limit(path, name.count("/"), MOST_NESTING, "levels of nesting")
        check_limit(path, len(found), MOST_MEMBERS, "datasets")
        shape = getattr(item, "shape", None) or ()
        if sum(n > 1 for n in shape) >= 3 and min(shape) > 0 and item.dtype.kind in "buif":
            found[name] = shape

    _check_signature(path)
    with reading(path), _open(path) as file:
        file.visititems(visit)
    if not found:
        raise NotAStackError(f"{path.name} holds no 3D dataset of numbers. Export a stack.")
    return found


def read_hdf5(path: Path, dataset: str | None, first_rules: bool = False) -> Stack:
    name = chosen_dataset(path, list(hdf5_datasets(path)), dataset and dataset.strip("/"))
    with reading(path), _open(path) as file:
        stored = file[name]
        _check_stored(stored, path)
        kept, axes = _axes(stored, path)
        dtype = np.dtype(stored.dtype.str).newbyteorder("=")
        dtype = np.dtype("u2") if _is_wrapped(file, name) and not first_rules else dtype
        reader = _Dataset(Source.of(path), name, stored.shape, dtype)
        data = lazy_stored(reader, _blocks(stored, kept, axes))
        data = data[tuple(slice(None) if n in kept else 0 for n in range(stored.ndim))]
        return in_order(Stack(data, **stated_placing(stored.attrs)), axes)


def _check_stored(stored: Any, path: Path) -> None:
    if stored.is_virtual or stored.external:
        raise StereologyError(
            f"{path.name} takes its voxels from other files, which are not followed. "
            "Open those, or save a copy that holds the voxels itself."
        )
    chunks = stored.chunks or (1,) * stored.ndim
    check_chunks(path, stored.shape, chunks, stored.dtype.itemsize)
    if stored.id.get_storage_size() < (1 if stored.chunks else stored.nbytes):
        raise damaged(path, f"{stored.name} claims more data than it holds")
    # Without this, a compression that is not installed would fail only when a section is shown.
    stored[(0,) * stored.ndim]


def _axes(stored: Any, path: Path) -> tuple[list[int], str]:
    """The axes that count, and their letters. Unnamed ones are (z, y, x)."""
    if "axistags" in stored.attrs:
        names = "".join(axis["key"] for axis in json.loads(stored.attrs["axistags"])["axes"])
    else:
        names = "".join(dimension.label[:1] for dimension in stored.dims)
    if len(names) == stored.ndim and is_stack(names.upper()):
        return list(range(stored.ndim)), names.upper()
    kept = [n for n, side in enumerate(stored.shape) if side > 1]
    if len(kept) != 3:
        raise NotAStackError(
            f"{stored.name} in {path.name} has the shape {shape_text(stored.shape)}, and does not "
            "name its axes. Save one channel and time point as a dataset of its own."
        )
    return kept, "ZYX"


def _blocks(stored: Any, kept: list[int], axes: str) -> tuple[int, ...]:
    """Whole chunks, joined within the plane, since each read opens the file."""
    blocks = list(stored.chunks or (1,) * stored.ndim)
    for n, axis in zip(kept, axes, strict=True):
        if axis in "YX":
            blocks[n] *= max(1, _BLOCK_SIDE // blocks[n])
    return tuple(blocks)


def stated_placing(attributes: Any) -> dict[str, Any]:
    """Only Fiji's attribute fixes both the unit and the order. Others are offered for a check."""
    for name in ("element_size_um", "voxel_size", "resolution", "spacing"):
        if (sizes := _three(attributes, name)) is not None:
            sides = tuple(side_um(str(size), "µm") for size in sizes)
            if None in sides and name != "element_size_um":
                continue
            found: dict[str, Any] = {"known_um" if name == "element_size_um" else "unitless": sides}
            if None not in sides and (offset := _three(attributes, "offset")) is not None:
                found["origin_voxels"] = checked_origin(offset / np.array(sides))
            return found
    if (offset := _three(attributes, "offset")) is not None and offset.any():
        warning = (
            f"The stack states the offset {offset.tolist()} but no voxel size, so it lies at 0. "
            "Give it the attribute resolution, in the same unit."
        )
        return {"warnings": (warning,)}
    return {}


def _three(attributes: Any, name: str) -> np.ndarray | None:
    numbers = np.ravel(attributes.get(name, ()))
    return numbers if len(numbers) == 3 and numbers.dtype.kind in "uif" else None


def _is_wrapped(file: Any, name: str) -> bool:
    """BigDataViewer keeps unsigned pixels as signed ones, unless the setup names their type."""
    cells = _CELLS.fullmatch(name)
    if cells is None or file[name].dtype.str[1:] != "i2":
        return False
    stated = file[cells[1]].attrs.get("dataType", "uint16") if cells[1] in file else "uint16"
    return "uint16" in str(stated)
