"""Grow one object from a click."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._blocks.arrays import (
    Array,
    Indices,
    Triple,
    box_between,
    box_start,
    box_stop,
    check_same_shape,
    check_stack,
    shape_text,
    within,
)
from .._common.errors import StereologyError
from ..calibration._spacing import check_spacing
from ..objects._gaps import name_sections
from ._flood import Flood, flood
from ._lost import interpolated
from ._window import Window, read_window, stands_out_unblurred

# Lengths for electron micrographs. Pixels coarser than the blur scale them all up.
BLUR_UM = 0.02
_SNAP_UM = 0.03
_FIRST_WINDOW_UM = 0.35
_MAX_SIZE_UM = 2.0
_TYPICAL_VOLUME_UM3 = 0.004
# Tolerances that are tried, as shares of the way from the seed's grey to the background's.
_SHARES = np.arange(0.16, 0.501, 0.02)
_CUT_OFF = (
    "The object reaches an empty border, or blank sections that cannot be crossed. Part of it "
    "may be missing, so keep the brick clear of these."
)


@dataclass(frozen=True)
class Region:
    """An object grown from a seed.

    Attributes
    ----------
    indices : tuple of three arrays
        Its voxels, as from ``np.nonzero``.
    seed : (z, y, x)
        The voxel that it grew from: the darkest (or brightest) close to the click.
    tolerance : float
        In grey levels from the seed's, after blurring.
    contrast : float
        Grey levels between seed and background. No useful tolerance is larger.
    polarity : "dark" or "bright"
    leaked : bool
        Whether it stopped at the size limit rather than at an edge.
    """

    indices: Indices
    seed: tuple[int, ...]
    tolerance: float
    contrast: float
    polarity: str
    leaked: bool
    warnings: tuple[str, ...]
    _grower: "_Grower" = field(repr=False, compare=False)

    def with_tolerance(self, tolerance: float) -> "Region":
        """The same object at another tolerance. Quick enough to follow a slider."""
        return self._grower.region(tolerance)


def grow(
    image: Array,
    seed: Sequence[float],
    *,
    spacing: Sequence[float],
    tolerance: float | None = None,
    polarity: str = "auto",
    occupied: Array | None = None,
    max_size_um: float | None = None,
    suspect: Iterable[int] = (),
) -> Region:
    """Grow a face-connected 3D object from a click, reading only the image around it.

    It stops at the padding around aligned sections, and goes on across a blank section.

    Parameters
    ----------
    image : array, shape (Z, Y, X)
    seed : (z, y, x)
        In voxels.
    spacing : (z, y, x)
        In µm.
    tolerance : float, optional
        In grey levels. By default, the one that gives the object its sharpest outline.
    polarity : "auto", "dark" or "bright"
    occupied : array, optional
        Labels or a mask like the image. Its non-zero voxels are never taken.
    max_size_um : float, optional
        A leak stops half this far from the click, or at 1/32 of this length cubed.
        By default 2 µm, or 100 pixels if that is more.
    suspect : sections, optional
        As in ``Alignment.suspect``. Where one does not fit its neighbours, it is crossed too.
    """
    check_stack(image)
    if occupied is not None:
        check_same_shape(occupied, image)
    if polarity not in ("auto", "dark", "bright"):
        raise StereologyError(f"Polarity must be 'auto', 'dark' or 'bright', not {polarity!r}.")
    if max_size_um is not None and not 0 < max_size_um < np.inf:
        raise StereologyError(f"The size limit must be above 0 µm, not {max_size_um}.")
    click = voxel_inside(seed, image.shape)
    grower = _Grower(
        image, occupied, click, check_spacing(spacing), polarity, max_size_um, frozenset(suspect)
    )
    return grower.region(grower.best_tolerance() if tolerance is None else tolerance)


def voxel_inside(seed: Sequence[float], shape: Sequence[int]) -> np.ndarray:
    voxel = np.floor(np.asarray(seed, float) + 0.5)
    if voxel.shape != (3,) or not np.all((voxel >= 0) & (voxel < shape)):
        raise StereologyError(
            f"The click at ({', '.join(f'{v:.0f}' for v in voxel.ravel())}) is outside the image "
            f"of {shape_text(shape)} voxels (z, y, x). Click on an object inside it."
        )
    return voxel.astype(int)


class _Grower:
    """Floods around one click, in a window that widens only as far as the object needs."""

    def __init__(
        self,
        image: Array,
        occupied: Array | None,
        click: np.ndarray,
        spacing: Triple,
        polarity: str,
        max_size_um: float | None,
        suspect: frozenset[int],
    ) -> None:
        self.image, self.occupied, self.click = image, occupied, click
        self.spacing, self.sign = spacing, 1
        # Whoever clicks on a flagged section sees an object there.
        self.suspect = suspect - {int(click[0])}
        coarseness = max(1.0, min(spacing[1:]) / BLUR_UM)
        per_um = coarseness / np.array(spacing)
        self.max_size_um = max_size_um or _MAX_SIZE_UM * coarseness
        self.reach = np.ceil(self.max_size_um / 2 / np.array(spacing)).astype(int) + 1
        self.most = max(1, int(self.max_size_um**3 / 32 / np.prod(spacing)))
        self.typical_voxels = _TYPICAL_VOLUME_UM3 * per_um.prod()
        self.half = np.minimum(np.ceil(_FIRST_WINDOW_UM * per_um).astype(int), self.reach)
        self.snap = (_SNAP_UM * per_um).astype(int)
        self.sigmas = BLUR_UM * per_um
        window = self._read()
        self._check_click(window)
        self.sign = self._sign(window, polarity)
        window = self._read() if window.lost and self.sign < 0 else window
        self._settle(window)
        self._drop_needless_blur(window)
        if not self.clean:
            self._measure_contrast(window)

    def _read(self) -> Window:
        return read_window(
            self.image,
            self.occupied,
            self.click,
            self.half,
            self.sigmas,
            spacing=self.spacing,
            suspect=self.suspect,
            sign=self.sign,
        )

    def _check_click(self, window: Window) -> None:
        if self.click[0] in window.lost | window.impassable:
            raise StereologyError(
                f"Section {self.click[0]} is blank. Click on the object in another section."
            )
        if window.walls[tuple(self.click - box_start(window.box))]:
            raise StereologyError(
                "The clicked voxel is not free: it belongs to another object, lies outside the "
                "region of interest or in an empty border, or has no value. Click elsewhere."
            )

    def _sign(self, window: Window, polarity: str) -> int:
        if polarity != "auto":
            return 1 if polarity == "dark" else -1
        local = self.click - box_start(window.box)
        at_click = window.blurred(box_between(local, local + 1, window.walls.shape)).item()
        return 1 if window.is_dark(at_click) else -1

    def _use(self, window: Window) -> None:
        self.window, self.box, self.top = window, window.box, -np.inf

    def _settle(self, window: Window) -> None:
        """Snap to the darkest voxel nearby.

        From here on greys are multiplied by the sign, so that objects are dark.
        """
        self._use(window)
        local = self.click - box_start(self.box)
        near = box_between(local - self.snap, local + self.snap + 1, window.walls.shape)
        grey = np.where(window.walls[near], np.inf, self.sign * window.blurred(near))
        # A lost section only repeats its neighbour.
        first = self.box[0].start + near[0].start
        grey[np.isin(first + np.arange(len(grey)), list(window.lost))] = np.inf
        darkest = np.unravel_index(grey.argmin(), grey.shape)
        self.seed = box_start(self.box) + box_start(near) + darkest
        self.seed_grey = float(grey.min())
        self.suspect -= {int(self.seed[0])}

    def _measure_contrast(self, window: Window) -> None:
        median, light = window.blurred_percentiles((50, 95), self.sign)
        # An object that fills most of the window sets the median itself.
        self.contrast = float(max(median - self.seed_grey, (light - self.seed_grey) / 2, 0))

    def _drop_needless_blur(self, window: Window) -> None:
        """A blur rounds corners and thickens sheets, so clean images are better off without."""
        sign, background = self.sign, window.raw_percentile(75, self.sign)
        own = sign * float(window.raw[tuple(self.seed - box_start(self.box))])
        self.clean = own < background and stands_out_unblurred(
            window, sign * own, sign * background
        )
        if self.clean:
            self.sigmas = np.zeros(3)
            self._use(window.unblurred() if window.lacking is None else self._read())
            self.seed_grey, self.contrast = own, background - own

    def _flood_to(self, tolerance: float) -> Flood:
        top = self.seed_grey + tolerance
        if top > self.top:
            sides = np.array([box_start(self.box) > 0, box_stop(self.box) < self.image.shape])
            seed = self.seed - box_start(self.box)
            self.flood = flood(
                self.window, self.sign, seed, top=top, most=self.most, open_sides=sides
            )
            self.top = top
        return self.flood

    def _widen(self) -> bool:
        """Widen the window if that is what cut the flood, and the size limit allows."""
        if not self.flood.at_side or np.all(self.half >= self.reach):
            return False
        self.half = np.minimum(np.ceil(1.7 * self.half).astype(int), self.reach)
        self._use(self._read())
        return True

    def best_tolerance(self) -> float:
        """The tolerance with the sharpest outline, handicapped as the object grows large."""
        if self.clean:
            return self.contrast / 2
        while True:
            flooded = self._flood_to(_SHARES[-1] * self.contrast)
            whole = _SHARES[self.seed_grey + _SHARES * self.contrast < flooded.cut_at]
            sizes = flooded.size_at(self.seed_grey + whole * self.contrast)
            scores = flooded.edge[sizes - 1] / (1 + sizes / self.typical_voxels) ** 0.3
            past_the_best = len(whole) > 0 and scores[-1] < 0.9 * scores.max()
            if past_the_best or not self._widen():
                return float(self.contrast * (whole[scores.argmax()] if len(whole) else _SHARES[0]))

    def region(self, tolerance: float) -> Region:
        if not 0 <= tolerance < np.inf:
            raise StereologyError(f"The tolerance must be 0 or more grey levels, not {tolerance}.")
        level = self.seed_grey + tolerance
        while self._flood_to(tolerance).cut_at <= level and self._widen():
            pass
        order = self.flood.first(max(int(self.flood.size_at(level)), 1))
        local = np.unravel_index(order, self.window.walls.shape)
        leaked = bool(self.flood.cut_at <= level or len(order) > 0.9 * self.window.walls.size)
        warning = (
            f"The object leaked, and stopped at the size limit of {self.max_size_um:g} µm. "
            "Lower the tolerance, or raise the limit if the object is that large."
        )
        indices = tuple(axis + side.start for axis, side in zip(local, self.box, strict=True))
        indices, notes = self._across_lost(indices) if self.window.lost else (indices, ())
        if self.window.borders_on_lacking(local):
            notes += (_CUT_OFF,)
        return Region(
            indices=indices,
            seed=tuple(self.seed.tolist()),
            tolerance=float(tolerance),
            contrast=self.contrast,
            polarity="dark" if self.sign > 0 else "bright",
            leaked=leaked,
            warnings=(warning, *notes) if leaked else notes,
            _grower=self,
        )

    def _across_lost(self, indices: Indices) -> tuple[Indices, tuple[str, ...]]:
        """With true outlines in place of those that the flood took from stand-ins."""
        lost = self.window.lost
        met = {z for z in lost if indices[0].min() - 1 <= z <= indices[0].max() + 1}
        indices = interpolated(indices, lost, self.image.shape)
        is_free = ~self.window.walls[within(indices, self.box)]
        crossed = {z for z in lost if indices[0].min() < z < indices[0].max()}
        notes = (
            f"The object was followed across lost or flagged {name_sections(crossed)}, and its "
            "outline there is interpolated.",
            f"The object ends at lost or flagged {name_sections(met - crossed)}. If it goes on "
            "beyond, add that piece to it, or it will be counted twice.",
        )
        said = tuple(note for note, z in zip(notes, (crossed, met - crossed), strict=True) if z)
        return tuple(axis[is_free] for axis in indices), said
