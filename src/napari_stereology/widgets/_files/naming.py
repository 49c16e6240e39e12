"""A sample has the name of what is analysed in it, until it is given one."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate

from napari.layers import Layer

from ...study import Sample
from .._bridge.layers import notes, true_name
from .._bridge.newcomers import leading_layer
from .._bridge.session import Session

_KIND_OF_FILE = re.compile(
    r"(raw|image|img|stack|section|slice|volume|data|aligned|tiff?|png"
    r"|label|seg|segmentation|mask|object|synapse)s?",
    re.IGNORECASE,
)
#: What is added to the name of a channel, and of a layer that is there already.
_ADDED = r" channel \d+| \[\d+\]"
_OPENED = re.compile(rf"({_ADDED})+$")
_MADE = re.compile(rf"({_ADDED}| aligned| \(not aligned\)| prepared)+$")


def named(session: Session, sample: Sample) -> Sample:
    own = session.own_layers
    if not own or has_given_name(session, sample, own + session.later_layers):
        return sample
    names = _own_names(session, sample, leading_layer(own, session.own_choice))
    return sample if sample.name in names else replace(sample, name=names[-1])


def has_given_name(session: Session, sample: Sample, layers: Iterable[Layer]) -> bool:
    """From a table or a folder's listing, or typed."""
    is_taken = any(sample.name in _own_names(session, sample, layer) for layer in layers)
    return bool(sample.name) and (sample.source is not None or not is_taken)


def name_after(layer: Layer, taken: Iterable[str] = ()) -> str:
    """A name such as 'raw', or one that is taken, goes by its folders: m1, and then KO m1."""
    file = notes(layer).series or notes(layer).file
    if file is None:
        return _MADE.sub("", true_name(layer)) if notes(layer).made_from else true_name(layer)
    is_series = file is notes(layer).series or file.part == "series"
    name = file.path.stem if is_series else _OPENED.sub("", true_name(layer))
    words = dict.fromkeys((name, *(folder.name for folder in file.path.parents)))
    telling = [word for word in words if word and not _KIND_OF_FILE.fullmatch(word)] or [name]
    offered, used = accumulate(telling, lambda short, folder: f"{folder} {short}"), set(taken)
    return next((own for own in offered if own not in used), telling[0])


def _own_names(session: Session, sample: Sample, layer: Layer) -> tuple[str, str]:
    others = (n.name for n in session.open_study.study.samples if n.code != sample.code)
    return name_after(layer), name_after(layer, others)
