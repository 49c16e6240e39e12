"""The question on a stack that is opened beside earlier work."""

from qtpy.QtWidgets import QWidget

from ...study import Study
from .._bridge.session import Session
from .._bridge.snapshot import kind_of
from .._parts.dialogs import ask
from .naming import name_after, named

NEW, SAME = "New sample", "Same sample"
ANSWERS = (NEW, SAME, "Replacement")
#: By the kind of a new layer: what it may be, and what it would replace.
_WORDS = {"image": ("image", "image"), "labels": ("mask", "objects"), "points": ("table", "work")}


def in_words(session: Session, study: Study) -> str:
    """Empty if there is nothing to ask."""
    if (new := session.newcomer) is None:
        return ""
    sample = study.samples[study.current]
    own = sample.code if study.blind else named(session, sample).name
    name = new.layer.name if study.blind else name_after(new.layer, [own])
    kind, part = _WORDS[kind_of(new.layer)]
    return (
        f"Is {name!r} a new sample, another {kind} of the same sample as {own!r}, or a "
        f"replacement for its {part}?"
    )


def asked(window: QWidget, question: str) -> str:
    """One of the answers. Cancel raises."""
    return ANSWERS[ask(window, question, *ANSWERS)]
