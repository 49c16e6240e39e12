"""A cropped, resized or blurred copy of a stack, as a layer of the sample."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image

from ...alignment import prepare
from ...study._work.notes import Preparation
from . import layers
from .aligning import SectionSeries
from .layers import notes
from .session import Session


def add_copy(session: Session, source: Image, recipe: Preparation) -> Image:
    """It can be undone."""
    everything, chosen = session.viewer.layers, session.chosen
    earlier = list(everything)
    copy = _copy(session, source, recipe)
    source.visible = False
    places = {n: everything.index(n) for n in session.layers(Image) if n not in earlier}
    shown = session.chosen

    def undo() -> None:
        session.show_chosen(chosen.among(everything))
        for layer in places:
            session.take_out(layer)

    def redo() -> None:
        for layer, index in places.items():
            everything.insert(index, layer)
        source.visible = False
        session.show_chosen(shown.among(everything))

    session.history.record("a copy", undo, redo)
    return copy


def _copy(session: Session, source: Image, recipe: Preparation) -> Image:
    """One that is only blurred is a further channel, and so shares the work."""
    prepared = prepare(layers.stack_data(source), **recipe.arguments)
    if prepared.data.shape != layers.stack_data(source).shape or any(prepared.offset_um):
        own = notes(session.first_channel(source))
        copy = _add(session, source, recipe, space=own.space, counting=own.counting)
    elif (series := SectionSeries(session)).aligned is not session.first_channel(source):
        copy = _add(session, source, recipe, channel_of=notes(source).stack_id)
    else:
        # Blurred before it is aligned, it follows when the alignment changes.
        raw, chosen = session.showing(notes(source).aligned_from), session.chosen
        whole = replace(recipe, stack=notes(raw).id, stop=series.data.shape, shows=notes(raw).shows)
        copy = series.add_channel(_add(session, raw, whole, channel_of=notes(raw).stack_id))
        session.choose(chosen._replace(image=copy))
    return copy


def _add(session: Session, source: Image, recipe: Preparation, **values: Any) -> Image:
    prepared = prepare(layers.stack_data(source), **recipe.arguments)
    options = layers.placed_like(source, prepared=recipe, warnings=notes(source).warnings, **values)
    options |= {
        "translate": np.add(source.translate, prepared.offset_um),
        "scale": prepared.spacing,
    }
    options |= {name: getattr(source, name) for name in ("contrast_limits", "colormap", "blending")}
    copy = Image(prepared.data, name=f"{source.name} prepared", **options)
    session.viewer.layers.insert(session.viewer.layers.index(source) + 1, copy)
    return copy
