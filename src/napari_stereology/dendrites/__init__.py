"""Spines and synapses per length of dendrite."""

from ._count import LengthCount, per_length, pool
from ._harris import HarrisDendrite, HarrisNames, from_harris_names
from ._labels import Dendrite, from_labels
from ._path import smooth_path
from ._spine_sizes import measure_spines
from ._synapses import assign_synapses

__all__ = [
    "Dendrite",
    "HarrisDendrite",
    "HarrisNames",
    "LengthCount",
    "assign_synapses",
    "from_harris_names",
    "from_labels",
    "measure_spines",
    "per_length",
    "pool",
    "smooth_path",
]
