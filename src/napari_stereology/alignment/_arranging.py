"""Sections as they really come: doubled, out of order, face down or lost.

Each function returns a new Alignment. As ``earlier`` of ``align``, its sections are matched anew.
"""

from collections.abc import Sequence
from dataclasses import replace

from .._common.errors import StereologyError
from . import _transform as tf
from ._geometry import BLANK, FOLDED, LOST, TWICE, check_section
from ._series import Alignment


def drop_section(alignment: Alignment, section: int) -> Alignment:
    """Without a section and its thickness, as for one that was imaged twice."""
    check_section(alignment, section)
    others = [z for z in range(len(alignment)) if z != section]
    if all(alignment.sources[z] < 0 for z in others):
        raise StereologyError("The last section with an image cannot be dropped.")
    reasons = dict(alignment.reasons)
    if reasons.get(section + 1) == TWICE != reasons.get(section):
        del reasons[section + 1]  # It is the twin of the one that goes.
    return _picked(replace(alignment, reasons=reasons), others)


def move_section(alignment: Alignment, section: int, to: int) -> Alignment:
    check_section(alignment, section)
    check_section(alignment, to)
    if to == section:
        raise StereologyError(f"Section {section} is there already. Enter its new number.")
    order = list(range(len(alignment)))
    order.insert(to, order.pop(section))
    return _unmatched(_picked(alignment, order), to)


def flip_section(alignment: Alignment, section: int) -> Alignment:
    """With left and right exchanged, for a section that lay face down."""
    mirrored = tf.mirrored(alignment.transform(section), alignment.source_shape(section))
    flipped = alignment.with_transform(section, mirrored)
    return _unmatched(without_fold(flipped, section), section)


def without_fold(alignment: Alignment, section: int) -> Alignment:
    """The section lies in one piece again, as its larger side did, and all of it counts."""
    folds = {z: fold for z, fold in alignment.folds.items() if z != section}
    reasons = {z: why for z, why in alignment.reasons.items() if (z, why) != (section, FOLDED)}
    return replace(alignment, folds=folds, reasons=reasons)


def _unmatched(alignment: Alignment, section: int) -> Alignment:
    if alignment.model == "none" or alignment.reasons.get(section) in (BLANK, LOST):
        return alignment
    return replace(alignment, reasons={**alignment.reasons, section: "not aligned anew"})


def mark_lost(alignment: Alignment, section: int, lost: bool = True) -> Alignment:
    """A lost section shows blank but keeps its thickness, and objects are followed across it."""
    check_section(alignment, section)
    if not lost and alignment.sources[section] < 0:
        raise StereologyError(f"Section {section} has no image. Drop it if none was lost there.")
    if lost:
        return replace(alignment, reasons={**alignment.reasons, section: LOST})
    if alignment.reasons.get(section) != LOST:
        return replace(alignment)
    reasons = {z: why for z, why in alignment.reasons.items() if z != section}
    return _unmatched(replace(alignment, reasons=reasons), section)


def insert_lost(alignment: Alignment, section: int) -> Alignment:
    """With a lost section, of which there is no image, put in so that it has this number."""
    # It lies as the section that it displaces, or at the end as the last.
    like = section - 1 if section >= len(alignment) else section
    check_section(alignment, like)
    longer = _picked(alignment, [*range(section), like, *range(section, len(alignment))])
    sources = list(longer.sources)
    sources[section] = min(0, *sources) - 1
    longer = replace(longer, sources=tuple(sources), locked=longer.locked - {section})
    return mark_lost(without_fold(longer, section), section)


def _picked(alignment: Alignment, order: Sequence[int]) -> Alignment:
    old, reasons, folds = list(order), alignment.reasons, alignment.folds
    return replace(
        alignment,
        transforms=alignment.transforms[old],
        quality=alignment.quality[old],
        sources=tuple(alignment.sources[z] for z in old),
        reasons={now: reasons[z] for now, z in enumerate(old) if z in reasons},
        folds={now: folds[z] for now, z in enumerate(old) if z in folds},
        locked=frozenset(now for now, z in enumerate(old) if z in alignment.locked),
    )
