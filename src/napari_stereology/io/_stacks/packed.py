"""Label numbers that are packed into red, green and blue, as VAST exports them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._blocks.lazy import lazy_sections
from ..._common.errors import StereologyError
from .._files.reading import Source, reading
from .colour import spread
from .folder import in_name_order
from .names import gaps, name_keys
from .pictures import open_picture, picture_format
from .stack import NotAStackError, Stack

_NOTE = "The sections are in colour, and are read as labels: 65536 × red + 256 × green + blue."


@dataclass(frozen=True)
class _Packed:
    #: Each section's file, and its page in that.
    pages: tuple[tuple[Source, int], ...]
    shape: tuple[int, int]

    def __call__(self, z: int) -> np.ndarray:
        source, page = self.pages[z]
        with source.reading() as path, open_picture(path) as picture:
            picture.seek(page)
            colours = np.array(picture.convert("RGB"), np.uint32)
        if colours.shape[:2] != self.shape:
            raise NotAStackError(f"{path.name} differs in size from the first section.")
        return colours[..., 0] << 16 | colours[..., 1] << 8 | colours[..., 2]


def packed_labels(paths: Sequence[Path]) -> Stack | None:
    """For sections, or one TIFF. None unless they are flat patches of colour on black or white."""
    with suppress(StereologyError):  # The reader of grey stacks then says what is wrong.
        files = in_name_order(paths)
        if picture_format(files[0]) not in ("PNG", "TIFF"):
            return None
        with open_picture(files[0]) as picture:
            if picture.mode not in ("RGB", "RGBA"):
                return None
            shape, count = picture.size[::-1], 1 if files[1:] else getattr(picture, "n_frames", 1)
        with reading(files[0]):
            load = _Packed(tuple((Source.of(n), k) for n in files for k in range(count)), shape)
        if len(load.pages) > 1 and _is_labels(load):
            data = lazy_sections(load, (len(load.pages), *shape), np.uint32)
            return Stack(data, warnings=(_NOTE, *gaps(files, name_keys(files))), is_labels=True)
    return None


def _is_labels(load: _Packed) -> bool:
    has_colour = has_ground = False
    for section in map(load, spread(len(load.pages), load.shape)):
        if np.mean(section[:, 1:] == section[:, :-1]) < 0.8:
            return False
        has_colour |= bool(np.any(section != (section & 255) * 0x010101))
        has_ground |= any(are_solid(section, ground) for ground in (0, 0xFFFFFF))
    return has_colour and has_ground


def are_solid(sections: np.ndarray, ground: float) -> bool:
    """Objects are wide, and mostly end on the ground. A faint image fades through many values."""
    left, right = sections[..., :-1], sections[..., 1:]
    steps, on_ground = left != right, (left == ground) | (right == ground)
    marked, rims = np.count_nonzero(right != ground), np.count_nonzero(steps & on_ground)
    return bool(rims > 0.5 * steps.sum() and np.sum(steps & (right != ground)) < 0.4 * marked)
