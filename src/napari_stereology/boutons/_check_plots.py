"""Draw the checks of the weights: against repeated stacks, and against sizes from EM."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from .._common.figures import error_bars
from ._noise import Noise
from ._plots import BLUE, GREY, ORANGE, add_legend
from ._sizes import Related


def draw_agreement(axes: Any, noise: Noise) -> None:
    at = np.arange(len(noise.agreement))
    for name, colour, marker in (("precision", BLUE, "o-"), ("recall", ORANGE, "x--")):
        axes.plot(at, noise.agreement[name], marker, color=colour, ms=4, lw=0.9, label=name)
    names = [name.replace(" to ", "–").replace("over ", ">") for name in noise.agreement.index]
    axes.set(xticks=at, xticklabels=names, xlabel="Weight", ylabel="Agreement", ylim=(0, 1.08))
    add_legend(axes, 2, "lower right")


def draw_bias(axes: Any, noise: Noise) -> None:
    points = noise.checks.against_first
    ends = np.array([0, 1.05 * points[["first", "weight"]].to_numpy().max(initial=1)])
    axes.plot(ends, ends, "--", color=GREY, lw=0.7)
    for repeat, own in points.groupby("repeat"):
        (dots,) = axes.plot(own["first"], own["weight"], ".", ms=3)
        if (ratio := noise.checks.bias["ratio"].get(repeat)) is not None:
            axes.plot(ends, ratio * ends, c=dots.get_color(), lw=0.9, label=f"{ratio - 1:+.0%}")
    axes.set(xlabel="Weight in the first", ylabel="In a repeat", xlim=ends, ylim=ends)
    add_legend(axes, 3, "upper left")


def draw_normality(axes: Any, noise: Noise) -> None:
    scaled, fine = np.sort(noise.checks.scaled), np.linspace(-3.5, 3.5, 71)
    shares = np.arange(1, len(scaled) + 1) / max(len(scaled), 1)
    axes.plot(fine, ndtr(fine), "--", color=GREY, lw=0.9, label="normal")
    axes.step(scaled, shares, where="post", color=BLUE, lw=1, label="measured")
    axes.set(xlabel="Difference over √(α × weight)", ylabel="Share below", ylim=(0, 1.02))
    add_legend(axes, 1, "upper left")


def draw_variance(axes: Any, noise: Noise) -> None:
    table = noise.checks.variance.astype(float)
    errors = error_bars(table["variance"], table["low"], table["high"])
    axes.errorbar(table["weight"], table["variance"], errors, fmt="o", color=BLUE, ms=3, lw=0.8)
    ends = np.array([0, 1.1 * table["weight"].to_numpy().max(initial=1)])
    axes.plot(ends, noise.alpha * ends, "--", color=GREY, lw=0.9, label=f"α = {noise.alpha:.2g}")
    axes.set(xlabel="Mean weight", ylabel="Variance of Δw", xlim=ends, ylim=(0, None))
    add_legend(axes, 1, "upper left")


def draw_related(axes: Any, related: Related, size: str) -> None:
    fit, ends = related.fits.loc[size], np.array([0, 1.05 * related.boutons["weight"].max()])
    axes.plot(related.boutons["weight"], related.boutons[size], "o", color=BLUE, ms=3)
    line = fit["slope"] * ends + fit["intercept"]
    axes.plot(ends, line, color=ORANGE, lw=0.9, label=f"r = {fit['r']:.2f}")
    axes.set(xlabel="Weight", xlim=ends, ylim=(0, None))
    axes.set_ylabel(size, parse_math=False)
    add_legend(axes, 1, "upper left")
