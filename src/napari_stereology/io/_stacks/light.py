"""Zeiss CZI, Leica LIF and Nikon ND2, each through its library and a plane at a time."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from ..._blocks.lazy import cached
from ..._blocks.windows import FIRST_PIXEL, Window, lazy_windows
from .._files.foreign import check_not_foreign, check_not_text, library
from .._files.limits import check_shape
from .._files.reading import Source, reading
from .axes import in_order
from .stack import NotAStackError, Sides, Stack, as_grey, chosen_dataset, ome_side_um, side_um


@dataclass(frozen=True)
class _Image:
    """One of a file that is open."""

    sizes: dict[str, int]
    known_um: Sides
    #: Takes t, c and z.
    plane: Callable[[int, int, int], np.ndarray]


@contextmanager
def _czi(path: Path) -> Iterator[dict[str, _Image]]:
    with library("pylibCZIrw.czi", path).open_czi(str(path)) as file:
        bounds = file.total_bounding_box
        scaling = file.metadata["ImageDocument"]["Metadata"].get("Scaling") or {}
        items = (scaling.get("Items") or {}).get("Distance") or []
        stated = {n["@Id"]: n.get("Value") for n in (items if isinstance(items, list) else [items])}

        def plane(scene: int | None, *place: int) -> np.ndarray:
            at = {a: bounds[a][0] + n for a, n in zip("TCZ", place, strict=True) if a in bounds}
            return file.read(plane=at, scene=scene)

        sizes = {axis: stop - start for axis, (start, stop) in bounds.items()}
        sides = tuple(ome_side_um(stated.get(axis), "m") for axis in "ZYX")
        scenes = file.scenes_bounding_rectangle or {None: file.total_bounding_rectangle}
        yield {
            f"scene {scene or 0}": _Image(
                sizes | {"Y": n.h, "X": n.w}, sides, partial(plane, scene)
            )
            for scene, n in scenes.items()
        }


@contextmanager
def _lif(path: Path) -> Iterator[dict[str, _Image]]:
    def described(image: Any, tile: int) -> _Image:
        def plane(*place: int) -> np.ndarray:
            at = zip("TCZM", (*place, tile), strict=True)
            return image.frame(**{axis: n for axis, n in at if axis in image.sizes})

        steps = (np.diff(image.coords.get(axis, [])[:2]).sum() for axis in "ZYX")
        sizes = {axis: n for axis, n in image.sizes.items() if axis not in "MS"}
        return _Image(sizes, tuple(ome_side_um(f"{n:.7g}", "m") for n in steps), plane)

    with library("liffile", path).LifFile(path) as file:
        images = [n for n in file.images if not n.is_flim and {"Y", "X"} <= {*n.sizes}]
        # A file also holds the snapshots that were taken on the way.
        images = [n for n in images if {"Z", "T"} & {*n.sizes}] or images
        yield {
            f"{image.path} tile {tile}" if "M" in image.sizes else image.path: described(
                image, tile
            )
            for image in images
            for tile in range(min(image.sizes.get("M", 1), 10**4))
        }


@contextmanager
def _nd2(path: Path) -> Iterator[dict[str, _Image]]:
    with library("nd2", path).ND2File(path) as file:
        loops = {axis: n for axis, n in file.sizes.items() if axis not in "CYXS"}

        def plane(position: int, t: int, c: int, z: int) -> np.ndarray:
            at = {"P": position, "T": t, "Z": z}
            number = np.ravel_multi_index([at[a] for a in loops], [*loops.values()]) if loops else 0
            frame = file.read_frame(int(number))
            return np.array(frame[c] if "C" in file.sizes else frame)  # It maps the file.

        volume = None if file.is_legacy else file.metadata.channels[0].volume
        stated = zip(volume.axesCalibration, volume.axesCalibrated, strict=True) if volume else ()
        sides = [side_um(n, "µm") if is_set else None for n, is_set in stated] or [None] * 3
        sizes = {axis: n for axis, n in file.sizes.items() if axis not in "PS"}
        yield {
            f"position {n}": _Image(sizes, tuple(sides[::-1]), partial(plane, n))
            for n in range(min(loops.get("P", 1), 10**4))
        }


_OPENERS: dict[str, Callable[[Path], AbstractContextManager[dict[str, _Image]]]] = {
    ".czi": _czi,
    ".lif": _lif,
    ".nd2": _nd2,
}
LIGHT_SUFFIXES = tuple(_OPENERS)


@dataclass(frozen=True)
class _Planes:
    """Opens its file for each plane, so that it can be sent to other processes."""

    source: Source
    name: str
    shape: tuple[int, ...]
    key: str = field(default_factory=lambda: uuid4().hex, repr=False)

    def __call__(self, number: int, window: Window) -> np.ndarray:
        return cached((self.key, number), partial(self._read, number))[window]

    def _read(self, number: int) -> np.ndarray:
        with self.source.reading() as path, _OPENERS[path.suffix.lower()](path) as images:
            plane = images[self.name].plane(*map(int, np.unravel_index(number, self.shape)))
            return as_grey(plane, path)


def light_datasets(path: Path) -> list[str]:
    check_not_foreign(path)
    check_not_text(path)
    with reading(path), _OPENERS[path.suffix.lower()](path) as images:
        return list(images)


def read_light(path: Path, dataset: str | None) -> Stack:
    if not (names := light_datasets(path)):
        raise NotAStackError(f"{path.name} holds no image.")
    name = chosen_dataset(path, names, dataset)
    with reading(path), _OPENERS[path.suffix.lower()](path) as images:
        source, sizes, sides = Source.of(path), images[name].sizes, images[name].known_um
    if others := [axis for axis, n in sizes.items() if n > 1 and axis not in "TCZYX"]:
        raise NotAStackError(
            f"{path.name} has the further axis {others[0]}. Export one stack as OME-TIFF."
        )
    check_shape(path, shape := [sizes.get(axis, 1) for axis in "TCZYX"])
    load, numbers = _Planes(source, name, tuple(shape[:3])), np.arange(np.prod(shape[:3]))
    dtype = load(0, FIRST_PIXEL).dtype
    data = lazy_windows(load, numbers.reshape(shape[:3]), tuple(shape[3:]), dtype, load.__repr__)
    return in_order(Stack(data, (sides[0] if shape[2] > 1 else None, *sides[1:])), "TCZYX")
