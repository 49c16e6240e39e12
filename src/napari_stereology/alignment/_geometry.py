"""Where the sections of a series lie, and what that does to their size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._common.errors import StereologyError
from . import _transform as tf
from ._fold import Fold

#: The reasons for a flag that have consequences.
BLANK, LOST, FOLDED, TWICE = "blank", "lost", "folded or torn", "imaged twice"


@dataclass(frozen=True, eq=False)
class Geometry:
    """``Alignment`` describes these fields."""

    transforms: np.ndarray
    source_shapes: tuple[tuple[int, ...], ...]
    shape: tuple[int, ...]
    model: str
    quality: np.ndarray
    reasons: Mapping[int, str] = field(default_factory=dict)
    locked: frozenset[int] = frozenset()
    sources: tuple[int, ...] = ()
    folds: Mapping[int, Fold] = field(default_factory=dict)
    even_brightness: bool = False
    remove_curtains: bool = False
    remarks: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "sources", tuple(self.sources or range(len(self.transforms))))

    def __len__(self) -> int:
        return len(self.transforms)

    @property
    def suspect(self) -> list[int]:
        """The sections that a person should check."""
        return sorted(self.reasons)

    @property
    def area_change(self) -> np.ndarray:
        """For each section, aligned area over raw area, less 1."""
        areas = [
            np.nanmean(np.linalg.det(tf.jacobians(transform, self._cover(z))))
            for z, transform in enumerate(self.transforms)
        ]
        return 1 / np.abs(areas) - 1

    @property
    def cut_off(self) -> np.ndarray:
        """For each section, the share of its image that lies outside the frame."""
        covers = np.array([self._cover(z, 24) for z in range(len(self))])
        inside = np.all((covers >= -0.5) & (covers <= np.array(self.shape) - 0.5), axis=2)
        return np.where(self._has_image, 1 - inside.mean(axis=1), 0)

    def _cover(self, section: int, count: int = 7) -> np.ndarray:
        """Points of the frame that cover a section evenly."""
        return tf.apply_inverse(
            self.transforms[section], tf.grid(self.source_shape(section), count)
        )

    @property
    def _has_image(self) -> np.ndarray:
        return np.array([self.reasons.get(z) not in (BLANK, LOST) for z in range(len(self))])

    def shear_degrees(self, spacing: Sequence[float]) -> float:
        """The angle by which a line straight through the raw sections leans, once aligned."""
        middles = np.array([self._cover(z, 1)[0] for z in range(len(self))])
        step_um = np.polyfit(range(len(self)), middles, 1)[0] * spacing[1:]
        return float(np.degrees(np.arctan2(np.hypot(*step_um), spacing[0])))

    @property
    def identity(self) -> tuple[Any, ...]:
        """Equal for two alignments that give the same stack."""
        lost = sorted(z for z, reason in self.reasons.items() if reason == LOST)
        return self.placing, lost, self.even_brightness, self.remove_curtains

    @property
    def placing(self) -> tuple[Any, ...]:
        """Equal for two that put every pixel in the same place."""
        folds = [(z, n.side.tobytes(), n.fields.tobytes()) for z, n in sorted(self.folds.items())]
        return self.transforms.tobytes(), tuple(self.shape), self.sources, folds

    def transform(self, section: int) -> np.ndarray:
        check_section(self, section)
        return self.transforms[section]

    def source_shape(self, section: int) -> tuple[int, ...]:
        return self.source_shapes[max(self.sources[section], 0)]

    def is_flipped(self, section: int) -> bool:
        return bool(np.linalg.det(self.transform(section)[:, 1:3]) < 0)

    def to_source(self, section: int, points: Any) -> np.ndarray:
        """Points (n, 2) as (y, x) pixels, from the aligned frame to the raw section."""
        flat = tf.apply(self.transform(section), as_points(points))
        return self.folds[section].to_raw(flat)[0] if section in self.folds else flat

    def to_aligned(self, section: int, points: Any) -> np.ndarray:
        """The inverse of :meth:`to_source`."""
        raw = as_points(points)
        flat = self.folds[section].to_flat(raw) if section in self.folds else raw
        return tf.apply_inverse(self.transform(section), flat)


def check_section(alignment: Geometry, section: int) -> None:
    if not 0 <= section < len(alignment):
        raise StereologyError(f"There is no section {section}: they run to {len(alignment) - 1}.")


def as_points(points: Any) -> np.ndarray:
    array = np.atleast_2d(np.asarray(points, float))
    if array.size and array.shape[1:] != (2,):
        raise StereologyError(f"Points must have the shape (n, 2), as (y, x), not {array.shape}.")
    return array.reshape(-1, 2)
