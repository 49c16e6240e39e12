"""Curtains and uneven brightness, taken out of a section."""

import numpy as np

from .._blocks.blur import blur
from .._blocks.borders import empty_border, rows_without_bar

#: A curtain is longer than about this share of the height, and narrower than this of the width.
_LONG, _NARROW = 0.15, 0.03
_BANDS = 32


def curtains(grey: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """The upright stripes of a section, as from a focused ion beam."""
    height, width = grey.shape
    starts = np.unique(np.linspace(0, height, _BANDS, endpoint=False).astype(int))
    sums, areas = (np.add.reduceat(n, starts, dtype=np.float32) for n in (grey * tissue, tissue))

    def mean_over(columns: float) -> np.ndarray:
        sigmas = (0, _LONG * len(starts), columns)
        return blur(sums[None], sigmas)[0] / (blur(areas[None], sigmas)[0] + 1e-3)

    stripes = mean_over(0) - mean_over(_NARROW * width)
    places = np.clip((np.arange(height) + 0.5) * len(starts) / height - 0.5, 0, len(starts) - 1)
    above, share = places.astype(int), (places % 1).astype(np.float32)[:, None]
    below = np.minimum(above + 1, len(starts) - 1)
    return (stripes[above] * (1 - share) + stripes[below] * share) * tissue


def without_bar(section: np.ndarray) -> np.ndarray:
    """Once a section is turned, its data bar could no longer be told from tissue."""
    rows = rows_without_bar(section)
    if rows.stop - rows.start == len(section):
        return section
    return np.pad(section[rows], ((rows.start, len(section) - rows.stop), (0, 0)))


def brightness(section: np.ndarray) -> tuple[float, float]:
    """The tissue's mean and standard deviation, with dirt and holes held in. NaN if it is blank."""
    step = max(min(section.shape) // 512, 1)
    small = section[::step, ::step]
    if len(values := small[~empty_border(small)].astype(float)) < 2 or not np.ptp(values):
        return np.nan, np.nan
    values = values.clip(*np.percentile(values, (2, 98)))
    return float(values.mean()), float(values.std()) or np.nan


def cleaned(section: np.ndarray, *, of_curtains: bool, like: np.ndarray | None) -> np.ndarray:
    """In its own type, with its padding as it was. ``like`` is a :func:`brightness` to give it."""
    tissue = ~empty_border(section)
    grey = np.where(tissue, section, 0).astype(np.float32)
    if of_curtains:
        grey -= curtains(grey, tissue)
    if like is not None:
        mean, spread = brightness(np.where(tissue, grey, np.nan))
        if np.isfinite([mean, spread, *like]).all():
            grey = (grey - mean) * (like[1] / spread) + like[0]
    if section.dtype.kind in "iu":
        limits = np.iinfo(section.dtype)
        grey = np.rint(grey).clip(limits.min, limits.max)
    return np.where(tissue, grey.astype(section.dtype), section)
