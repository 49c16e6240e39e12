"""Traces and images of a series on one grid of voxels.

Reconstruct's y points up from the bottom of an image, and its sections may differ in thickness.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from uuid import uuid4

import numpy as np
import pandas as pd

from ..._blocks.arrays import Array, Triple
from ..._blocks.lazy import cached, lazy_sections
from ..._common.errors import StereologyError
from ...alignment import _transform
from .._files.reading import Source
from .._files.system import UnreadableError, is_file
from .._stacks.ome_zarr import zarr_description, zarr_section
from .._stacks.pictures import SERIES_FORMATS, open_picture

#: Pixels along a side: of a series without images, and of any.
_USUAL_SIDE, _LONGEST_SIDE = 2048, 16384


@dataclass(frozen=True, eq=False)
class Trace:
    name: str
    #: Aligned (x, y) in µm.
    points: np.ndarray
    closed: bool
    #: Negative for a hole.
    area: float
    #: The points in the alignment that it is measured in.
    measured: np.ndarray

    @property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.measured, axis=0), axis=1).sum())


@dataclass(frozen=True, eq=False)
class Picture:
    #: None where the file is absent, or has a fault.
    source: Source | None
    pixel_um: float
    #: From aligned (x, y) to the image's own, as for ``alignment``.
    transform: np.ndarray
    #: Width and height.
    size: tuple[int, int] = (0, 0)
    fault: str = ""

    @property
    def path(self) -> Path | None:
        return None if self.source is None else self.source.path


@dataclass(frozen=True, eq=False)
class Section:
    number: int
    thickness: float
    traces: list[Trace] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)


def signed_area(points: np.ndarray) -> float:
    x, y = (points - points[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def find_picture(places: Sequence[Path], pixel_um: float, transform: np.ndarray) -> Picture:
    errors = []
    for path in places:
        try:
            if description := zarr_description(path):
                height, width = zarr_section(path).shape
                return Picture(Source.of(description), pixel_um, transform, (width, height))
            if is_file(path):
                with open_picture(path, SERIES_FORMATS) as picture:
                    return Picture(Source.of(path), pixel_um, transform, picture.size)
        except StereologyError as error:
            errors.append(error)
    # The images set the grid of voxels, which must not depend on a passing fault of the system.
    if refused := [error for error in errors if isinstance(error, UnreadableError)]:
        raise refused[0]
    return Picture(None, pixel_um, transform, fault=str(errors[0]) if errors else "")


@dataclass(frozen=True, eq=False)
class Frame:
    shape: tuple[int, int, int]
    spacing: Triple
    #: Aligned (x, y) of the centre of the top left pixel.
    corner: np.ndarray
    #: The position in the list of sections that each plane shows.
    planes: np.ndarray
    numbers: np.ndarray
    #: The z of the middle of each section, in µm.
    depths: np.ndarray
    warnings: tuple[str, ...]

    def pixels(self, points: np.ndarray) -> np.ndarray:
        """(row, column) of aligned (x, y)."""
        return ((points[:, :2] - self.corner) * (1, -1) / self.spacing[2])[:, ::-1]

    def place(self, points: np.ndarray) -> np.ndarray:
        """(z, y, x) in µm of rows of aligned x, y and section number."""
        z = np.interp(points[:, 2], self.numbers, self.depths)
        return np.column_stack([z, self.pixels(points) * self.spacing[2]])


def frame_of(sections: list[Section], z_points: dict[str, np.ndarray]) -> Frame:
    pictures = [picture for section in sections for picture in section.pictures]
    present = [picture for picture in pictures if picture.path]
    extent = [trace.points for section in sections for trace in section.traces]
    extent += [points[:, :2] for points in z_points.values()] + [_corners(n) for n in present]
    known = np.concatenate([np.empty((0, 2)), *extent])
    if not len(known := known[np.isfinite(known).all(axis=1)]):
        raise StereologyError("The series has neither traces nor images beside it.")
    low, high = known.min(axis=0), known.max(axis=0)
    finest = float(np.median([n.pixel_um for n in present or pictures])) if pictures else 0.0
    longest = float((high - low).max()) or 1.0
    pixel_um = max(finest, longest / (_LONGEST_SIDE if present else _USUAL_SIDE))
    # Without images, a margin keeps the outermost traces from seeming cut by the stack's edge.
    margin = 0 if present else np.ceil(0.02 * longest / pixel_um)
    width, height = np.maximum(np.ceil((high - low) / pixel_um - 1e-6), 1) + 2 * margin
    corner = np.array([low[0], high[1]]) + np.array([1, -1]) * (0.5 - margin) * pixel_um
    thickness = np.array([section.thickness for section in sections])
    planes, warnings = _planes(thickness)
    depth_um = float(thickness.sum() / len(planes))
    return Frame(
        (len(planes), int(height), int(width)),
        (depth_um, pixel_um, pixel_um),
        corner,
        planes,
        np.array([section.number for section in sections]),
        np.cumsum(thickness) - thickness / 2 - depth_um / 2,
        warnings,
    )


def _corners(picture: Picture) -> np.ndarray:
    corners = np.array([(0, 0), (0, 1), (1, 0), (1, 1)]) * picture.size * picture.pixel_um
    return _transform.apply_inverse(picture.transform, corners)


def _planes(thickness: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """The fewest equal planes that show every section at its true height."""
    tops, sections = np.cumsum(thickness), len(thickness)
    first = int(np.clip(round(tops[-1] / np.median(thickness)), sections, 8 * sections))
    for count in range(first, 8 * sections + 1):
        planes = np.searchsorted(tops, (np.arange(count) + 0.5) * tops[-1] / count)
        if len(np.unique(planes)) == sections:
            break
    if count == sections and np.ptp(thickness) < 0.05 * thickness.max():
        return planes, ()
    return planes, (
        f"The sections are {thickness.min():.4g} to {thickness.max():.4g} µm thick. The stack "
        f"shows them on {count} equal planes, each section on those at its true height.",
    )


@dataclass(frozen=True, eq=False)
class _Images:
    frame: Frame
    pictures: list[list[Picture]]
    key: str = field(default_factory=lambda: uuid4().hex)

    def __call__(self, z: int) -> np.ndarray:
        return cached((self.key, z), lambda: self._render(z))

    def _render(self, z: int) -> np.ndarray:
        from ...alignment._render import render

        section = np.zeros(self.frame.shape[1:], np.uint8)
        for picture in self.pictures[self.frame.planes[z]]:
            part = render(_grey(picture), self._to_source(picture), section.shape)
            np.copyto(section, part, where=part > 0)
        return section

    def _to_source(self, picture: Picture) -> np.ndarray:
        pixels = _transform.grid(self.frame.shape[1:])
        aligned = pixels[:, ::-1] * (1, -1) * self.frame.spacing[2] + self.frame.corner
        u, v = _transform.apply(picture.transform, aligned).T / picture.pixel_um
        return _transform.fit(pixels, np.column_stack([picture.size[1] - v - 0.5, u - 0.5]))


def _grey(picture: Picture) -> np.ndarray:
    assert picture.source is not None
    with picture.source.reading() as path:
        if path == zarr_description(path.parent):
            pixels = np.asarray(zarr_section(path.parent))
        else:
            with open_picture(path, SERIES_FORMATS) as opened:
                pixels = np.array(opened if opened.mode.startswith("I;16") else opened.convert("L"))
    return (pixels >> 8 if pixels.itemsize == 2 else pixels).astype(np.uint8)


def images_in(frame: Frame, sections: list[Section]) -> Array | None:
    pictures = [[n for n in section.pictures if n.path] for section in sections]
    return lazy_sections(_Images(frame, pictures), frame.shape, np.uint8) if any(pictures) else None


@dataclass(frozen=True, eq=False)
class _Labels:
    frame: Frame
    sections: list[Section]
    #: By name, in the order of the labels.
    volumes: pd.Series

    @cached_property
    def dtype(self) -> np.dtype:
        return np.min_scalar_type(len(self.volumes))

    def __call__(self, z: int) -> np.ndarray:
        plane = np.zeros(self.frame.shape[1:], self.dtype)
        own: dict[str, list[Trace]] = {}
        for trace in self.sections[self.frame.planes[z]].traces:
            if trace.name in self.volumes.index:
                own.setdefault(trace.name, []).append(trace)
        for name in sorted(own, key=lambda n: -abs(self.volumes[n])):
            sign = -1 if self.volumes[name] < 0 else 1
            self._draw(plane, own[name], sign, self.volumes.index.get_loc(name) + 1)
        return plane

    def _draw(self, plane: np.ndarray, traces: list[Trace], sign: int, label: int) -> None:
        outlines = [self.frame.pixels(trace.points) for trace in traces]
        corners = np.concatenate(outlines)
        low = np.clip(np.floor(corners.min(axis=0)), 0, np.subtract(plane.shape, 1)).astype(int)
        view = plane[low[0] : int(corners[:, 0].max()) + 2, low[1] : int(corners[:, 1].max()) + 2]
        changes = np.zeros((view.shape[0], view.shape[1] + 1), np.int16)
        for trace, outline in zip(traces, outlines, strict=True):
            rows, columns = crossings(outline - low, view.shape) if trace.area else ((), ())
            turn = sign * np.sign(trace.area) * (1 - 2 * (np.arange(len(rows)) % 2))
            if len(rows):
                np.add.at(changes, (rows, columns), turn.astype(np.int16))
            # An open trace, or one that slips between the pixels' centres, is still there.
            if sign * trace.area >= 0 and np.array_equal(columns[::2], columns[1::2]):
                for line in _lines(outline - low, view.shape):
                    view[line] = label
        view[np.cumsum(changes[:, :-1], axis=1, dtype=np.int16) > 0] = label


def crossings(outline: np.ndarray, shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Where each row of pixel centres enters and leaves a polygon, in that order."""
    a, b = outline, np.roll(outline, -1, axis=0)
    first, stop = (
        np.ceil(f(a[:, 0], b[:, 0])).clip(0, shape[0]).astype(int) for f in (np.minimum, np.maximum)
    )
    side = np.repeat(np.arange(len(a)), stop - first)
    rows = np.arange(len(side)) - np.repeat(np.cumsum(stop - first) - stop, stop - first)
    x = a[side, 1] + (rows - a[side, 0]) * (b - a)[side, 1] / (b - a)[side, 0]
    order = np.lexsort((x, rows))
    return rows[order], np.ceil(x[order]).clip(0, shape[1]).astype(int)


def _lines(outline: np.ndarray, shape: Sequence[int]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    from skimage.draw import line

    corners = np.clip(np.rint(outline), 0, np.subtract(shape, 1)).astype(int)
    for start, end in zip(corners, [*corners[1:], corners[-1]], strict=True):
        yield line(*start, *end)


def labels_in(frame: Frame, sections: list[Section], volumes: pd.Series) -> Array:
    draw = _Labels(frame, sections, volumes)
    return lazy_sections(draw, frame.shape, draw.dtype)
