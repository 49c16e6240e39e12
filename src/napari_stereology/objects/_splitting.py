"""Split one object, or a whole mask, that should have been several."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import ndimage

from .._common.errors import StereologyError
from ._drawing import as_labels
from ._gaps import bridging_note, crossable_sections, cutting_sections, filled_across, joined_across
from ._pieces import split_pieces
from ._runs import Runs, joined, renumbered, scan


def split_objects(
    runs: Runs, spacing: Sequence[float], lost: Iterable[int] = (), *, find_lost: bool = True
) -> tuple[Runs, tuple[str, ...]]:
    """Each connected piece as an object, whole across lost sections, and a note of those.

    ``find_lost`` adds the sections that the labels themselves show to be lost.
    """
    pieces = split_pieces(runs)
    lost = [*lost, *(cutting_sections(pieces, spacing) if find_lost else ())]
    lost = crossable_sections(lost, runs.shape[0], spacing)
    if not lost:
        return pieces, ()
    # Pieces of different labels were told apart by someone, and stay apart.
    owners = [runs] if len(runs.values) == 1 else (runs.only([n]) for n in runs.values.tolist())
    parts, count = [], 0
    for own in owners:
        whole = joined_across(split_pieces(own), lost, spacing)
        parts.append(renumbered(whole, count + 1 + np.arange(len(whole.values))))
        count += len(whole.values)
    return filled_across(joined(runs.shape, parts), lost), bridging_note(lost)


def split_mask(mask: np.ndarray, spacing: Sequence[float], lost: Iterable[int] = ()) -> np.ndarray:
    """Number its connected pieces from 1, or, if it is one piece, the two sides of its neck."""
    pieces, _ = split_objects(scan(mask), spacing, lost, find_lost=False)
    whole = np.asarray(as_labels(pieces))
    return (whole if len(pieces.values) > 1 else _sides_of_neck(whole > 0, spacing)) * mask


def _sides_of_neck(mask: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    from skimage.segmentation import watershed

    corners = np.ones((3, 3, 3))
    if mask.sum() < 2:
        raise StereologyError("A single voxel cannot be split.")
    # Smoothed in µm, a neck is where least of the object lies around.
    bulk = ndimage.gaussian_filter(
        mask.astype(float), 3 * min(spacing) / np.array(spacing), mode="constant"
    )
    for level in np.quantile(bulk[mask], np.arange(0.05, 0.9, 0.05)):
        cores, _ = ndimage.label(mask & (bulk > level), corners)
        sizes = np.bincount(cores.ravel())[1:]
        if len(sizes) > 1 and np.sort(sizes)[-2] > 0.1 * sizes.max():
            second, first = np.argsort(sizes)[-2:] + 1
            return watershed(
                -bulk, (cores == first) + 2 * (cores == second), mask=mask, connectivity=3
            )
    raise StereologyError(
        "This object has no neck to split at. Cut it through with napari's eraser, then split."
    )
