"""Follow objects across lost sections, which would otherwise cut each of them in two."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from .._blocks.arrays import Box, box_between, is_inside, within
from .._common.errors import StereologyError, first_few
from ._runs import Runs, assemble, block_runs, renumbered, run_voxels

#: Across more than this, and more than two sections, a synapse cannot be known again.
_WIDEST_GAP_UM = 0.15
#: How far apart two profiles of one object may lie, as a share of the depth between them.
_SLANT = 0.5
_FEWEST_CUT = 2


def gaps_of(sections: Iterable[int]) -> list[range]:
    """Consecutive sections, together."""
    ordered = np.unique(np.fromiter(sections, int))
    parts = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return [range(part[0], part[-1] + 1) for part in parts if len(part)]


def widest_gap(spacing: Sequence[float]) -> int:
    """In sections."""
    return max(2, int(_WIDEST_GAP_UM / spacing[0] + 1e-6))


def crossable(sections: Iterable[int], depth: int, spacing: Sequence[float]) -> list[range]:
    """The gaps that are narrow enough, and have a section on either side."""
    inner = (gap for gap in gaps_of(sections) if gap.start > 0 and gap.stop < depth)
    return [gap for gap in inner if len(gap) <= widest_gap(spacing)]


def crossable_sections(sections: Iterable[int], depth: int, spacing: Sequence[float]) -> list[int]:
    return [z for gap in crossable(sections, depth, spacing) for z in gap]


def check_crossable(sections: Sequence[int], depth: int, spacing: Sequence[float]) -> None:
    if others := set(sections).difference(crossable_sections(sections, depth, spacing)):
        raise StereologyError(
            f"Objects cannot be followed across {name_sections(others)}. Name sections from 1 to "
            f"{depth - 2}, at most {widest_gap(spacing)} in a row, and mark wider gaps as folds."
        )


def name_sections(sections: Iterable[int]) -> str:
    listed = sorted(sections)
    return f"section{'s' if len(listed) > 1 else ''} {first_few(listed, 8)}"


def bridging_note(sections: Iterable[int]) -> tuple[str, ...]:
    listed = sorted(sections)
    note = (
        f"Objects were followed across lost or flagged {name_sections(listed)}, and their "
        "outlines there are interpolated. Any that lay only there are missed."
    )
    return (note,) if listed else ()


def cutting_sections(runs: Runs, spacing: Sequence[float]) -> list[int]:
    """Sections without any label, at which many objects stop as others start just beyond.

    A section may well be empty where objects are few, but then they do not meet across it.
    """
    # A stray speck does not fill a section.
    is_speck = (
        runs.voxels < 0.01 * np.median(runs.voxels) if len(runs.values) else np.zeros(0, bool)
    )
    first, stop = runs.boxes[~is_speck, :, 0].T
    starting, stopping = (np.bincount(z, minlength=runs.shape[0] + 1) for z in (first, stop))
    # The last place stands for what lies beyond either end of the stack.
    is_empty = np.append(np.cumsum(starting - stopping)[:-1] == 0, True)
    # Objects that all begin and end at empty sections are layers, as in a test pattern.
    if np.all(is_empty[first - 1] & is_empty[stop]):
        return []
    found: list[int] = []
    for gap in crossable(np.flatnonzero(is_empty[:-1]), runs.shape[0], spacing):
        beside = min(np.sum(stop == gap.start), np.sum(first == gap.stop))
        pairs = list(_facing(runs, gap, spacing)) if beside >= _FEWEST_CUT else []
        if len({a for a, _ in pairs}) >= max(_FEWEST_CUT, beside / 4):
            found += gap
    return found


def joined_across(runs: Runs, sections: Iterable[int], spacing: Sequence[float]) -> Runs:
    """Objects that face each other across the sections become one, under the lowest value."""
    owners = owners_across(runs, sections, spacing)
    return runs if np.array_equal(owners, runs.values) else renumbered(runs, owners)


def owners_across(runs: Runs, sections: Iterable[int], spacing: Sequence[float]) -> np.ndarray:
    """For each object, the lowest value among itself and those that it goes on in."""
    gaps = crossable(sections, runs.shape[0], spacing)
    pairs = np.array([pair for gap in gaps for pair in _facing(runs, gap, spacing)], int)
    if not len(pairs):
        return runs.values
    links = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(runs.values),) * 2)
    group = csgraph.connected_components(links, directed=False)[1]
    return runs.values[np.unique(group, return_index=True)[1]][group]


def _profile(runs: Runs, item: int, z: int) -> np.ndarray:
    """An object's pixels (n, 2) in a section."""
    rows = runs.rows[runs.offsets[item] : runs.offsets[item + 1]]
    return np.column_stack(run_voxels(rows[rows[:, 0] == z])[1:])


def _facing(runs: Runs, gap: range, spacing: Sequence[float]) -> Iterator[tuple[int, int]]:
    """Pairs of objects, by their places, of which one stops at a gap and one starts after it."""
    low, high = runs.boxes[:, 0], runs.boxes[:, 1]
    reach = _SLANT * len(gap) * spacing[0] / np.array(spacing[1:]) + 1.5
    after = np.flatnonzero(low[:, 0] == gap.stop)
    for a in np.flatnonzero(high[:, 0] == gap.start).tolist():
        apart = np.maximum(low[after] - high[a], low[a] - high[after])[:, 1:]
        near = after[np.all(apart < reach, axis=1)]
        for b in near.tolist():
            tree = KDTree(_profile(runs, a, gap.start - 1) / reach)
            if tree.query(_profile(runs, b, gap.stop) / reach)[0].min() <= 1:
                yield a, b


def without_sections(runs: Runs, sections: Iterable[int]) -> Runs:
    kept = ~np.isin(runs.rows[:, 0], list(sections))
    return assemble(runs.shape, [(runs.value_per_run[kept], runs.rows[kept])])


def filled_across(runs: Runs, sections: Iterable[int]) -> Runs:
    """With outlines in the sections for each object that shows on both sides, but not in them."""
    parts = [(runs.value_per_run, runs.rows)]
    for gap in gaps_of(sections):
        taken = _Claimed(runs.rows[(runs.rows[:, 0] >= gap.start) & (runs.rows[:, 0] < gap.stop)])
        spans = (runs.boxes[:, 0, 0] < gap.start) & (runs.boxes[:, 1, 0] > gap.stop)
        for item in np.flatnonzero(spans).tolist():
            before, *own, after = (
                _profile(runs, item, z) for z in range(gap.start - 1, gap.stop + 1)
            )
            if len(before) and len(after) and not any(map(len, own)):
                mask, box = _between(before, after, gap, runs.shape)
                values, rows = block_runs(taken.claim(mask, box), box)
                parts.append((values * runs.values[item], rows))
    return assemble(runs.shape, parts) if len(parts) > 1 else runs


class _Claimed:
    """The runs in a gap, so that no voxel goes to two objects."""

    def __init__(self, rows: np.ndarray) -> None:
        self._rows = rows

    def claim(self, mask: np.ndarray, box: Box) -> np.ndarray:
        near = self._rows[(self._rows[:, 1] >= box[1].start) & (self._rows[:, 1] < box[1].stop)]
        voxels = run_voxels(near)
        mask[within(tuple(axis[is_inside(voxels, box)] for axis in voxels), box)] = False
        self._rows = np.concatenate([self._rows, block_runs(mask, box)[1]])
        return mask


def _between(
    before: np.ndarray, after: np.ndarray, gap: range, shape: Sequence[int]
) -> tuple[np.ndarray, Box]:
    """Blend two profiles, each moved to where the object is, and keep their mean area."""
    both = np.vstack([before, after])
    box = box_between((gap.start, *both.min(axis=0)), (gap.stop, *both.max(axis=0) + 1), shape)
    before, after = before - both.min(axis=0), after - both.min(axis=0)
    depths = [_depth(profile, np.ptp(both, axis=0) + 1) for profile in (before, after)]
    step, planes = after.mean(axis=0) - before.mean(axis=0), []
    for share in np.arange(1, len(gap) + 1) / (len(gap) + 1):
        first, second = (
            ndimage.shift(depth, step * moved, order=1, mode="nearest")[1:-1, 1:-1]
            for depth, moved in zip(depths, (share, share - 1), strict=True)
        )
        blend = (1 - share) * first + share * second
        area = round((1 - share) * len(before) + share * len(after))
        planes.append(blend >= np.sort(blend, axis=None)[-area])
    return np.array(planes), box


def _depth(profile: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The signed distance to a profile's outline, with a margin of one pixel."""
    mask = np.zeros(shape + 2, bool)
    mask[tuple(profile.T + 1)] = True
    return ndimage.distance_transform_edt(mask) - ndimage.distance_transform_edt(~mask)
