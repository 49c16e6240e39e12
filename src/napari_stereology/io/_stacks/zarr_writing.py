"""OME-Zarr 0.4, the version that is most widely read."""

import shutil
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..._blocks.arrays import Array, Progress, Triple, read, sliced
from ..._blocks.chunks import Chunks, label_packing
from .._files.atomic import link_or_copy
from .._files.reading import reading
from .ome_zarr import NOTES_KEY, UNFINISHED_KEY, is_zarr, zarr_node
from .resuming import write_resumably
from .stack import NO_ORIGIN
from .zarr_keeping import Kept, holds_other_data, kept_of

#: A level that is no longer than this gets no coarser one.
_COARSEST_SIDE = 1024


def write_ome_zarr(
    path: Path,
    data: Array,
    spacing: Triple | None,
    origin_voxels: Triple,
    notes: str,
    is_labels: bool,
    progress: Progress | None,
) -> None:
    shape, dtype = tuple(data.shape), read(data, np.s_[:1, :1, :1]).dtype
    kept = _kept(path, shape, dtype)
    unit = {} if spacing is None else {"unit": "micrometer"}
    # Labels with levels would open as a layer that cannot be edited.
    count = 1 if is_labels else _level_count(shape, {own.name for own in kept.members})
    image = {
        "version": "0.4",
        "axes": [{"name": axis, "type": "space", **unit} for axis in "zyx"],
        "datasets": [_dataset(n, spacing or (1.0, 1.0, 1.0), origin_voxels) for n in range(count)],
    }
    images = [kept.image | image, *kept.further_images]
    kind = {"image-label": kept.colours | {"version": "0.4"}} if is_labels else {}
    attributes = kept.attributes | {"multiscales": images, NOTES_KEY: notes, **kind}
    layout = _Group(shape, dtype, attributes, kept.members, count)
    write_resumably(path, data, dtype, layout, count, progress)


def _level_count(shape: tuple[int, ...], taken: set[str]) -> int:
    count = 1
    while max(shape[1:]) >> count - 1 > _COARSEST_SIDE and min(shape[1:]) >> count:
        if str(count) in taken:
            break
        count += 1
    return count


def _dataset(level: int, spacing: Triple, origin_voxels: Triple) -> dict[str, Any]:
    factors = np.array([1, 2**level, 2**level])
    steps = [{"type": "scale", "scale": (factors * spacing).tolist()}]
    if level or origin_voxels != NO_ORIGIN:
        origin = ((factors - 1) / 2 + origin_voxels) * spacing
        steps.append({"type": "translation", "translation": origin.tolist()})
    return {"path": str(level), "coordinateTransformations": steps}


def _halved(section: np.ndarray) -> np.ndarray:
    rows, columns = (n // 2 * 2 for n in section.shape)
    corners = [section[y:rows:2, x:columns:2] for y in (0, 1) for x in (0, 1)]
    mean = sum(corners[1:], corners[0].astype(float)) / 4
    return (mean if section.dtype.kind == "f" else np.rint(mean)).astype(section.dtype)


def _kept(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> Kept:
    if not path.is_dir() or not any(path.iterdir()):
        return Kept()
    if not is_zarr(path):
        raise holds_other_data(path)
    with reading(path):
        return kept_of(path, zarr_node(path), shape, dtype)


@dataclass
class _Group:
    """Each section has chunks of its own. Until it gets its attributes, a group is no image."""

    shape: tuple[int, ...]
    dtype: np.dtype
    attributes: dict[str, Any]
    #: What the earlier group of this name holds besides its image.
    others: list[Path]
    levels: int
    is_shared: bool = True

    def create(self, path: Path) -> None:
        import zarr

        group = zarr.open_group(path, mode="w", zarr_format=2)
        for level in range(self.levels):
            plane = [n >> level for n in self.shape[1:]]
            group.create_array(
                str(level),
                shape=(self.shape[0], *plane),
                dtype=self.dtype,
                chunks=(1, *(min(n, 1024) for n in plane)),
                fill_value=0,
                order="C",
                filters=None,
                compressors=label_packing() if "image-label" in self.attributes else "auto",
                chunk_key_encoding={"name": "v2", "separator": "/"},
            )

    def _level(self, path: Path, level: int = 0) -> Any:
        import zarr

        return zarr.open_array(path / str(level), mode="r+", zarr_format=2)

    def put(self, path: Path, z: int, section: np.ndarray) -> None:
        for level in range(self.levels):
            section = _halved(section) if level else section
            Chunks(self._level(path, level)).put_section(z, section)

    def get(self, path: Path, z: int) -> np.ndarray:
        found = [sliced(self._level(path, level), z) for level in range(self.levels)]
        if not all(np.array_equal(_halved(a), b, equal_nan=True) for a, b in pairwise(found)):
            raise ValueError("a coarser level was not written")
        return found[0]

    def set_complete(self, path: Path, is_complete: bool) -> None:
        import zarr

        self._level(path)  # It fails if the array's own description is lost.
        group = zarr.open_group(path, mode="r+", zarr_format=2)
        group.attrs.put(self.attributes if is_complete else {UNFINISHED_KEY: True})
        for other in self.others if is_complete else ():
            copy = path / other.name
            if other.is_dir():
                shutil.rmtree(copy, ignore_errors=True)
                shutil.copytree(other, copy, symlinks=True, copy_function=link_or_copy)
            else:
                shutil.copy2(other, copy, follow_symlinks=False)
