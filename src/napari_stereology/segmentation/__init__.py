"""Objects from clicks."""

from ._grow import Region, grow

__all__ = ["Region", "grow"]
