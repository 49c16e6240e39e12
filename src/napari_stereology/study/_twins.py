"""Samples whose objects lie in the same places, as two tracings of one stack do."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ._analyses.sizes import CENTROID, OBJECTS
from ._study import Sample

#: Of the usual distance between neighbours. By chance, under 3% of objects have another so near.
_NEAR = 0.2
_FEWEST = 3


def twins(samples: Sequence[Sample], animals: Sequence[str]) -> list[str]:
    """The names of those that would pool with such a sample of their own animal."""
    centroids = list(map(_centroids_um, samples))
    pairs = combinations((n for n, own in enumerate(centroids) if len(own) >= _FEWEST), 2)
    alike = (
        (a, b)
        for a, b in pairs
        if animals[a] and animals[a] == animals[b] and _coincide(centroids[a], centroids[b])
    )
    return [samples[n].name for n in sorted({n for pair in alike for n in pair})]


def _centroids_um(sample: Sample) -> np.ndarray:
    sizes = sample.reported.get("sizes")
    rows = sizes.tables.get(OBJECTS, pd.DataFrame()) if sizes else pd.DataFrame()
    return rows.reindex(columns=CENTROID).dropna().to_numpy(float)


def _coincide(*centroids_um: np.ndarray) -> bool:
    fewer, more = sorted(centroids_um, key=len)
    tree = KDTree(more)
    usual_um = np.median(tree.query(more, k=2)[0][:, 1])
    is_near = tree.query(fewer)[0] < _NEAR * usual_um
    return bool(is_near.sum() >= _FEWEST and is_near.mean() > 0.5)
