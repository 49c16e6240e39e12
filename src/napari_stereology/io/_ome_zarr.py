"""OME-Zarr images. Version 0.4 is written, as the most widely read; 0.5 opens too."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, Box, Progress, Stored, Triple, as_triple, pieces, read, sliced
from .._chunks import Chunks, label_packing
from .._errors import StereologyError
from .._lazy import identity_of, lazy_stored
from ._axes import in_order, is_stack
from ._limits import MOST_NESTING, check_chunks, check_limit
from ._notes import checked_origin, parse_notes
from ._resuming import write_resumably
from ._stack import NO_ORIGIN, NotAStackError, Stack, reading, side_um

_NOTES = "napari_stereology"
#: A file names the codecs that decode it, and some, such as "pickle", would run code from it.
_SAFE_CODECS = {
    *("blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd", "bytes", "transpose", "shuffle"),
    *("delta", "bitround", "quantize", "fixedscaleoffset", "packbits", "sharding_indexed"),
    *("crc32", "crc32c", "adler32", "fletcher32"),
}


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def _ome(group: Any) -> dict[str, Any]:
    attributes = dict(group.attrs)
    return attributes.get("ome", attributes)


def zarr_datasets(path: Path) -> list[str]:
    """The images in a folder, each followed by its label images. "" is the folder itself."""
    import zarr

    with reading(path):
        root: Any = zarr.open(path, mode="r")
        images = [""]
        if "bioformats2raw.layout" in _ome(root):
            images = sorted((name for name in root.group_keys() if name.isdigit()), key=int)
        found = []
        for image in images:
            labels = f"{image}/labels".lstrip("/")
            names = _ome(root[labels]).get("labels", []) if is_zarr(path / labels) else []
            found += [image, *(f"{labels}/{name}" for name in names)]
        return found or [""]


def read_ome_zarr(path: Path, dataset: str | None = None) -> Stack:
    import zarr

    with reading(path):
        group: Any = zarr.open(path, mode="r")
        name = zarr_datasets(path)[0] if dataset is None else dataset
        group = group[name] if name else group
        images = _ome(group).get("multiscales")
        if not images or not isinstance(images[0].get("axes", [""])[0], dict):
            raise NotAStackError(f"{path.name} is not an OME-Zarr image of version 0.4 or later.")
        image = images[0]
        axes = "".join(_letter(axis) for axis in image["axes"])
        if not is_stack(axes):
            raise NotAStackError(f"{path.name} is not a stack: it lacks the axes z, y and x.")
        check_limit(path, len(image["datasets"]), MOST_NESTING, "levels")
        data, *levels = (_level(group[level["path"]], path) for level in image["datasets"])
        if any(level.ndim != len(axes) for level in (data, *levels)):
            raise ValueError("its arrays do not have the axes that it names")
        stack = Stack(data, levels=tuple(levels), **_placing(image, axes))
        if "image-label" in _ome(group):
            stack = replace(stack, objects=pd.DataFrame(index=pd.Index([], int, name="label")))
        return in_order(replace(stack, **parse_notes(group.attrs.get(_NOTES), path)), axes)


def _letter(axis: dict[str, str]) -> str:
    name = axis["name"].upper()
    return {"time": "T", "channel": "C"}.get(axis.get("type", ""), name if len(name) == 1 else "?")


def _placing(image: dict[str, Any], axes: str) -> dict[str, Any]:
    steps = image["datasets"][0]["coordinateTransformations"]
    zyx = [axes.index(axis) for axis in "ZYX"]
    scale, origin = np.ones(3), np.zeros(3)
    for step in steps + image.get("coordinateTransformations", []):
        values = np.array(step.get(step["type"], [0] * len(axes)), float)[zyx]
        if step["type"] == "scale":
            scale, origin = scale * values, origin * values
        elif step["type"] == "translation":
            origin = origin + values
    units = [image["axes"][n].get("unit") for n in zyx]
    is_usable = bool(np.all((scale > 0) & np.isfinite(scale)))
    return {
        "known_um": tuple(side_um(side, unit) for side, unit in zip(scale, units, strict=True)),
        "unitless": as_triple(scale) if is_usable and not any(units) and any(scale != 1) else None,
        "origin_voxels": checked_origin(origin / scale) if is_usable else NO_ORIGIN,
    }


def _level(stored: Any, path: Path) -> Array:
    described = stored.metadata.to_dict()
    used = [described.get(key) for key in ("codecs", "filters", "compressor")]
    if unsafe := set(_codec_names(used)) - _SAFE_CODECS:
        raise StereologyError(
            f"{path.name} is packed with {', '.join(sorted(unsafe))}, which is not known to be "
            "safe to unpack. Save it with blosc, zstd or gzip."
        )
    if stored.dtype.kind not in "buif":
        raise NotAStackError(f"{path.name} holds {stored.dtype}, not grey levels.")
    check_chunks(path, stored.shape, stored.chunks, stored.dtype.itemsize)
    return lazy_stored(_Guarded(stored, path), stored.chunks)


def _codec_names(value: Any) -> Iterator[str]:
    if isinstance(value, list | tuple):
        for item in value:
            yield from _codec_names(item)
    elif isinstance(value, dict):
        yield str(value.get("id", value.get("name"))).removeprefix("numcodecs.")
        inner = value.get("configuration", {})
        yield from _codec_names([inner.get("codecs"), inner.get("index_codecs")])
    elif value is not None:
        yield str(value)


class _Guarded(Stored):
    """A damaged chunk shows only when it is read, and must then name its file."""

    def __init__(self, stored: Any, path: Path) -> None:
        self._stored, self._path = stored, path
        self.shape, self.dtype = stored.shape, stored.dtype

    def identity(self) -> str | None:
        return identity_of(self._stored)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with reading(self._path):
            yield
            # Chunks that cannot be found read as empty: on a lost drive, or another machine.
            (self._path / self._stored.path).stat()

    def __getitem__(self, key: Any) -> np.ndarray:
        with self._reading():
            return sliced(self._stored, key)

    def pieces(self, box: Box) -> Iterator[tuple[Box, np.ndarray]]:
        with self._reading():
            yield from pieces(self._stored, box)


def write_ome_zarr(
    path: Path,
    data: Array,
    spacing: Triple | None,
    origin_voxels: Triple,
    notes: str,
    is_labels: bool,
    progress: Progress | None,
) -> None:
    if path.is_dir() and any(path.iterdir()) and not is_zarr(path):
        raise StereologyError(f"The folder {path.name} holds other files. Choose another name.")
    unit = {} if spacing is None else {"unit": "micrometer"}
    steps: list[dict[str, Any]] = [{"type": "scale", "scale": spacing or [1.0] * 3}]
    if origin_voxels != NO_ORIGIN:
        origin = np.multiply(origin_voxels, spacing or 1).tolist()
        steps.append({"type": "translation", "translation": origin})
    image = {
        "version": "0.4",
        "axes": [{"name": axis, "type": "space", **unit} for axis in "zyx"],
        "datasets": [{"path": "0", "coordinateTransformations": steps}],
    }
    kind = {"image-label": {"version": "0.4"}} if is_labels else {}
    dtype = read(data, np.s_[:1, :1, :1]).dtype
    layout = _Group(tuple(data.shape), dtype, {"multiscales": [image], _NOTES: notes, **kind})
    write_resumably(path, data, dtype, layout, None, progress)


@dataclass
class _Group:
    """Each section has chunks of its own. Without its attributes, a group is no image."""

    shape: tuple[int, ...]
    dtype: np.dtype
    attributes: dict[str, Any]
    is_shared: bool = True

    def create(self, path: Path) -> None:
        import zarr

        zarr.open_group(path, mode="w", zarr_format=2).create_array(
            "0",
            shape=self.shape,
            dtype=self.dtype,
            chunks=(1, *(min(n, 1024) for n in self.shape[1:])),
            fill_value=0,
            order="C",
            filters=None,
            compressors=label_packing() if "image-label" in self.attributes else "auto",
            chunk_key_encoding={"name": "v2", "separator": "/"},
        )

    def _level(self, path: Path) -> Any:
        import zarr

        return zarr.open_array(path / "0", mode="r+", zarr_format=2)

    def put(self, path: Path, z: int, section: np.ndarray) -> None:
        Chunks(self._level(path)).put_section(z, section)

    def get(self, path: Path, z: int) -> np.ndarray:
        return sliced(self._level(path), z)

    def set_complete(self, path: Path, is_complete: bool) -> None:
        import zarr

        self._level(path)  # It fails if the array's own description is lost.
        group = zarr.open_group(path, mode="r+", zarr_format=2)
        group.attrs.put(self.attributes if is_complete else {})
