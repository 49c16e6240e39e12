"""The sample's bricks, for the docks that place them and that review what is in them."""

from functools import partial

from napari.layers import Layer

from ..._blocks.arrays import Box, box_between
from ..._common.errors import StereologyError
from ...counting._brick import HIGH
from ...counting._placing import with_guard
from ...study._work.bricks import BrickPlan
from ...study._work.images import is_stand_in
from .._bridge import layers
from .._bridge.session import Session
from .dock import Dock


def plan_of(session: Session) -> BrickPlan | None:
    stack = session.stack
    plan = layers.notes(stack).bricks
    return plan if plan and plan.shape == layers.stack_data(stack).shape else None


def boxes_to_check(session: Session) -> list[Box]:
    """The tile of an audit that is under way, or else all bricks."""
    if (tile := session.audited_tile) is not None:
        return [tile]
    plan = plan_of(session)
    return [] if plan is None else list(plan.boxes or [plan.box])


def set_plan(session: Session, stack: Layer, plan: BrickPlan) -> None:
    if layers.notes(stack).bricks is None:  # The first is the dock's doing, and no edit.
        layers.annotate(stack, bricks=plan)
    session.edit(stack, "a change of the bricks", bricks=plan)


def place_default(dock: Dock, exclude: tuple[str, ...] = HIGH) -> None:
    session, stack = dock.session, dock.session.stack
    data, spacing = layers.stack_data(stack), layers.spacing_um(stack)
    if is_stand_in(data):
        raise StereologyError("The default brick needs the image, which is missing.")

    def place(tissue: Box | None) -> None:
        box = with_guard(tissue or box_between((0, 0, 0), data.shape, data.shape), spacing)
        set_plan(session, stack, BrickPlan(tuple(data.shape), box, exclude, tissue))

    work = session.work()
    dock.jobs.cancel("default")
    dock.jobs.submit(
        "Finding empty borders", partial(work.tissue_box, work.stack), place, topic="default"
    )
