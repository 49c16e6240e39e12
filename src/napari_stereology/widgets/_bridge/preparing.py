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
    earlier = session.layers(Image)
    copy = _copy(session, source, recipe)
    source.visible = False
    added = _Added(session, source, [n for n in session.layers(Image) if n not in earlier])
    session.history.record("a copy", added.take_out, added.put_back)
    return copy


class _Added:
    """Only the stack is chosen here. Objects follow it, and may have been begun since."""

    def __init__(self, session: Session, source: Image, added: list[Image]) -> None:
        self._session, self._source, self._added = session, source, added
        self._places: dict[Image, int] = {}
        self._chosen: Image | None = None

    def take_out(self) -> None:
        session, gone = self._session, list(self._added)
        images = session.layers(Image)
        for layer in gone:  # An alignment that has been undone leaves its layer.
            gone += [n for n in images if notes(n).made_from == notes(layer).id and n not in gone]
        self._places = {n: session.viewer.layers.index(n) for n in images if n in gone}
        self._chosen = session.image if session.image in gone else None
        if self._chosen is not None:
            kept = [n for n in session.channels(self._chosen) if n not in gone]
            session.show_image(kept[0] if kept and self._source not in kept else self._source)
        for layer in gone[::-1]:
            session.take_out(layer)

    def put_back(self) -> None:
        session, shown = self._session, self._session.chosen
        for layer, index in self._places.items():
            session.viewer.layers.insert(index, layer)
        session.choose(shown)
        if self._chosen is not None:
            self._chosen.visible = False
            session.show_image(self._chosen)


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
