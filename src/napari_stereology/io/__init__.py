"""Reading and writing files."""

from ._results.alignments import read_alignment, write_alignment
from ._results.counts import write_audit, write_count
from ._results.dendrites import write_per_length
from ._results.detectors import read_detector, write_detector
from ._results.meshes import write_mesh
from ._results.outlines import write_outlines
from ._stacks.labels import read_labels
from ._stacks.read import read_stack
from ._stacks.stack import Stack
from ._stacks.write import write_stack
from ._tables.points import read_points
from ._tables.write import write_tables
from ._tracings.reconstruct import read_reconstruct
from ._tracings.reconstruct_series import Series
from ._tracings.swc import read_swc, swc_paths

__all__ = [
    "Series",
    "Stack",
    "read_alignment",
    "read_detector",
    "read_labels",
    "read_points",
    "read_reconstruct",
    "read_stack",
    "read_swc",
    "swc_paths",
    "write_alignment",
    "write_audit",
    "write_count",
    "write_detector",
    "write_mesh",
    "write_outlines",
    "write_per_length",
    "write_stack",
    "write_tables",
]
