"""A section made ready for matching: reduced, band-passed, and free of its exposure."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._blocks.blur import blur, shrink
from .._blocks.borders import empty_border
from ._cleaning import curtains, slant, without_bar

_COARSEST_SIDE = 128
_BAND = (1.0, 4.0)


@dataclass(frozen=True)
class Level:
    factor: int
    #: Texture with about unit variance, and zero off the tissue.
    texture: np.ndarray
    #: 1 on the tissue and 0 on padding.
    tissue: np.ndarray
    #: In standard deviations of the finest level's, from its median.
    grey: np.ndarray

    def only(self, part: np.ndarray) -> "Level":
        return Level(self.factor, self.texture * part, self.tissue * part, self.grey)


@dataclass(frozen=True)
class Pyramid:
    shape: tuple[int, ...]
    #: Coarsest first. A blank section has none.
    levels: tuple[Level, ...]

    @property
    def middle(self) -> Level:
        return self.levels[min(1, len(self.levels) - 1)]


def level_factors(shape: tuple[int, ...]) -> list[int]:
    """Reductions to about 128, 256 and 512 pixels, and to 1024 for large sections."""
    side = np.sqrt(shape[0] * shape[1])
    steps = int(np.clip(np.round(np.log2(side / _COARSEST_SIDE)), 0, 3 if side >= 2000 else 2))
    finest = max(1, round(side / _COARSEST_SIDE / 2**steps))
    return [finest * 2**step for step in range(steps, -1, -1)]


def _plain_grey(section: np.ndarray, factor: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The reduced section without its exposure and curtains, and its tissue. None if blank."""
    grey = shrink(without_bar(section), factor)
    tissue = _tissue(grey).astype(np.float32)
    on_tissue = grey[tissue > 0][::5]
    if len(on_tissue) < grey.size / 100 or np.ptp(on_tissue) == 0:
        return None
    grey = np.where(tissue > 0, (grey - np.median(on_tissue)) / on_tissue.std(), np.float32(0))
    # Tissue has as much of one direction as of the other.
    if _striping(grey) > 2 * _striping(grey.T) or slant(grey):
        grey -= curtains(grey, tissue)
    elif _striping(grey.T) > 4 * _striping(grey):
        grey -= curtains(grey.T, tissue.T).T
    return grey, tissue


def _tissue(grey: np.ndarray) -> np.ndarray:
    """Where what stands out is scattered, as in a mask, the ground between is no padding."""
    tissue = ~empty_border(grey)
    if tissue.mean() < 0.9:
        sizes = np.bincount(ndimage.label(tissue)[0].ravel())[1:]
        if len(sizes) > 2 and sizes.max() < 0.5 * sizes.sum():
            return np.isfinite(grey)
    return tissue


def _striping(grey: np.ndarray) -> float:
    means = grey.mean(axis=0)
    return float(np.mean(np.abs(means - ndimage.uniform_filter1d(means, 15))) * np.sqrt(len(grey)))


def build_pyramid(section: np.ndarray, factors: list[int]) -> Pyramid:
    if (plain := _plain_grey(section, factors[-1])) is None:
        return Pyramid(section.shape, ())
    grey, tissue = plain
    levels: list[Level] = []
    for factor in reversed(factors):
        if levels:
            grey, tissue = shrink(grey, 2), shrink(tissue, 2)
        levels.insert(0, _band_pass(grey, tissue, factor))
    return Pyramid(section.shape, tuple(levels))


def noise_share(section: np.ndarray, factor: int) -> float:
    """Of the texture at one reduction. Signs that alternate cancel tissue, and keep white noise."""
    grey = np.nan_to_num(section - np.nanmean(section, dtype=np.float32))
    signs = np.outer(*(1 - 2 * (np.arange(n, dtype=np.float32) % 2) for n in grey.shape))
    noise, whole = (
        np.subtract(*(smooth(shrink(own, factor), sigma) for sigma in _BAND))[4:-4, 4:-4].var()
        for own in (grey * signs, grey)
    )
    return float(noise / whole) if whole else 0


def smooth(image: np.ndarray, sigma: float) -> np.ndarray:
    return blur(image[None], (0, sigma, sigma))[0]


def _band_pass(grey: np.ndarray, share: np.ndarray, factor: int) -> Level:
    # Pixels next to padding are part padding. Blurring over tissue alone keeps its edge unseen.
    tissue = (smooth(share, 0.6) > 0.999).astype(np.float32)
    near, far = (smooth(grey * tissue, s) / (smooth(tissue, s) + 1e-6) for s in _BAND)
    band = (near - far) * tissue
    # Saturating keeps dirt, folds and holes from outweighing the tissue.
    texture = np.tanh(band / (1.5 * np.sqrt((band**2).sum() / max(tissue.sum(), 1)) + 1e-12))
    texture /= np.sqrt((texture**2).sum() / max(tissue.sum(), 1)) + 1e-12
    return Level(factor, texture.astype(np.float32), tissue, grey * tissue)
