"""All estimators side by side, and section by section."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._blocks.arrays import Array, Progress
from .._common.intervals import count_interval
from ..objects import scan
from ._brick import Brick
from ._count import count
from ._result import SampledBricks
from ._rules import METHODS, weights_in
from ._space import WHOLE, Space


@dataclass(frozen=True, eq=False)
class Comparison:
    """
    Attributes
    ----------
    table : DataFrame by method
        ``count``, ``density``, ``low``, ``high`` and ``unit``. The row ``frame`` counts profiles
        per µm² of section. That depends on the objects' size, and is no number per volume.
    by_section : DataFrame by section
        The count of ``frame``, ``disector``, ``fractional`` and ``fractional_sections`` when each
        section is a brick of its own, and its ``volume_um3``.
    """

    table: pd.DataFrame
    by_section: pd.DataFrame
    warnings: tuple[str, ...]


def compare(
    labels: Array,
    bricks: Brick | Sequence[Brick],
    *,
    spacing: Sequence[float],
    space: Space = WHOLE,
    progress: Progress | None = None,
) -> Comparison:
    """Count by every method. The arguments are those of :func:`count`."""
    runs = scan(labels, progress=progress)
    results = {m: count(runs, bricks, spacing=spacing, method=m, space=space) for m in METHODS}
    sample = SampledBricks.of(bricks, spacing, runs.shape, space)
    slabs = [(n, z) for n, box in enumerate(sample.boxes) for z in range(box[0].start, box[0].stop)]
    profiles, per_brick, rows = np.zeros(len(runs.values)), np.zeros(len(sample.boxes)), []
    for done, (n, z) in enumerate(slabs, start=1):
        box, exclude = (slice(z, z + 1), *sample.boxes[n][1:]), sample.bricks[n].exclude
        weights = [weights_in(runs, box, exclude, method, space) for method in METHODS[1:]]
        # An object has a share of its sections here just when the frame counts its profile.
        in_frame = weights[-1] > 0
        profiles += in_frame
        per_brick[n] += in_frame.sum()
        volume_um3 = space.voxels_in(box) * np.prod(sample.spacing)
        rows.append((z, in_frame.sum(), *np.sum(weights, axis=1), volume_um3))
        if progress is not None:
            progress(done, len(slabs))
    area_um2 = sample.volumes_um3.sum() / sample.spacing[0]
    # One object's profiles come and go together, so objects are what is random.
    frame = np.array(
        [profiles.sum(), *count_interval(profiles, per_brick, sample.volumes_um3, whole=False)]
    )
    table: dict[str, tuple] = {
        m: (r.count, r.density_per_um3, *r.interval, "per µm³") for m, r in results.items()
    }
    table["frame"] = (profiles.sum(), *(frame / area_um2), "per µm²")
    sections = pd.DataFrame(rows, columns=["section", "frame", *METHODS[1:], "volume_um3"])
    columns = ["count", "density", "low", "high", "unit"]
    return Comparison(
        pd.DataFrame(table.values(), pd.Index(table, name="method"), columns),
        sections.groupby("section").sum(),
        tuple(dict.fromkeys(warning for result in results.values() for warning in result.warnings)),
    )
