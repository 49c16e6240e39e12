"""Objects and cells from clicks, and more objects from examples."""

from ._between import fill_between
from ._cells import Cell, grow_cell
from ._detector import Detector
from ._grow import Region, grow
from ._learn import find_similar, propose, train
from ._membranes import Membranes, learn_membranes
from ._proposals import Proposals
from ._wand import Wand, wand, wand_from_examples

__all__ = [
    "Cell",
    "Detector",
    "Membranes",
    "Proposals",
    "Region",
    "Wand",
    "fill_between",
    "find_similar",
    "grow",
    "grow_cell",
    "learn_membranes",
    "propose",
    "train",
    "wand",
    "wand_from_examples",
]
