"""Count labelled objects in bricks."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from .._blocks.arrays import Array, Progress
from .._common.errors import first_few
from ..objects import Runs, scan
from ..objects._gaps import cutting_sections, name_sections
from ..objects._pieces import background_warning, looks_like_a_mask, without_stray_greys
from ._brick import Brick
from ._result import Classes, Count, SampledBricks, summarise
from ._rules import check_method, weights_in
from ._space import WHOLE, Space

GREY, STRAYS = "as in a grey image", "looks like a mask with stray greys"
ONE_VALUE = "have one value, so they count as one object"


def count(
    labels: Array,
    bricks: Brick | Sequence[Brick],
    *,
    spacing: Sequence[float],
    method: str = "brick",
    classes: Classes = None,
    space: Space = WHOLE,
    unreviewed: Iterable[int] = (),
    include_unreviewed: bool = False,
    progress: Progress | None = None,
) -> Count:
    """Count objects without bias from their size or shape.

    Parameters
    ----------
    labels : array of int, shape (Z, Y, X), or Runs
        An object is one value, even in several pieces.
    bricks : Brick, or several that do not overlap
        Several are pooled as the sum of counts over the sum of volumes.
    spacing : (z, y, x)
        In µm.
    method : "brick", "disector", "fractional" or "fractional_sections"
    classes : mapping from label to class name, optional
        "asymmetric/spine" also counts toward "asymmetric".
    space : optional
        From :func:`reference_space`: cell bodies, folds and the like to leave out.
    unreviewed : labels, optional
        Proposals that no one has checked. They are left out unless ``include_unreviewed``,
        and a warning says how many they are.
    """
    check_method(method)
    runs = scan(labels, progress=progress)
    sample = SampledBricks.of(bricks, spacing, runs.shape, space)
    is_proposal = np.isin(runs.values, np.fromiter(unreviewed, np.uint64))
    is_kept = ~is_proposal | include_unreviewed
    met, per_brick = np.zeros(len(is_kept), bool), []
    for brick, box in zip(sample.bricks, sample.boxes, strict=True):
        weights = weights_in(runs, box, brick.exclude, method, space)
        met |= weights > 0
        items = np.flatnonzero(weights * is_kept)
        per_brick.append((items, weights[items]))
    warnings = (
        *_review_warning(is_proposal, met, include_unreviewed),
        *sample.edge_warnings(),
        *_object_warnings(runs, met & is_kept, space),
        *_cut_warning(runs, spacing),
    )
    return summarise(sample, runs.labels, per_brick, classes, method, warnings)


def _review_warning(is_proposal: np.ndarray, met: np.ndarray, included: bool) -> list[str]:
    fate = "ARE included" if included else "are NOT included"
    total, in_brick = is_proposal.sum(), (is_proposal & met).sum()
    warning = f"Unreviewed proposals: {total}. The {in_brick} that the rule would count {fate}."
    return [warning] if total else []


def _cut_warning(runs: Runs, spacing: Sequence[float]) -> list[str]:
    lost = cutting_sections(runs, spacing)
    warning = (
        f"Objects stop at empty {name_sections(lost)} and others start beyond, as at a lost "
        "section. Merge those that are one, or they count twice."
    )
    return [warning] if lost else []


def _object_warnings(runs: Runs, counted: np.ndarray, space: Space) -> list[str]:
    warnings = []
    cut = counted & np.any((runs.boxes[:, 0] == 0) | (runs.boxes[:, 1] == runs.shape), axis=1)
    if cut.any():
        warnings.append(
            f"Counted objects that touch the stack's edge: {list_labels(runs.labels[cut])}. "
            "Their unseen parts could change their weights. Widen the guard margins, alike in "
            "all samples: to widen them only where this is said lowers the density."
        )
    if (
        len(space.mask)
        and (masked := counted & (space.mask.in_each(runs) > 0.9 * runs.voxels)).any()
    ):
        warnings.append(
            f"Counted objects that lie in the mask: {list_labels(runs.labels[masked])}. A mask "
            "should hold none. Correct it, or delete them."
        )
    if len(runs.rows) > max(0.5 * np.prod(runs.shape), 10_000):
        warnings.append(
            f"The values change at nearly every voxel, {GREY}. Count its labels instead."
        )
    if len(runs.values) > 1 and 2 * runs.voxels.max() > np.prod(runs.shape):
        warnings.append(background_warning(runs))
    if without_stray_greys(runs) is not None:
        warnings.append(
            f"This {STRAYS}, and each grey counts as one object. Open the "
            "file as labels with this plugin, or with io.read_labels."
        )
    if looks_like_a_mask(runs):
        warnings.append(
            f"All labelled voxels {ONE_VALUE}. If this is a mask of many objects, split it into "
            "its connected pieces first."
        )
    return warnings


def list_labels(labels: pd.Index) -> str:
    return f"label{'s' if len(labels) > 1 else ''} {first_few(labels.tolist(), 8)}"
