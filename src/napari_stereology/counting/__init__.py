"""Unbiased counts per volume."""

from ._brick import Brick
from ._count import Count, count
from ._placing import default_brick, tissue_box

__all__ = ["Brick", "Count", "count", "default_brick", "tissue_box"]
