"""The usual way from a stack to a report, and how far a sample has come on it."""

from dataclasses import dataclass

from ..alignment._series import is_unaligned
from ._analyses.preparation import needs_sweep, standing_of
from ._applying import counts_objects
from ._work.work import Work

SYNAPSES, DENDRITES, BOUTONS = "synapses", "dendrites", "boutons"
_EXAMPLES = 10
_ADVICE = {
    "Open": "Drop a stack on the viewer, press Open, or try File > Open Sample.",
    "Size": "Enter the voxel size, and any shrinkage, and press Apply.",
    "Align": "Press Align, unless the sections are aligned already.",
    "Click": f"Click on about {_EXAMPLES} synapses. Press 8 for asymmetric, 9 for symmetric.",
    "Search": "Press 'Learn and search' to find the others.",
    "Review": "Press 8 or 9 for each proposal that is right, and Q for each that is wrong.",
    "Sweep": "In each field, click on what the search missed, and press N.",
    "Count": "Check the brick, and read the density.",
    "Trace": "Click in the dendrite, or drag around it, in every fifth section or so.",
    "Shaft": "Press 'From object' for the dendrite's length and spines.",
    "Synapses": "Choose the layer of synapses, and press Assign.",
    "Axons": "Press Trace, and click along each axon.",
    "Boutons": "Press 'Find boutons'.",
    "Days": "Enter the day of each stack, for rates per day.",
    "Report": "Type the sample's animal and group. Press Save, and Report.",
}
_OPTIONAL = ("Align", "Synapses", "Days")


@dataclass(frozen=True)
class Step:
    name: str
    advice: str
    is_done: bool
    is_next: bool


def steps_of(work: Work, route: str | None = None, is_reported: bool = False) -> tuple[Step, ...]:
    """Without a ``route``, the one that the work is on. It reads no voxels."""
    done = {"Size": work.stack.placement.is_calibrated} if work.has_stack else {"Open": False}
    done |= _ROUTES[route or _route_of(work)](work) | {"Report": is_reported}
    due = next((name for name in done if not done[name] and name not in _OPTIONAL), None)
    return tuple(Step(name, _ADVICE[name], is_done, name == due) for name, is_done in done.items())


def _route_of(work: Work) -> str:
    if work.axons or (work.has_stack and work.stack.ndim > 3):
        return BOUTONS
    is_traced = _has_cells(work) or (work.dendrite_paths and not counts_objects(work))
    return DENDRITES if work.has_stack and is_traced else SYNAPSES


def _has_cells(work: Work) -> bool:
    return any(layer.notes.are_cells for layer in work.layers)


def _is_aligned(work: Work) -> bool:
    shown = work.stack.notes.shows if work.has_stack else None
    return shown is not None and not is_unaligned(shown)


def _synapses(work: Work) -> dict[str, bool]:
    is_clicked = is_searched = is_reviewed = False
    if (objects := work.objects) is not None and objects.runs is not None:
        standing = standing_of(work)
        # Labels from elsewhere are taken as complete.
        is_searched = standing.is_searched or not objects.notes.drawn_on
        is_clicked = is_searched or len(objects.runs.labels) >= _EXAMPLES
        is_reviewed = is_searched and not standing.needs_review
    return {
        "Align": _is_aligned(work),
        "Click": is_clicked,
        "Search": is_searched,
        "Review": is_reviewed,
        "Sweep": is_reviewed and not needs_sweep(work),
        "Count": is_reviewed and work.bricks is not None,
    }


def _dendrites(work: Work) -> dict[str, bool]:
    segments = work.dendrite_paths[1].segments.values() if work.dendrite_paths else ()
    return {
        "Align": _is_aligned(work),
        "Trace": bool(segments) or _has_cells(work) or work.objects is not None,
        "Shaft": bool(segments),
        "Synapses": any(own.is_assigned for own in segments),
    }


def _boutons(work: Work) -> dict[str, bool]:
    if work.axons is None:
        return dict.fromkeys(("Axons", "Boutons", "Days"), False)
    plan = work.axons[1]
    is_dated = bool(plan.days or work.need_image().notes.times)
    return {"Axons": bool(plan.axons), "Boutons": plan.wanted, "Days": is_dated}


_ROUTES = {SYNAPSES: _synapses, DENDRITES: _dendrites, BOUTONS: _boutons}
