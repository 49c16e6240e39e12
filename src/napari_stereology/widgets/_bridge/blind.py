"""Layers are named after their files, and files after animals and groups."""

from napari.layers import Layer

from ...study import Sample
from ...study._work.notes import OTHER_ALIGNMENT
from . import layers
from .session import Session
from .snapshot import kind_of


def hide_names(session: Session, sample: Sample) -> None:
    own = session.layers(Layer)
    stems = (file.path.name.split(".")[0] for n in own if (file := layers.source_file(n)))
    words = (sample.name, sample.animal, sample.group, *stems)
    telling = [word.strip().casefold() for word in words if len(word.strip()) > 1]
    for layer in own:
        if _has_outlived_its_file(layer) or any(word in layer.name.casefold() for word in telling):
            code = "New" if layer in session.later_layers else sample.code
            layers.disguise(layer, f"{code} {kind_of(layer)}{layers.name_ending(layer)}")


def _has_outlived_its_file(layer: Layer) -> bool:
    """What has moved with the sections keeps the name of a file that it no longer comes from."""
    own = layers.notes(layer)
    return own.carried or own.drawn_on == OTHER_ALIGNMENT


def show_names(session: Session) -> None:
    for layer in session.layers(Layer):
        layers.disguise(layer, None)
