"""Boutons on axons in two-photon stacks, after Gala et al. (2017), eLife 6: e29315."""

from ._chances import changes, probability
from ._detect import Axon, Density, density, detect, weigh
from ._follow import Followed, follow
from ._noise import Noise, noise
from ._over_days import changes_by_day, daily_rates, survival
from ._register import Registration, register
from ._sizes import Related, relate
from ._survey import Survey
from ._tracing import trace
from ._turnover import turnover

__all__ = [
    "Axon",
    "Density",
    "Followed",
    "Noise",
    "Registration",
    "Related",
    "Survey",
    "changes",
    "changes_by_day",
    "daily_rates",
    "density",
    "detect",
    "follow",
    "noise",
    "probability",
    "register",
    "relate",
    "survival",
    "trace",
    "turnover",
    "weigh",
]
