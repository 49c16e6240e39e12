"""Every sample and every animal, by group, and their comparisons in words."""

from typing import Any

import numpy as np
import pandas as pd

from .._common.figures import error_bars
from ._pooling import Pooled

COLOURS = ("#3d9bff", "#f08c00", "#2fb380", "#c561d6", "#ff6b6b", "#8f8cff")


def draw_groups(axes: Any, pooled: Pooled, quantity: str, factor: str = "") -> None:
    """Dots are samples, rings are animals, and bars are means with 95% intervals.

    With a factor, the groups stand side by side at each of its levels.
    """
    own = pooled.only(quantity)
    samples, animals, means = own.samples, own.animals, own.groups
    if factor:
        samples, animals = samples[samples[factor] != ""], own.cells(factor)
        means = own.levels[own.levels["factor"] == factor].rename(columns={"level": factor})
    groups = list(samples["group"].unique())
    levels = list(samples[factor].unique()) if factor else [""]
    width = 0.9 / len(groups) if factor else 1
    for n, group in enumerate(groups):
        for at, level in enumerate(levels):
            wanted = {"group": group} | ({factor: level} if factor else {})
            parts = [
                t[t[list(wanted)].eq(list(wanted.values())).all(axis=1)]
                for t in (samples, animals, means)
            ]
            middle = at + (n - (len(groups) - 1) / 2) * width if factor else n
            _draw_cell(axes, parts, middle, width, COLOURS[n % len(COLOURS)])
    names = levels if factor else [name or "no group" for name in groups]
    axes.set_xticks(range(len(names)), names, parse_math=False)
    axes.set_xlim(-0.6, len(names) - 0.4)
    axes.set_ylabel(own.samples["unit"].iloc[0], parse_math=False)
    if factor and len(groups) > 1:
        keys = [
            axes.plot([], [], "o", color=COLOURS[n % len(COLOURS)])[0] for n in range(len(groups))
        ]
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 0.97), "ncols": 4, "frameon": False}
        legend = axes.legend(keys, [f" {n}" for n in groups], fontsize=7, labelcolor="mfc", **place)
        for text in legend.get_texts():
            text.set_parse_math(False)
    if samples["value"].min() >= 0 and not (animals["value"] < 0).any():
        axes.set_ylim(bottom=0)


def _draw_cell(
    axes: Any, parts: list[pd.DataFrame], middle: float, width: float, colour: str
) -> None:
    samples, animals, means = parts
    members = list(samples["animal"].unique())
    offsets = width * np.linspace(-0.4, 0.25, len(members) + 2)[1:-1]
    places = dict(zip(members, middle + offsets, strict=True))
    for is_pooled, own in samples.groupby("pooled"):
        dots = {"marker": "." if is_pooled else "x", "alpha": 0.6, "markersize": 5, "linestyle": ""}
        axes.plot(own["animal"].map(places), own["value"], color=colour, **dots)
    rings = {"fillstyle": "none", "markersize": 7}
    axes.plot(animals["animal"].map(places), animals["value"], "o", color=colour, **rings)
    for row in means.itertuples():
        ends = error_bars(row.mean, row.low, row.high)
        bar = {"fmt": "_", "markersize": 12 * width**0.5, "capsize": 2}
        axes.errorbar(middle + 0.3 * width, row.mean, ends, color=colour, **bar)


def comparison_text(pooled: Pooled, quantity: str) -> list[str]:
    own = pooled.comparisons[pooled.comparisons["quantity"] == quantity]
    return [_comparison(row, is_one_of_several=len(own) > 1) for row in own.itertuples()]


def _comparison(row: Any, *, is_one_of_several: bool) -> str:
    text = (
        f"{row.group} minus {row.minus}: {row.difference:.3g} {_unit(row.unit)}(95% interval "
        f"{row.low:.3g} to {row.high:.3g}); p = {row.p:.2g} by {row.test}"
    )
    if is_one_of_several:
        text += f", {row.p_holm:.2g} after Holm's correction"
    text += f". By ranks, p = {row.p_rank:.2g}."
    if not np.isnan(chi_square := row.p_chi_square):
        text += f" Chi-square on pooled counts gives {chi_square:.2g}, but ignores the animals."
    return text


def _unit(unit: str) -> str:
    return "" if unit in ("proportion", "ratio") else f"{unit} "


def effect_text(effects: pd.DataFrame) -> list[str]:
    """For one quantity's rows of ``Pooled.effects``."""
    return [
        f"Mixed model of {own['scale'].iloc[0]}: "
        + "; ".join(
            f"{n.effect} ({n.varies}), F({n.df_effect}, {n.df_error:.3g}) = {n.F:.3g}, "
            f"p = {n.p:.2g}"
            for n in own.itertuples()
        )
        + "."
        for _, own in effects.groupby("factor", sort=False)
    ]


def variation_text(animals: float, stacks: float, counting: float) -> str:
    names = ("animals and stacks" if np.isnan(stacks) else "animals", "stacks", "counting")
    parts = {
        name: cv for name, cv in zip(names, (animals, stacks, counting), strict=True) if cv >= 0
    }
    total = sum(cv**2 for cv in parts.values()) or 1
    listed = ", ".join(f"{name} {cv**2 / total:.0%} (CV {cv:.2f})" for name, cv in parts.items())
    return f"The variance lies in: {listed}."
