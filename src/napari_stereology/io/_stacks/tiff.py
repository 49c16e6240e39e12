"""TIFF stacks: ImageJ, OME, BigTIFF and plain."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from uuid import uuid4

import numpy as np
import tifffile

from ..._blocks.arrays import shape_text
from ..._blocks.lazy import cached
from ..._blocks.windows import FIRST_PIXEL, Window, lazy_windows
from .._files.limits import MOST_SECTIONS, check_limit, check_shape
from .._files.reading import Source, damaged, reading
from .._files.system import watched
from .axes import in_order, ordered
from .notes import parse_notes
from .pictures import check_format
from .plain import read_window
from .scanimage import page_numbers, settings_of
from .stack import NotAStackError, Stack, as_grey
from .tiff_metadata import description, ome_pages, voxel_sides

# None, LZW, deflate and PackBits have a best possible ratio. Others pack a blank page to nothing.
_SIMPLE_COMPRESSIONS = (1, 5, 8, 32773, 32946)
_SIMPLE_RATIO, _ANY_RATIO, _SMALL_BYTES = 5000, 10**6, 2**24


@dataclass(frozen=True)
class Pages:
    """Loads sections from a file, which is open only while one is read."""

    source: Source
    #: Where each page's directory lies, or its pixels if they are stored plainly.
    offsets: tuple[int, ...]
    plain: bool
    page_shape: tuple[int, ...]
    dtype: np.dtype
    planar: bool
    #: About what the pages hold besides grey levels.
    warnings: tuple[str, ...] = field(default=(), repr=False)
    key: str = field(default_factory=lambda: uuid4().hex, repr=False)

    @property
    def path(self) -> Path:
        return self.source.path

    @property
    def plane(self) -> tuple[int, ...]:
        return self.page_shape[1:] if self.planar else self.page_shape[:2]

    def __call__(self, z: int, window: Window) -> np.ndarray:
        with self.source.reading():
            if self.plain and len(self.page_shape) == 2:
                return read_window(self.path, self.offsets[z], self.page_shape, self.dtype, window)
            return cached((self.key, z), lambda: self._decode(z))[window]

    def _decode(self, z: int) -> np.ndarray:
        if self.plain:
            whole = np.s_[0 : self.page_shape[0] : 1, 0 : self.page_shape[1] : 1]
            page = read_window(self.path, self.offsets[z], self.page_shape, self.dtype, whole)
        else:
            with _opened(self.path, is_ome=False) as file:
                file.filehandle.seek(self.offsets[z])
                stored = tifffile.TiffPage(file, index=z)
                if stored.shape != self.page_shape:
                    raise damaged(self.path, f"section {z} differs in size from the first")
                _check_size(stored, self.path)
                page = stored.asarray(maxworkers=1)
        return as_grey(np.moveaxis(page, 0, -1) if self.planar else page, self.path)


@contextmanager
def _opened(path: Path, **flags: bool) -> Iterator[tifffile.TiffFile]:
    with watched(path) as stream, tifffile.TiffFile(stream, **flags) as file:
        yield file


def samples_per_pixel(path: Path) -> int:
    check_format(path, ("TIFF",))
    with reading(path), _opened(path, is_ome=False) as file:
        return file.pages.first.samplesperpixel


def read_tiff(path: Path, first_rules: bool = False) -> Stack:
    """A file's pages as (Z, Y, X), even if there is only one, after any time and channel axes."""
    if not first_rules and (stack := _scanimage_stack(path)) is not None:
        return stack
    pages, stack, along = open_tiff(path)
    numbers, axes = np.arange(len(pages.offsets)), "Z"
    if len(along) > 1:
        stored, axes = "".join(along), ordered("".join(along))
        with reading(path):
            numbers = numbers.reshape(*along.values()).transpose([stored.index(a) for a in axes])
    return _with_pages(stack, pages, numbers, axes)


def _with_pages(stack: Stack, pages: Pages, numbers: np.ndarray, axes: str) -> Stack:
    dtype = pages(0, FIRST_PIXEL).dtype
    data = lazy_windows(pages, numbers, pages.plane, dtype, partial(repr, (pages, numbers.shape)))
    return in_order(
        replace(stack, data=data, warnings=stack.warnings + pages.warnings), axes + "YX"
    )


def _scanimage_stack(path: Path) -> Stack | None:
    check_format(path, ("TIFF",))
    with reading(path), _opened(path, is_scanimage=False) as file:
        if not (settings := settings_of(file)):
            return None
        pages, sides = plain_pages(path), voxel_sides(file)
        numbers, warnings = page_numbers(settings, len(pages.offsets), path)
    return _with_pages(Stack(None, sides, warnings), pages, numbers, "TCZ")


def plain_pages(path: Path) -> Pages:
    """Those that a file holds, whatever it says of a larger stack."""
    flags = dict.fromkeys(("is_ome", "is_imagej", "is_scanimage", "is_mmstack"), False)
    with reading(path), _opened(path, **flags) as file:
        _check_whole(file, path)
        return _pages(file, Source.of(path))


def open_tiff(path: Path, *, is_section: bool = False) -> tuple[Pages, Stack, dict[str, int]]:
    """A loader of pages, a Stack with all but the data, and the axes that the pages run along."""
    check_format(path, ("TIFF",))
    with reading(path):
        source = Source.of(path)
    with source.reading(), _opened(path) as file:
        stack = Stack(None, voxel_sides(file), **parse_notes(description(file), path))
        stack = replace(stack, is_white_zero=file.pages.first.photometric == 0)
        # Each file of a series may describe the whole series.
        if is_section and len(file.pages) == 1 and (file.is_ome or _is_from_a_stack(file)):
            return plain_pages(path), stack, {}
        if _is_from_a_stack(file):
            plain_pages(path)
            raise NotAStackError(
                f"{path.name} is a single 2D section, with the header of a whole stack. Open the "
                "folder of all sections."
            )
        check_limit(path, ome_pages(file), MOST_SECTIONS, "sections")
        _check_whole(file, path)
        along, warnings = _page_axes(file, path)
        return _pages(file, source), replace(stack, warnings=warnings), along


def _is_from_a_stack(file: tifffile.TiffFile) -> bool:
    """A large ImageJ stack has a single directory too, but more than one section's bytes."""
    page, images = file.pages.first, (file.imagej_metadata or {}).get("images", 1)
    if images <= 1 or len(file.pages) > 1:
        return False
    ends = [*np.add(page.dataoffsets, page.databytecounts)]
    ends += [end for tag in page.tags for end in (tag.offset, tag.valueoffset + tag.valuebytecount)]
    return bool(file.filehandle.size - max(ends) < 32)


def ome_text(path: Path) -> str | None:
    with reading(path), _opened(path) as file:
        return file.ome_metadata


def _check_size(page: tifffile.TiffPage, path: Path) -> None:
    check_shape(path, (page.imagedepth, page.imagelength, page.imagewidth))
    is_simple = page.compression in _SIMPLE_COMPRESSIONS
    held = sum(page.databytecounts) * (_SIMPLE_RATIO if is_simple else _ANY_RATIO)
    tile_bytes = page.tilewidth * page.tilelength * page.tiledepth * page.dtype.itemsize
    if max(page.nbytes, tile_bytes) > max(held, _SMALL_BYTES):
        raise damaged(path, "it claims larger sections than it can hold")


def _check_whole(file: tifffile.TiffFile, path: Path) -> None:
    """tifffile returns the pages before a cut, and fewer sections would look like a sound stack."""
    _check_size(file.pages.first, path)
    for page in file.pages:
        ends = np.add(page.dataoffsets, page.databytecounts)
        if not len(ends) or ends.max() > file.filehandle.size:
            raise damaged(path, "a section ends beyond the end of the file")
    file.filehandle.seek(file.pages.next_page_offset)
    if struct.unpack(file.tiff.offsetformat, file.filehandle.read(file.tiff.offsetsize))[0]:
        raise damaged(path, f"its list of sections breaks off after {len(file.pages)}")
    images = (file.imagej_metadata or {}).get("images", 1)
    check_limit(path, file.series[0].size // file.pages.first.size, MOST_SECTIONS, "sections")
    if file.series[0].size < images * file.pages.first.size:
        raise damaged(path, f"it holds fewer than the {images} sections that it declares")


def _page_axes(file: tifffile.TiffFile, path: Path) -> tuple[dict[str, int], tuple[str, ...]]:
    series = file.series[0]
    found = [(a, n) for a, n in zip(series.axes, series.shape, strict=True) if a not in "YXS"]
    found = [(axis, n) for axis, n in found if n > 1]
    along = dict(found)
    if len(found) > 1 and (len(along) < len(found) or not set(along) <= set("TCZ")):
        raise NotAStackError(
            f"{path.name} has the axes {series.axes} ({shape_text(series.shape)}). "
            "Save one channel and time point as a stack of its own."
        )
    warnings = []
    if "Z" not in along and (called := next((axis for axis in "TC" if axis in along), None)):
        kind = "channels" if called == "C" else "time points"
        warnings.append(f"{path.name} calls its pages {kind}. They are read as sections.")
        along = {"Z" if axis == called else axis: n for axis, n in found}
    if len(file.series) > 1 and not _is_page_by_page(file):
        warnings.append(f"{path.name} holds {len(file.series)} images. Only the first is read.")
    return along, tuple(warnings)


def _is_page_by_page(file: tifffile.TiffFile) -> bool:
    """Sections that were appended one by one each form a series."""
    first = file.pages.first
    return all(s.shape == first.shape and s.dtype == first.dtype for s in file.series)


def _pages(file: tifffile.TiffFile, source: Source) -> Pages:
    series, path = file.series[0], source.path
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
    warnings = _further_samples(first, path) if len(shape) > 2 else ()
    return Pages(source, tuple(offsets.tolist()), plain, shape, dtype, planar, warnings)


def _further_samples(page: tifffile.TiffPage, path: Path) -> tuple[str, ...]:
    """Three equal samples are grey, and alpha is no data. Any other is a channel."""
    count = page.samplesperpixel
    alphas = sum(kind != tifffile.EXTRASAMPLE.UNSPECIFIED for kind in page.extrasamples)
    warning = (
        f"{path.name} has {count} values in a pixel, and a stack takes only the first. "
        "Save each channel as a grey image."
    )
    return () if count - alphas in (1, 3) else (warning,)
