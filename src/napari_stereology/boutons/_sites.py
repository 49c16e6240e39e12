"""The weight of each site at each time, all on the scale of the first stack."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ._detect import Axon, bouton_table, fitted, is_included
from ._gain import gain
from ._matching import Warp
from ._peaks import summed


def site_table(
    axons: Sequence[Axon],
    counted: Sequence[np.ndarray],
    warps: Sequence[Warp],
    sites: np.ndarray,
    alpha: float,
    threshold: float,
) -> tuple[pd.DataFrame, tuple[float, ...]]:
    """``Followed.boutons`` and ``units``, for the sites on ``counted`` nodes at all times."""
    found = [axon.boutons.reindex(peaks) for axon, peaks in zip(axons, sites.T, strict=True)]
    origins = np.array([peaks["origin"].fillna("filled") for peaks in found], object)
    at_um, units = _positions(axons, warps, found), _units(axons, warps)
    heights = np.array([_heights(*each) for each in zip(axons, found, at_um, strict=True)])
    weights = _weights(heights / np.array(units)[:, None], axons[0], found[0], at_um[0], origins)
    is_kept = np.all(
        [is_included(a.profile, *each) for a, *each in zip(axons, counted, at_um, strict=True)], 0
    )
    order = [site for site in np.argsort(at_um[0]) if is_kept[site]]
    parts = [
        bouton_table(axon.profile, at[order], weight[order], origin[order], alpha, threshold)
        for axon, at, weight, origin in zip(axons, at_um, weights, origins, strict=True)
    ]
    table = pd.concat(parts, keys=range(len(parts)))
    return table.swaplevel().sort_index().rename_axis(["site", "time"]).reset_index(), units


def _positions(
    axons: Sequence[Axon], warps: Sequence[Warp], found: Sequence[pd.DataFrame]
) -> list[np.ndarray]:
    """A site with no peak lies where it was last seen, or else where it first will be."""
    own_um = [peaks["position_um"].to_numpy() for peaks in found]
    first_um = pd.DataFrame([warp.to_first(at) for warp, at in zip(warps, own_um, strict=True)])
    carried = first_um.ffill().bfill().to_numpy(float)
    return [
        np.where(np.isnan(own), warp.to_own(at), own).clip(0, axon.profile.length_um)
        for axon, warp, own, at in zip(axons, warps, own_um, carried, strict=True)
    ]


def _units(axons: Sequence[Axon], warps: Sequence[Warp]) -> tuple[float, ...]:
    first, means = axons[0], [float(a.profile.log[a.included].mean()) for a in axons]
    later = zip(axons[1:], warps[1:], means[1:], strict=True)
    return first.shaft, *(first.shaft * means[0] * gain(first, a, w) / mean for a, w, mean in later)


def _heights(axon: Axon, peaks: pd.DataFrame, at_um: np.ndarray) -> np.ndarray:
    """Of ``axon.log``, less the flanks of other peaks, so that no bouton counts twice."""
    own = pd.Series(axon.amplitudes).reindex(peaks.index, fill_value=0).to_numpy()
    others = summed(axon.peaks, at_um) - own * axon.shaft
    return np.interp(at_um, axon.profile.position_um, axon.log) - others


def _weights(
    heights: np.ndarray, first: Axon, peaks: pd.DataFrame, at_um: np.ndarray, origins: np.ndarray
) -> np.ndarray:
    """Times by sites. The first stack's weights are its own, and later ones follow the heights.

    A later fit's amplitudes will not do: they depend on how many boutons lie around.
    """
    background = fitted(first.profile, first.included).background / first.shaft
    # A peak placed by hand includes the background, so its site does at all times.
    as_found = np.take_along_axis(origins, (origins != "filled").argmax(axis=0)[None], 0)[0]
    is_without = (as_found != "by hand") & (first.weight == "program")
    floor = np.interp(at_um, first.profile.position_um, background) * is_without
    # What the first fit made of a peak beyond its height goes as the peak goes.
    misfit = np.nan_to_num(peaks["weight"].to_numpy() - (heights[0] - floor))
    left = np.divide(heights, heights[0], out=np.ones_like(heights), where=heights[0] > 0)
    return heights - floor + misfit * left.clip(0, 1)
