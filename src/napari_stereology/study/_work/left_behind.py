"""Objects do not follow to a cropped or resized copy of their stack, nor back to the raw one."""

from ...objects import scan
from .._file_names import is_named_as_other
from .layers import Image, Labels, Voxels
from .memory import Keyed
from .work import Work

LEFT_BEHIND = (
    "The sample also has objects on another stack, which are not counted. Press 'Back to the "
    "objects'. Delete the layer of those that are no longer wanted."
)


def left_behind(work: Work) -> list[tuple[Labels, Image | None]]:
    """With their stack, if it is still there: another one that is made from the same image.

    Those that were made or carried here come before any from a file.
    """
    if (image := work.image) is None:
        return []
    family = [n for n in work.all(Image) if _may_be_related(work, n, image)]
    may_be_gone = any(n.notes.made_from or n.notes.alignment for n in family)
    used = {work.objects_id, *(wanted for n in work.layers for wanted in n.notes.analysed_labels)}
    found = []
    for labels in (n for n in work.all(Labels) if n.id not in used and _may_be_objects(work, n)):
        stack = next((n for n in (image, *work.all(Image)) if _is_on(work, labels, n)), None)
        is_gone = may_be_gone and bool(labels.notes.drawn_on or work.raw(image).notes.made_from)
        is_left = is_gone if stack is None else stack is not image and stack in family
        # One label from a file is a mask.
        if is_left and _number(work, labels) > int(labels.notes.is_from_elsewhere):
            found.append((labels, stack))
    return sorted(found, key=lambda own: not own[0].notes.drawn_on)


def has_objects(work: Work) -> bool:
    return work.objects is not None and _number(work, work.objects) > 0


def _may_be_related(work: Work, a: Voxels, b: Voxels) -> bool:
    own, others = ([work.raw(n).notes for n in work.channels(image)] for image in (a, b))
    if any(raw.made_from for raw in (*own, *others)):  # What it was made from has been deleted.
        return True
    # In studies of release 0.1, the channels of one file are not tied.
    paths = [{raw.file.path for raw in raws if raw.file} for raws in (own, others)]
    return own[0].stack_id == others[0].stack_id or bool(paths[0] & paths[1])


def _may_be_objects(work: Work, labels: Labels) -> bool:
    """Of several files, one is counted, and the others are not missed."""
    if labels.notes.on_request:
        return False
    if not labels.notes.is_from_elsewhere:
        return True
    return not _is_other(labels) and (labels.notes.carried or not _are_rivals(work))


def _are_rivals(work: Work) -> bool:
    """The chosen objects have come from a file too, or from the stack that the files lie on."""
    if (own := work.objects) is None or _is_other(own):
        return False
    return (own.notes.is_from_elsewhere or own.notes.carried) and has_objects(work)


def _is_other(labels: Labels) -> bool:
    return is_named_as_other(file.path.name if (file := labels.notes.file) else labels.name)


def _is_on(work: Work, labels: Labels, stack: Voxels) -> bool:
    return labels.has_grid_of(stack) and labels.notes.drawn_on in ("", *work.ids_of(stack))


def _number(work: Work, labels: Labels) -> int:
    if labels.problem:
        return 0
    if labels.runs is not None:
        return len(labels.runs.values)
    return work.memory(_scanned_number, work.pixels(labels), many=True)


def _scanned_number(labels: Keyed) -> int:
    return len(scan(labels.value).values)
