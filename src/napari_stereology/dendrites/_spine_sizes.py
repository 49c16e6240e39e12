"""The length, volume, head and neck of each spine."""

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from ._labels import Dendrite

SPINE_SIZES = ["length_um", "volume_um3", "head_volume_um3", "neck_diameter_um"]
#: A neck has at most this share of the head's cross-section.
_NARROW = 0.6
#: A way from cell to cell is this much longer than the straight one, on average.
_ZIGZAG = 1.07


def measure_spines(dendrite: Dendrite) -> pd.DataFrame:
    """A row for each of its origins, with the columns of ``SPINE_SIZES``.

    The length runs within the spine, from the shaft's surface to the tip. The neck is the narrowest
    cross-section below the head. A spine without one is all head.
    """
    body, owners = dendrite._body, dendrite._owners
    graph = body.graph()
    graph, rows = (graph + graph.T).tocsr(), []
    step_um = max(2 * body.sides.min(), 1.2 * body.sides.max())
    for n, origin in enumerate(dendrite.origins):
        cells = np.flatnonzero(owners == n)
        base = np.flatnonzero(graph[cells] @ (owners == -1).astype(float))
        if not len(base):
            rows.append([np.nan] * len(SPINE_SIZES))
            continue
        along_um = csgraph.dijkstra(graph[cells][:, cells], False, base, min_only=True)
        along_um[~np.isfinite(along_um)] = 0
        # A spine is told from its shaft some way up, and what lies below that is its stump.
        foot = np.average(body.points[cells[base]], 0, body.volumes[cells[base]])
        stump_um, half_cell_um = np.linalg.norm(foot - origin), body.sides.min() / 2
        areas_um2 = _cross_sections(along_um, body.volumes[cells], step_um)
        volume_um3 = body.volumes[cells].sum() + areas_um2[0] * max(stump_um - half_cell_um, 0)
        head_um3, neck_um = _head_and_neck(areas_um2, step_um) or (volume_um3, np.nan)
        length_um = stump_um + along_um.max() / _ZIGZAG + half_cell_um
        rows.append([length_um, volume_um3, head_um3, neck_um])
    return pd.DataFrame(rows, pd.RangeIndex(len(rows), name="origin"), SPINE_SIZES, float)


def _cross_sections(along_um: np.ndarray, volumes_um3: np.ndarray, step_um: float) -> np.ndarray:
    """Each cell is shared between the two nearest steps, or the grid would show in them."""
    places = along_um / _ZIGZAG / step_um
    first, share, count = places.astype(int), places % 1, int(places.max()) + 2
    totals = np.bincount(first, volumes_um3 * (1 - share), count)
    totals += np.bincount(first + 1, volumes_um3 * share, count)
    return totals / step_um / np.append(0.75, np.ones(count - 1))


def _head_and_neck(areas_um2: np.ndarray, step_um: float) -> tuple[float, float] | None:
    lowest = np.minimum.accumulate(areas_um2)
    widest = int(np.argmax(areas_um2 - lowest))
    neck_um2 = lowest[widest]
    if not neck_um2 < _NARROW * areas_um2[widest]:
        return None
    # The head begins where the cross-section has risen a quarter of the way.
    risen_um2 = neck_um2 + (areas_um2[widest] - neck_um2) / 4
    begins = np.flatnonzero(areas_um2[:widest] <= risen_um2)[-1] + 1
    return float(areas_um2[begins:].sum() * step_um), float(2 * np.sqrt(neck_um2 / np.pi)) or np.nan
