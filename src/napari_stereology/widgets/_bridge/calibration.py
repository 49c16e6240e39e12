"""A sample has one calibration. Every layer that belongs to it follows a change of that."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer

from ..._blocks.arrays import Triple, as_triple
from ...calibration._spacing import NO_SHRINKAGE, correct_shrinkage
from ...study._work.notes import OTHER_ALIGNMENT
from ...study._work.shrinkage import is_own_export, rescaled
from .layers import (
    annotate,
    is_calibrated,
    is_transformed,
    notes,
    origin,
    place,
    placed_like,
    placement,
    same_place,
    same_shape,
    shrinkage,
)


def calibrate(
    targets: Sequence[Layer], others: Sequence[Layer], measured_um: Triple, factors: Triple
) -> None:
    """Give stacks a voxel size, and correct the sample's ``others``. Shrinkage enters only here."""
    _spread(targets, others, correct_shrinkage(measured_um, factors), ("um",) * 3, factors)


def _spread(
    targets: Sequence[Layer], others: Sequence[Layer], sides: Any, units: Any, factors: Triple
) -> None:
    stack, scale = targets[0], np.array(sides)
    on_grid = [*targets, *(n for target in targets for n in _drawn_on(target, others))]
    partners = [n for n in _family(stack, others) if n in on_grid]
    on_grid += [n for partner in partners for n in _drawn_on(partner, others)]
    related = [n for n in _family(stack, others) if n not in on_grid and is_calibrated(stack)]
    related += [n for n in others if n not in on_grid and _shares_file_and_size(n, stack)]
    related += [n for own in related for n in _drawn_on(own, others) if n not in on_grid]
    ratios = scale / stack.scale[-3:]
    translate = stack.translate[-3:] * ratios
    for layer in dict.fromkeys(on_grid):
        _place(layer, scale, translate, units, factors)
    for layer in dict.fromkeys(related):
        n = min(layer.ndim, 3)
        own_scale, offset = layer.scale[-n:] * ratios[-n:], layer.translate[-n:] * ratios[-n:]
        _place(layer, own_scale, offset, units, factors)
    for layer in others:
        if layer not in (*on_grid, *related) and _is_of_the_tissue(layer, others):
            take_shrinkage(layer, factors)


def as_placed_now(layers: Iterable[Layer]) -> Callable[[], None]:
    """An action that gives them back the calibration that they have at present."""
    saved = [(layer, placed_like(layer, layer.ndim)) for layer in layers]

    def restore() -> None:
        for layer, where in saved:
            place(layer, where)

    return restore


def as_calibrated_now(
    targets: Sequence[Layer], peers: Callable[[], Sequence[Layer]]
) -> Callable[[], None]:
    """The same for a whole sample. Layers that have been opened in between follow its stack."""
    known, stack = {*targets, *peers()}, targets[0]
    sides, units, factors = stack.scale[-3:].copy(), stack.units[-3:], shrinkage(stack)
    restore_known, has_size = as_placed_now(known), is_calibrated(stack)

    def restore() -> None:
        if since := set(peers()) - known:
            # What a file states is better than no size at all.
            spared = [n for n in since if not has_size and all(notes(n).known_um)]
            others = [n for n in peers() if n not in (*targets, *spared)]
            _spread(targets, others, sides, units, factors)
            for layer in spared:
                take_shrinkage(layer, factors)
        restore_known()

    return restore


def change_in_view(session: Any, stack: Layer, change: Callable[[], object]) -> None:
    """Docks hear of a change of calibration when it is complete. The section stays on show."""
    viewer = session.viewer
    voxel = stack.world_to_data(viewer.dims.point)
    with session.inputs_changed.blocked(), session.work_changed.blocked():
        change()
    at = list(stack.data_to_world(voxel))[-3:]
    viewer.dims.set_point(range(-len(at), 0), at)
    viewer.fit_to_view()
    session.announce()


def share_size(stacks: Sequence[Layer], others: Sequence[Layer], givers: Sequence[Layer]) -> None:
    """Stacks without a voxel size take that of the first giver that has one."""
    giver = next(filter(is_calibrated, givers), None)
    if giver is not None and not all(map(is_calibrated, stacks)):
        _spread(stacks, others, giver.scale[-3:], giver.units[-3:], shrinkage(giver))


def move_over(stacks: Sequence[Layer], others: Sequence[Layer], old: Layer) -> None:
    """Stacks go to the place of the one that they replace, with all that is drawn on them."""
    drawn = [layer for stack in stacks for layer in _drawn_on(stack, others)]
    for layer in dict.fromkeys([*stacks, *drawn]):
        place(layer, placed_like(old, layer.ndim))


def _place(
    layer: Layer, scale: np.ndarray, translate: np.ndarray, units: Any, factors: Triple
) -> None:
    n = min(layer.ndim, 3)
    annotate(layer, shrinkage=as_triple(factors))
    layer.scale = (*layer.scale[:-n], *scale[-n:])
    layer.units = (*layer.units[:-n], *units[-n:])
    layer.translate = (*layer.translate[:-n], *translate[-n:])


def _drawn_on(stack: Layer, layers: Iterable[Layer]) -> list[Layer]:
    def follows(layer: Layer) -> bool:
        if not isinstance(layer, Image | Labels):
            return same_place(layer, stack)
        a, b = notes(layer), notes(stack)
        # An alignment keeps the voxel size, but not the frame.
        is_retired = a.drawn_on == OTHER_ALIGNMENT and same_place(layer, stack)
        if a.aligned_from == b.id or b.aligned_from == a.id or is_retired:
            return True
        if not same_shape(layer, stack):
            return False
        if not is_calibrated(layer):
            return True
        is_channel = bool({a.channel_of, a.id} & {b.channel_of, b.id} - {""})
        return is_channel or (isinstance(layer, Labels) and same_place(layer, stack))

    return [layer for layer in layers if layer is not stack and follows(layer)]


def _family(stack: Layer, layers: Sequence[Layer]) -> list[Layer]:
    """The stack, those made from it, and those that it was made from."""
    found = [stack]
    for member in found:
        own = notes(member)
        found += [
            n
            for n in layers
            if n not in found and (notes(n).made_from == own.id or notes(n).id == own.made_from)
        ]
    return found


def _shares_file_and_size(layer: Layer, stack: Layer) -> bool:
    """As do CREMI's image and its smaller labels."""
    a, b = notes(layer).file, notes(stack).file
    if a is None or b is None or a.path != b.path or layer.ndim != stack.ndim:
        return False
    return layer.units == stack.units and np.allclose(layer.scale, stack.scale)


def _is_of_the_tissue(layer: Layer, others: Sequence[Layer]) -> bool:
    """A grating is not, nor is what the Spatial dock pools from other samples."""
    pooled = {notes(n).spatial.stack for n in others if notes(n).spatial.is_replicate}
    is_pooled = notes(layer).spatial.is_replicate or notes(layer).id in pooled
    return (
        is_calibrated(layer) and not is_pooled and not (isinstance(layer, Image) and layer.ndim < 3)
    )


def take_shrinkage(layer: Layer, factors: Triple) -> None:
    moved = rescaled(placement(layer), shrinkage(layer), factors)
    if shrinkage(layer) != tuple(factors):
        annotate(layer, shrinkage=as_triple(factors))
        layer.scale, layer.translate = moved.scale, moved.translate


def take_voxel_size(labels: Labels, stacks: Sequence[Image]) -> bool:
    """Place labels on stacks of their shape, if those agree. Tells whether it has."""
    if not (stacks and all(same_place(n, stacks[0]) and may_lend(n, labels) for n in stacks)):
        return False
    place(labels, placed_like(stacks[0], labels.ndim))
    return True


def may_lend(stack: Layer, labels: Labels) -> bool:
    """It has a voxel size, and they say nothing else."""
    if not (_is_unplaced(labels) and is_calibrated(stack)) or is_transformed(stack):
        return False
    sides = zip(notes(labels).known_um, stack.scale[-3:] * shrinkage(stack), strict=False)
    return all(np.isclose(own, um, 1e-3, 0) for own, um in sides if own)


def _is_unplaced(labels: Labels) -> bool:
    is_moved = np.any(labels.scale != 1) or np.any(labels.translate) or is_transformed(labels)
    return not (is_calibrated(labels) or is_moved or notes(labels).unitless or labels.ndim < 3)


def join(layer: Layer, stack: Layer) -> bool:
    """Give a new layer its sample's shrinkage. Returns whether that has moved it."""
    factors = shrinkage(stack)
    if factors == NO_SHRINKAGE or shrinkage(layer) != NO_SHRINKAGE or not is_calibrated(layer):
        return False
    # A file has lengths as they were imaged. What is made in the viewer lies where it is put.
    is_as_imaged = origin(layer) is not None and not same_place(layer, stack)
    if is_as_imaged and not is_own_export(getattr(layer, "features", None)):
        take_shrinkage(layer, factors)
        return True
    annotate(layer, shrinkage=factors)
    return False
