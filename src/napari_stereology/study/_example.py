"""A small study of synthetic tissue, whose two groups differ by a known amount."""

import numpy as np

from .. import samples
from .._blocks.arrays import Progress, in_threads
from ..objects import scan
from ._opening import labels_layer
from ._run import run_sample
from ._study import Sample, Study
from ._work.layers import Image, Placement
from ._work.notes import Notes
from ._work.protocol import Protocol
from ._work.work import Work

#: By group.
SYNAPSES_PER_UM3 = {"control": 2.2, "treated": 1.1}
_ANIMALS, _SHAPE = 4, (36, 416, 416)


def example_study(progress: Progress | None = None) -> Study:
    """One stack of each animal, with its true synapses as the objects."""
    groups = [group for group in SYNAPSES_PER_UM3 for _ in range(_ANIMALS)]
    made = in_threads(lambda n: _sample(n + 1, groups[n]), range(len(groups)), progress)
    protocol = Protocol()
    return Study(tuple(run_sample(own, protocol, None) for own in made), protocol=protocol)


def _sample(number: int, group: str) -> Sample:
    tissue = samples.neuropil(shape=_SHAPE, seed=number, per_um3=SYNAPSES_PER_UM3[group])
    placement = Placement.in_voxels_of(tissue.spacing, (0, 0, 0))
    image = Image(
        name=f"Synthetic {group} {number}",
        placement=placement,
        data=tissue.image,
        shape=_SHAPE,
        dtype=np.dtype(tissue.image.dtype).str,
        axis_labels=("-3", "-2", "-1"),
        look={"contrast_limits": [0, 255]},
    )
    objects = labels_layer(
        scan(tissue.labels),
        tissue.synapses[["class"]],
        name="Synapses",
        placement=placement,
        notes=Notes(is_complete=True),
    )
    work = Work((image, objects), image.id, objects.id)
    return Sample(image.name, f"mouse {number}", group).with_work(work)
