"""Serial sections brought into register, without a change in the tissue's size."""

from ._automatic import align
from ._manual import PairFit, fit_pairs, nudge
from ._prepare import Prepared, prepare
from ._series import Alignment

__all__ = ["Alignment", "PairFit", "Prepared", "align", "fit_pairs", "nudge", "prepare"]
