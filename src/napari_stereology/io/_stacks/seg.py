"""ESPINA's .seg: a ZIP archive with a graph of the analysis, and cropped masks of the objects."""

import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path, PurePosixPath
from zipfile import ZipFile

import numpy as np
import pandas as pd

from ..._blocks.arrays import Triple, as_triple, bounding_box, box_start, shape_text
from ..._blocks.lazy import lazy_sections
from ..._common.errors import StereologyError, first_few
from .._files.archive import open_archive, read_member
from .._files.limits import MOST_BYTES, check_limit, check_shape
from .._files.reading import damaged
from .._files.system import is_file
from .._files.text import decode, parse_xml
from .metaimage import parse_header, read_header
from .segmha import class_of
from .stack import Stack

_VERTEX = re.compile(r"^(.*)\n(invtriangle|trapezium|box|ellipse|diamond)\n(.*)\n(.*)$", re.M)
_EDGE = re.compile(r"^(\d+) (\d+) +(\S+)", re.M)
# The groups are a filter's id, and the number of its output.
_OLD_MASK = re.compile(r"(?:SegmentationVolume/)?(\d+)_(\d+)\.mhd")
_NEW_MASK = re.compile(
    r"Filters/([^/]+)/+(?:(\d+)_VolumetricData|VolumetricData_(\d+))(?:_\d+)?\.mhd"
)


@dataclass(frozen=True)
class _Vertex:
    key: str
    kind: str
    name: str
    state: dict[str, str]


@dataclass(frozen=True, eq=False)
class Mask:
    """All or part of an object, cut to its voxels, with eight to a byte."""

    start: tuple[int, ...]
    shape: tuple[int, ...]
    bits: np.ndarray
    sides: Triple

    def section(self, z: int) -> np.ndarray:
        return np.unpackbits(self.bits[z], axis=-1, count=self.shape[2]).view(bool)


@dataclass(frozen=True)
class SegObject:
    label: int
    name: str
    category: str | None
    masks: list[Mask]

    @property
    def voxels(self) -> int:
        return sum(int(np.bitwise_count(mask.bits).sum()) for mask in self.masks)


class _Painter:
    """Sections of labels. Small objects go on top, so that a large one cannot hide them."""

    def __init__(self, objects: list[SegObject], shape: Sequence[int]) -> None:
        self._shape = tuple(shape[1:])
        self._masks: dict[int, list[tuple[int, Mask]]] = defaultdict(list)
        for found in sorted(objects, key=lambda found: -found.voxels):
            for mask in found.masks:
                for z in range(mask.start[0], mask.start[0] + mask.shape[0]):
                    self._masks[z].append((found.label, mask))

    def __call__(self, z: int, covered: set[int] | None = None) -> np.ndarray:
        section = np.zeros(self._shape, np.uint32)
        for label, mask in self._masks.get(z, ()):
            (top, y, x), (_, height, width) = mask.start, mask.shape
            window, own = section[y : y + height, x : x + width], mask.section(z - top)
            if covered is not None:
                covered.update(set(np.unique(window[own]).tolist()) - {0, label})
            window[own] = label
        return section

    def covered(self) -> list[int]:
        """The objects that lose voxels to others."""
        labels: set[int] = set()
        for z in self._masks:
            self(z, labels)
        return sorted(labels)


def read_seg(path: Path, frames: Sequence[Sequence[int]] = ()) -> Stack:
    """``frames`` are shapes of stacks that the objects may lie on. The file does not store it."""
    with open_archive(path) as archive:
        objects, images, warnings = read_objects(archive, path)
        if empty := [found.name for found in objects if not found.masks]:
            warnings.append(f"Left out, as they have no voxels in the file: {first_few(empty, 5)}.")
        objects = [found for found in objects if found.masks]
        if not objects:
            raise StereologyError(f"{path.name} holds no segmented voxels. Choose another file.")
        masks = [mask for found in objects for mask in found.masks]
        shape = _frame(masks, [*_frames_beside(path, images), *frames], path, warnings)
        painter = _Painter(objects, shape)
        if covered := painter.covered():
            warnings.append(
                f"Objects overlap, and a voxel holds one label, so {len(covered)} lose voxels to "
                f"smaller ones: {first_few(covered, 8)}. voxels_in_file has their whole size."
            )
    columns = [(class_of(found.category), found.name, found.voxels) for found in objects]
    labels = pd.Index([found.label for found in objects], name="label")
    table = pd.DataFrame(columns, labels, ["class", "name", "voxels_in_file"])
    data = lazy_sections(painter, shape, np.uint32)
    return Stack(data, warnings=tuple(warnings), objects=table, unitless=masks[0].sides)


def read_objects(archive: ZipFile, path: Path) -> tuple[list[SegObject], list[str], list[str]]:
    """The objects, the names of the grey images, and warnings."""
    is_new = "content.dot" in archive.namelist()
    graph = read_member(archive, "content.dot" if is_new else "trace.dot", path)
    vertices, makers = _graph(decode(graph, path)[0], path)
    members: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name in archive.namelist():
        if found := (_NEW_MASK if is_new else _OLD_MASK).fullmatch(name):
            members[found[1], found[2] or found[3]].append(name)
    objects = []
    for n, vertex in vertices.items():
        if vertex.kind == "ellipse":
            maker, edge = makers[n]
            key = (maker.key, edge) if is_new else (maker.state["ID"], vertex.state["Output"])
            # Taken out, as no two objects share a mask, and none is to be unpacked twice.
            masks = list(_masks(archive, members.pop(key, []), path))
            if is_new and (sides := _output_sides(archive, *key, path)):
                masks = [replace(mask, sides=sides) for mask in masks]
            category = vertex.state.get("Category") or vertex.state.get("Taxonomy")
            name = vertex.state.get("Alias") or vertex.name
            objects.append(SegObject(int(vertex.state.get("Number", 0)), name, category, masks))
    untested = "Files of ESPINA 2 have not been tested. Compare a few objects with ESPINA's sizes."
    images = [vertex.name for vertex in vertices.values() if vertex.kind == "trapezium"]
    return _with_distinct_labels(objects), images, [untested] if is_new else []


def _graph(text: str, path: Path) -> tuple[dict[int, _Vertex], dict[int, tuple[_Vertex, str]]]:
    """The vertices by number, and for each the filter that made it, with the edge's name."""
    listed, ends, edges = text.rpartition("\ne\n")
    if not ends:
        raise damaged(path, "its list of objects breaks off")
    vertices = {}
    for n, (key, kind, name, state) in enumerate(_VERTEX.findall(listed)):
        pairs = dict(pair.strip().partition("=")[::2] for pair in state.split(";"))
        vertices[int(key) if key.isdigit() else n] = _Vertex(key.strip(), kind, name, pairs)
    links = [(vertices[int(a)], int(b), name) for a, b, name in _EDGE.findall(edges)]
    return vertices, {b: (a, name) for a, b, name in links if a.kind == "box"}


def _masks(archive: ZipFile, names: list[str], path: Path) -> Iterator[Mask]:
    for name in names:
        header = parse_header(read_member(archive, name, path))
        size = prod(header.shape) * header.dtype.itemsize
        check_limit(path, size, MOST_BYTES, f"bytes in {name}")
        data_name = PurePosixPath(header.get("ElementDataFile")).name
        raw = read_member(archive, name[: name.rfind("/") + 1] + data_name, path)
        if header.is_true("CompressedData"):
            raw = zlib.decompressobj().decompress(raw, size + 1)
        if len(raw) != size or len(header.shape) != 3 or header.sides is None:
            raise damaged(path, f"{name} does not describe its mask")
        mask = np.frombuffer(raw, header.dtype).reshape(header.shape) != 0
        if mask.any():
            box = bounding_box(tuple(np.flatnonzero(mask.any(o)) for o in ((1, 2), (0, 2), (0, 1))))
            start = np.rint(header.origin_voxels).astype(np.int64) + box_start(box)
            bits = np.packbits(mask[box], axis=-1)
            yield Mask(tuple(start.tolist()), mask[box].shape, bits, header.sides)


def _output_sides(archive: ZipFile, maker: str, output: str, path: Path) -> Triple | None:
    """A voxel size that was changed in ESPINA 2 is here, and may be outdated in the masks."""
    name = f"Filters/{maker}/outputs.xml"
    if name not in archive.NameToInfo:
        return None
    for element in parse_xml(read_member(archive, name, path), path).iter("Output"):
        sides = [float(n) for n in re.findall(r"[\d.]+(?:e[-+]?\d+)?", element.get("spacing", ""))]
        if element.get("id") == output and len(sides) == 3 and min(sides) > 0:
            return as_triple(sides[::-1])
    return None


def _with_distinct_labels(objects: list[SegObject]) -> list[SegObject]:
    """ESPINA's numbers, unless they cannot serve as labels."""
    labels = {found.label for found in objects}
    if len(labels) == len(objects) and all(0 < label < 2**32 for label in labels):
        return objects
    return [replace(found, label=n) for n, found in enumerate(objects, start=1)]


def _frames_beside(path: Path, images: list[str]) -> Iterator[tuple[int, ...]]:
    for name in images:
        image = path.parent / re.split(r"[\\/:]", name)[-1]
        if image.suffix.lower() in (".mhd", ".mha") and is_file(image):
            yield read_header(image).shape


def _frame(
    masks: list[Mask], frames: Sequence[Sequence[int]], path: Path, warnings: list[str]
) -> tuple[int, ...]:
    if not np.allclose([mask.sides for mask in masks], masks[0].sides, rtol=1e-4, atol=0):
        raise StereologyError(
            f"The objects in {path.name} differ in voxel size. Save each stack's in its own file."
        )
    if min(min(mask.start) for mask in masks) < 0:
        raise StereologyError(
            f"Objects in {path.name} lie before the stack's first voxel. Set the stack's origin "
            "to 0 in ESPINA, and save again."
        )
    extent = np.max([np.add(mask.start, mask.shape) for mask in masks], axis=0)
    fitting = [frame for frame in frames if len(frame) == 3 and np.all(extent <= frame)]
    shape = tuple(int(n) for n in (fitting[0] if fitting else extent))
    check_shape(path, shape)
    if not fitting:
        warnings.append(
            f"{path.name} does not store the stack's size, so the labels end with the last object, "
            f"at {shape_text(shape)} voxels. For densities, open the grey stack first."
        )
    return shape
