"""Objects coloured by class, and by whether the brick counts them."""

import re
from typing import Any

import numpy as np
import pandas as pd
from napari.utils.color import ColorValue
from napari.utils.colormaps import CyclicLabelColormap, DirectLabelColormap

from ...objects._classes import ASYMMETRIC, SYMMETRIC, UNCLASSIFIED
from .objects import Objects

INCLUDED, EXCLUDED = "#2ecc40", "#ff3b30"
_FIXED = {UNCLASSIFIED: "#ffd60a", ASYMMETRIC: "#00d5ff", SYMMETRIC: "#ff5cf4"}
_OTHERS = ("#ff9f0a", "#7dff6b", "#8f8cff", "#00ffc3", "#ffb3a7", "#3d7bff", "#c9a26b")
_PROPOSAL = (0.35, 1.0, 0.35, 0.55)
_UNDER_REVIEW = (1.0, 1.0, 1.0, 1.0)
_NOT_COUNTED = (0.75, 0.1, 0.08, 0.7)
#: A table of colours has room for this many labels yet to come. napari allows it 2**16 rows.
_SPARE, _HIGHEST_IN_TABLE = 1024, 60_000


def class_colour(name: str, classes: list[str]) -> str:
    own = [other for other in classes if other not in _FIXED]
    return _FIXED.get(name) or _OTHERS[own.index(name) % len(_OTHERS) if name in own else 0]


def recolour(
    objects: Objects, classes: list[str], weights: pd.Series | None, *, is_hidden: bool
) -> None:
    """Objects take their own or their class's colour, unless they are not counted or reviewed."""
    palette = {name: ColorValue(class_colour(name, classes)) for name in objects.classes.unique()}
    table = objects.table.reindex(columns=["colour", "hidden"])
    special: dict[int, Any] = {
        label: _own_colour(colour) for label, colour in table["colour"].dropna().items()
    }
    if weights is not None:
        special |= dict.fromkeys(weights.index[weights == 0].tolist(), _NOT_COUNTED)
    special |= {
        n: _UNDER_REVIEW if n in objects.selected else _PROPOSAL for n in objects.unreviewed
    }
    hidden = {*(objects.classes.index if is_hidden else table.index[table["hidden"].isin([True])])}
    selected, colours = set(objects.selected), {}
    for label, name in objects.classes.items():
        colour = palette[name] if special.get(label) is None else special[label]
        lit = np.add(colour, 1) / 2 if label in selected else colour
        colours[label] = np.zeros(4) if label in hidden else lit
    _show(objects, colours)


def _show(objects: Objects, colours: dict[int, Any]) -> None:
    shown = objects.layer.colormap
    # A dictionary of colours is slower than a table, and napari compiles for it at every start.
    if max(colours, default=0) < _HIGHEST_IN_TABLE:
        new = colour_table(colours)
        if isinstance(shown, CyclicLabelColormap) and np.array_equal(shown.colors, new.colors):
            return
    else:
        listed: dict[Any, Any] = {None: ColorValue(_FIXED[UNCLASSIFIED]), 0: np.zeros(4)}
        listed.update(colours)
        known = getattr(shown, "color_dict", {})
        if listed.keys() <= known.keys() and np.allclose(
            [known[label] for label in listed], list(listed.values())
        ):
            return
        new = DirectLabelColormap(color_dict=listed)
    new.use_selection, new.selection = shown.use_selection, shown.selection
    with objects.tracker.own_refresh():
        objects.layer.colormap = new
        if type(new) is not type(shown) or (len(new.colors) < 255) != (len(shown.colors) < 255):
            # napari 0.9 then takes another texture, and draws that beneath all other layers.
            objects.layer.events.visible()


def colour_table(colours: dict[int, Any]) -> CyclicLabelColormap:
    """Longer than the highest label, so that it never cycles."""
    length = (max(colours, default=0) // _SPARE + 2) * _SPARE
    table = np.tile(ColorValue(_FIXED[UNCLASSIFIED]), (length, 1))
    table[0], table[list(colours)] = 0, np.reshape(list(colours.values()), (-1, 4))
    return CyclicLabelColormap(colors=table, controls=np.linspace(0, 1, length + 1))


def _own_colour(colour: object) -> np.ndarray | None:
    """Labels from elsewhere may use a column of this name for something else."""
    return ColorValue(colour) if re.fullmatch("#[0-9a-fA-F]{6}", str(colour)) else None
