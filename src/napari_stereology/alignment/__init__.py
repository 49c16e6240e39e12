"""Serial sections brought into register, without a change in the tissue's size."""

from ._arranging import (
    drop_section,
    flip_section,
    insert_lost,
    mark_lost,
    move_section,
    without_fold,
)
from ._automatic import align
from ._manual import PairFit, fit_pairs, nudge
from ._prepare import Prepared, prepare
from ._series import Alignment

__all__ = [
    "Alignment",
    "PairFit",
    "Prepared",
    "align",
    "drop_section",
    "fit_pairs",
    "flip_section",
    "insert_lost",
    "mark_lost",
    "move_section",
    "nudge",
    "prepare",
    "without_fold",
]
