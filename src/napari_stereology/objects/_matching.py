"""Whether labels were made on an image: its greys then stand out just where the labels lie.

Labels and greys are correlated at every shift within tiles of some sections. For the labels of
another stack, no shift is special, so the other shifts show what chance gives.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from .._blocks.arrays import Array, sliced
from ._runs import Runs, run_voxels

#: Scores, in standard deviations of chance. The first is a match. At the second, reading stops.
MATCH, _BEYOND_DOUBT = 4.0, 8.0
MISMATCH = "The objects do not match the image: they may be another stack's, or flipped or moved."
_MOST_TILES = 24
#: In pixels, after binning: a tile's side, the least side of a flat area, and its margin.
_SIDE, _FLAT, _MARGIN = 256, 5, 6
#: Of blurs. What outlasts the last is shading, which two stacks may share.
_EDGE, _DETAIL, _SHADING = 1.5, 4.0, 16.0
#: Pixels are binned until an object's profile is about this wide.
_PROFILE = 16
_MOST_BINNED = 8

Tile = tuple[int, slice, slice]


def matches(runs: Runs, image: Array) -> bool | None:
    """None without objects, and for a blank image."""
    score = match_score(runs, image)
    return None if np.isnan(score) else score >= MATCH


def match_score(runs: Runs, image: Array) -> float:
    """How far the labels' own place stands out among all shifts. NaN for a blank image.

    Objects may be darker or brighter than their surroundings, or only have a rim.
    """
    score, sums = np.nan, 0.0
    binning = _binning(runs) if len(runs.rows) else 1
    for tile in _tiles(runs, binning):
        if not np.ptp(greys := _binned(sliced(image, tile), binning)):
            continue
        sums = sums + _correlations(_painted(runs, tile, binning), greys)
        scores = [abs(own[0, 0]) / own.std() for own in sums if own.std() > 1e-6]
        if (score := max(scores, default=0)) > _BEYOND_DOUBT:
            break
    return float(score)


def _binning(runs: Runs) -> int:
    depths = runs.boxes[:, 1, 0] - runs.boxes[:, 0, 0]
    width = np.sqrt(np.median(runs.voxels / depths))
    return max(min(int(width / _PROFILE), _MOST_BINNED, min(runs.shape[1:]) // _SIDE), 1)


def _tiles(runs: Runs, binning: int) -> Iterator[Tile]:
    """Where most is labelled, at random. They do not overlap, or chance would be underrated."""
    if not len(runs.rows):
        return
    counts = np.maximum(np.round(np.divide(runs.shape[1:], _SIDE * binning)).astype(int), 1)
    sides = np.floor_divide(runs.shape[1:], counts * binning) * binning
    picked = runs.rows[np.random.default_rng(0).integers(len(runs.rows), size=4 * _MOST_TILES)]
    corners = np.minimum(picked[:, 1:3] // sides, counts - 1) * sides
    places = dict.fromkeys(map(tuple, np.column_stack([picked[:, 0], corners]).tolist()))
    for z, y, x in list(places)[:_MOST_TILES]:
        yield z, slice(y, y + sides[0]), slice(x, x + sides[1])


def _painted(runs: Runs, tile: Tile, binning: int) -> np.ndarray:
    """Each object has a number of its own."""
    z, ys, xs = tile
    found = np.flatnonzero(runs.rows[:, 0] == z)
    found = found[(runs.rows[found, 1] >= ys.start) & (runs.rows[found, 1] < ys.stop)]
    rows = runs.rows[found]
    rows[:, 2:] = rows[:, 2:].clip(xs.start, xs.stop)
    _, y, x = run_voxels(rows)
    labels = np.zeros((ys.stop - ys.start, xs.stop - xs.start), np.int64)
    numbers = np.searchsorted(runs.offsets, found, "right")
    labels[y - ys.start, x - xs.start] = np.repeat(numbers, rows[:, 3] - rows[:, 2])
    return labels[binning // 2 :: binning, binning // 2 :: binning]


def _binned(greys: np.ndarray, binning: int) -> np.ndarray:
    """As ranks, so that a few bright spots or specks of dirt do not decide."""
    height, width = (n // binning for n in greys.shape)
    means = np.nan_to_num(greys).reshape(height, binning, width, binning).mean((1, 3), float)
    _, inverse, counts = np.unique(means, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2) / means.size
    return ranks[inverse].reshape(means.shape)


def _correlations(labels: np.ndarray, greys: np.ndarray) -> np.ndarray:
    """At each shift: the greys in the objects and on their rims, and the edges on the rims.

    Coarser greys serve for dots and rough outlines, which lie only near what they mark.
    """
    tissue = _tissue(greys)
    rims = ndimage.maximum_filter(labels, 3) != ndimage.minimum_filter(labels, 3)
    edges = ndimage.gaussian_gradient_magnitude(greys, _EDGE)
    coarse, shading = (_blurred(greys, tissue, sigma) for sigma in (_DETAIL, _SHADING))
    bands = greys - coarse, coarse - shading, edges - _blurred(edges, tissue, _DETAIL)
    seen = fft.rfft2([(band - band[tissue].mean()) * tissue for band in bands])
    drawn = fft.rfft2(np.array([labels > 0, rims]) * tissue.astype(float))
    found = fft.irfft2(seen[[0, 0, 2, 1]] * drawn[[0, 1, 1, 0]].conj(), labels.shape)
    # Once shifted, only a share of the labels lies on tissue, and chance varies that much less.
    scaled = found / np.sqrt(tissue.mean())
    scaled[:, 0, 0] = found[:, 0, 0]
    return scaled


def _tissue(greys: np.ndarray) -> np.ndarray:
    """Away from flat areas, as labels end at an empty border that another stack may have too.

    A drawing is flat all over, and is taken whole.
    """
    is_flat = ndimage.maximum_filter(greys, _FLAT) == ndimage.minimum_filter(greys, _FLAT)
    is_blank = ndimage.maximum_filter(is_flat, _FLAT + _MARGIN)
    return is_blank if is_blank.all() else ~is_blank


def _blurred(values: np.ndarray, tissue: np.ndarray, sigma: float) -> np.ndarray:
    near, weight = (ndimage.gaussian_filter(n * tissue, sigma) for n in (values, 1.0))
    return near / np.maximum(weight, 1e-9)
