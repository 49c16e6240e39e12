"""Curtains and uneven brightness, taken out of a section."""

import numpy as np

from .._blocks.blur import blur
from .._blocks.borders import empty_border, rows_without_bar

#: A curtain is longer than about this share of the height, and narrower than this of the width.
_LONG, _NARROW = 0.15, 0.03
_BANDS = 32
#: In columns per row, which is 14°. Bands a quarter of the height apart show it, if so alike.
_STEEPEST, _ALIKE, _UPRIGHT_PX = 0.25, 0.17, 0.3


def slant(grey: np.ndarray) -> float:
    """In columns per row, of stripes that lean, as when the scan is turned. Otherwise 0."""
    (height, width), lag = grey.shape, _BANDS // 4
    if not (rows := height // _BANDS) or width < _BANDS:
        return 0
    bands = grey[: rows * _BANDS].reshape(_BANDS, rows, width).mean(axis=1)
    bands -= blur(bands[None], (0, 0, _NARROW * width / 3))[0]
    # Saturating keeps one line, as of a fold or the padding's edge, from passing for stripes.
    bands = np.tanh(2 * bands / (np.abs(bands).mean() + 1e-12))
    spectra = np.fft.rfft(bands / (bands.std(axis=1, keepdims=True) + 1e-12))
    likeness = np.fft.irfft((spectra[lag:] * spectra[:-lag].conj()).mean(axis=0), width) / width
    reach = min(int(_STEEPEST * rows * lag), width // 4)
    shift = max(range(-reach, reach + 1), key=likeness.__getitem__)
    left, peak, right = likeness[[shift - 1, shift, shift + 1]]
    if peak < _ALIKE or peak <= max(left, right):
        return 0
    columns = shift + (right - left) / (2 * (2 * peak - left - right))
    return float(columns / (rows * lag)) if abs(columns) > _UPRIGHT_PX else 0


def curtains(grey: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """The stripes that run down a section, as from a focused ion beam."""
    if not (slope := slant(grey)):
        return _upright_curtains(grey, tissue)
    height, width = grey.shape
    starts = -slope * np.arange(height)
    starts -= starts.min()
    wide = width + int(starts.max()) + 1
    upright, within = (_sheared(n, starts, wide) for n in (grey * tissue, tissue))
    return _sheared(_upright_curtains(upright, within > 0.99), -starts, width) * tissue


def _sheared(image: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """With each row moved right by its start."""
    old, new = np.arange(image.shape[1]), np.arange(width)
    rows = [np.interp(new - x, old, row, 0, 0) for x, row in zip(starts, image, strict=True)]
    return np.array(rows, np.float32)


def _upright_curtains(grey: np.ndarray, tissue: np.ndarray) -> np.ndarray:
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


def without_pattern(section: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """Its padding stays even, and so still counts as padding."""
    return section - pattern * ~empty_border(section)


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
