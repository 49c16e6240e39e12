"""Count labelled objects in bricks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._arrays import Array, Box, Progress, Triple, box_start, box_stop
from .._errors import StereologyError
from ..calibration._spacing import check_spacing
from ..objects import Runs, scan
from ..objects._classes import UNCLASSIFIED, lineage
from ..objects._pieces import looks_like_a_mask
from ._brick import Brick, check_apart, voxel_box
from ._intervals import count_interval
from ._rules import brick_weights, check_method

_RESULT_COLUMNS = ["count", "density_per_um3", "low_per_um3", "high_per_um3"]


@dataclass(frozen=True, eq=False)
class Count:
    """The result of :func:`count`.

    Attributes
    ----------
    count : float
        The sum of the weights.
    volume_um3 : float
        The voxels in the bricks times the voxel volume.
    interval : (low, high)
        95% interval of the density, per µm³.
    weights : Series by label
        For every object; 0 for those that do not count.
    by_class : DataFrame by class
        ``count``, ``density_per_um3``, ``low_per_um3`` and ``high_per_um3``.
    by_brick : DataFrame
        ``count`` and ``volume_um3``, in the order of ``bricks``.
    """

    count: float
    volume_um3: float
    density_per_um3: float
    interval: tuple[float, float]
    weights: pd.Series
    classes: pd.Series
    by_class: pd.DataFrame
    by_brick: pd.DataFrame
    method: str
    bricks: tuple[Brick, ...]
    spacing: Triple
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        return (
            f"{self.density_per_um3:.3g} per µm³ (95% interval {self.interval[0]:.3g} to "
            f"{self.interval[1]:.3g}): {round(self.count, 2):g} in {self.volume_um3:.4g} µm³"
        )


def count(
    labels: Array,
    bricks: Brick | Sequence[Brick],
    *,
    spacing: Sequence[float],
    method: str = "brick",
    classes: Mapping[int, str] | pd.Series | None = None,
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
    unreviewed : labels, optional
        Proposals that no one has checked. They are left out unless ``include_unreviewed``,
        and a warning says how many they are.
    """
    voxel_um = check_spacing(spacing)
    check_method(method)
    bricks = (bricks,) if isinstance(bricks, Brick) else tuple(bricks)
    if not bricks:
        raise StereologyError("There is no brick to count in. Place one first.")
    runs = scan(labels, progress=progress)
    boxes = [voxel_box(brick, voxel_um, runs.shape) for brick in bricks]
    check_apart(boxes)
    volumes_um3 = np.array([np.prod((box_stop(b) - box_start(b)) * voxel_um) for b in boxes])
    names, kind = np.unique(class_per_label(runs.labels, classes), return_inverse=True)
    weights, counts = np.zeros(len(kind)), np.zeros((len(bricks), len(names)))
    is_proposal, proposed = np.isin(runs.values, np.fromiter(unreviewed, np.uint64)), 0
    for i, (brick, box) in enumerate(zip(bricks, boxes, strict=True)):
        own = brick_weights(runs, box, brick.exclude, method)
        proposed += int(np.count_nonzero(own[is_proposal]))
        own[is_proposal & (not include_unreviewed)] = 0
        weights += own
        counts[i] = np.bincount(kind, own, len(names))
    total, density, low, high = _estimate(weights, counts.sum(axis=1), volumes_um3)
    groups = sorted({group for name in names.tolist() for group in lineage(name)})
    members = [np.array([group in lineage(name) for name in names]) for group in groups]
    rows = [_estimate(weights[m[kind]], counts[:, m].sum(axis=1), volumes_um3) for m in members]
    return Count(
        count=total,
        volume_um3=float(volumes_um3.sum()),
        density_per_um3=density,
        interval=(low, high),
        weights=pd.Series(weights, runs.labels, name="weight"),
        classes=pd.Series(names[kind], runs.labels, name="class"),
        by_class=pd.DataFrame(rows, pd.Index(groups, name="class"), _RESULT_COLUMNS),
        by_brick=pd.DataFrame({"count": counts.sum(axis=1), "volume_um3": volumes_um3}),
        method=method,
        bricks=bricks,
        spacing=voxel_um,
        warnings=_review_warning(int(is_proposal.sum()), proposed, include_unreviewed)
        + _warnings(runs, boxes, weights),
    )


def class_per_label(labels: pd.Index, classes: Mapping[int, str] | pd.Series | None) -> np.ndarray:
    known = {} if classes is None else {k: v for k, v in classes.items() if pd.notna(v) and v != ""}
    return np.array([str(known.get(label, UNCLASSIFIED)) for label in labels.tolist()], str)


def _estimate(weights: np.ndarray, counts: np.ndarray, volumes_um3: np.ndarray) -> list[float]:
    total = float(weights.sum())
    bounds = count_interval(weights, counts, volumes_um3)
    return [total, *(float(value / volumes_um3.sum()) for value in (total, *bounds))]


def _review_warning(total: int, in_brick: int, included: bool) -> tuple[str, ...]:
    fate = "ARE included" if included else "are NOT included"
    warning = f"Unreviewed proposals: {total}. The {in_brick} that the rule would count {fate}."
    return (warning,) if total else ()


def _warnings(runs: Runs, boxes: Sequence[Box], weights: np.ndarray) -> tuple[str, ...]:
    warnings = []
    at_edge = np.any([(box_start(b) == 0) | (box_stop(b) == runs.shape) for b in boxes], axis=0)
    if at_edge.any():
        warnings.append(
            f"The brick reaches the stack's edge in {', '.join(np.array(list('zyx'))[at_edge])}. "
            "It is counted as if nothing lay beyond, which tends to overcount. Leave a guard "
            "margin on every side."
        )
    cut = np.any((runs.boxes[:, 0] == 0) | (runs.boxes[:, 1] == runs.shape), axis=1) & (weights > 0)
    if cut.any():
        warnings.append(
            f"Counted objects that touch the stack's edge: {list_labels(runs.labels[cut])}. "
            "Their unseen parts could change their weights. Widen the guard margins."
        )
    if looks_like_a_mask(runs):
        warnings.append(
            "All labelled voxels have one value, so they count as one object. If this is a mask "
            "of many objects, split it into its connected pieces first."
        )
    return tuple(warnings)


def list_labels(labels: pd.Index) -> str:
    shown = ", ".join(str(label) for label in labels[:8])
    more = f" and {len(labels) - 8} more" if len(labels) > 8 else ""
    return f"label{'s' if len(labels) > 1 else ''} {shown}{more}"
