"""Every sample and every animal, by group."""

from typing import Any

import numpy as np

from ._pooling import Pooled

_COLOURS = ("#3d9bff", "#f08c00", "#2fb380", "#c561d6", "#ff6b6b", "#8f8cff")


def draw_groups(axes: Any, pooled: Pooled, quantity: str) -> None:
    """Small dots are samples, rings are animals, and bars are group means with 95% intervals."""
    samples, animals, groups = (
        table[table["quantity"] == quantity]
        for table in (pooled.samples, pooled.animals, pooled.groups)
    )
    names = list(samples["group"].unique())
    for at, name in enumerate(names):
        own, colour = samples[samples["group"] == name], _COLOURS[at % len(_COLOURS)]
        members = list(own["animal"].unique())
        places = dict(
            zip(members, at + np.linspace(-0.4, 0.25, len(members) + 2)[1:-1], strict=True)
        )
        axes.plot(
            own["animal"].map(places), own["value"], ".", color=colour, alpha=0.6, markersize=5
        )
        means = animals[animals["group"] == name]
        axes.plot(
            means["animal"].map(places),
            means["value"],
            "o",
            color=colour,
            fillstyle="none",
            markersize=7,
        )
        for row in groups[groups["group"] == name].itertuples():
            axes.errorbar(
                at + 0.3,
                row.mean,
                row.high - row.mean,
                fmt="_",
                color=colour,
                markersize=12,
                capsize=2,
            )
    axes.set_xticks(range(len(names)), [name or "no group" for name in names], parse_math=False)
    axes.set_xlim(-0.6, len(names) - 0.4)
    axes.set_ylabel(samples["unit"].iloc[0], parse_math=False)
    if samples["value"].min() >= 0:
        axes.set_ylim(bottom=0)


def comparison_text(pooled: Pooled, quantity: str) -> list[str]:
    own = pooled.comparisons[pooled.comparisons["quantity"] == quantity]
    return [
        f"{row.group} minus {row.minus}: {row.difference:.3g} {row.unit} (95% interval "
        f"{row.low:.3g} to {row.high:.3g}); p = {row.p:.2g} by {row.test}"
        + (f", {row.p_holm:.2g} after Holm's correction." if len(own) > 1 else ".")
        for row in own.itertuples()
    ]
