"""Segmented objects as points."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..objects._classes import unreviewed
from ._pattern import AXES


def reviewed_centroids(
    measures: pd.DataFrame, features: pd.DataFrame | None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Positions, diameters and features by label, and a warning if proposals were left out."""
    table = measures[[*AXES, "enclosing_diameter_um", "feret_um"]]
    if features is not None:
        table = table.join(features.drop(columns=table.columns, errors="ignore"))
    is_proposal = table.index.isin(unreviewed(features))
    warning = f"Unreviewed proposals were left out: {is_proposal.sum()}. Review them first."
    return table[~is_proposal], (warning,) if is_proposal.any() else ()


def calibration_text(spacing: Sequence[float], shrinkage: Sequence[float]) -> str:
    measured, factors = (
        " × ".join(f"{value:.4g}" for value in values)
        for values in (np.multiply(spacing, shrinkage), shrinkage)
    )
    shrunk = "no correction for shrinkage"
    if np.any(np.not_equal(shrinkage, 1)):
        shrunk = f"lengths divided by the shrinkage factors {factors}"
    if measured == "1 × 1 × 1":
        return f"Their coordinates were in µm, with {shrunk}."
    return f"Their voxels measured {measured} µm (z, y, x), with {shrunk}."
