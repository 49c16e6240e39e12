"""Synthetic tissue with known answers."""

from ._neuropil import Neuropil, neuropil
from ._unaligned import Unaligned, unaligned

__all__ = ["Neuropil", "Unaligned", "neuropil", "unaligned"]
