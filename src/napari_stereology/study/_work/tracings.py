"""What a layer of points is to an analysis. Places are in voxels, and so outlast a new size."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._blocks.arrays import Triple
from ...counting import PointGrid
from .settings import BoutonSettings, PerLengthSettings


@dataclass(frozen=True)
class Marks:
    """A mark for each object that is counted without being segmented."""

    stack: str
    rule: str = "disector"


@dataclass(frozen=True, eq=False)
class CavalieriPoints:
    """The feature ``on`` says what each lies on: structure, reference or outside."""

    stack: str
    grid: PointGrid
    #: The voxel size that the grid was placed with.
    spacing: Triple
    #: Whether a layer said which points lie on the structure. If not, a person has yet to.
    is_from_layer: bool = True


@dataclass(frozen=True)
class SegmentedShaft:
    """The object in which a dendrite was found, and the ends that were picked."""

    layer: str
    label: int | None
    ends: tuple[Triple, Triple] | None = None


@dataclass(frozen=True)
class DendriteSegment:
    #: The user's word for the kind of cell.
    kind: str = ""
    #: Whether the nodes are clicks that need smoothing.
    smooth: bool = True
    #: The green and the red end, as shares of the length.
    start: float = 0.0
    stop: float = 1.0
    #: Which repeated length traces to use, for a dendrite from Harris names.
    group: str = ""
    source: SegmentedShaft | None = None
    #: What finding it in the labels had to say.
    warnings: tuple[str, ...] = ()
    #: Digests of the object that it was found in, and of its nodes and origins as they were found.
    found_in: str = ""
    as_found: str = ""
    #: The voxel size as imaged that it was found with, on which the origins depend.
    found_at_um: Triple | None = None
    #: Whether segmented synapses have been assigned to it, though none may have touched it.
    is_assigned: bool = False

    @property
    def ends(self) -> tuple[float, float]:
        return self.start, self.stop


@dataclass(frozen=True, eq=False)
class DendritePaths:
    """The nodes of all dendrites on a stack."""

    #: Their origins have the same key.
    key: str
    stack_shape: tuple[int, ...] | None
    segments: Mapping[str, DendriteSegment] = field(default_factory=dict)
    settings: PerLengthSettings = field(default_factory=PerLengthSettings)
    #: The id of the labels whose synapses were assigned, and a digest of them as they were then.
    synapses: str = ""
    assigned: str = ""


@dataclass(frozen=True)
class DendriteOrigins:
    key: str


@dataclass(frozen=True)
class Spot:
    """A place at one time point: the id of an image, an index on its time axis, and a voxel."""

    stack: str
    index: int
    voxel: Triple


SpotPair: TypeAlias = tuple[Spot, Spot]
#: A time point: the id of an image, and an index on its time axis.
Frame: TypeAlias = tuple[str, int]
#: The corrections of an axon that are spots, and those that are pairs of them.
SINGLES, PAIRS = ("add", "remove", "apart"), ("exclude", "pins", "links")


@dataclass(frozen=True, eq=False)
class AxonTrace:
    name: str
    trace: np.ndarray
    add: tuple[Spot, ...] = ()
    remove: tuple[Spot, ...] = ()
    apart: tuple[Spot, ...] = ()
    exclude: tuple[SpotPair, ...] = ()
    pins: tuple[SpotPair, ...] = ()
    links: tuple[SpotPair, ...] = ()
    #: In stretches that count although they are steep, or look like a crossing.
    keep: tuple[Spot, ...] = ()
    terminaux: tuple[Spot, ...] = ()


@dataclass(frozen=True, eq=False)
class Axons:
    """All that has been done on a time series. The layer's points only show the result."""

    #: The ids of its images, in order of time.
    stacks: tuple[str, ...] = ()
    axes: str | None = None
    channel: int | None = None
    axons: tuple[AxonTrace, ...] = ()
    landmarks: tuple[SpotPair, ...] = ()
    settings: BoutonSettings = field(default_factory=BoutonSettings)
    #: The time points that turnover compares.
    before: int = 0
    after: int = -1
    #: The first and last time point that are repeats, and weights from any series of repeats.
    repeats: tuple[int, int] | None = None
    control: np.ndarray | None = None
    #: Whether boutons have been asked for, since the last axon was traced.
    wanted: bool = False
    #: The day or date of each time point, as typed. It holds over what the file says.
    days: Mapping[Frame, str] = field(default_factory=dict)
    #: Time points that have been looked through for terminaux boutons, though none is marked.
    sought: tuple[Frame, ...] = ()
    #: Sizes from EM, and the time point in whose voxels the columns z, y and x place them.
    sizes: pd.DataFrame | None = None
    sizes_at: Frame = ("", 0)


Role: TypeAlias = Marks | CavalieriPoints | DendritePaths | DendriteOrigins | Axons
