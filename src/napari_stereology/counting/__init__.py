"""Unbiased counts per volume: rules, sampling designs, and their precision."""

from ._audit import Audit, AuditedCount, start_audit
from ._brick import Brick
from ._cavalieri import PointGrid, cavalieri, point_grid, volume_fraction
from ._compare import Comparison, compare
from ._count import count
from ._marks import count_marks
from ._placing import default_brick, tissue_box
from ._ratios import Quantity, mean_volume, per_surface, ratio, surface_density
from ._result import Count
from ._sampling import Design, Total, fractionator, more_bricks, systematic_bricks
from ._space import Space, empty_borders, reference_space

__all__ = [
    "Audit",
    "AuditedCount",
    "Brick",
    "Comparison",
    "Count",
    "Design",
    "PointGrid",
    "Quantity",
    "Space",
    "Total",
    "cavalieri",
    "compare",
    "count",
    "count_marks",
    "default_brick",
    "empty_borders",
    "fractionator",
    "mean_volume",
    "more_bricks",
    "per_surface",
    "point_grid",
    "ratio",
    "reference_space",
    "start_audit",
    "surface_density",
    "systematic_bricks",
    "tissue_box",
    "volume_fraction",
]
