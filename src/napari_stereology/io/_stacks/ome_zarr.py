"""OME-Zarr images of version 0.4 and 0.5, and plain Zarr arrays."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice, product, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._blocks.arrays import Array, Box, Stored, as_triple, pieces, sliced
from ..._blocks.chunks import check_blosc, chunks_of
from ..._blocks.lazy import identity_of, lazy_stored
from ..._common.errors import StereologyError
from .._files.limits import MOST_BYTES, MOST_MEMBERS, MOST_NESTING, check_chunks, check_limit
from .._files.reading import Source, changed, reading
from .._files.system import is_file
from .axes import in_order, is_stack
from .hdf5 import stated_placing
from .notes import checked_origin, parse_notes
from .stack import NO_ORIGIN, NotAStackError, Stack, ome_side_um

NOTES_KEY = "napari_stereology"
UNFINISHED_KEY = "napari_stereology_unfinished"
DESCRIPTIONS = (".zgroup", ".zarray", ".zattrs", ".zmetadata", "zarr.json")
_NOT_PLAIN = {"multiscales", "bioformats2raw.layout", UNFINISHED_KEY}
#: A file names the codecs that decode it, and some, such as "pickle", would run code from it.
_SAFE_CODECS = {
    *("blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd", "bytes", "transpose", "shuffle"),
    *("delta", "bitround", "quantize", "fixedscaleoffset", "packbits", "sharding_indexed"),
    *("crc32", "crc32c", "adler32", "fletcher32"),
}


def is_zarr(path: Path) -> bool:
    return any(is_file(path / name) for name in (".zgroup", ".zarray", "zarr.json"))


def zarr_description(path: Path) -> Path | None:
    return next((path / name for name in (".zarray", "zarr.json") if is_file(path / name)), None)


def zarr_section(path: Path) -> Array:
    with reading(path):
        section = _level(zarr_node(path), path)
    if section.ndim != 2 or section.dtype.str[1:] not in ("u1", "u2"):
        raise NotAStackError(f"{path.name} is not a grey section of 8 or 16 bits.")
    return section


def _plain_arrays(root: Any) -> list[str]:
    """Those that can be stacks, in a group that is no OME-Zarr."""
    if not hasattr(root, "members") or _NOT_PLAIN & {*_ome(root)}:
        return []
    members = islice(root.members(max_depth=4), MOST_MEMBERS)
    return sorted(name for name, node in members if _is_plain_stack(node))


def _is_plain_stack(node: Any) -> bool:
    sides = [n for n in getattr(node, "shape", ()) if n > 1]
    return len(sides) == 3 and sides[-1] > 4


def _plain_stack(stored: Any, path: Path) -> Stack:
    data = _level(stored, path)
    kept = tuple(slice(None) if n > 1 else 0 for n in data.shape)
    names = stored.attrs.get("_ARRAY_DIMENSIONS") or getattr(stored.metadata, "dimension_names", ())
    axes = "".join(str(a)[:1] for a, n in zip(names or (), data.shape, strict=False) if n > 1)
    stack = Stack(data[kept] if data.ndim > 3 else data, **stated_placing(stored.attrs))
    return in_order(stack, axes.upper() if is_stack(axes.upper()) else "ZYX")


def zarr_node(path: Path, name: str = "") -> Any:
    """A group or array in the folder. zarr would read descriptions of any size."""
    import zarr

    if ".." in (steps := name.replace("\\", "/").split("/")):
        raise ValueError("it names an array outside its folder")
    folder = path.joinpath(*steps)
    for file in DESCRIPTIONS:
        if is_file(folder / file):
            check_limit(path, (folder / file).stat().st_size, MOST_BYTES, f"bytes in {file}")
    if not any(steps):
        return zarr.open(path, mode="r")
    return zarr_node(path)[name]


def _ome(group: Any) -> dict[str, Any]:
    attributes = dict(group.attrs)
    return attributes.get("ome", attributes)


def zarr_datasets(path: Path) -> list[str]:
    """The images in a folder, each followed by its label images. "" is the folder itself."""
    with reading(path):
        root = zarr_node(path)
        if plain := _plain_arrays(root):
            return plain
        images = [""]
        if "bioformats2raw.layout" in _ome(root):
            images = sorted((name for name in root.group_keys() if name.isdigit()), key=int)
        found = []
        for image in images:
            labels = f"{image}/labels".lstrip("/")
            names = (
                _ome(zarr_node(path, labels)).get("labels", []) if is_zarr(path / labels) else []
            )
            found += [image, *(f"{labels}/{name}" for name in names)]
        return found or [""]


def level_folders(path: Path) -> list[Path]:
    """Where the voxels of the folder's first image lie."""
    with reading(path):
        name = zarr_datasets(path)[0]
        images = _ome(zarr_node(path, name)).get("multiscales", [])[:1]
        levels = [path / name / level["path"] for image in images for level in image["datasets"]]
        return levels or [path / name]


def read_ome_zarr(path: Path, dataset: str | None = None) -> Stack:
    with reading(path):
        name = zarr_datasets(path)[0] if dataset is None else dataset
        group = zarr_node(path, name)
        if _is_plain_stack(group):
            return _plain_stack(group, path)
        images = _ome(group).get("multiscales")
        if not images or not isinstance(images[0].get("axes", [""])[0], dict):
            raise NotAStackError(f"{path.name} is not an OME-Zarr image of version 0.4 or later.")
        image = images[0]
        axes = "".join(_letter(axis) for axis in image["axes"])
        if not is_stack(axes):
            raise NotAStackError(f"{path.name} is not a stack: it lacks the axes z, y and x.")
        check_limit(path, len(image["datasets"]), MOST_NESTING, "levels")
        names = (f"{name}/{level['path']}".lstrip("/") for level in image["datasets"])
        data, *levels = (_level(zarr_node(path, inner), path) for inner in names)
        if any(level.ndim != len(axes) for level in (data, *levels)):
            raise ValueError("its arrays do not have the axes that it names")
        stack = Stack(data, levels=tuple(levels), **_placing(image, axes))
        if "image-label" in _ome(group):
            stack = replace(stack, objects=pd.DataFrame(index=pd.Index([], int, name="label")))
        return in_order(replace(stack, **parse_notes(group.attrs.get(NOTES_KEY), path)), axes)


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
        "known_um": tuple(ome_side_um(side, unit) for side, unit in zip(scale, units, strict=True)),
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
        described = stored.metadata.to_dict()
        name = ".zarray" if described["zarr_format"] == 2 else "zarr.json"
        self._description = Source.of(path / stored.path / name)
        last = described["codecs"][-1] if "codecs" in described else described["compressor"]
        # ``Chunks`` checks those that it reads itself.
        self._is_unchecked = list(_codec_names(last)) == ["blosc"] and not chunks_of(stored)

    def identity(self) -> str | None:
        with reading(self._path):
            return identity_of(self._stored)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with reading(self._path):
            try:
                yield
            finally:
                # Chunks that cannot be found read as empty: on a lost drive, on another machine,
                # or while another program writes the array afresh.
                if Source.of(self._description.path) != self._description:
                    raise changed(self._path)

    def _check_whole(self, key: tuple[Any, ...]) -> None:
        spans = []
        for n, size, side in zip_longest(self.shape, self._stored.chunks, key):
            wanted = range(n)[slice(None) if side is None else side]
            ends = [*wanted[:1], *wanted[-1:]] if isinstance(wanted, range) else [wanted]
            spans.append(range(min(ends) // size, max(ends) // size + 1) if ends else range(0))
        for place in product(*spans):
            chunk = self._path / self._stored.path / self._stored.metadata.encode_chunk_key(place)
            with suppress(FileNotFoundError), chunk.open("rb", buffering=0) as file:
                check_blosc(file.read(16), file.seek(0, 2))

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        with self._reading():
            if self._is_unchecked:
                self._check_whole(key)
            return sliced(self._stored, key)

    def pieces(self, box: Box) -> Iterator[tuple[Box, np.ndarray]]:
        with self._reading():
            if self._is_unchecked:
                self._check_whole(box)
            yield from pieces(self._stored, box)
