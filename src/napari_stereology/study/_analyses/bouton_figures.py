"""The figures of boutons, for a dock's export and for the report."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from ..._common.figures import figure_file
from ...boutons import Noise, Related, _check_plots, _plots
from .boutons import Surveyed

#: What draws a figure, and its size in inches.
Drawing = tuple[Callable[[Any], object], tuple[float, float]]
#: What repeated stacks show, by its name.
NOISE_PLOTS = {
    "Agreement of repeats": _check_plots.draw_agreement,
    "Bias between repeats": _check_plots.draw_bias,
    "Normality of differences": _check_plots.draw_normality,
    "Variance against weight": _check_plots.draw_variance,
}


def single(draw: Callable[..., object], *shown: Any, size_in: Any = (3.5, 2.6)) -> Drawing:
    """A figure of one plot. ``draw`` takes its axes, and then ``shown``."""
    return lambda figure: draw(figure.subplots(), *shown), size_in


def profile_drawing(result: Surveyed, name: str, time: int) -> Drawing:
    def draw(axes: Any) -> None:
        _plots.draw_profile(axes, result.survey.axons[name], time, result.survey.threshold)
        axes.set_title(name)

    return single(draw, size_in=(7, 2.2))


def matches_drawing(result: Surveyed, name: str) -> Drawing:
    shown = result.survey.axons[name], result.survey.threshold
    return single(_plots.draw_side_by_side, *shown, size_in=(7, 0.7 + 0.5 * result.survey.times))


def noise_drawings(noise: Noise) -> dict[str, Drawing]:
    return {name: single(draw, noise, size_in=(4, 2.6)) for name, draw in NOISE_PLOTS.items()}


def by_day_drawing(table: pd.DataFrame) -> Drawing:
    def draw(figure: Any) -> None:
        for axes, event in zip(figure.subplots(1, 4), _plots.EVENTS, strict=True):
            _plots.draw_by_day(axes, table, [event])

    return draw, (7.5, 2.2)


def related_drawings(related: Related) -> dict[str, Drawing]:
    draw = partial(single, _check_plots.draw_related, related)
    return {f"Weight against {size}": draw(size) for size in related.fits.index}


def thresholds_drawing(result: Surveyed) -> Drawing:
    rows = min(result.survey.times, 2)

    def draw(figure: Any) -> None:
        axes = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
        _plots.draw_thresholds(axes, result.by_threshold, result.survey.threshold)

    return draw, (3.8, 0.8 + 1.5 * rows)


def as_files(drawings: dict[str, Drawing]) -> dict[str, bytes]:
    return {name: figure_file(draw, size_in=size) for name, (draw, size) in drawings.items()}
