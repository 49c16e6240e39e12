"""Objects from clicks, and more objects from examples."""

from ._grow import Region, grow
from ._learn import find_similar, propose
from ._proposals import Proposals
from ._wand import Wand, wand, wand_from_examples

__all__ = [
    "Proposals",
    "Region",
    "Wand",
    "find_similar",
    "grow",
    "propose",
    "wand",
    "wand_from_examples",
]
