"""TIFF stacks: ImageJ, OME, BigTIFF and plain."""

import struct
from dataclasses import dataclass, field, replace
from pathlib import Path
from uuid import uuid4

import numpy as np
import tifffile

from .._arrays import shape_text
from .._errors import StereologyError
from .._lazy import cached, lazy_sections
from ._notes import parse_notes
from ._stack import NotAStackError, Stack, as_grey, damaged, reading
from ._tiff_metadata import description, voxel_sides


@dataclass(frozen=True)
class _Pages:
    """Loads sections from a file, which is open only while one is read."""

    path: Path
    stamp: tuple[int, int]
    #: Where each page's directory lies, or its pixels if they are stored plainly.
    offsets: tuple[int, ...]
    plain: bool
    page_shape: tuple[int, ...]
    dtype: np.dtype
    planar: bool
    key: str = field(default_factory=lambda: uuid4().hex)

    def __call__(self, z: int) -> np.ndarray:
        with reading(self.path):
            if _stamp(self.path) != self.stamp:
                raise StereologyError(f"{self.path.name} has changed on disk. Open it again.")
            if self.plain and len(self.page_shape) == 2 and self.dtype.isnative:
                # Mapped, so that a window costs only the rows that it covers.
                return np.asarray(self._mapped(z))
            return cached((self.key, z), lambda: self._decode(z))

    def _mapped(self, z: int) -> np.ndarray:
        return np.memmap(self.path, self.dtype, "r", self.offsets[z], self.page_shape)

    def _decode(self, z: int) -> np.ndarray:
        if self.plain:
            page = np.array(self._mapped(z), self.dtype.newbyteorder("="))
        else:
            with tifffile.TiffFile(self.path, is_ome=False) as file:
                file.filehandle.seek(self.offsets[z])
                page = tifffile.TiffPage(file, index=z).asarray(maxworkers=1)
        return as_grey(np.moveaxis(page, 0, -1) if self.planar else page, self.path)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def read_tiff(path: Path) -> Stack:
    """A file's sections as (Z, Y, X), even if there is only one."""
    pages, stack = open_tiff(path)
    first = pages(0)
    shape = (len(pages.offsets), *first.shape)
    return replace(stack, data=lazy_sections(pages, shape, first.dtype))


def open_tiff(path: Path) -> tuple[_Pages, Stack]:
    """A loader of sections, and a Stack with all but the data."""
    with reading(path), tifffile.TiffFile(path) as file:
        _check_whole(file, path)
        warnings = _check_axes(file, path)
        stack = Stack(None, voxel_sides(file), warnings, *parse_notes(description(file), path))
        return _pages(file, path), stack


def _check_whole(file: tifffile.TiffFile, path: Path) -> None:
    """tifffile returns the pages before a cut, and fewer sections would look like a sound stack."""
    for page in file.pages:
        ends = np.add(page.dataoffsets, page.databytecounts)
        if not len(ends) or ends.max() > file.filehandle.size:
            raise damaged(path, "a section ends beyond the end of the file")
    file.filehandle.seek(file.pages.next_page_offset)
    if struct.unpack(file.tiff.offsetformat, file.filehandle.read(file.tiff.offsetsize))[0]:
        raise damaged(path, f"its list of sections breaks off after {len(file.pages)}")
    images = (file.imagej_metadata or {}).get("images", 1)
    if file.series[0].size < images * file.pages.first.size:
        raise damaged(path, f"it holds fewer than the {images} sections that it declares")


def _check_axes(file: tifffile.TiffFile, path: Path) -> tuple[str, ...]:
    series = file.series[0]
    along = [(a, n) for a, n in zip(series.axes, series.shape, strict=True) if a not in "YXS"]
    along = [(axis, n) for axis, n in along if n > 1]
    if len(along) > 1:
        raise NotAStackError(
            f"{path.name} has the axes {series.axes} ({shape_text(series.shape)}). "
            "Save one channel and time point as a stack of its own."
        )
    warnings = []
    if along and along[0][0] in "CT":
        kind = "channels" if along[0][0] == "C" else "time points"
        warnings.append(f"{path.name} calls its pages {kind}. They are read as sections.")
    if len(file.series) > 1 and not _is_page_by_page(file):
        warnings.append(f"{path.name} holds {len(file.series)} images. Only the first is read.")
    return tuple(warnings)


def _is_page_by_page(file: tifffile.TiffFile) -> bool:
    """Sections that were appended one by one each form a series."""
    first = file.pages.first
    return all(s.shape == first.shape and s.dtype == first.dtype for s in file.series)


def _pages(file: tifffile.TiffFile, path: Path) -> _Pages:
    series = file.series[0]
    first = series.keyframe
    planar = first.axes.startswith("S")
    # tifffile stores a stack of three or four sections as the planes of one colour page.
    planes_are_sections = planar and file.is_shaped and series.shape == first.shape
    shape = first.shape[1:] if planes_are_sections else first.shape
    page_size = int(np.prod(shape))
    dtype = np.dtype(file.byteorder + series.dtype.char)
    appended = len(file.series) > 1 and _is_page_by_page(file)
    plain = series.dataoffset is not None and not appended
    if plain:
        if series.dataoffset + series.nbytes > file.filehandle.size:
            raise damaged(path, "its sections end beyond the end of the file")
        offsets = (
            series.dataoffset + np.arange(series.size // page_size) * page_size * dtype.itemsize
        )
        planar &= not planes_are_sections
    else:
        pages = list(file.pages if appended else series.pages)
        if any(page is None or page.parent is not file for page in pages):
            raise damaged(path, "sections that it declares are not in it")
        offsets, shape = np.array([page.offset for page in pages]), first.shape
    return _Pages(path, _stamp(path), tuple(offsets.tolist()), plain, shape, dtype, planar)
