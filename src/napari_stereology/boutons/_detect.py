"""Boutons on one axon in one stack: their weights, and their number per length."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._blocks.arrays import Array, Progress
from .._common.errors import StereologyError
from .._common.intervals import count_interval
from ._chances import ALPHA, THRESHOLD, probability
from ._peaks import Peaks, fit_peaks
from ._profile import SHORTEST_UM, STEEP_DEGREES, Offset, Profile, profile

#: A bouton that is added or removed stands for a fitted peak this near.
SAME_PEAK_UM = 0.5
#: The change in weights from which an offset is worth a warning.
NOTABLE_OFFSET = 0.05
#: What is weighed: a peak alone, as by the program, or with its background, as in the paper.
WEIGHTS = ("program", "paper")
_USUAL_WIDTH_UM = 0.45
_RELIABLE_UM, _DIM_SHARE, _DIM_UM = 20.0, 0.15, 3.0


@dataclass(frozen=True)
class Density:
    #: The sum of the probabilities.
    count: float
    length_um: float
    #: 95%, of the density.
    interval: tuple[float, float]

    @property
    def density_per_um(self) -> float:
        return self.count / self.length_um


@dataclass(frozen=True, eq=False)
class Axon:
    #: Every putative bouton: z_um, y_um, x_um, position_um, weight, probability, origin, saturated.
    boutons: pd.DataFrame
    profile: Profile
    #: For each node of the profile: whether it counts, and the LoG response over its mean.
    included: np.ndarray
    log: np.ndarray
    #: The peaks on that response, as rows of amplitude, position and width.
    peaks: np.ndarray
    #: The shaft's brightness, as a share of the Gaussian profile's mean.
    shaft: float
    #: The share by which weights would rise if the background were subtracted.
    offset_effect: float
    #: The warnings other than that of an offset, which a whole series shares.
    doubts: tuple[str, ...]
    #: The weight's definition: "program" or "paper".
    weight: str = "program"

    @property
    def amplitudes(self) -> np.ndarray:
        """Internal. Of each bouton's own peak, as a weight without the background."""
        gaps = np.abs(self.boutons["position_um"].to_numpy()[:, None] - self.peaks[:, 1])
        return self.peaks[gaps.argmin(axis=1), 0] / self.shaft if gaps.size else np.empty(0)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*offset_warnings([self]), *self.doubts)

    @property
    def length_um(self) -> float:
        """The length that is included."""
        return float(np.trapezoid(self.included.astype(float), self.profile.position_um))

    @property
    def density_per_um(self) -> float:
        return float(self.boutons["probability"].sum()) / self.length_um


def detect(
    image: Array,
    trace: Any,
    *,
    spacing: Sequence[float],
    offset: Offset = 0.0,
    exclude: Iterable[Sequence[float]] = (),
    alpha: float = ALPHA,
    threshold: float = THRESHOLD,
    progress: Progress | None = None,
    weight: str = "program",
    steep: bool = False,
) -> Axon:
    """Find and weigh the boutons of one axon, by the method of Gala et al. (2017).

    Parameters
    ----------
    image : array (z, y, x) or (y, x)
        One channel. Only the surroundings of the trace are read.
    trace : array (n, 3)
        A rough, unbranched line along the axon, in µm.
    offset : float or "auto"
        Grey levels to subtract. "auto" takes the background beside the axon.
    exclude : pairs of (start, stop)
        Stretches to leave out, in µm along the refined trace.
    weight : "program" or "paper"
        A peak's amplitude over the shaft, or its amplitude plus the background there (Eq. 3).
    steep : bool
        Whether to count stretches that dive at over 50°, where the shaft looks like boutons.
    """
    measured = profile(image, trace, spacing=spacing, offset=offset, progress=progress)
    return weigh(
        measured, exclude=exclude, alpha=alpha, threshold=threshold, weight=weight, steep=steep
    )


def weigh(
    profile: Profile,
    *,
    exclude: Iterable[Sequence[float]] = (),
    add: Iterable[float] = (),
    remove: Iterable[float] = (),
    alpha: float = ALPHA,
    threshold: float = THRESHOLD,
    weight: str = "program",
    steep: bool = False,
) -> Axon:
    """The second half of :func:`detect`, with boutons to ``add`` and ``remove`` by position."""
    if weight not in WEIGHTS:
        raise StereologyError(f'The weight must be "program" or "paper", not {weight!r}.')
    dives = [] if steep else profile.stretches(profile.steep)
    along, included = profile.position_um, _included(profile, [*exclude, *dives])
    log, peaks = _normalised(profile.log, included, profile), fitted(profile, included)
    shaft = float(peaks.shaft[included].mean())
    if shaft < 0.02:
        raise StereologyError(
            "The axon's shaft cannot be seen between the boutons, so they cannot be weighed "
            "against it. Use a channel that fills the axon, and check the offset."
        )
    kept, origin = _edited(peaks.foreground, along, log, list(add), list(remove))
    # The height of a peak that was placed by hand includes the background already.
    gets_floor = np.array([weight == "paper" and own == "fitted" for own in origin], bool)
    heights = kept[:, 0] + gets_floor * np.interp(kept[:, 1], along, peaks.background)
    table = bouton_table(profile, kept[:, 1], heights / shaft, origin, alpha, threshold)
    table = table[is_included(profile, included, kept[:, 1])]
    table = table.sort_values("position_um", ignore_index=True)
    effect = _offset_effect(profile, included, shaft)
    doubts = (*profile.warnings, *dive_warnings(dives), *_doubts(profile, included, table))
    return Axon(table, profile, included, log, kept, shaft, effect, doubts, weight)


def dive_warnings(dives: Sequence[Sequence[float]]) -> tuple[str, ...]:
    words = f"{np.diff(dives).sum():.0f} µm are left out, as they dive at over {STEEP_DEGREES}°."
    return (words,) if dives else ()


def fitted(profile: Profile, included: np.ndarray) -> Peaks:
    """The fit before any edit by hand. The profile keeps it."""
    key = np.packbits(included).tobytes()
    if key not in profile.fits:
        log, gaussian = (_normalised(p, included, profile) for p in (profile.log, profile.gaussian))
        profile.fits[key] = fit_peaks(log, gaussian, float(profile.position_um[1]))
    return profile.fits[key]


def narrowed(axon: Axon, exclude: Iterable[Sequence[float]]) -> Axon:
    """With more stretches left out of the count, and the same weights."""
    included = _included(axon.profile, exclude, axon.included)
    is_kept = is_included(axon.profile, included, axon.boutons["position_um"].to_numpy())
    return replace(axon, included=included, boutons=axon.boutons[is_kept].reset_index(drop=True))


def density(axons: Iterable[Axon]) -> Density:
    """Boutons per µm over several axons. The interval widens where axons differ beyond chance."""
    axons = list(axons)
    if not axons:
        raise StereologyError("There is no axon to count boutons on. Trace one first.")
    chances = [axon.boutons["probability"].to_numpy() for axon in axons]
    return density_of(chances, [axon.length_um for axon in axons])


def density_of(chances: Sequence[np.ndarray], lengths_um: Sequence[float]) -> Density:
    """For each axon: the probability of each of its boutons, and its length."""
    counts, lengths = np.array([own.sum() for own in chances]), np.array(lengths_um)
    # Squares of vanishing probabilities underflow.
    low, high = count_interval(np.concatenate(chances).round(9), counts, lengths, whole=True)
    total_um = float(lengths.sum())
    return Density(float(counts.sum()), total_um, (low / total_um, high / total_um))


def bouton_table(
    profile: Profile,
    position_um: np.ndarray,
    weight: np.ndarray,
    origin: Any,
    alpha: float,
    threshold: float,
) -> pd.DataFrame:
    table = pd.DataFrame(profile.points_at(position_um), columns=["z_um", "y_um", "x_um"])
    return table.assign(
        position_um=position_um,
        weight=np.maximum(weight, 0),
        probability=probability(weight, alpha=alpha, threshold=threshold),
        origin=origin,
        saturated=np.interp(position_um, profile.position_um, profile.saturated) > 0,
    )


def is_included(profile: Profile, included: np.ndarray, position_um: np.ndarray) -> np.ndarray:
    return np.interp(position_um, profile.position_um, included) >= 0.5


def _included(
    profile: Profile, exclude: Iterable[Sequence[float]], within: np.ndarray | bool = True
) -> np.ndarray:
    along = profile.position_um
    included = np.ones(len(along), bool) & within
    for ends in exclude:
        included &= (along < min(ends)) | (along > max(ends))
    if not included.all() and included.sum() * along[1] < SHORTEST_UM:
        steep = f", as it dives at over {STEEP_DEGREES}°" if profile.steep.mean() > 0.5 else ""
        raise StereologyError(
            f"Less than {SHORTEST_UM:g} µm of the axon is left{steep}. Exclude less, or trace more."
        )
    return included


def _normalised(response: np.ndarray, included: np.ndarray, profile: Profile) -> np.ndarray:
    if not response[included].mean() > 0:
        raise StereologyError(
            f"The axon is no brighter than the offset of {profile.offset:g}. The background beside "
            f"it is {profile.background:.4g}: set the offset to that."
        )
    return response / response[included].mean()


def _edited(
    peaks: np.ndarray, along: np.ndarray, log: np.ndarray, add: list[float], remove: list[float]
) -> tuple[np.ndarray, list[str]]:
    if not all(0 <= position <= along[-1] for position in add):
        raise StereologyError(f"Boutons must lie between 0 and {along[-1]:.4g} µm along the axon.")
    for position in (*remove, *add):
        distances = np.abs(peaks[:, 1] - position)
        if len(peaks) and distances.min() < SAME_PEAK_UM:
            peaks = np.delete(peaks, distances.argmin(), axis=0)
    origin = ["fitted"] * len(peaks) + ["by hand"] * len(add)
    placed = np.column_stack([np.interp(add, along, log), add, np.full(len(add), _USUAL_WIDTH_UM)])
    return np.r_[peaks, placed], origin


def _offset_effect(profile: Profile, included: np.ndarray, shaft: float) -> float:
    """A level background leaves the LoG alone, and brings the shaft nearer to the mean."""
    share = profile.haze[included].mean() / profile.gaussian[included].mean()
    return float(shaft * (1 - share) / max(shaft - share, 1e-3) - 1)


def offset_warnings(axons: Iterable[Axon]) -> tuple[str, ...]:
    worst = max(axons, key=lambda axon: abs(axon.offset_effect))
    if abs(worst.offset_effect) <= NOTABLE_OFFSET:
        return ()
    left, effect = worst.profile.background - worst.profile.offset, worst.offset_effect
    change = f"change weights by roughly {effect:+.0%}" if effect < 1 else "double weights or more"
    return (
        f"A background of {left:.3g} grey levels may be a detector offset. Subtracting it would "
        f"{change}.",
    )


def _doubts(profile: Profile, included: np.ndarray, boutons: pd.DataFrame) -> Iterable[str]:
    step_um, signal = profile.position_um[1], profile.gaussian - profile.haze
    if saturated := int(boutons["saturated"].sum()):
        yield f"Saturated boutons weigh too little: {saturated} here. Image with less power."
    is_dim = included & (signal < _DIM_SHARE * np.median(signal[included]))
    if is_dim.sum() * step_um > _DIM_UM:
        yield (
            f"The trace seems to leave the axon for {is_dim.sum() * step_um:.0f} µm, first at "
            f"{profile.position_um[is_dim][0]:.0f} µm. Exclude that stretch, or trace it again."
        )
    if included.sum() * step_um < _RELIABLE_UM:
        yield f"On less than {_RELIABLE_UM:g} µm of axon the shaft, and so each weight, is unsure."
