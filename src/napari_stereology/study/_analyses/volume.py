"""Volume and volume fraction by Cavalieri point counting, in the sample's reference space."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._blocks.arrays import Progress, box_start, box_stop, nearest_voxels
from ..._common.errors import StereologyError
from ..._common.finding import Finding, Measure, calibration_text
from ...counting import Space, cavalieri, point_grid, volume_fraction
from ...objects import scan
from ...objects._voxels import VoxelSet
from .._work.layers import Labels, Layer
from .._work.outlines import in_voxels
from .._work.settings import VolumeSettings
from .._work.tracings import CavalieriPoints
from .._work.work import Work
from .space import mask_of, space_of

TITLE = "Volume by point counting"


@dataclass(frozen=True)
class Volume:
    volume_um3: float
    volume_ce: float
    reference_volume_um3: float
    reference_ce: float
    volume_fraction: float
    volume_fraction_ce: float
    points_on_structure: int
    points_on_reference: int
    #: Those that the region, masks or empty borders take out.
    points_left_out: int
    volume_per_point_um3: float
    seed: int
    warnings: tuple[str, ...]

    @property
    def headline(self) -> str:
        return f"{self.volume_um3:.3g} µm³ (CE {self.volume_ce:.1%})"

    @property
    def details(self) -> str:
        left_out = f" {self.points_left_out} lie outside the reference space."
        return (
            f"That is {self.volume_fraction:.2%} (CE {self.volume_fraction_ce:.1%}) of a reference "
            f"of {self.reference_volume_um3:.3g} µm³ (CE {self.reference_ce:.1%}): "
            f"{self.points_on_structure} of {self.points_on_reference} points."
        ) + (left_out if self.points_left_out else "")

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame([asdict(self) | {"warnings": " ".join(self.warnings)}])


def placed(
    work: Work, settings: VolumeSettings, progress: Progress | None = None
) -> tuple[CavalieriPoints, np.ndarray]:
    """A grid, and what each of its points lies on to begin with."""
    stack = work.stack
    spacing = stack.spacing_um
    grid = point_grid(stack.shape, spacing=spacing, step_um=settings.step_um, seed=settings.seed)

    def hits(wanted: str) -> Any:
        if (layer := work.find(Layer, wanted)) is None:
            raise StereologyError("A layer that was chosen has been deleted. Choose another.")
        if isinstance(layer, Labels) and work.runs(layer).labels.isin(layer.unreviewed).any():
            raise StereologyError(
                f"{layer.name!r} holds unreviewed proposals. Review or drop them."
            )
        runs = scan(mask_of(work, layer, stack, "between").value, progress=progress)
        return VoxelSet.of_runs(runs).holds(grid.voxels.reshape(-1, 3))

    kinds = np.full(grid.voxels.size // 3, "reference", object)
    if settings.structure:
        kinds[hits(settings.structure)] = "structure"
    if settings.reference:
        kinds[~hits(settings.reference)] = "outside"
    return CavalieriPoints(stack.id, grid, spacing, bool(settings.structure)), kinds


def volume(work: Work, progress: Progress | None = None) -> Volume:
    if (found := work.test_points) is None:
        raise StereologyError("Press 'Place points' first.")
    (layer, role), grid = found, found[1].grid
    # An alignment moves the points with their tissue, and the grid stays as it was laid.
    voxels = nearest_voxels(in_voxels(layer.data, layer, work.stack))
    kinds = layer.features["on"].to_numpy(object)
    voxels = voxels.clip(0, np.subtract(work.stack.shape, 1))
    if len(kinds) != grid.voxels.size // 3:
        raise StereologyError("Test points have been added or deleted. Place the points again.")
    space = space_of(work, work.stack, progress)
    left_out = _left_out(space, voxels, kinds == "structure") & (kinds != "outside")
    hits, reference = (kinds == "structure") & ~left_out, (kinds != "outside") & ~left_out
    # The voxel size may have been corrected since the points were placed.
    scale = float(np.prod(np.divide(work.stack.spacing_um, role.spacing)))
    part, whole = cavalieri(grid, hits), cavalieri(grid, reference)
    share = volume_fraction(grid, hits, reference)
    return Volume(
        *(part.value * scale, part.ce, whole.value * scale, whole.ce, share.value, share.ce),
        *(int(hits.sum()), int(reference.sum()), int(left_out.sum())),
        grid.volume_per_point_um3 * scale,
        grid.seed,
        (*_on_borders(work, voxels[reference]), *work.stack.notes.warnings),
    )


def _on_borders(work: Work, reference: np.ndarray) -> list[str]:
    tissue = work.bricks and work.bricks.tissue
    if not tissue or work.stack.notes.space.borders:
        return []
    is_within = np.all((reference >= box_start(tissue)) & (reference < box_stop(tissue)))
    warning = (
        "Points on the stack's empty borders count as reference, and lower the fraction. Tick "
        "'Empty borders' under 'Region and masks'."
    )
    return [] if is_within else [warning]


def _left_out(space: Space, voxels: np.ndarray, hits: np.ndarray) -> np.ndarray:
    """A point needs no guard zone. Cell bodies stay in where they are what is being measured."""
    masked = space.mask.holds(voxels)
    if masked[hits].sum() > hits.sum() / 2:
        return space.unseen.holds(voxels)
    return space.foreign.holds(voxels)


def finding(work: Work, progress: Progress | None) -> Finding | None:
    if (points := work.test_points) is None:
        return None
    if not points[1].is_from_layer and "structure" not in set(points[0].features["on"]):
        return None  # What was not looked for is missing, not zero.
    found, stack = volume(work, progress), work.stack
    share = (found.volume_um3, found.reference_volume_um3)
    where = ", within the reference space" if found.points_left_out else ""
    return Finding(
        TITLE,
        f"{found.headline}. {found.details}",
        f"Volumes were estimated by Cavalieri point counting{where}, with seed {found.seed} and "
        f"{found.volume_per_point_um3:.3g} µm³ per point. "
        + calibration_text(stack.spacing_um, stack.notes.shrinkage),
        (
            Measure("Volume", "µm³", found.volume_um3),
            Measure("Volume fraction", "of the reference", found.volume_fraction, None, *share),
        ),
        {"Volume": found.table},
        warnings=found.warnings,
    )
