"""Reading and writing files."""

from ._alignments import read_alignment, write_alignment
from ._counts import write_audit, write_count
from ._meshes import write_mesh
from ._points import read_points
from ._read import read_stack
from ._stack import Stack
from ._swc import read_swc, swc_paths
from ._tables import write_tables
from ._write import write_stack

__all__ = [
    "Stack",
    "read_alignment",
    "read_points",
    "read_stack",
    "read_swc",
    "swc_paths",
    "write_alignment",
    "write_audit",
    "write_count",
    "write_mesh",
    "write_stack",
    "write_tables",
]
