"""The settings of each analysis. A form is built from their fields, which are saved by name."""

import secrets
from dataclasses import dataclass, field, fields
from typing import Any

from ..._blocks.arrays import Triple
from ..._common.errors import StereologyError
from ...alignment._transform import MODELS
from ...boutons._chances import ALPHA, THRESHOLD
from ...counting._placing import GUARD_UM


def setting(default: Any, description: str, **control: Any) -> Any:
    """A field that a person sets.

    ``choices`` maps words to values, and is empty where they depend on the sample. A number may
    have a ``low``, ``high``, ``decimals``, ``unit``, and a ``blank`` to show for its lowest
    value. It shows multiplied by any ``factor``. A tick has a ``label``.
    """
    metadata = {"description": description, **control}
    if callable(default):
        return field(default_factory=default, metadata=metadata)
    return field(default=default, metadata=metadata)


def _fresh_seed() -> Any:
    """The same seed for every stack would not be a random start."""
    description = "Decides the random start. It is recorded, so that the same can be drawn again."
    return setting(lambda: secrets.randbelow(10**5), description)


@dataclass(frozen=True)
class Settings:
    def __post_init__(self) -> None:
        for own in fields(self):
            choices, value = own.metadata.get("choices"), getattr(self, own.name)
            if choices and value is not None and value not in choices.values():
                raise StereologyError(
                    f"{value!r} is no choice of {own.name}. If a newer napari-stereology saved it, "
                    "update the plugin."
                )


@dataclass(frozen=True)
class AlignSettings(Settings):
    model: str = setting(
        "quadratic",
        "Translation suits FIB-SEM. Cut sections are strained and bent, and need quadratic.",
        choices={name: name for name in MODELS[::-1]},
    )
    reference: int = setting(
        -1,
        "A section that stays exactly as it is. With none, the mean size and shape are kept.",
        low=-1,
        blank="none",
    )
    unfold: bool = setting(
        True, "Align each side of a fold or tear on its own, and outline it.", label="Find folds"
    )
    drift: bool = setting(
        False,
        "Only if the stage did drift. Structures at a slant look the same, and would be sheared.",
        label="Remove steady drift",
    )


@dataclass(frozen=True)
class DetectorSettings(Settings):
    kind: str = setting("", "The objects to find more of. About ten are enough.", choices={})
    source: str = setting(
        "stack",
        "Whose reviewed objects and rejections to learn from.",
        choices={"this stack": "stack", "all samples": "study"},
    )
    learner: str = setting(
        "trees",
        "Trees take seconds. The network takes a minute, needs PyTorch, and suits organelles.",
        choices={"by trees": "trees", "by network": "network"},
    )


@dataclass(frozen=True)
class TracingSettings(Settings):
    layer: str = setting(
        "", "Cells are kept apart from what is counted. Choose the objects to mend one.", choices={}
    )
    follow: bool = setting(
        True,
        "Take a clicked cell's other sections too, as far as they are plain.",
        label="Follow through sections",
    )
    slack: float = setting(
        0.0,
        "Raise it if cells come in pieces, and lower it if they leak.",
        low=-20,
        high=20,
        decimals=0,
    )
    learner: str = setting(
        "trees",
        "Trees take seconds. The network takes a minute, needs PyTorch, and is much better.",
        choices={"by trees": "trees", "by network": "network"},
    )


@dataclass(frozen=True)
class ReferenceSpace(Settings):
    """The tissue that every analysis of a stack refers to. Each part is the id of a layer."""

    region: str = setting("", "Analyse only here, such as one layer of cortex.", choices={})
    mask: str = setting("", "Somata and vessels. Their volume is subtracted.", choices={})
    hidden: str = setting(
        "", "What hides tissue. Shapes hold on their own section only.", choices={}
    )
    borders: bool = setting(
        False, "Follow each section's own border, for a stack that drifts.", label="Empty borders"
    )
    guard_um: float = setting(GUARD_UM, "Left out around folds and borders.", unit="µm")
    found_folds: bool = setting(
        True, "Leave out the folds that the alignment has outlined.", label="Folds from alignment"
    )

    @property
    def parts(self) -> dict[str, str]:
        return {name: getattr(self, name) for name in PART_NAMES if getattr(self, name)}


PART_NAMES = {"region": "Region", "mask": "Cell bodies", "hidden": "Folds"}


def estimator_setting() -> Any:
    return setting(
        "brick",
        "All are unbiased. Fractional counts scatter least.",
        choices={
            "brick": "brick",
            "disector": "disector",
            "fractional, by voxels": "fractional",
            "fractional, by sections": "fractional_sections",
        },
    )


def areas_setting(default: bool) -> Any:
    description = "Measure the apposition surface of each counted object, and propose its shape."
    return setting(default, description, label="Areas and shapes")


@dataclass(frozen=True)
class CountSettings(Settings):
    method: str = estimator_setting()
    source: str = setting(
        "objects",
        "Segmented objects, or marks from the Marks tab.",
        choices={"objects": "objects", "marks": "marks"},
    )
    include_unreviewed: bool = setting(
        False,
        "Count proposals that no one has reviewed. The result says so.",
        label="Include unreviewed proposals",
    )
    section_fraction: float = setting(
        1.0,
        "The share of the structure's sections that this stack is: 0.1 for every tenth.",
        low=1e-4,
        high=1,
        decimals=4,
    )
    areas: bool = areas_setting(False)
    #: The id of the labels whose surface has been asked for.
    surface: str = ""


@dataclass(frozen=True)
class SamplingSettings(Settings):
    size_um: Triple = setting((0.0, 1.0, 1.0), "A brick's side in µm.", blank="all")
    step_um: Triple = setting((0.0, 2.0, 2.0), "From one brick to the next, in µm.", blank="all")
    guard_um: Triple = setting(
        (GUARD_UM / 2, GUARD_UM, GUARD_UM),
        "Kept clear at the stack's edges and empty borders, in µm.",
    )
    seed: int = _fresh_seed()


@dataclass(frozen=True)
class AuditSettings(Settings):
    tile_um: float = setting(1.0, "The side of a tile.", low=0.01, decimals=2, unit="µm")
    percent: float = setting(
        25.0, "The share of tiles to correct.", low=0.1, high=100, decimals=1, unit="%"
    )
    seed: int = _fresh_seed()


@dataclass(frozen=True)
class VolumeSettings(Settings):
    step_um: Triple = setting((0.2, 0.3, 0.3), "From one test point to the next, in µm.")
    structure: str = setting("", "Points on this start as hits.", choices={})
    reference: str = setting("", "Points off this start as outside.", choices={})
    seed: int = _fresh_seed()


@dataclass(frozen=True)
class PerLengthSettings(Settings):
    left_out: str = setting("", "A class of dendrites that is not pooled.", choices={})


@dataclass(frozen=True)
class BoutonSettings(Settings):
    alpha: float = setting(
        ALPHA,
        "How much a bouton's weight varies between repeats. 0.24 is for the paper's microscope.",
        low=1e-4,
        high=100,
        decimals=4,
    )
    threshold: float = setting(
        THRESHOLD,
        "The weight from which a peak is a bouton: 2 is twice the shaft's brightness.",
        low=0.1,
        high=100,
        decimals=2,
    )
    offset: float = setting(
        0.0, "The grey level that the detector gives in the dark. It is subtracted.", low=-1e9
    )
    measures_offset: bool = setting(
        True, "Subtract the background beside each axon, and no fixed offset.", label="Measure it"
    )
    seed: int = setting(0, "Decides the simulated noise and the interval of α.")
    weight: str = setting(
        "program",
        "The threshold and α were set for a bouton's peak alone. Eq. 3 adds its background.",
        choices={"Peak, as BoutonAnalyzer": "program", "With background, Eq. 3": "paper"},
    )
    exclude_crossings: bool = setting(
        False,
        "Leave out what looks like a crossing or a branch point of axons, without asking.",
        label="Exclude all crossings",
    )

    @property
    def offset_in_use(self) -> float | str:
        return "auto" if self.measures_offset else self.offset


def bouton_setting(name: str) -> Any:
    """The same field, for a protocol."""
    (own,) = (own for own in fields(BoutonSettings) if own.name == name)
    return field(default=own.default, metadata=own.metadata)


_FUNCTIONS = {
    "G: nearest neighbours": "G",
    "F: empty space": "F",
    "K: points within r": "K",
    "L: K, straightened": "L",
    "Pair correlation": "pcf",
}
_ON_FUNCTIONS = (
    "G looks at each point's nearest neighbour, F at the gaps between points, and K, L and the "
    "pair correlation at all pairs."
)


@dataclass(frozen=True)
class SpatialSettings(Settings):
    """Of one layer of points or objects. None stands for what the layer itself suggests."""

    #: The analyses that have been asked for, by the names of their tabs.
    asked: tuple[str, ...] = ()
    #: These points are analysed, and not the sample's objects.
    is_chosen: bool = False
    #: The layer is one of several to pool, and this is the id of its own stack.
    is_replicate: bool = False
    stack: str = ""
    #: A typed box, in the layer's own coordinates, so that it follows a new calibration.
    corners: tuple[Triple, Triple] | None = None

    box: str | None = setting(
        None,
        "Where points were sought. Those outside it are left out.",
        choices={
            "Counting brick": "brick",
            "Whole stack": "stack",
            "Points' extent": "extent",
            "As typed": "typed",
        },
    )
    mask: str = setting(
        "", "Left out besides the count's region and masks, in simulations too.", choices={}
    )
    only: str = setting("", "Analyse all points, or those of one class.", choices={})
    class_column: str | None = setting(None, "The column of classes.", choices={})
    diameter_column: str | None = setting(
        None, "The column of diameters. Random spheres take their sizes from it too.", choices={}
    )
    diameter_unit: str = setting(
        "",
        "The unit of that column, which its heading does not state.",
        choices={"unit?": "", "nm": "nm", "µm": "µm"},
    )
    null: str = setting(
        "csr",
        "What chance gives: points anywhere, or spheres of the measured sizes, not overlapping.",
        choices={"Random points (CSR)": "csr", "Random spheres (RSA)": "rsa"},
    )
    sizes: str = setting(
        "lognormal",
        "Where random spheres get their diameters.",
        choices={"From a log-normal fit": "lognormal", "Resampled from the measured": "resampled"},
    )
    rule: str = setting(
        "keep",
        "What becomes of a sphere that finds no room. A new size favours small spheres.",
        choices={"Keeps its size": "keep", "Gets a new size (the paper)": "redraw"},
    )
    test: str = setting(
        "test",
        "The envelope test is valid. The other is there to reproduce the paper.",
        choices={"Global envelope": "test", "Kolmogorov–Smirnov (not valid)": "ks"},
    )
    tested: str = setting(
        "GFL",
        f"{_ON_FUNCTIONS} Choose beforehand.",
        choices={"G, F and L together": "GFL"} | _FUNCTIONS,
    )
    function: str = setting("G", _ON_FUNCTIONS, choices=_FUNCTIONS)
    correction: str = setting(
        "",
        "How to allow for unseen neighbours beyond the box. The paper's G and F have none.",
        choices={},
    )
    comparison: str = setting(
        "neighbours",
        "Count the class of each point's neighbour, or compare two classes at all distances.",
        choices={
            "Nearest neighbours": "neighbours",
            "Cross K": "cross-k",
            "First class's K less cross K": "k-difference",
        },
    )
    first: str = setting("", "The class from which distances are taken.", choices={})
    second: str = setting("", "The class to which distances are taken.", choices={})
    pooling: str = setting(
        "curves",
        "Pool curves and compare groups, or pool the Test tab's test, or the classes.",
        choices={"Curves": "curves", "Model test": "test", "Classes": "neighbours"},
    )
    pooled: str = setting("L", _ON_FUNCTIONS, choices=_FUNCTIONS)
    r_max_um: float = setting(
        0.0,
        "The largest distance. Choose it before you see the curves, or tests lose their level.",
        unit="µm",
        blank="from the density",
    )
    simulations: int = setting(
        999, "The number of simulations or shuffles. 2499 is usual for a paper.", low=19, high=99999
    )
    seed: int = setting(
        0, "Decides the simulations. It is recorded, so that the same can be drawn again."
    )
    group: str = setting("", "This layer's group, such as control or treated.")
    animal: str = setting(
        "", "This layer's animal. Samples from one animal are not independent, and stay together."
    )
