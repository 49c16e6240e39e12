"""Synthetic tissue with known answers."""

from ._neuropil import Neuropil, neuropil
from ._time_lapse import TimeLapse, time_lapse
from ._unaligned import Unaligned, unaligned

__all__ = ["Neuropil", "TimeLapse", "Unaligned", "neuropil", "time_lapse", "unaligned"]
