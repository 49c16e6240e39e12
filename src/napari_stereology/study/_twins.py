"""Samples whose objects lie in the same places, as two tracings of one stack do."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ._analyses.sizes import CENTROID, OBJECTS
from ._study import Sample

#: Of the usual distance between neighbours. By chance, under 3% of objects have another so near.
_NEAR = 0.2
_FEWEST = 3


def twins(samples: Sequence[Sample]) -> list[tuple[Sample, Sample]]:
    """Pairs in which most objects of the smaller sample lie at one of the other's."""
    centroids_um = list(map(_centroids_um, samples))
    sizes = [len(own) for own in centroids_um]
    if sum(size >= _FEWEST for size in sizes) < 2:
        return []
    # One tree for all, as a study may have hundreds of samples.
    tree, owners = KDTree(np.vstack(centroids_um)), np.repeat(range(len(samples)), sizes)
    pairs = set()
    for n, own in enumerate(centroids_um):
        for other, near in Counter(owners[_near(own, tree)].tolist()).items():
            if other != n and sizes[other] <= sizes[n] and near >= max(_FEWEST, sizes[other] / 2):
                pairs.add((min(n, other), max(n, other)))
    return [(samples[a], samples[b]) for a, b in sorted(pairs)]


def _centroids_um(sample: Sample) -> np.ndarray:
    sizes = sample.findings.get("sizes")
    rows = sizes.tables.get(OBJECTS, pd.DataFrame()) if sizes else pd.DataFrame()
    return rows.reindex(columns=CENTROID).dropna().to_numpy(float)


def _near(centroids_um: np.ndarray, tree: KDTree) -> list[int]:
    if len(centroids_um) < _FEWEST:
        return []
    usual_um = np.median(KDTree(centroids_um).query(centroids_um, k=2)[0][:, 1])
    return list(set().union(*tree.query_ball_point(centroids_um, _NEAR * usual_um)))
