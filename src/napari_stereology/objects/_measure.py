"""Size, position and shape of every object."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._blocks.arrays import Array, Progress, in_threads
from .._blocks.kernels import kernel, or_interpreted
from ..calibration._spacing import check_spacing
from ._diameters import diameters
from ._projection import size_warnings
from ._runs import Runs, scan

_BATCH = 64


def measure(
    labels: Array, *, spacing: Sequence[float], progress: Progress | None = None
) -> pd.DataFrame:
    """Measure all objects over their voxel centres, as ITK does.

    Parameters
    ----------
    labels : array of int, shape (Z, Y, X), or Runs
        Zero is background. An object is one value, even in several pieces.
    spacing : (z, y, x)
        In µm.

    Returns
    -------
    DataFrame by label
        The columns are described in docs/segmentation.md. Its ``attrs["warnings"]`` say
        where the sections are too thick for these sizes.
    """
    voxel_um = np.array(check_spacing(spacing))
    runs = scan(labels, progress=progress)
    centroids, covariances, sections = _moments(runs.rows, runs.offsets)
    volume_um3 = runs.voxels * voxel_um.prod()
    feret_um, enclosing_um = _diameters(runs, voxel_um).T
    low, high = runs.boxes[:, 0], runs.boxes[:, 1]
    columns = {
        "voxels": runs.voxels,
        "volume_um3": volume_um3,
        **_per_axis("{}_um", centroids * voxel_um),
        "feret_um": feret_um,
        "enclosing_diameter_um": enclosing_um,
        "sections": sections,
        "first_section": low[:, 0],
        "last_section": high[:, 0] - 1,
        **_per_axis("{}_min_um", (low - 0.5) * voxel_um),
        **_per_axis("{}_max_um", (high - 0.5) * voxel_um),
        **_ellipsoids(covariances * np.outer(voxel_um, voxel_um), volume_um3),
    }
    table = pd.DataFrame(columns, index=runs.labels)
    table.attrs["warnings"] = size_warnings(table, voxel_um.tolist())
    return table


def _per_axis(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return {name.format(axis): values[:, i] for i, axis in enumerate("zyx")}


def _diameters(runs: Runs, voxel_um: np.ndarray) -> np.ndarray:
    batches = [runs.offsets[i : i + _BATCH + 1] for i in range(0, len(runs.offsets), _BATCH)]
    return np.concatenate(list(in_threads(lambda b: diameters(runs.rows, b, voxel_um), batches)))


def _ellipsoids(covariances_um2: np.ndarray, volume_um3: np.ndarray) -> dict[str, np.ndarray]:
    moments, axes = np.linalg.eigh(covariances_um2)
    moments[moments < 1e-12 * moments[:, 2:]] = 0
    # The ellipsoid has the object's volume and the proportions of its moments. A flat object's
    # proportions are undefined, and ITK gives it zeros.
    mean = np.cbrt(moments.prod(axis=1, keepdims=True))
    proportions = np.sqrt(np.divide(moments, mean, out=np.zeros_like(moments), where=mean > 0))
    ellipsoid_um = np.cbrt(6 * volume_um3 / np.pi)[:, None] * proportions
    # An axis has no sign of its own: make its largest component positive.
    axes *= np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], axis=1))
    columns = {f"moment_{i + 1}_um2": moments[:, i] for i in range(3)}
    columns |= {f"ellipsoid_{i + 1}_um": ellipsoid_um[:, i] for i in range(3)}
    for i in range(3):
        columns |= _per_axis(f"axis_{i + 1}_{{}}", axes[:, :, i])
    return columns


@or_interpreted
@kernel()
def _moments(rows: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Centroids and covariances in voxels, and the number of sections that show each object."""
    count = len(offsets) - 1
    centroids, covariances = np.zeros((count, 3)), np.zeros((count, 3, 3))
    sections = np.ones(count, np.int64)
    for i in range(count):
        own, mean, second = rows[offsets[i] : offsets[i + 1]], centroids[i], covariances[i]
        voxels = 0.0
        for r in range(len(own)):
            length = float(own[r, 3] - own[r, 2])
            # From the object's own first voxel, so that far-off objects lose no digits.
            middle = (
                float(own[r, 0] - own[0, 0]),
                float(own[r, 1] - own[0, 1]),
                own[r, 2] - own[0, 2] + (length - 1) / 2,
            )
            voxels += length
            sections[i] += r > 0 and own[r, 0] != own[r - 1, 0]
            second[2, 2] += length * (length**2 - 1) / 12
            for a in range(3):
                mean[a] += length * middle[a]
                for b in range(3):
                    second[a, b] += length * middle[a] * middle[b]
        for a in range(3):
            for b in range(3):
                second[a, b] = second[a, b] / voxels - mean[a] * mean[b] / voxels**2
        for a in range(3):
            mean[a] = mean[a] / voxels + own[0, a]
    return centroids, covariances, sections
