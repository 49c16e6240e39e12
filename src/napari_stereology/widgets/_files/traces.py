"""SWC files as Shapes layers of paths."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QWidget

from ..._blocks.arrays import Triple
from ..._common.errors import StereologyError
from ...io import read_swc, swc_paths
from ...io._tracings.swc import ZYX_UM, is_doubtful
from ...study._work.notes import SourceFile
from .._bridge.layers import noted, notes
from .._parts.controls import choice, row
from .questions import Outcome, Question, VoxelSize, answered, extent_text
from .viewer import read_aside

#: For file dialogs.
TRACE_FORMATS = "SWC (*.swc);;All files (*)"


def trace_layer(path: Path, nodes: pd.DataFrame) -> Any:
    paths = swc_paths(nodes)
    if not paths:
        raise StereologyError(f"No two nodes of {path.name} are joined, so there is no path.")
    width_um = float(np.ptp(nodes[ZYX_UM].to_numpy(), axis=0).max()) / 400 or 1.0
    options = {
        "name": path.stem,
        "shape_type": "path",
        "units": ("um",) * 3,
        "edge_width": width_um,
        "edge_color": "#ffb000",
        **noted(file=SourceFile(path), **nodes.attrs),
    }
    return paths, options, "shapes"


def asked_trace_layer(path: Path, parent: QWidget | None, *, in_world: bool = True) -> Any:
    """LayerData, or None if the user cancels. The unit is asked if µm is in doubt."""
    nodes = read_aside(lambda _: None if is_doubtful(path) else read_swc(path))
    if nodes is None:
        nodes = answered(lambda: TraceQuestion(parent, path, in_world))
    return None if nodes is None else trace_layer(path, nodes)


def asked_paths_um(
    path: Path, parent: QWidget, shrinkage: Triple
) -> tuple[list[np.ndarray], tuple[str, ...]] | None:
    """Paths from the first voxel of a stack with this shrinkage, and warnings. None on Cancel."""
    if (found := asked_trace_layer(path, parent, in_world=False)) is None:
        return None
    paths_um, options, _ = found
    # The file's µm are as imaged, unless it was read onto the stack's voxels.
    ratios = np.divide(notes(options).shrinkage, shrinkage)
    return [own * ratios for own in paths_um], notes(options).warnings


class TraceQuestion(Question):
    def __init__(self, parent: QWidget | None, path: Path, in_world: bool) -> None:
        super().__init__(parent, path.name)
        self._path, self._in_world = path, in_world
        units = {"Choose the unit…": None, "µm": "µm", "nm": "nm", "voxels": "voxels"}
        self.unit = choice("The unit of the file's coordinates.", units)
        self.voxel = VoxelSize(self)
        intro = "SWC files are meant to be in µm, but this one seems not to be."
        self.lay_out(intro, row("Unit", self.unit), self.voxel)

    def outcome(self) -> Outcome:
        unit = self.unit.currentData()
        self.voxel.setVisible(unit == "voxels")
        if unit is None:
            raise StereologyError("Choose the unit of the coordinates.")
        told = {"spacing": self.voxel.spacing_um()} if unit == "voxels" else {"unit": unit}
        nodes = read_swc(self._path, **told)
        nodes = self.voxel.onto_stack(nodes, in_world=self._in_world) if unit == "voxels" else nodes
        summary = extent_text(len(nodes), "nodes", nodes[ZYX_UM].to_numpy())
        return nodes, summary, nodes.attrs["warnings"]
