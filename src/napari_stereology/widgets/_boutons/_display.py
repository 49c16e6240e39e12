"""Boutons and traces on the image."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Points

from ...boutons._plots import BLUE, ORANGE, VIOLET
from ...boutons._volume import resampled
from ...io._tracings.swc import ZYX_UM
from ...study._analyses.boutons import Surveyed
from ...study._work.tracings import Axons, AxonTrace
from .._bridge.overlays import find_overlay, overlay, remove_overlay
from ._series import ShownSeries

TRACES = "Axon traces"
_CHOSEN, _OTHER, _EXCLUDED = "#ffd60a", "#00d5ff", "#ff3b30"
_PROPOSED, _TERMINAUX = VIOLET, "#2ecc40"
_RING_UM, _DOT_UM, _DOT_STRIDE = 2.4, 0.3, 10
_CIRCLE_UM = 0.9 * np.array([(0, np.sin(a), np.cos(a)) for a in np.arange(16) * np.pi / 8])
# One row of points for display: a time, places in µm, and a colour for each.
_Line = tuple[int, np.ndarray, Any]


def _in_layer(series: ShownSeries, time: int, points_um: np.ndarray) -> np.ndarray:
    first = series.layers[0]
    return (series.to_world(time, points_um) - first.translate) / first.scale


def draw_boutons(layer: Points, series: ShownSeries, result: Surveyed) -> None:
    """The points are the rows of the result's table of boutons, in order."""
    table = result.boutons
    data = np.empty((len(table), layer.ndim))
    for time, rows in table.groupby("time"):
        data[rows.index] = _in_layer(series, time, rows[ZYX_UM].to_numpy())
    layer.selected_data, layer.data = set(), data
    layer.features = table.drop(columns=ZYX_UM)
    if len(table):
        is_heavy = (table["weight"] > result.survey.threshold).to_numpy()
        layer.size = np.where(is_heavy, _RING_UM, 0.4 * _RING_UM) / series.spacing[2]
        layer.face_color, layer.border_width = "transparent", 0.1
        layer.border_color = np.where(is_heavy, ORANGE, BLUE).tolist()


def draw_traces(
    viewer: Any, series: ShownSeries, plan: Axons, result: Surveyed | None, chosen: str
) -> None:
    lines = [line for axon in plan.axons for line in _lines(series, axon, result, chosen)]
    if not lines:
        return remove_overlay(viewer, TRACES)
    first, old = series.layers[0], find_overlay(viewer, TRACES)
    if old is not None and old.ndim != first.ndim:
        remove_overlay(viewer, TRACES)
    layer = overlay(viewer, TRACES, first, partial(Points, ndim=first.ndim), first.ndim)
    layer.selected_data = set()
    layer.data = np.concatenate([_in_layer(series, time, dots) for time, dots, _ in lines])
    times = np.concatenate([np.full(len(dots), time) for time, dots, _ in lines])
    layer.features = pd.DataFrame({"time": times})
    sizes_um = np.full(len(times), _DOT_UM)
    # The last dot shows where a click has landed.
    sizes_um[np.cumsum([len(dots) for _, dots, _ in lines]) - 1] *= 1 if result else 3
    layer.size, layer.border_width, layer.editable = sizes_um / series.spacing[2], 0, False
    layer.face_color = [
        c for _, dots, colours in lines for c in np.broadcast_to(colours, len(dots))
    ]


def _lines(
    series: ShownSeries, axon: AxonTrace, result: Surveyed | None, chosen: str
) -> list[_Line]:
    colour = _CHOSEN if axon.name == chosen else _OTHER
    if result is None or axon.name not in result.survey.axons:
        has_failed = result is not None
        rough = resampled(axon.trace * series.spacing, 0.65)
        return [(0, rough, _EXCLUDED if has_failed else colour)]
    followed, lines = result.survey.axons[axon.name], list[_Line]()
    for time, (own, warp) in enumerate(zip(followed.axons, followed.warps, strict=True)):
        colours, along = np.full(len(own.included), colour), warp.to_first(own.profile.position_um)
        for start_um, stop_um, _ in followed.proposed:
            colours[(along >= start_um) & (along <= stop_um)] = _PROPOSED
        colours[~own.included] = _EXCLUDED
        lines.append((time, own.profile.nodes_um[::_DOT_STRIDE], colours[::_DOT_STRIDE]))
    marks = followed.terminaux[["time", *ZYX_UM]].itertuples(index=False)
    return lines + [(time, _CIRCLE_UM + point_um, _TERMINAUX) for time, *point_um in marks]


def show_only(layer: Points | None, series: ShownSeries, time: int) -> None:
    """Stacks in several layers share their axes, so the other times' points must be hidden."""
    if layer is None or "time" not in layer.features or not len(layer.data):
        return
    is_shown = (layer.features["time"] == time).to_numpy() | (len(series.layers) == 1)
    if "origin" in layer.features:
        # Where no peak was found there is nothing to ring, unless it counts as a bouton.
        is_shown &= (layer.features["origin"] != "filled") | (layer.features["probability"] > 0.5)
    if not np.array_equal(layer.shown, is_shown):
        layer.shown = is_shown
