"""An unbiased density from a biased detector, by correcting a random sample of tiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._blocks.arrays import Array, check_same_shape
from .._common.errors import StereologyError
from .._common.intervals import Z, allow_for_scatter, gamma_interval, scatter_variance, widened
from ..objects import Runs, scan
from ..objects._voxels import VoxelSet
from ._brick import Brick, brick_around, voxel_box
from ._count import count
from ._result import Count
from ._sampling import snake
from ._space import WHOLE, Space

_MOST_TILES = 20_000
# How often frozen counts that scatter by chance alone are taken for crowded.
_FALSE_ALARMS = 0.1


@dataclass(frozen=True, eq=False)
class AuditedCount:
    """The result of :meth:`Audit.estimate`.

    Attributes
    ----------
    count : float
        The estimate of what correcting every tile would give.
    interval : (low, high)
        95% interval of the density, from both the audit's sampling and the count's own chance.
    miss_rate, false_rate : float
        In the audited tiles: the share of true objects that the detector covered by less than a
        fifth, and of its objects that lie on true ones by less than that. NaN if there were none.
    audit_more : bool
        Whether the audit's sampling adds more variance than the count has of its own.
    corrections : array
        Corrected less frozen count, for each audited tile.
    """

    count: float
    volume_um3: float
    density_per_um3: float
    interval: tuple[float, float]
    automatic_count: float
    miss_rate: float
    false_rate: float
    audit_more: bool
    advice: str
    methods: str
    corrections: np.ndarray
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Audit:
    """A detector's frozen result, and the tiles to correct. From :func:`start_audit`."""

    frozen: Runs
    #: The frozen count, with the tiles as its bricks.
    automatic: Count
    #: How many tiles are drawn.
    size: int
    seed: int

    @property
    def sampled(self) -> list[int]:
        """The tiles to correct, as positions in ``automatic.bricks``. All have the same chance."""
        return drawn_tiles(len(self.automatic.bricks), self.size, self.seed)

    @property
    def tiles(self) -> list[Brick]:
        return [self.automatic.bricks[n] for n in self.sampled]

    def doubled(self) -> "Audit":
        """With twice the tiles, or all. Those already drawn stay."""
        return replace(self, size=min(2 * self.size, len(self.automatic.bricks)))

    def estimate(self, corrected: Array, *, spacing: Sequence[float] | None = None) -> AuditedCount:
        """From labels that are right in all of ``tiles``. What they hold elsewhere is ignored.

        ``spacing`` is for a voxel size that was corrected after the audit began.
        """
        check_same_shape(corrected, self.frozen)
        runs, sample, drawn = scan(corrected), self.automatic._sample, self.sampled
        found = count(runs, self.tiles, spacing=sample.spacing, space=sample.space)
        frozen = self.automatic.by_brick["count"].to_numpy()
        corrections = found.by_brick["count"].to_numpy() - frozen[drawn]
        share = len(drawn) / len(frozen)
        total = float(frozen.sum() + corrections.sum() / share)
        seen = len(frozen) * float(corrections.var(ddof=1))
        unseen = _crowding(frozen, frozen[drawn] + corrections, sample.volumes_um3, drawn)
        sampling = (1 - share) / share * max(seen, unseen)
        # Tissue can be patchy. The frozen counts show by how much, in every tile.
        floor = max(frozen.sum(), 1)
        own = max(total, 1) * allow_for_scatter(floor, frozen, sample.volumes_um3) / floor
        variance = widened(own + sampling, (1 - share) / share * seen, len(drawn) - 1)
        bounds = bounds_of(total, variance, found.count)
        volume_um3 = self.automatic.volume_um3
        volume_um3 *= 1 if spacing is None else float(np.prod(np.divide(spacing, sample.spacing)))
        detected = np.concatenate([self.automatic._per_brick[n][0] for n in drawn])
        warnings = self.automatic.warnings + found.warnings + _warnings(total, len(drawn), share)
        return AuditedCount(
            count=total,
            volume_um3=volume_um3,
            density_per_um3=total / volume_um3,
            interval=(bounds[0] / volume_um3, bounds[1] / volume_um3),
            automatic_count=float(frozen.sum()),
            miss_rate=_untouched(runs, np.flatnonzero(found.weights), self.frozen),
            false_rate=_untouched(self.frozen, detected, runs),
            audit_more=sampling > own,
            advice=_advice(sampling, own, share),
            methods=self._methods(corrections.sum()),
            corrections=corrections,
            warnings=tuple(dict.fromkeys(warnings)),
        )

    def _methods(self, correction: float) -> str:
        return (
            f"Objects were detected automatically and counted by the unbiased brick rule in "
            f"{len(self.automatic.bricks)} adjoining tiles (total {self.automatic.count:g}). A "
            f"systematic random sample of {len(self.sampled)} tiles (seed {self.seed}) was then "
            f"corrected completely. The sum of the corrections ({correction:+g}), divided by the "
            "sampling fraction, was added to the automatic total. The 95% interval combines the "
            "variance of this sampling with that of the count itself. Where the automatic counts "
            "were more uneven than the corrected tiles, the excess was allowed for as error."
        )


def drawn_tiles(tiles: int, size: int, seed: int) -> list[int]:
    start = np.random.default_rng(seed).random()
    # Around a circle, so that a sample of twice the size holds this one.
    return sorted({int((start + n / size) % 1 * tiles) for n in range(size)})


def start_audit(
    labels: Array,
    brick: Brick,
    *,
    spacing: Sequence[float],
    tile_um: float = 1.0,
    fraction: float = 0.25,
    seed: int = 0,
    space: Space = WHOLE,
) -> Audit:
    """Freeze a detector's labels, cut the brick into tiles of about ``tile_um``, and draw some."""
    if not (0 < fraction <= 1 and 0 < tile_um < np.inf):
        raise StereologyError("The tile must be larger than 0 µm, and the fraction from 0 to 1.")
    frozen = scan(labels)
    box = voxel_box(brick, spacing, frozen.shape)
    sides = np.array([side.stop - side.start for side in box])
    parts = np.clip(np.round(sides * spacing / tile_um), 1, sides).astype(int)
    if not 4 <= parts.prod() <= _MOST_TILES:
        raise StereologyError(
            f"That makes {parts.prod()} tiles, and an audit needs 4 to {_MOST_TILES:,}. "
            "Change their size."
        )
    edges = [
        np.linspace(side.start, side.stop, n + 1).astype(int).tolist()
        for side, n in zip(box, parts, strict=True)
    ]
    boxes = [
        tuple(slice(e[i], e[i + 1]) for e, i in zip(edges, at, strict=True))
        for at in snake([range(n) for n in parts])
    ]
    tiles = [brick_around(tile, spacing, brick.exclude) for tile in boxes if space.voxels_in(tile)]
    if len(tiles) < 4:
        raise StereologyError("The masks leave fewer than 4 tiles. Make the tiles smaller.")
    automatic = count(frozen, tiles, spacing=spacing, space=space)
    return Audit(frozen, automatic, max(round(fraction * len(tiles)), 3), seed)


def _crowding(
    frozen: np.ndarray, corrected: np.ndarray, volumes_um3: np.ndarray, drawn: list[int]
) -> float:
    """The scatter of the frozen counts that neither chance nor the corrected tiles explain.

    Errors that crowd into a few tiles are seldom drawn, so the corrections look more even than they
    are. But they show in the frozen counts, which are known for every tile.
    """
    patchiness = scatter_variance(corrected, volumes_um3[drawn]) / max(corrected.sum(), 1)
    expected = max(patchiness, 1) * max(frozen.sum(), 1)
    scatter, freedom = scatter_variance(frozen, volumes_um3), len(frozen) - 1
    is_crowded = scatter > expected * special.chdtri(freedom, _FALSE_ALARMS) / freedom
    return float(scatter - expected) if is_crowded else 0.0


def bounds_of(total: float, variance: float, confirmed: float) -> tuple[float, float]:
    """Where a crowd was drawn the total is near or below zero, and a gamma interval collapses."""
    low, high = gamma_interval(max(total, 0), variance)
    return low, max(high, total + Z * variance**0.5, gamma_interval(confirmed, confirmed)[1])


def _untouched(runs: Runs, items: np.ndarray, others: Runs) -> float:
    # Outlines are rough, but to graze a neighbour is not to be found.
    touched = (VoxelSet.of_runs(others).in_each(runs) / runs.voxels)[items] >= 0.2
    return float(1 - touched.mean()) if len(items) else np.nan


def _advice(sampling: float, own: float, share: float) -> str:
    if share == 1:
        return "Every tile is audited. For a narrower interval, count more tissue."
    then = sampling * max(1 - 2 * share, 0) / (2 - 2 * share)
    gain = 1 - np.sqrt((own + then) / (own + sampling))
    verdict = "Audit more" if sampling > own else "Enough is audited"
    return f"{verdict}: twice the tiles would narrow the interval by about {gain:.0%}."


def _warnings(total: float, drawn: int, share: float) -> tuple[str, ...]:
    if total < 0:
        return ("The corrections outweigh the automatic count. Audit more tiles.",)
    few = "With fewer than 8 audited tiles the interval is itself uncertain."
    return (few,) if drawn < 8 and share < 1 else ()
