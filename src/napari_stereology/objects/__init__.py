"""Measures of labelled objects."""

from ._measure import measure
from ._runs import Runs, scan

__all__ = ["Runs", "measure", "scan"]
