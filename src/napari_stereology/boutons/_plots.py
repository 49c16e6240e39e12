"""Draw results on matplotlib axes, for the screen and for print alike."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._common.figures import error_bars
from ._chances import EVENTS
from ._follow import Followed
from ._survey import Survey

BLUE, ORANGE, VIOLET, GREY = "#3d9bff", "#f08c00", "#e05cf4", "#8a8a8a"
EVENT_COLOURS = dict(zip(EVENTS, ("#2ecc40", "#ff3b30", "#00b8e0", VIOLET), strict=True))


def draw_profile(axes: Any, followed: Followed, time: int, threshold: float) -> None:
    axon, boutons = followed.axons[time], followed.boutons.query(f"time == {time}")
    along, height = axon.profile.position_um, axon.log / followed.units[time]
    axes.plot(along, height, color=BLUE, lw=0.9)
    axes.axhline(threshold, color=GREY, lw=0.7, ls="--")
    whole = axes.get_xaxis_transform()
    axes.fill_between(along, 0, 1, ~axon.included, color=GREY, alpha=0.35, lw=0, transform=whole)
    for start, stop, _ in followed.proposed:
        ends = followed.warps[time].to_own(np.array([start, stop]))
        axes.axvspan(*ends, color=VIOLET, alpha=0.25, lw=0)
    for origin, marker in (("fitted", "o"), ("by hand", "D"), ("filled", "x")):
        own = boutons[boutons["origin"] == origin]
        colours = np.where(own["weight"] > threshold, ORANGE, GREY)
        axes.scatter(
            own["position_um"], own["weight"], 12, colours, marker=marker, lw=0.8, zorder=3
        )
    axes.set(xlabel="Along the axon, µm", ylabel="Weight", xlim=(0, along[-1]))


def registered(followed: Followed) -> np.ndarray:
    """Sites by times: each position, as it lies along the first trace."""
    own = followed.boutons["position_um"].to_numpy().reshape(followed.weights.shape)
    return np.column_stack([w.to_first(at) for w, at in zip(followed.warps, own.T, strict=True)])


def draw_side_by_side(axes: Any, followed: Followed, threshold: float) -> None:
    """The straightened axon at each time, one below the other, with matched boutons joined."""
    length_um, times = followed.axons[0].profile.length_um, len(followed.axons)
    along = np.arange(0, length_um, 0.2)
    for time, (axon, warp) in enumerate(zip(followed.axons, followed.warps, strict=True)):
        measured, own = axon.profile, warp.to_own(along)
        columns = np.round(own / measured.length_um * (measured.strip.shape[1] - 1)).astype(int)
        grey = np.nan_to_num(measured.strip - measured.background).take(columns, 1, mode="clip")
        # In units of the shaft, so that a dimmer stack does not look like smaller boutons.
        grey = grey / (axon.shaft * (measured.gaussian - measured.haze)[axon.included].mean())
        grey *= np.interp(own, measured.position_um, axon.included, 0, 0) * 0.85 + 0.15
        extent = (0, length_um, time + 0.36, time - 0.36)
        shades = np.sqrt(grey.clip(0))
        axes.imshow(shades, "gray", aspect="auto", vmin=0, vmax=4.5, extent=extent)
    at, rows = registered(followed), np.arange(times)
    is_shown = (followed.weights.max(axis=1, initial=0) > threshold * 0.75)[:, None]
    ends = [
        ((at[site, a], a + 0.15), (at[site, b], b - 0.15), (np.nan, np.nan))
        for site in np.flatnonzero(is_shown)
        for a, b in pairwise(np.flatnonzero(followed.detected[site]))
    ]
    axes.plot(*np.reshape(ends, (-1, 2)).T, color=ORANGE, lw=0.9)
    rows = np.broadcast_to(rows, at.shape)
    is_heavy = followed.detected & (followed.weights > threshold)
    for chosen, marker, colour, size in (
        (is_heavy, "o", ORANGE, 7),
        (followed.detected & ~is_heavy, "o", BLUE, 4),
        (~followed.detected & is_shown, "x", BLUE, 5),
    ):
        axes.plot(at[chosen], rows[chosen], marker, color=colour, ms=size, mfc="none", mew=0.9)
    axes.set(xlabel="Along the axon, µm", ylabel="Time", yticks=range(times))
    axes.set(xlim=(0, length_um), ylim=(times - 0.5, -0.5))


def draw_rates(axes: Any, rates: pd.DataFrame) -> None:
    percent, at = 100 * rates.loc[list(EVENTS)], np.arange(len(EVENTS))
    errors = (percent["rate"] - percent["low"], percent["high"] - percent["rate"])
    colours = list(EVENT_COLOURS.values())
    axes.bar(at, percent["rate"], 0.55, yerr=errors, color=colours, ecolor=GREY)
    for name, style in (("shuffled", "dashed"), ("noise", "solid")):
        axes.hlines(percent[name], at - 0.42, at + 0.42, GREY, style, label=name, lw=1.2)
    axes.set(xticks=at, xticklabels=EVENTS, ylabel="% of boutons")
    axes.margins(y=0.25)
    add_legend(axes, 2)


def draw_by_day(axes: Any, table: pd.DataFrame, events: Sequence[str] = EVENTS) -> None:
    """Certain events since the first stack, over the dashed level of noise."""
    for n, event in enumerate(events):
        own, colour = table[table["event"] == event], EVENT_COLOURS[event]
        aside = 0.015 * table["day"].max() * (n - (len(events) - 1) / 2)
        _draw_percent(axes, own["day"] + aside, own[["rate", "low", "high"]], colour, event)
        axes.plot(own["day"], 100 * own["noise"], "_--", color=colour, lw=0.7)
    axes.set(xlabel="Days", ylabel="% of boutons", ylim=(0, 1.25 * axes.get_ylim()[1]))
    add_legend(axes, 4)


def draw_survival(axes: Any, table: pd.DataFrame) -> None:
    for cohort, colour in (("first", BLUE), ("new", ORANGE)):
        if len(own := table[table["cohort"] == cohort].dropna()):
            shares = np.r_[np.ones((1, 3)), own[["survival", "low", "high"]]]
            _draw_percent(axes, np.r_[0, own["day"]], shares, colour, f"{cohort} boutons")
    axes.set(xlabel="Days since first seen", ylabel="% still there", ylim=(0, 105))
    add_legend(axes, 2, "lower left")


def _draw_percent(axes: Any, days: Any, shares: Any, colour: str, label: str) -> None:
    value, low, high = 100 * np.asarray(shares, float).T
    errors = error_bars(value, low, high)
    axes.errorbar(
        days, value, errors, c=colour, marker="o", ms=3, lw=1, elinewidth=0.6, label=label
    )


def draw_weights(axes: Any, survey: Survey, time: int) -> None:
    weights = survey.weights[survey.detected[:, time], time]
    step = max(0.5, round(weights.max(initial=0) / 40))
    edges = np.arange(0, weights.max(initial=survey.threshold) + 2 * step, step)
    axes.stairs(np.histogram(weights, edges)[0], edges, fill=True, color=BLUE)
    axes.axvline(survey.threshold, color=GREY, lw=0.7, ls="--")
    axes.set(xlabel="Weight", ylabel="Peaks", xlim=(0, edges[-1]))


def draw_thresholds(rows: Any, table: pd.DataFrame, threshold: float) -> None:
    """The density on the first axes, and any rates on the second."""
    rows[0].plot(table["threshold"], table["density_per_um"], color=BLUE)
    rows[0].set(ylabel="Boutons per µm", ylim=(0, None))
    for axes in rows[1:]:
        for event in table.columns.intersection(EVENTS):
            axes.plot(table["threshold"], 100 * table[event], c=EVENT_COLOURS[event], label=event)
        axes.set(ylabel="% of boutons", ylim=(0, 1.45 * axes.get_ylim()[1]))
        add_legend(axes, 4)
    for axes in rows:
        axes.axvline(threshold, color=GREY, lw=0.7, ls="--")
    rows[-1].set(xlabel="Threshold weight", xticks=table["threshold"][::2])


def add_legend(axes: Any, columns: int, place: str = "upper center") -> None:
    if axes.get_legend_handles_labels()[0]:
        spacing = {"handlelength": 1.3, "columnspacing": 0.7, "handletextpad": 0.3, "borderpad": 0}
        axes.legend(ncols=columns, loc=place, fontsize=7, frameon=False, labelcolor=GREY, **spacing)
