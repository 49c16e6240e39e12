"""Synthetic tissue with known answers."""

from ._dendrite import SpinyDendrite, spiny_dendrite
from ._neuropil import Neuropil, neuropil
from ._time_lapse import TimeLapse, time_lapse
from ._unaligned import Unaligned, unaligned

__all__ = [
    "Neuropil",
    "SpinyDendrite",
    "TimeLapse",
    "Unaligned",
    "neuropil",
    "spiny_dendrite",
    "time_lapse",
    "unaligned",
]
