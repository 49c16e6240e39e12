"""Files that have come together, sorted into the samples that they seem to be."""

from napari.layers import Image, Labels, Layer

from .layers import notes, origin
from .namesakes import are_of_one_tissue, has_another_name, has_name_of, is_further_off, namesake
from .newcomers import Newcomer


def by_sample(layers: list[Layer]) -> list[list[Layer]]:
    """By their names, and else with what came before. Each begins with its stack, if it has one."""
    homes = {layer: _home(layer, layers) for layer in layers}
    batches: dict[Layer, list[Layer]] = {}
    last = None
    for layer in layers:
        kin = next((n for n, own in batches.items() if _is_kin(layer, own)), None)
        if home := homes[layer] or (layer if layer in homes.values() and kin is None else kin):
            # A second channel may have joined its first.
            last = next((n for n, own in batches.items() if home in own), home)
        elif last is None or _begins(layer, last, batches[last]):
            last = layer
        batches.setdefault(last, []).append(layer)
    parts = (part for own in batches.values() for part in _without_strays(own))
    return sorted(parts, key=lambda part: min(map(layers.index, part)))


def later_by_sample(new: Newcomer, later: list[Layer]) -> list[list[Layer]]:
    """The first has the newcomer. If that may be the sample's first image, it has labels."""
    labels = [n for n in [new.chosen.labels] if n and new.is_first_image]
    batches = by_sample([*labels, new.layer, *(n for n in later if n is not new.layer)])
    found = ([n for n in batch if n not in labels] for batch in batches)
    return sorted(filter(None, found), key=lambda batch: new.layer not in batch)


def _without_strays(batch: list[Layer]) -> list[list[Layer]]:
    """Each is a batch of its own, and so is asked about."""
    apart = _strays(batch)
    kept = sorted((n for n in batch if n not in apart), key=lambda n: not _is_stack(n))
    return [kept, *([layer] for layer in apart)]


def _strays(batch: list[Layer]) -> list[Layer]:
    """Second labels that are not named for the stack. They may be of one that is not open."""
    stacks = list(filter(_is_stack, batch))
    files = [n for n in batch if isinstance(n, Labels) and origin(n) is not None]
    if not (stacks and files):
        return []
    kept = [n for n in files if any(_is_tied(n, stack) for stack in stacks)]
    nearest = (n for n in files if not any(is_further_off(n, stacks[0], own) for own in files))
    kept = kept or [next(nearest)]
    return [n for n in files if not any(n is own or _is_kin(n, [own]) for own in kept)]


def _is_tied(labels: Layer, stack: Layer) -> bool:
    is_made_for = notes(stack).id in notes(labels).belongs_to
    return is_made_for or origin(labels) == origin(stack) or has_name_of(labels, stack)


def _home(layer: Layer, layers: list[Layer]) -> Layer | None:
    """The one that it was made for, or else that it is named for."""
    owners = (n for n in layers if notes(n).id in notes(layer).belongs_to)
    return next(owners, None) or namesake(layer, layers)


def _is_stack(layer: Layer) -> bool:
    return isinstance(layer, Image) and layer.ndim >= 3


def _is_kin(layer: Layer, batch: list[Layer]) -> bool:
    """As are the channels of one file, and m1_mito and m1_synapses."""
    if origin(layer) is not None and origin(layer) in map(origin, batch):
        return True
    labels = [own for own in batch if isinstance(own, Labels)]
    return bool(labels) and all(are_of_one_tissue(layer, own) for own in labels)


def _begins(layer: Layer, head: Layer, batch: list[Layer]) -> bool:
    """Whether a layer that no name ties to another is apart from the ``batch`` before it."""
    if origin(layer) is None:
        return False
    stack = next((n for n in (head, *batch) if isinstance(n, Image)), None)
    if isinstance(layer, Image):
        is_apart = stack is not None or has_another_name(head, layer)
        return is_apart and layer.ndim >= min(3, head.ndim)
    return isinstance(layer, Labels) and stack is None and any(isinstance(n, Labels) for n in batch)
