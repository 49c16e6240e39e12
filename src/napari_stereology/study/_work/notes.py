"""What a layer means to its sample. Layers name each other by ``id``, which outlasts saving."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from ..._blocks.arrays import Triple
from ...alignment import Alignment
from ...calibration._spacing import NO_SHRINKAGE
from ...objects import Runs
from .bricks import AuditPlan, BrickPlan
from .settings import CountSettings, ReferenceSpace, SpatialSettings
from .tracings import Role

L = TypeVar("L")
#: What a layer is ``drawn_on`` once a copy has been carried into a newer alignment.
OTHER_ALIGNMENT = "another alignment"


def new_id() -> str:
    return uuid4().hex


@dataclass(frozen=True)
class SourceFile:
    path: Path
    #: Which stack of the file: "series" for the images of a Reconstruct series, or any of
    #: ``files`` (sections, relative to the folder), ``dataset``, ``channel`` and ``frames``.
    part: Mapping[str, Any] | str | None = None
    #: By these the voxels are known again: checksums of their middle, and of all or a wide sample.
    fingerprint: int | None = None
    contents: int | None = None
    #: While this stays the same, the file has not been written to.
    identity: str | None = None
    #: The work was done on the voxels as release 0.1 read them, which for some files differ.
    first_rules: bool = False

    @property
    def channel(self) -> int | None:
        return self.part.get("channel") if isinstance(self.part, Mapping) else None


@dataclass(frozen=True)
class Preparation:
    """The id of a stack, and the arguments with which ``alignment.prepare`` made a copy of it."""

    stack: str
    spacing: Triple
    start: tuple[int, ...]
    stop: tuple[int, ...]
    scale: float
    blur_um: float
    #: The alignment that the stack showed then.
    shows: Alignment | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        return {k: n for k, n in vars(self).items() if k not in ("stack", "shows")}


@dataclass(frozen=True, eq=False)
class Notes:
    id: str = field(default_factory=new_id)
    #: The factors that the layer's scale is already corrected for.
    shrinkage: Triple = NO_SHRINKAGE
    #: They go into every result that rests on the layer.
    warnings: tuple[str, ...] = ()

    file: SourceFile | None = None
    #: The Reconstruct series that labels were drawn from.
    series: SourceFile | None = None
    #: What the file says of its voxel size: some sides in µm, or all without a unit.
    known_um: tuple[float | None, ...] = (None, None, None)
    unitless: tuple[float, ...] | None = None
    #: What the file says of each time point: its date, or its day.
    times: tuple[str, ...] = ()
    #: The docks take these labels only if they are chosen.
    on_request: bool = False

    #: The id of the stack that it was drawn on, and whether it has been carried there.
    drawn_on: str = ""
    carried: bool = False
    #: Before it was carried, it had come from elsewhere.
    is_brought: bool = False
    #: Of a raw stack: the alignment that is being worked on.
    alignment: Alignment | None = None
    #: Of an aligned stack: the id of the raw one, and the alignment on show.
    aligned_from: str = ""
    shows: Alignment | None = None
    #: A digest of the alignment, if a protocol fitted it.
    fitted: str = ""
    prepared: Preparation | None = None

    #: Of an image that has been given the voxels of another: that one's id.
    replaced_by: str = ""

    #: Of another channel or a blurred copy: the id of the image that is the sample's stack.
    channel_of: str = ""

    #: Of a stack.
    space: ReferenceSpace = field(default_factory=ReferenceSpace)
    bricks: BrickPlan | None = None
    counting: CountSettings = field(default_factory=CountSettings)
    #: Of objects. A search learns from the proposals that were rejected.
    audit: AuditPlan | None = None
    rejected: tuple[Runs, ...] = ()
    #: The fields that have been looked through for missed objects, as starts and stops (n, 2, 3).
    swept: np.ndarray | None = None
    #: In words, what has searched for them.
    searches: tuple[str, ...] = ()
    #: Whether they matched their stack's greys when they were saved, or when the stack left.
    match: bool | None = None
    #: The stack of which the user has said that they are its objects, whether or not they match.
    confirmed_on: str = ""
    #: They are traced cells, which are not what a brick counts.
    are_cells: bool = False
    #: A table of samples gave them as all that there are, even if they are none.
    is_complete: bool = False
    #: The voxel size with which a mask was split into them. It decides what is joined across gaps.
    split_at_um: tuple[float, ...] = ()
    #: The sections that were empty in that mask, and in which outlines are interpolated.
    gaps: tuple[int, ...] = ()
    #: Of objects and points.
    spatial: SpatialSettings = field(default_factory=SpatialSettings)
    role: Role | None = None

    @property
    def analysed_labels(self) -> list[str]:
        """The ids of the layers that analyses read on account of this one."""
        masks = [*self.space.parts.values(), self.spatial.mask]
        return [*masks, self.counting.surface, self.id if self.spatial.is_replicate else ""]

    @property
    def belongs_to(self) -> set[str]:
        """The ids of the stacks that it was drawn on, or made from."""
        return {self.drawn_on, self.made_from, getattr(self.role, "stack", "")} - {""}

    @property
    def is_from_elsewhere(self) -> bool:
        """It was not made here, whether or not it has been carried since."""
        return self.is_brought or bool(self.file) or not self.drawn_on

    @property
    def stack_id(self) -> str:
        """All channels have the first one's, even when that has been deleted."""
        return self.channel_of or self.id

    @property
    def made_from(self) -> str:
        return self.prepared.stack if self.prepared else self.aligned_from


def raw_among(stack: L, layers: Iterable[L], notes: Callable[[L], Notes]) -> L:
    """The stack as it was opened, before it was aligned or prepared."""
    left = {notes(layer).id: layer for layer in layers}
    while notes(stack).made_from in left:
        stack = left.pop(notes(stack).made_from)  # A damaged file may hold a loop.
    return stack


def channels_among(image: L, images: Iterable[L], notes: Callable[[L], Notes]) -> list[L]:
    """It and those on the same voxels. The first has their bricks and reference space."""
    key = notes(image).stack_id
    found = [own for own in images if notes(own).stack_id == key] or [image]
    return sorted(found, key=lambda own: (notes(own).id != key, notes(own).bricks is None))


def channel_ids(image: L, images: Iterable[L], notes: Callable[[L], Notes]) -> set[str]:
    """Those that work on any of its channels may name."""
    return {notes(image).stack_id, *(notes(n).id for n in channels_among(image, images, notes))}
