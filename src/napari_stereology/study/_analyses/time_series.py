"""The stacks of a time series, whether they lie in one image or in several."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._blocks.arrays import Array, Triple, as_triple
from ..._common.errors import StereologyError
from ...boutons._volume import GRID_UM
from ...calibration._spacing import check_spacing
from .._work.layers import Image
from .._work.memory import Keyed
from .._work.tracings import Axons, Frame, Spot
from .._work.work import Work

#: What a layer's axes can be: t for time and c for channel.
AXES = {
    2: ("yx",),
    3: ("zyx", "tyx", "cyx"),
    4: ("tzyx", "czyx", "zcyx", "tcyx"),
    5: ("tczyx", "tzcyx"),
}
_MOST_CHANNELS = 4


def likely_axes(layer: Image) -> str | None:
    """None where time and channels cannot be told apart."""
    options = AXES.get(layer.ndim, ())
    labelled = "".join(str(label)[:1].lower() for label in layer.axis_labels)
    if labelled in options:
        return labelled
    if layer.ndim < 4:
        return options[0]
    # This package's reader puts each channel in a layer of its own.
    is_time = layer.notes.file or min(layer.shape[:2]) > _MOST_CHANNELS
    return "tzyx" if layer.ndim == 4 and is_time else None


def channel_count(layer: Image, axes: str) -> int:
    shape = layer.shape
    return 3 if layer.is_rgb else shape[axes.index("c")] if "c" in axes else 1


class _Stack:
    """One time point and channel of an array, which is read only where it is sliced."""

    def __init__(self, data: Array, axes: str, fixed: dict[str, int]) -> None:
        self._data, self._key = data, [fixed.get(axis) for axis in axes]
        self.shape = tuple(n for n, at in zip(data.shape, self._key, strict=True) if at is None)

    def __getitem__(self, box: tuple[slice, ...]) -> Any:
        sides = iter(box)
        return self._data[tuple(next(sides) if at is None else at for at in self._key)]


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Points in µm count from the first voxel of their own time point's stack."""

    axes: str
    channel: int
    spacing: Triple
    images: tuple[Image, ...]

    @property
    def frames(self) -> list[tuple[Image, int]]:
        """For each time point, its image and its index on that image's time axis."""
        has_time = "t" in self.axes
        return [(n, index) for n in self.images for index in range(n.shape[0] if has_time else 1)]

    def stacks(self, work: Work) -> list[Keyed[Array]]:
        def stack(image: Image, index: int) -> Keyed[Array]:
            pixels, fixed = work.pixels(image), {"t": index, "c": self.channel}
            axes = f"{self.axes}c" if image.is_rgb else self.axes
            return Keyed((pixels.key, axes, fixed), _Stack(pixels.value, axes, fixed))

        return [stack(*frame) for frame in self.frames]

    @property
    def timeline(self) -> "Timeline":
        frames = tuple((image.id, index) for image, index in self.frames)
        return Timeline(
            frames, self.spacing, tuple(n for own in self.images for n in self._times(own))
        )

    def _times(self, image: Image) -> tuple[str, ...]:
        """A file's planes may have been taken for time points, or the reverse."""
        count, stated = image.shape[0] if "t" in self.axes else 1, image.notes.times
        return stated if len(stated) == count else ("",) * count


@dataclass(frozen=True)
class Timeline:
    """Between spots, which outlast a change of the series, and times with places in µm."""

    frames: tuple[Frame, ...]
    spacing: Triple
    #: The day or date of each as its file gives it, or else "".
    stated: tuple[str, ...]

    def times(self, plan: Axons) -> list[str]:
        """As typed, or else as stated."""
        return [plan.days.get(*own) for own in zip(self.frames, self.stated, strict=True)]

    def spot(self, time: int, point_um: np.ndarray) -> Spot:
        return Spot(*self.frames[time], as_triple(point_um / self.spacing))

    def place(self, spot: Spot) -> tuple[int, np.ndarray] | None:
        """None if its stack has left the series."""
        if (frame := (spot.stack, spot.index)) not in self.frames:
            return None
        return self.frames.index(frame), np.multiply(spot.voxel, self.spacing)


def plan_of(work: Work) -> Axons:
    """What has been done on the chosen image's series, or else a beginning."""
    return work.axons[1] if work.axons else Axons((work.need_image().id,))


def series_of(work: Work) -> TimeSeries:
    plan = plan_of(work)
    layers = [layer for wanted in plan.stacks if (layer := work.find(Image, wanted))]
    if len(layers) < len(plan.stacks):
        raise StereologyError(
            "A stack of this series has been closed. Choose the stacks again under Time points."
        )
    first, axes, channel = layers[0], plan.axes, plan.channel
    if first.ndim not in AXES:
        raise StereologyError(f"{first.name!r} has {first.ndim} axes. Split it, to five at most.")
    axes = axes if axes in AXES[first.ndim] else likely_axes(first)
    if axes is None:
        raise StereologyError(
            f"{first.name!r} may hold time points or channels. Choose its Axes, under Time points."
        )
    channels = channel_count(first, axes)
    if channels > 1 and (channel is None or channel >= channels):
        raise StereologyError(
            f"{first.name!r} has {channels} channels. Choose the Channel that fills the axons, "
            "under Time points."
        )
    channel, spacing = (channel or 0) if channels > 1 else 0, _spacing_um(first, axes)
    for layer in layers[1:]:
        _check_alike(layer, first, axes, spacing)
    return TimeSeries(axes, channel, spacing, tuple(layers))


def _check_alike(layer: Image, first: Image, axes: str, spacing: Triple) -> None:
    if layer.ndim != first.ndim or channel_count(layer, axes) != channel_count(first, axes):
        raise StereologyError(
            f"{layer.name!r} has other axes than {first.name!r}. Untick it under Time points."
        )
    if not np.allclose(_spacing_um(layer, axes), spacing, rtol=1e-4):
        raise StereologyError(
            f"{layer.name!r} and {first.name!r} differ in voxel size, so their weights cannot be "
            "compared. Check both sizes, or untick it under Time points."
        )


def _spacing_um(layer: Image, axes: str) -> Triple:
    # A single plane has no thickness, and none enters its measures.
    sides = {"z": float(GRID_UM[0])}
    placement = layer.placement
    for axis, side, um in zip(axes, placement.scale, placement.um_per_unit, strict=True):
        if axis in "zyx":
            if um is None:
                raise StereologyError(
                    f"{layer.name!r} has no voxel size. Enter it, and press Apply."
                )
            sides[axis] = side * um
    if placement.matrix is not None:
        raise StereologyError(
            f"{layer.name!r} has been transformed. Reset that: the stacks are registered here."
        )
    return check_spacing([sides[axis] for axis in "zyx"])
