"""Synthetic tissue with known answers."""

from ._neuropil import Neuropil, neuropil

__all__ = ["Neuropil", "neuropil"]
