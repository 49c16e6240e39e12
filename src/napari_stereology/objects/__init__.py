"""Measures and meshes of labelled objects."""

from ._measure import measure
from ._runs import Runs, scan
from ._surfaces import Mesh, measure_surfaces, mesh

__all__ = ["Mesh", "Runs", "measure", "measure_surfaces", "mesh", "scan"]
