"""Files that have come together, sorted into the samples that they seem to be."""

from napari.layers import Image, Labels, Layer

from .layers import notes, origin
from .namesakes import are_of_one_tissue, has_another_name, namesake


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
        elif last is None or _begins(layer, last, batches[last], last in homes.values()):
            last = layer
        batches.setdefault(last, []).append(layer)
    return [sorted(own, key=lambda n: not _is_stack(n)) for own in batches.values()]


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


def _begins(layer: Layer, head: Layer, batch: list[Layer], has_own_labels: bool) -> bool:
    """Whether a layer that no name ties to another is apart from the ``batch`` before it."""
    if origin(layer) is None:
        return False
    stack = next((n for n in (head, *batch) if isinstance(n, Image)), None)
    if isinstance(layer, Image):
        is_apart = stack is not None or has_another_name(head, layer)
        return is_apart and layer.ndim >= min(3, head.ndim)
    if not isinstance(layer, Labels):
        return False
    has_labels = has_own_labels or any(isinstance(n, Labels) for n in batch)
    return has_labels and (stack is None or has_another_name(layer, stack))
