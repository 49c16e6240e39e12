"""IMOD models and ImageJ ROIs as layers on the open stack."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._blocks.arrays import Progress
from ...io._tracings.drawing import CLOSED, OPEN, POINTS, Drawing, joined_profiles
from ...io._tracings.drawings import read_drawing
from ...objects import scan
from ...objects._drawing import as_labels
from ...study._work.layers import as_features
from ...study._work.notes import SourceFile, new_id
from .._bridge.layers import annotate, noted, notes, placed_like, same_place, same_shape, set_notes
from .questions import Choosing, answered
from .viewer import open_stacks

_JOINED = "ROIs that overlap from one section to the next have been taken as one object."


def stack_under(drawing: Drawing) -> tuple[tuple[int, ...] | None, dict[str, Any]] | None:
    """The shape and placing of the open stack that it was drawn on, or else its own."""
    stacks = [n for n in open_stacks() if drawing.shape in (None, tuple(n.data.shape[-3:]))]
    if stacks:
        stack = _chosen(stacks, drawing.path.name)
        return None if stack is None else (tuple(stack.data.shape[-3:]), placed_like(stack))
    placing = noted(known_um=drawing.known_um)
    if all(drawing.known_um):
        placing |= {"scale": drawing.known_um, "units": ("um",) * 3}
    return drawing.shape, placing


def _chosen(stacks: list[Any], name: str) -> Any:
    """Pixels mean other tissue on a raw stack than on its aligned or cropped copy."""
    if all(same_shape(n, stacks[0]) and same_place(n, stacks[0]) for n in stacks):
        return stacks[0]
    intro = "Choose the stack that this was drawn on."
    names = {stack.name: n for n, stack in enumerate(stacks)}
    chosen = answered(lambda: Choosing(None, name, intro, names))
    return None if chosen is None else stacks[chosen]


def drawing_work(path: Path) -> Any:
    """For the GUI thread. It gives the rest of the work, for any, or None on Cancel."""
    drawing = read_drawing(path)
    if (under := stack_under(drawing)) is None:
        return None
    shape, placing = under

    def options(name: str, **more: Any) -> dict[str, Any]:
        own = placing | {"name": f"{path.stem} {name}".strip(), "metadata": {}, **more}
        set_notes(own, replace(notes(placing), id=new_id(), file=SourceFile(path)))
        annotate(own, warnings=drawing.warnings)
        return own

    def work(progress: Progress | None) -> list[Any]:
        found = []
        if drawing.of_kind(CLOSED):
            found.append(_labels(drawing, shape, options("", opacity=0.6), progress))
        if lines := drawing.of_kind(OPEN):
            look = options("lines", shape_type="path", features={"name": [n.name for n in lines]})
            found.append(([n.voxels for n in lines], look | {"edge_color": "#ffb000"}, "shapes"))
        if dots := drawing.of_kind(POINTS):
            names = [own.name for own in dots for _ in own.voxels]
            look = options("points", features={"name": names}, face_color="#ffb000")
            found.append((np.vstack([own.voxels for own in dots]), look, "points"))
        return found

    return work


def _labels(
    drawing: Drawing, shape: Any, options: dict[str, Any], progress: Progress | None
) -> Any:
    stack = drawing.labels(shape)
    runs = scan(stack.data, progress=progress)
    if drawing.shape is None:  # A ROI lies on one section, and is only a profile.
        runs = joined_profiles(runs)
        stack = replace(stack, warnings=(*stack.warnings, _JOINED))
    else:
        options["features"] = as_features(stack.objects)
    annotate(options, warnings=stack.warnings)
    return as_labels(runs), options, "labels"
