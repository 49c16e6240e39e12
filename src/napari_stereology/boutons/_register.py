"""Find the tissue of one stack again in a later one, and carry a trace over."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, ndimage

from .._blocks.arrays import Array, Progress, no_progress
from .._common.errors import StereologyError
from .._common.lines import points_at
from ._profile import SHORTEST_UM, Profile
from ._volume import GRID_UM, Volume

_OVERVIEW = np.array([48, 160, 160])
_ANGLES = np.radians(sorted(np.arange(-15, 15.1, 1.0), key=abs))
_ANCHOR_DISTANCE_UM = 8.0
_CELL_UM = np.array([1.0, 0.45, 0.45])
# In cells, to each side.
_TEMPLATE, _SEARCH = np.array([3, 18, 18]), np.array([4, 9, 9])
_LEAST_LIKENESS, _SOUND_LIKENESS = 0.35, 0.6


@dataclass(frozen=True, eq=False)
class Registration:
    """A turn about the optical axis, then a shift, from the first stack to a later one."""

    angle_rad: float
    shift_um: np.ndarray

    def apply(self, points_um: np.ndarray) -> np.ndarray:
        return points_um @ _turn(self.angle_rad).T + self.shift_um


@dataclass(frozen=True, eq=False)
class Carried:
    """The part of a trace that a later stack holds."""

    points_um: np.ndarray
    #: Where each point came from, along the first trace.
    first_position_um: np.ndarray
    warnings: tuple[str, ...]


def register(
    first: Array,
    later: Array,
    *,
    spacing: Sequence[float],
    landmarks: Any = (),
    progress: Progress | None = None,
) -> Registration:
    """Register two stacks by any shift and a turn of up to 15°.

    ``landmarks``, (n, 2, 3) in µm, are spots in the first and the later stack. If given, they
    decide instead, at any angle.
    """
    if len(landmarks):
        return _from_landmarks(np.array(landmarks, float))
    progress, volume = progress or no_progress, Volume(first, spacing)
    finest_um = np.maximum(GRID_UM, np.ceil(volume.raw_shape / _OVERVIEW) * volume.raw_spacing)
    finest_um[1:] = finest_um[1:].max()
    grid, other = volume.regridded(finest_um), Volume(later, spacing, finest_um)
    fixed, moving = _overview(grid, progress), _overview(other, progress)
    flat_fixed, flat_moving = (_centred(v.max(axis=0, keepdims=True)) for v in (fixed, moving))
    scores = [_best_shift(_turned(flat_fixed, grid, a), flat_moving)[1] for a in _ANGLES]
    angle = float(_ANGLES[np.argmax(scores)])
    shift = _best_shift(_turned(_centred(fixed), grid, angle), _centred(moving))[0]
    middle = (grid.shape - 1) / 2
    return Registration(angle, other.um(middle + shift) - _turn(angle) @ grid.um(middle))


def carry(first: Volume, later: Volume, trace: Profile, rough: Registration) -> Carried:
    """Move a trace by the registration, and then as the tissue around each part of it moved."""
    along = np.linspace(0, trace.length_um, int(np.ceil(trace.length_um / 0.5)) + 1)
    line = trace.points_at(along)
    stations = np.linspace(0, along[-1], int(along[-1] / _ANCHOR_DISTANCE_UM) + 2)
    anchors = points_at(stations, along, line)
    found = np.array([_local_shift(first, later, anchor, rough) for anchor in anchors])
    is_seen = later.holds(rough.apply(anchors))
    likeness = float(np.median(found[is_seen, 3])) if is_seen.any() else 0.0
    if likeness < _LEAST_LIKENESS:
        raise StereologyError(
            "The axon's surroundings were not found again. Check that the stack shows the same "
            "place and is not blank, or give a landmark."
        )
    is_good = found[:, 3] >= 0.7 * likeness
    # A bouton that came or went can mislead one anchor, but hardly its neighbours too.
    shifts = ndimage.median_filter(found[is_good, :3], size=(5, 1), mode="mirror")
    moved = rough.apply(line) + points_at(along, stations[is_good], shifts)
    if later.is_plane:
        moved[:, 0] = later.um(np.zeros(3))[0]
    kept = _longest_run(later.holds(moved))
    if (kept.stop - kept.start - 1) * along[1] < SHORTEST_UM:
        raise StereologyError("The axon has moved out of the stack. Leave this time point out.")
    doubt = "The stacks are only weakly alike here. Check the trace and the matches."
    return Carried(moved[kept], along[kept], (doubt,) if likeness < _SOUND_LIKENESS else ())


def _turn(angle: float) -> np.ndarray:
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([(1, 0, 0), (0, cos, -sin), (0, sin, cos)])


def _from_landmarks(pairs: np.ndarray) -> Registration:
    middles = pairs.mean(axis=0)
    before, after = ((pairs - middles)[..., 1:] @ np.array([1, 1j])).T
    angle = float(np.angle(np.vdot(before, after)))
    return Registration(angle, middles[1] - _turn(angle) @ middles[0])


def _compressed(grey: np.ndarray) -> np.ndarray:
    """The root of what stands above the background, so that shafts count beside boutons."""
    seen = grey[~np.isnan(grey)]
    if not seen.size:
        return np.zeros_like(grey)
    middle = np.median(seen)
    smooth = ndimage.gaussian_filter(np.nan_to_num(grey - middle), (0.5, 0.8, 0.8))
    floor = np.median(np.abs(smooth[~np.isnan(grey)]))
    return np.sqrt(np.maximum(smooth, 0) + 3 * floor)


def _overview(volume: Volume, progress: Progress) -> np.ndarray:
    planes = []
    for z in range(volume.shape[0]):
        progress(z, volume.shape[0])
        planes.append(volume.block(np.array([z, 0, 0]), np.array([z + 1, *volume.shape[1:]])))
    return _compressed(np.concatenate(planes))


def _centred(block: np.ndarray) -> np.ndarray:
    """Without the slow changes of brightness, which follow the microscope and not the tissue."""
    return block - ndimage.uniform_filter(block, (1, 15, 15))


def _turned(block: np.ndarray, grid: Volume, angle: float) -> np.ndarray:
    matrix = _turn(-angle) * grid.spacing / grid.spacing[:, None]
    middle = (np.array(block.shape) - 1) / 2
    return ndimage.affine_transform(block, matrix, middle - matrix @ middle, order=1)


def _best_shift(fixed: np.ndarray, moving: np.ndarray) -> tuple[np.ndarray, float]:
    size = np.array([fft.next_fast_len(int(n)) for n in np.add(fixed.shape, moving.shape) - 1])
    spectrum = fft.rfftn(moving, tuple(size)) * fft.rfftn(fixed, tuple(size)).conj()
    scores = fft.irfftn(spectrum, tuple(size))
    best = np.array(np.unravel_index(scores.argmax(), scores.shape))
    # Interpolation smooths a turned image, which must not count against the turn.
    score = float(scores.max() / (np.linalg.norm(fixed) + 1e-30))
    below, above = (scores[tuple(((best + n * np.eye(3, dtype=int)) % size).T)] for n in (-1, 1))
    between = (above - below) / (2 * (2 * scores.max() - above - below) + 1e-30)
    return np.where(best < moving.shape, best, best - size) + between, score


def _local_shift(
    first: Volume, later: Volume, anchor_um: np.ndarray, rough: Registration
) -> np.ndarray:
    """What is left to shift near a point, as z, y and x in µm, and the correlation there."""
    has_depth = np.array([not later.is_plane, True, True])
    inner, search = _TEMPLATE * has_depth, _SEARCH * has_depth
    template = _compressed(first.sample(anchor_um + _cells(inner)))
    window = _compressed(later.sample(rough.apply(anchor_um + _cells(inner + search))))
    if not template.std() or not window.std():
        return np.zeros(4)
    scores = _correlations(window, template)
    # Along a smooth axon many shifts fit alike. The smallest is the likeliest, and all the more
    # where boutons have changed, so that one may pass for its neighbour.
    offsets, cost_per_um = _cells(search), np.clip(0.2 * (1 - scores.max()), 0.004, 0.025)
    best = np.argmax(scores - cost_per_um * np.linalg.norm(offsets, axis=-1))
    return np.r_[_turn(rough.angle_rad) @ offsets.reshape(-1, 3)[best], scores.flat[best]]


def _correlations(window: np.ndarray, template: np.ndarray) -> np.ndarray:
    """As scikit-image's match_template, whose padding makes it ten times slower on small cubes."""
    window, template = ((v - v.mean()) / v.std() for v in (window.astype(float), template))
    size = [fft.next_fast_len(n, real=True) for n in window.shape]
    products = fft.irfftn(fft.rfftn(window, size) * fft.rfftn(template, size).conj(), size)
    inside = tuple(
        slice(m // 2, n - m // 2) for m, n in zip(template.shape, window.shape, strict=True)
    )
    mean, square = (ndimage.uniform_filter(v, template.shape)[inside] for v in (window, window**2))
    spread = np.sqrt(np.maximum(square - mean**2, 1e-3))
    return products[tuple(map(slice, mean.shape))] / template.size / spread


def _cells(reach: np.ndarray) -> np.ndarray:
    return (np.moveaxis(np.indices(tuple(2 * reach + 1)), 0, -1) - reach) * _CELL_UM


def _longest_run(mask: np.ndarray) -> slice:
    runs = ndimage.find_objects(ndimage.label(mask)[0])
    return max((run for (run,) in runs), key=lambda run: run.stop - run.start, default=slice(0, 0))
