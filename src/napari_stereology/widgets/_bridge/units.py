"""Every length in µm: napari misplaces clicks when layers mix nm and µm."""

from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Layer
from napari.utils.notifications import show_info, show_warning
from napari.utils.transforms import CompositeAffine
from qtpy.QtWidgets import QApplication, QDialog

from ...study._work.layers import Placement
from .layers import _read_unit, placement

#: Where each layer lay before it was converted.
_as_given: WeakKeyDictionary[Layer, Placement] = WeakKeyDictionary()


def _needs_converting(layer: Layer) -> bool:
    return any(um and name != "micrometer" for name, um in map(_read_unit, layer.units))


def convert_to_um(*layers: Layer) -> None:
    # Linked layers share a scale, so all is worked out before any is changed.
    for convert in [_converter(layer) for layer in layers if _needs_converting(layer)]:
        convert()


def _converter(layer: Layer) -> Callable[[], None]:
    _as_given[layer] = given = placement(layer)
    affine = None if given.matrix is None else _affine_in_um(layer, given)
    units = ["um" if um else own for um, own in zip(given.um_per_unit, layer.units, strict=True)]

    def convert() -> None:
        layer.scale, layer.units = given.in_um(given.scale), units
        layer.translate = given.in_um(given.translate)
        if affine is not None:
            layer.affine = affine

    return convert


def _affine_in_um(layer: Layer, given: Placement) -> np.ndarray:
    """It also makes up for a rotation or shear between axes whose units differed."""
    factors = np.array([*given.in_um(np.ones(layer.ndim)), 1])
    ratios = factors[:, None] / factors
    turn = CompositeAffine(rotate=layer.rotate, shear=layer.shear, ndim=layer.ndim).linear_matrix
    mend = np.eye(layer.ndim + 1)
    if not np.array_equal(restated := turn * ratios[:-1, :-1], turn):
        mend[:-1, :-1] = restated @ np.linalg.inv(turn)
        origin = given.in_um(layer.translate)
        mend[:-1, -1] = origin - mend[:-1, :-1] @ origin
    return layer.affine.affine_matrix * ratios @ mend


def convert_all(viewer: Any) -> None:
    """Convert a viewer's layers, and keep the picture as it is."""
    chosen = [layer for layer in viewer.layers if _needs_converting(layer)]
    if not chosen:
        return
    dims, camera = viewer.dims, viewer.scene.camera
    point, centre, zoom = np.array(dims.point), np.array(camera.center), camera.zoom
    before, bare = _um_per_world_unit(viewer, chosen[0]), filter(_has_no_unit, viewer.layers)
    _as_given.update((layer, placement(layer)) for layer in chosen)
    for layer in list(bare):
        if not lend_unit(layer, chosen):
            show_warning(f"{layer.name!r} has no unit, and so cannot follow the others into µm.")
    convert_to_um(*viewer.layers)
    factors = before / _um_per_world_unit(viewer, chosen[0])
    shown = factors[list(dims.displayed)]
    centre[-len(shown) :] *= shown
    dims.point, camera.center, camera.zoom = tuple(point * factors), tuple(centre), zoom / shown[-1]


def _um_per_world_unit(viewer: Any, layer: Layer) -> np.ndarray:
    """Where a layer lacks units, napari ignores those of all, and draws the bare numbers."""
    sides = [_read_unit(unit)[1] or 1 for unit in viewer.layers.units or layer.units]
    return np.array([1.0] * (viewer.dims.ndim - len(sides)) + sides)


def _has_no_unit(layer: Layer) -> bool:
    return not any(um for _, um in map(_read_unit, layer.units))


def lend_unit(layer: Layer, others: Iterable[Layer]) -> bool:
    """A layer that has the voxel size and offset that another came with, but no unit, is on it."""
    # A scale of 1 is napari's default, and so says nothing of where a layer belongs.
    if not _has_no_unit(layer) or np.all(layer.scale[-2:] == 1):
        return False
    own = placement(layer)
    for other in others:
        if other in _as_given and own.has_numbers_of(given := _as_given[other]):
            n = min(layer.ndim, other.ndim)
            layer.units = (*layer.units[:-n], *given.units[-n:])
            show_info(
                f"{layer.name!r} lies on the voxels of {other.name!r}, and has taken its unit."
            )
            return True
    return False


def dismiss_warning_of_units(viewer: Any) -> None:
    """napari warns of a layer without units before any plugin can give it some."""
    windows = QApplication.topLevelWidgets() if viewer.layers.units is not None else []
    for dialog in (n for window in windows for n in window.findChildren(QDialog)):
        text = getattr(getattr(dialog, "message", None), "text", str)()
        if text.startswith("Inconsistent units"):
            dialog.close()
