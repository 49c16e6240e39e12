"""A folder with one image file for each section."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from uuid import uuid4

import numpy as np
from PIL import ImageMode

from ..._blocks.lazy import cached
from ..._blocks.windows import FIRST_PIXEL, Window, lazy_windows
from ..._common.errors import first_few
from .._files.reading import Source, reading
from .._files.system import is_file
from .gatan import DM_SUFFIXES, open_gatan
from .names import by_channel, gaps, name_keys, pattern, thickness_um
from .ome_files import ome_files, read_ome_files
from .pictures import open_picture, picture_format
from .stack import UNKNOWN, NotAStackError, Sides, Stack, as_grey, first_known
from .tiff import open_tiff
from .tiff_vendors import prairie_sides

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")
SECTION_SUFFIXES = (*TIFF_SUFFIXES, ".png", ".jpg", ".jpeg", *DM_SUFFIXES)


@dataclass(frozen=True)
class _Section:
    load: Callable[[Window], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype
    known_um: Sides = UNKNOWN
    may_be_colour: bool = False
    warnings: tuple[str, ...] = ()
    is_white_zero: bool = False


@dataclass(frozen=True)
class _Loader:
    sections: Sequence[_Section]
    shape: tuple[int, ...]
    dtype: np.dtype

    def __call__(self, z: int, window: Window) -> np.ndarray:
        section = self.sections[z]
        if section.shape == self.shape:
            return section.load(window).astype(self.dtype, copy=False)
        part = np.zeros(np.broadcast_to(False, self.shape)[window].shape, self.dtype)
        rows, columns = (slice(*s.indices(n)) for s, n in zip(window, section.shape, strict=True))
        if rows.start < rows.stop and columns.start < columns.stop:
            own = section.load((rows, columns))
            part[: len(own), : own.shape[1]] = own
        return part


@dataclass(frozen=True)
class _Picture:
    source: Source
    key: str = field(default_factory=lambda: uuid4().hex)

    def __call__(self, window: Window) -> np.ndarray:
        with self.source.reading():
            return cached(self.key, self._decode)[window]

    def _decode(self) -> np.ndarray:
        with open_picture(path := self.source.path) as picture:
            palette = picture.getpalette() if picture.mode == "P" else None
            # A grey palette maps to grey levels. A coloured one only dresses up label values.
            is_grey = palette is not None and palette[::3] == palette[1::3] == palette[2::3]
            is_grey |= picture.mode == "1"
            return as_grey(np.array(picture.convert("L") if is_grey else picture), path)


def image_files(folder: Path) -> list[Path]:
    """Gatan's files count only where none has been exported as a picture."""
    with reading(folder):
        found = [
            path
            for path in folder.iterdir()
            if path.suffix.lower() in SECTION_SUFFIXES
            and not path.name.startswith(".")
            and is_file(path)
        ]
    return [path for path in found if path.suffix.lower() not in DM_SUFFIXES] or found


def section_files(folder: Path, first_rules: bool = False) -> tuple[list[Path], list[str]]:
    """The sections, and the names of images that are named unlike them."""
    images = image_files(folder)
    if not images:
        raise NotAStackError(
            f"The folder {folder.name} holds no TIFF, PNG, JPEG, DM3 or DM4 sections."
        )
    keys = name_keys(images, first_rules)
    patterns = {path: pattern(path, key) for path, key in keys.items()}
    usual, members = Counter(patterns.values()).most_common(1)[0]
    series = [path for path in images if members == 1 or patterns[path] == usual]
    if not first_rules:
        shared = pattern(series[0], keys[series[0]], any_channel=True)
        wider = [path for path in images if pattern(path, keys[path], any_channel=True) == shared]
        series = wider if len(by_channel(wider)) > 1 else series
    return series, sorted(path.name for path in set(images) - set(series))


def read_folder(folder: Path, first_rules: bool = False) -> Stack:
    series, strays = section_files(folder, first_rules)
    note = f"Left out, as they are not named like the sections: {first_few(strays, 5)}."
    stack = read_files(series, (note,) if strays else (), first_rules)
    with reading(folder):
        return replace(stack, known_um=first_known(stack.known_um, prairie_sides(folder)))


def in_name_order(paths: Sequence[Path], first_rules: bool = False) -> list[Path]:
    return sorted(paths, key=name_keys(paths, first_rules).__getitem__)


def read_files(
    paths: Sequence[Path], warnings: tuple[str, ...] = (), first_rules: bool = False
) -> Stack:
    """Files of one section each, in natural order. Smaller sections are padded with zeros."""
    files = in_name_order(paths, first_rules)
    described = None if first_rules else ome_files(files[0])
    if described is not None and described.files == sorted(files):
        stack = read_ome_files(described)
        return replace(stack, warnings=warnings + stack.warnings)
    channels = [files] if first_rules else by_channel(files)
    files = [path for channel in channels for path in channel]
    sections = [open_section(path) for path in files]
    shape = tuple(int(n) for n in np.max([section.shape for section in sections], axis=0))
    loader = _Loader(sections, shape, np.result_type(*{section.dtype for section in sections}))
    loader(0, FIRST_PIXEL)  # A colour or undecodable series fails now, not when it is first shown.
    with reading(files[0].parent):
        sources = [Source.of(path) for path in files]
    numbers = np.arange(len(files)).reshape((len(channels), -1) if channels[1:] else -1)
    data = lazy_windows(
        loader, numbers, shape, loader.dtype, partial(repr, (sources, numbers.shape))
    )
    known_um, differences = _shared_by(sections)
    known_um = first_known(known_um, (thickness_um(channels[0]), None, None))
    warnings += differences + gaps(channels[0], name_keys(files, first_rules))
    return Stack(
        data, known_um, warnings, axes="CZYX"[-data.ndim :], is_white_zero=sections[0].is_white_zero
    )


def _shared_by(sections: Sequence[_Section]) -> tuple[Sides, tuple[str, ...]]:
    """Their voxel size, and warnings. A microscope measures its field anew for each section."""
    warnings = next((section.warnings for section in sections if section.warnings), ())
    if len({section.shape for section in sections}) > 1:
        warnings += ("The sections differ in size. Smaller ones are padded with black.",)
    sides = np.array([section.known_um for section in sections], float)
    if not (is_same := np.allclose(sides, sides[0], rtol=1e-3, atol=0, equal_nan=True)):
        warnings += ("The sections state different voxel sizes, so none is used.",)
    if len({section.dtype for section in sections}) > 1:
        warnings += ("The sections differ in bit depth, so their grey levels may not compare.",)
    return sections[0].known_um if is_same else UNKNOWN, warnings


def open_section(path: Path) -> _Section:
    if path.suffix.lower() in DM_SUFFIXES:
        voxels, _, sides = open_gatan(path)
        _check_one(path, voxels.count)
        return _Section(partial(voxels, 0), voxels.shape, voxels.dtype.newbyteorder("="), sides)
    if path.suffix.lower() not in TIFF_SUFFIXES or picture_format(path) not in ("TIFF", None):
        with open_picture(path) as picture:
            mode = ImageMode.getmode("L" if picture.mode == "1" else picture.mode)
            load, shape = _Picture(Source.of(path)), (picture.height, picture.width)
            return _Section(load, shape, np.dtype(mode.typestr), UNKNOWN, len(mode.bands) > 2)
    pages, stack, _ = open_tiff(path, is_section=True)
    _check_one(path, len(pages.offsets))
    dtype, has_samples = pages.dtype.newbyteorder("="), len(pages.page_shape) > 2
    return _Section(
        partial(pages, 0),
        pages.plane,
        dtype,
        stack.known_um,
        has_samples,
        pages.warnings,
        stack.is_white_zero,
    )


def _check_one(path: Path, count: int) -> None:
    if count > 1:
        raise NotAStackError(
            f"{path.name} is a stack of {count} sections itself. Open it on its own."
        )
