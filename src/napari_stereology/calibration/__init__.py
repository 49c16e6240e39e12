"""Voxel size, units and shrinkage."""

from ._spacing import correct_shrinkage, to_um

__all__ = ["correct_shrinkage", "to_um"]
