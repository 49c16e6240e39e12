"""The settings that a study's samples share."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..._blocks.arrays import Box, Triple, as_triple, box_between, box_start, box_stop
from ..._common.errors import StereologyError
from ...alignment._transform import MODELS
from ...calibration._spacing import NO_SHRINKAGE
from ...counting._placing import with_guard
from .settings import Settings, areas_setting, bouton_setting, estimator_setting, setting

NOT_GIVEN = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Protocol(Settings):
    """What :func:`run` does to each sample. Triples are z, y and x. docs/study-dock.md has each."""

    spacing_um: Triple = setting(
        NOT_GIVEN,
        "The voxel size as imaged. A side of 0 is taken from each file.",
        factor=1000,
        decimals=4,
        blank="file's",
    )
    shrinkage: Triple = setting(
        NO_SHRINKAGE, "Length after processing over length before.", low=0.05, high=50
    )
    alignment: str = setting(
        "none",
        "Translation suits FIB-SEM. Cut sections need quadratic.",
        choices={name: name for name in ("none", *MODELS)},
    )
    search: bool = setting(
        True, "Search stacks that came without labels, with the study's detector.", label="Search"
    )
    classes: str = setting("", "Classes of your own to offer in every sample, parted by commas.")
    guard_um: Triple = setting(
        NOT_GIVEN,
        "Kept clear around the brick, in µm. 0 gives 0.5 µm, or 15% of a small stack.",
        blank="usual",
    )
    brick_um: Triple = setting(
        NOT_GIVEN,
        "The brick's sides in µm, in the middle of the stack. 0 takes all that the guard leaves.",
        blank="all",
    )
    method: str = estimator_setting()
    borders: bool = setting(
        False, "Follow each section's own border, for stacks that drift.", label="Empty borders"
    )
    areas: bool = areas_setting(True)
    spatial: bool = setting(
        False,
        "Measure nearest neighbours, and test each sample against random points.",
        label="Spatial test",
    )
    arrangement: bool = setting(
        False,
        "Add Tables 1 and 2 and Figures 2 to 5 of Merchán-Pérez and others to the report.",
        label="Tables of Merchán-Pérez",
    )

    alpha: float = bouton_setting("alpha")
    threshold: float = bouton_setting("threshold")
    offset: float = bouton_setting("offset")
    measures_offset: bool = bouton_setting("measures_offset")
    weight: str = bouton_setting("weight")
    exclude_crossings: bool = bouton_setting("exclude_crossings")

    def __post_init__(self) -> None:
        super().__post_init__()
        for own in fields(self):
            if isinstance(own.default, tuple):
                sides = _sides(getattr(self, own.name), own.name, own.metadata.get("low", 0))
                object.__setattr__(self, own.name, sides)
        if not isinstance(self.classes, str):
            object.__setattr__(self, "classes", ", ".join(self.classes))

    @property
    def class_names(self) -> list[str]:
        return [name.strip() for name in self.classes.split(",") if name.strip()]

    def brick_in(self, tissue: Box, spacing: Triple) -> Box:
        """``spacing`` is corrected for shrinkage, as the brick's lengths are."""
        usual, guard = with_guard(tissue, spacing), np.divide(self.guard_um, spacing)
        margin = np.maximum(guard.round(), 1)
        start = np.where(guard, box_start(tissue) + margin, box_start(usual))
        room = np.where(guard, box_stop(tissue) - margin, box_stop(usual)) - start
        if room.min() < 1:
            raise StereologyError("The protocol's guard leaves no room for a brick. Narrow it.")
        wanted = np.maximum(np.divide(self.brick_um, spacing).round(), 1)
        size = np.where(self.brick_um, np.minimum(wanted, room), room)
        start += (room - size) // 2
        return box_between(start, start + size, box_stop(tissue).tolist())


def _sides(given: Any, name: str, low: float) -> Triple:
    try:
        sides = np.array(given, float).reshape(3)
    except (TypeError, ValueError):
        sides = np.full(3, np.nan)
    if not np.all(np.isfinite(sides) & (sides >= low)):
        raise StereologyError(
            f"The protocol's {name} must be three numbers, z, y and x, of at least {low:g}. "
            f"It is {given}."
        )
    return as_triple(sides)


def first_given(*options: Any) -> Triple:
    """For each axis, the first side that is neither 0 nor None."""
    return as_triple([next(filter(None, sides), 0) for sides in zip(*options, strict=True)])
