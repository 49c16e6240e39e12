"""A stack's reference space, which every analysis of it uses."""

from ..._blocks.arrays import Array, Progress, Triple
from ..._common.errors import StereologyError
from ...counting import Space, empty_borders, reference_space
from ...objects import Runs, scan
from .._work.layers import Labels, Layer, Shapes, Voxels
from .._work.memory import Keyed
from .._work.outlines import Outlined
from .._work.settings import PART_NAMES
from .._work.work import Work

#: Across which sections each part's outlines hold; see ``Outlined``.
_REACH = {"region": "all", "mask": "between", "hidden": "own"}


def mask_of(work: Work, layer: Layer, stack: Voxels, reach: str) -> Keyed[Array]:
    """Labels or shapes as a mask on a stack."""
    if isinstance(layer, Labels):
        layer.check_grid(stack)
        return Keyed(runs := work.runs(layer), runs)
    assert isinstance(layer, Shapes)
    key = layer.data, layer.shape_types, layer.placement, stack.placement, stack.shape, reach
    return Keyed(key, Outlined(layer, stack, reach))


def space_of(work: Work, stack: Voxels, progress: Progress | None) -> Space:
    chosen, parts = stack.notes.space, {}
    for name, wanted in chosen.parts.items():
        if not isinstance(layer := work.find(Layer, wanted), Labels | Shapes):
            raise StereologyError(
                f"The layer for '{PART_NAMES[name]}' has been deleted. Undo that, or choose "
                "another or none under 'Region and masks' in the Counting brick dock."
            )
        parts[name] = mask_of(work, layer, stack, _REACH[name])
    borders = _borders(work, stack, progress) if chosen.borders else None
    if (folds := found_folds(work, stack)) is not None:
        parts["folds"] = work.memory(_scanned, folds, progress=progress)
    inputs = parts, borders, stack.spacing_um, chosen.guard_um
    return work.memory(_space, *inputs, progress=progress)


def found_folds(work: Work, stack: Voxels) -> Keyed[Array] | None:
    return work.folds(stack) if stack.notes.space.found_folds else None


def _scanned(mask: Keyed[Array], progress: Progress | None) -> Keyed[Array]:
    return Keyed(runs := scan(mask.value, progress=progress), runs)


def _borders(work: Work, stack: Voxels, progress: Progress | None) -> Runs:
    image = work.need_image() if isinstance(stack, Labels) else stack
    stack.check_grid(image)
    return work.memory(_empty_borders, work.pixels(image), progress=progress)


def _empty_borders(image: Keyed[Array], progress: Progress | None) -> Runs:
    return empty_borders(image.value, progress=progress)


def _space(
    parts: dict[str, Keyed[Array]],
    borders: Runs | None,
    spacing: Triple,
    guard_um: float,
    progress: Progress | None,
) -> Space:
    masks = {name: part.value for name, part in parts.items()}
    hidden = masks.get("hidden"), masks.pop("folds", None), borders
    masks["hidden"] = [n for n in hidden if n is not None]
    return reference_space(spacing=spacing, guard_um=guard_um, progress=progress, **masks)


def space_text(work: Work, stack: Voxels) -> str:
    """A sentence for the methods, with a space before it, or nothing."""
    space = stack.notes.space
    names = {
        "all outside a region": space.region,
        "cell bodies": space.mask,
        "folds": space.hidden or found_folds(work, stack),
        "empty borders": space.borders,
    }
    left_out = ", ".join(name for name, is_used in names.items() if is_used)
    return f" The reference space left out: {left_out}." if left_out else ""
