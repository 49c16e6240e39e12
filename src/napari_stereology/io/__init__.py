"""Reading and writing files."""

from ._alignments import read_alignment, write_alignment
from ._counts import write_audit, write_count
from ._dendrites import write_per_length
from ._meshes import write_mesh
from ._points import read_points
from ._read import read_stack
from ._reconstruct import read_reconstruct
from ._reconstruct_series import Series
from ._stack import Stack
from ._swc import read_swc, swc_paths
from ._tables import write_tables
from ._write import write_stack

__all__ = [
    "Series",
    "Stack",
    "read_alignment",
    "read_points",
    "read_reconstruct",
    "read_stack",
    "read_swc",
    "swc_paths",
    "write_alignment",
    "write_audit",
    "write_count",
    "write_mesh",
    "write_per_length",
    "write_stack",
    "write_tables",
]
