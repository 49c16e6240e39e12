"""Layers are named after their files, and files after animals and groups."""

from napari.layers import Layer

from ...study import Sample
from ...study._work.notes import OTHER_ALIGNMENT
from . import layers
from .session import Session
from .snapshot import kind_of

_NEW = "New"


def hide_names(session: Session, sample: Sample) -> None:
    own = session.layers(Layer)
    stems = (file.path.name.split(".")[0] for n in own if (file := layers.source_file(n)))
    words = (sample.name, sample.animal, sample.group, *stems)
    telling = [word.strip().casefold() for word in words if len(word.strip()) > 1]
    later = session.later_layers
    for layer in own:
        code, other = (_NEW, sample.code) if layer in later else (sample.code, _NEW)
        # A layer takes the code of the sample that it joins, and loses it if that is undone.
        is_stale = layer.name != layers.true_name(layer) and layer.name.startswith(f"{other} ")
        is_telling = any(word in layer.name.casefold() for word in telling)
        if is_stale or is_telling or _has_outlived_its_file(layer):
            name = f"{code} {kind_of(layer)}{layers.name_ending(layer)}"
            layers.disguise(layer, name, again=is_stale)


def _has_outlived_its_file(layer: Layer) -> bool:
    """What has moved with the sections keeps the name of a file that it no longer comes from."""
    own = layers.notes(layer)
    return own.carried or own.drawn_on == OTHER_ALIGNMENT


def show_names(session: Session) -> None:
    for layer in session.layers(Layer):
        layers.disguise(layer, None)
