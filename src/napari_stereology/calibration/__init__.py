"""Voxel size, units and shrinkage."""

from ._estimates import Estimate, pixel_size, section_thickness
from ._spacing import correct_shrinkage, to_um

__all__ = ["Estimate", "correct_shrinkage", "pixel_size", "section_thickness", "to_um"]
