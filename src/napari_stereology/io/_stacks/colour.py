"""Whether the grey stack that we read is all that its files hold."""

from collections.abc import Sequence
from math import prod
from pathlib import Path

import numpy as np

from ..._blocks.windows import FIRST_PIXEL
from .folder import TIFF_SUFFIXES, in_name_order, open_section
from .stack import NotAStackError
from .tiff import open_tiff, samples_per_pixel

# Grey that is saved as RGB must still open quickly, so of a large stack only so much is looked at.
_MOST_PIXELS, _FEWEST_SECTIONS, _MOST_SECTIONS = 2**25, 3, 256


def check_grey(files: Sequence[Path]) -> None:
    """For one TIFF, or for sections. The readers see colour only in the sections that they load."""
    if len(files) > 1:
        _check_sections(in_name_order(files))
    elif files[0].suffix.lower() in TIFF_SUFFIXES and samples_per_pixel(files[0]) > 1:
        pages = open_tiff(files[0])[0]
        _check_warnings(pages.warnings)
        for z in spread(len(pages.offsets), pages.plane):
            pages(z, FIRST_PIXEL)


def _check_sections(files: Sequence[Path]) -> None:
    first = open_section(files[0])
    _check_warnings(first.warnings)
    for z in spread(len(files), first.shape) if first.may_be_colour else ():
        open_section(files[z]).load(FIRST_PIXEL)


def _check_warnings(left_out: tuple[str, ...]) -> None:
    if left_out:
        raise NotAStackError(left_out[0])


def spread(count: int, plane: tuple[int, ...]) -> list[int]:
    most = np.clip(_MOST_PIXELS // prod(plane), _FEWEST_SECTIONS, _MOST_SECTIONS)
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
