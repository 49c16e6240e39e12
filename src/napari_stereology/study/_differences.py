"""Samples that were prepared otherwise than the protocol says, or than the rest."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._common.errors import StereologyError, first_few
from ._analyses.count import DENSITY
from ._analyses.preparation import Standing
from ._study import Study
from ._work.protocol import Protocol, first_given

#: Stacks of one study differ this much in the ordinary way, as in the thickness of their sections.
_USUAL_SCATTER = 0.1
_FAR_OFF = 5


def _nm(sides_um: Any) -> str:
    return " × ".join(f"{1000 * side:.4g}" if side else "?" for side in sides_um) + " nm"


#: By the field of both ``Standing`` and ``Protocol``: its name, and how a value reads.
_SETTINGS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "spacing_um": ("voxel size", _nm),
    "shrinkage": ("shrinkage", lambda factors: ", ".join(f"{n:g}" for n in factors)),
    "alignment": ("alignment", str),
    "method": ("counting rule", lambda name: name.replace("_", " by ")),
    "borders": ("setting of 'Empty borders'", lambda is_on: "on" if is_on else "off"),
}


def differences(study: Study) -> Iterator[str]:
    named = [(n.name, own) for n in study.samples if (own := n.standing) and all(own.spacing_um)]
    cases: dict[str, list[str]] = defaultdict(list)
    for name, standing in named:
        # Axons under a light microscope are not held against a study's electron micrographs.
        peers = [n for _, n in named if (n.tissue is None) == (standing.tissue is None)]
        is_under_protocol = standing.tissue is not None or len(peers) == len(named)
        for words in _of_one(standing, peers, study.protocol if is_under_protocol else None):
            cases[words].append(name)
    return (words.replace("{}", first_few(names, 6)) for words, names in cases.items())


def _of_one(own: Standing, peers: list[Standing], protocol: Protocol | None) -> Iterator[str]:
    for field, (name, shown) in _SETTINGS.items():
        value = getattr(own, field)
        usual = Counter(getattr(n, field) for n in peers).most_common(1)[0][0]
        wanted = value if protocol is None else getattr(protocol, field)
        wanted = first_given(wanted, value) if field == "spacing_um" else wanted
        scatter = _USUAL_SCATTER if field == "spacing_um" else 0
        if _differs(value, wanted, 1e-4):
            yield f"The {name} of {{}} is {shown(value)}, and the protocol's is {shown(wanted)}."
        elif _differs(value, usual, scatter + 1e-4):
            yield f"The {name} of {{}} is {shown(value)}, and that of others is {shown(usual)}."
    sizes = own.spacing_um, np.divide(own.spacing_um, own.shrinkage)
    if all(_differs(size, first_given(own.stated_um, size), 0.02) for size in sizes):
        stated, used = _nm(own.stated_um), _nm(own.spacing_um)
        yield f"The file of {{}} states voxels of {stated}, but {used} were used."
    if protocol is not None and own.tissue is not None and not _has_brick_of(own, protocol):
        yield "The brick of {} is not the protocol's."


def _differs(a: Any, b: Any, share: float) -> bool:
    return a != b if isinstance(a, str | bool) else not np.allclose(a, b, rtol=share, atol=0)


def _has_brick_of(own: Standing, protocol: Protocol) -> bool:
    assert own.tissue is not None
    try:
        z, y, x = np.divide(own.spacing_um, own.shrinkage)
        return own.brick == protocol.brick_in(own.tissue, (z, y, x))
    except StereologyError:
        return False


def far_off(samples: pd.DataFrame) -> list[str]:
    """Those whose density no counting error explains, as after a slip in a size or a unit."""
    own = samples[samples["quantity"] == DENSITY]
    if len(own) < 4 or not (usual := own["value"].median()) > 0:
        return []
    low, high = own["low"].fillna(own["value"]), own["high"].fillna(own["value"])
    return own.loc[(low > _FAR_OFF * usual) | (high < usual / _FAR_OFF), "sample"].tolist()
