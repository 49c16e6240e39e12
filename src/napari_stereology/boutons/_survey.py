"""Many axons as one result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._common.errors import StereologyError, first_few
from ._chances import ALPHA, EVENTS, THRESHOLD, changes, probability
from ._crossing import LEAST_BOUTONS
from ._detect import Density, density, density_of, offset_warnings
from ._follow import Followed
from ._over_days import changes_by_day, daily_rates, survival
from ._turnover import called_rates, turnover

THRESHOLDS = np.arange(1, 3.01, 0.25)
_COUNTED = ("length_um", "boutons", "density_per_um", "low", "high")


@dataclass(frozen=True, eq=False)
class Survey:
    """Axons by name, each from :func:`follow`, under one α and threshold. Times count from 0."""

    axons: Mapping[str, Followed]
    #: Why the other axons could not be measured.
    failures: Mapping[str, str] = field(default_factory=dict)
    alpha: float = ALPHA
    threshold: float = THRESHOLD

    def __post_init__(self) -> None:
        if not self.axons:
            raise StereologyError(" ".join(_by_axon(self.failures.items())) or "Trace an axon.")

    @property
    def times(self) -> int:
        return len(next(iter(self.axons.values())).axons)

    @property
    def weights(self) -> np.ndarray:
        return np.concatenate([followed.weights for followed in self.axons.values()])

    @property
    def detected(self) -> np.ndarray:
        return np.concatenate([followed.detected for followed in self.axons.values()])

    @property
    def warnings(self) -> tuple[str, ...]:
        failed = [(name, f"Left out. {why}") for name, why in self.failures.items()]
        notes = [(name, words) for name, axon in self.axons.items() for words in axon.doubts]
        stacks = (axon for followed in self.axons.values() for axon in followed.axons)
        return (*_by_axon(failed), *offset_warnings(stacks), *_by_axon(notes), *self._proposals())

    def _proposals(self) -> list[str]:
        names = [name for name, followed in self.axons.items() if followed.proposed]
        words = "Other axons seem to touch it, and may pass for boutons. Check those stretches."
        return _by_axon((name, words) for name in names)

    @property
    def boutons(self) -> pd.DataFrame:
        """A row for each axon, site and time."""
        tables = {name: self._judged(followed.boutons) for name, followed in self.axons.items()}
        return pd.concat(tables, names=["axon"]).reset_index("axon").reset_index(drop=True)

    def density(self, time: int = 0, names: Iterable[str] | None = None) -> Density:
        """Boutons per µm at one time, from the weights that the changes rest on too."""
        time = self._from_first(time)
        chosen = [self.axons[name] for name in names or self.axons]
        return density(
            replace(f.axons[time], boutons=self._judged(f.boutons[f.boutons["time"] == time]))
            for f in chosen
        )

    def has_boutons(self, time: int) -> bool:
        """Whether there are any for a rate to be a share of."""
        return self.density(time).count >= LEAST_BOUTONS

    def by_time(self) -> pd.DataFrame:
        rows = [(time, *_counted(self.density(time))) for time in range(self.times)]
        return pd.DataFrame(rows, columns=["time", *_COUNTED])

    def by_axon(self) -> pd.DataFrame:
        rows = []
        for name, followed in self.axons.items():
            for time, axon in enumerate(followed.axons):
                levels = (axon.shaft, axon.profile.offset, axon.profile.background)
                rows.append((name, time, *_counted(self.density(time, [name])), *levels))
        columns = ["axon", "time", *_COUNTED, "shaft", "offset", "background"]
        return pd.DataFrame(rows, columns=columns)

    def changes(self, before: int = 0, after: int = -1) -> pd.DataFrame:
        """For each site, its two weights and the probability of each event."""
        first, last = self.weights[:, before], self.weights[:, after]
        sites = self.boutons.query("time == 0")[["axon", "site", "position_um"]]
        sites = sites.reset_index(drop=True).assign(weight_before=first, weight_after=last)
        return sites.join(changes(first, last, alpha=self.alpha, threshold=self.threshold))

    def turnover(self, **options: Any) -> pd.DataFrame:
        """See :func:`turnover`."""
        return turnover(self.weights, **self._model | options)

    def daily_rates(self, days: Iterable[Any]) -> pd.DataFrame:
        """See :func:`daily_rates`."""
        return daily_rates(self.weights, days, length_um=self.density().length_um, **self._model)

    def changes_by_day(self, days: Iterable[Any], **options: Any) -> pd.DataFrame:
        """See :func:`changes_by_day`."""
        return changes_by_day(self.weights, days, **self._model | options)

    def survival(self, days: Iterable[Any]) -> pd.DataFrame:
        """See :func:`survival`."""
        return survival(self.weights, days, **self._model)

    @property
    def _model(self) -> dict[str, Any]:
        axons = np.repeat(list(self.axons), [len(own.weights) for own in self.axons.values()])
        return {"alpha": self.alpha, "threshold": self.threshold, "axons": axons}

    def terminaux(self, times: Iterable[int]) -> pd.DataFrame:
        """As ``by_time``, for the marked boutons on stalks, at the times when they were sought."""
        rows = [(time, *_counted(self._terminaux(time))) for time in map(self._from_first, times)]
        return pd.DataFrame(rows, columns=["time", *_COUNTED])

    def _terminaux(self, time: int) -> Density:
        """Over all that is traced, as they often lie at a branch point that is excluded."""
        marks = [own.terminaux.get("time", pd.Series()) for own in self.axons.values()]
        lengths_um = [own.axons[time].profile.length_um for own in self.axons.values()]
        return density_of([np.ones((own == time).sum()) for own in marks], lengths_um)

    def by_threshold(
        self, thresholds: Iterable[float] = THRESHOLDS, *, before: int = 0, after: int = -1
    ) -> pd.DataFrame:
        """The density at the earlier time, and the rates of a series, for other thresholds."""
        rows = []
        length_um, weights = self.density(before).length_um, self.weights
        for threshold in thresholds:
            count = probability(weights[:, before], alpha=self.alpha, threshold=threshold).sum()
            rows.append({"threshold": threshold, "density_per_um": count / length_um})
            if self.times > 1 and count >= LEAST_BOUTONS:
                rates = called_rates(weights[:, before], weights[:, after], self.alpha, threshold)
                rows[-1] |= dict(zip((*EVENTS, "turnover"), rates, strict=True))
        return pd.DataFrame(rows)

    def _from_first(self, time: int) -> int:
        """A negative time counts from the last, but the tables' column ``time`` holds none."""
        return range(self.times)[time]

    def _judged(self, table: pd.DataFrame) -> pd.DataFrame:
        chances = probability(table["weight"], alpha=self.alpha, threshold=self.threshold)
        return table.assign(probability=chances)


def _counted(found: Density) -> tuple[float, ...]:
    return found.length_um, found.count, found.density_per_um, *found.interval


def _by_axon(notes: Iterable[tuple[str, str]]) -> list[str]:
    """Each message once, after the axons that it concerns."""
    names: dict[str, list[str]] = {}
    for name, words in notes:
        names.setdefault(words, []).append(name)
    return [f"{first_few(axons, 3)}: {words}" for words, axons in names.items()]
