"""What a person should know of an alignment."""

from collections.abc import Iterator

import numpy as np

from .._common.errors import first_few
from ._geometry import LOST, TWICE, Geometry


def warnings_of(alignment: Geometry) -> Iterator[str]:
    reasons, change, cut_off = alignment.reasons, alignment.area_change, alignment.cut_off
    if flagged := [f"{z} ({why})" for z, why in sorted(reasons.items()) if why != LOST]:
        yield f"Check these sections: {first_few(flagged, 8)}."
    if TWICE in reasons.values():
        yield "A section that was imaged twice adds volume. Drop it under Sections."
    if abs(change.mean()) > 0.01:
        yield f"Alignment changes the mean area by {change.mean():+.1%}, and so every density."
    if far := [f"{z} ({change[z]:+.1%})" for z in np.flatnonzero(np.abs(change) > 0.04)]:
        yield (
            f"The area changes by over 4% in these sections: {first_few(far, 5)}. Unless they "
            "are truly distorted so much, use the rigid model."
        )
    if cut_off.mean() > 0.01:
        yield (
            f"The frame cuts off {cut_off.mean():.0%} of the sections, and {cut_off.max():.0%} "
            "of one. Align in the dock, or with the frame 'all', to keep everything."
        )
