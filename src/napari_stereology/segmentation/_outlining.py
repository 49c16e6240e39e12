"""The level at which proposals are outlined, so that they come out as large as the examples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._blocks.arrays import box_between, box_start, box_stop, within
from ._indices import mask_in
from ._lesson import Example
from ._peaks import full_size, peaks

_SHARES = np.linspace(0.1, 0.55, 10)
# Examples that disagree tell the level only roughly. It is then drawn toward the usual one, which
# itself misses a tissue's sizes by about this share.
_USUAL, _MOST_DRAWN, _BETWEEN_TISSUES = 0.285, 0.05, 0.1


def flank_of(outline: float) -> float:
    """See ``full_size``."""
    return 1.5 * outline


def heights(examples: Sequence[Example], scores: Sequence[np.ndarray]) -> np.ndarray:
    """The best score within each example, from the scores around it."""
    pairs = zip(examples, scores, strict=True)
    return np.array([own[within(example.voxels, example.around)].max() for example, own in pairs])


def fitting_outline(
    examples: Sequence[Example], scores: Sequence[np.ndarray], least: float
) -> float:
    """The share of a peak's height. Examples that score under ``least`` would not be proposed."""
    found = [
        n
        for n, top in enumerate(heights(examples, scores))
        if top >= least and examples[n].is_whole
    ]
    if not len(found):
        return _USUAL
    true = np.array([examples[n].lesson.known.only([examples[n].label]).voxels[0] for n in found])
    ratios = np.array([_voxels(examples[n], scores[n]) for n in found]) / true[:, None]
    # One outline that runs into a neighbour, or one example that has leaked, must not decide.
    sizes = ratios.clip(1 / 2, 2) * true[:, None]
    # Mean volumes are what is compared, so it is the sums that must agree.
    excess = sizes.sum(axis=0) / true.sum()
    own, at = np.interp(-1, -excess, _SHARES), np.abs(excess - 1).argmin()
    variance = np.sum((sizes[:, at] - excess[at] * true) ** 2) / true.sum() ** 2 if found[1:] else 1
    doubt = variance / (variance + _BETWEEN_TISSUES**2)
    return float(own + np.clip(doubt * (_USUAL - own), -_MOST_DRAWN, _MOST_DRAWN))


def _voxels(example: Example, scores: np.ndarray) -> list[int]:
    """Of its outline at each share, as a search would draw it."""
    stack, corner = example.lesson.stack, box_start(example.around)
    own = mask_in(example.voxels, example.around)
    top = np.array([np.unravel_index(np.where(own, scores, -1).argmax(), scores.shape)])
    sizes = []
    for share in _SHARES:
        (peak,) = peaks(scores, top, scores[*top.T], np.array(scores.shape), share)
        box = box_between(box_start(peak.box) + corner, box_stop(peak.box) + corner, stack.shape)
        sizes.append(int(full_size(replace(peak, box=box), stack, flank_of(share))[0].sum()))
    return sizes
