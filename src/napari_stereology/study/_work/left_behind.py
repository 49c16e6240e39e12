"""Objects do not follow to a prepared copy of their stack, nor back to the raw one."""

from ...objects import scan
from .layers import Image, Labels, Voxels
from .memory import Keyed
from .work import Work

LEFT_BEHIND = (
    "The sample's earlier objects are on another stack, and are not counted. Press 'Back to the "
    "objects'. If they are no longer wanted, delete their layer."
)


def stack_left(work: Work) -> Image | None:
    """One that has more objects than the chosen stack, which is made from the same image."""
    if work.image is None:
        return None
    here = work.first_channel(work.image)
    apart = [n for n in work.all(Labels) if not (n.notes.on_request or _is_on(n, here))]
    for stack in (n for n in work.all(Image) if work.raw(n) is work.raw(here)):
        left = (n for n in apart if _is_on(n, stack) and n.id not in stack.notes.analysed_labels)
        if any(_number(work, n) > _number(work, work.objects) for n in left):
            return stack
    return None


def _is_on(labels: Labels, stack: Voxels) -> bool:
    return labels.has_grid_of(stack) and labels.notes.drawn_on in ("", stack.id)


def _number(work: Work, labels: Labels | None) -> int:
    if labels is None or labels.problem:
        return 0
    if labels.runs is not None:
        return len(labels.runs.values)
    return work.memory(_scanned_number, work.pixels(labels), many=True)


def _scanned_number(labels: Keyed) -> int:
    return len(scan(labels.value).values)
