"""The user's corrections to boutons and matches, written into the work."""

from collections.abc import Iterable
from itertools import filterfalse
from typing import Any

import numpy as np
import pandas as pd

from ..._common.errors import StereologyError
from ...boutons._detect import SAME_PEAK_UM, is_included
from ...study._analyses.boutons import Surveyed
from ...study._work.tracings import Spot, SpotPair
from ._editor import AxonEditor

_REACH_UM, _SAME_MARK_UM = 1.5, 0.8


class Edits:
    """Edits of one axon, at positions along it as ``result`` has them."""

    def __init__(self, editor: AxonEditor, result: Surveyed, name: str) -> None:
        self._editor, self._timeline, self._name = editor, result.timeline, name
        self._followed = result.survey.axons[name]

    def _spot(self, time: int, at_um: float) -> Spot:
        point_um = self._followed.axons[time].profile.points_at(at_um)
        return self._timeline.spot(time, point_um)

    def _along(self, spot: Spot) -> tuple[int, float]:
        time, point_um = self._timeline.place(spot) or (-1, np.zeros(3))
        return time, self._followed.axons[time].profile.locate(point_um)

    def _without(self, peaks: Iterable[tuple[int, float]], kinds: Iterable[str]) -> dict[str, Any]:
        """The axon's edits of some kinds, less those that concern these peaks."""
        peaks, axon = list(peaks), self._editor.axon(self._name)

        def concerns(edit: Spot | SpotPair) -> bool:
            spots = map(self._along, [edit] if isinstance(edit, Spot) else edit)
            return any(t == s and abs(a - b) < SAME_PEAK_UM for t, a in spots for s, b in peaks)

        return {kind: tuple(filterfalse(concerns, getattr(axon, kind))) for kind in kinds}

    def _append(self, what: str, kind: str, new: list[Any], others: dict[str, Any]) -> None:
        old = others.get(kind, getattr(self._editor.axon(self._name), kind))
        self._editor.change_axon(what, self._name, **others | {kind: (*old, *new)})

    def bouton_near(self, time: int, at_um: float) -> pd.Series:
        """The nearest that has a ring on the image."""
        rows = self._followed.boutons.query(
            f"time == {time} and (origin != 'filled' or probability > 0.5)"
        )
        gaps = (rows["position_um"] - at_um).abs()
        if not (gaps < _REACH_UM).any():
            raise StereologyError("There is no bouton there. Click on one.")
        return rows.loc[gaps.idxmin()]

    def _check_free(self, time: int, at_um: float, but_site: int = -1) -> None:
        axon, rows = self._followed.axons[time], self._followed.boutons
        if not is_included(axon.profile, axon.included, np.array(at_um)):
            raise StereologyError(
                "That stretch is excluded. Click it with Exclude to take it back."
            )
        peaks = rows[
            (rows["time"] == time) & (rows["origin"] != "filled") & (rows["site"] != but_site)
        ]
        if ((peaks["position_um"] - at_um).abs() < SAME_PEAK_UM).any():
            raise StereologyError("There is a peak there already.")

    def add(self, time: int, at_um: float) -> None:
        self._check_free(time, at_um)
        self._append("adding a bouton", "add", [self._spot(time, at_um)], {})

    def _remove(self, rows: pd.DataFrame) -> None:
        peaks = [(int(r.time), r.position_um) for r in rows.itertuples() if r.origin != "filled"]
        others = self._without(peaks, ("add", "pins", "links", "apart"))
        self._append("removing a bouton", "remove", [self._spot(*at) for at in peaks], others)

    def remove(self, site: int) -> None:
        """At all times: one left elsewhere would have this one filled in again."""
        self._remove(self._followed.boutons.query(f"site == {site}"))

    def move(self, site: int, time: int, to_um: float) -> None:
        self._check_free(time, to_um, site)
        self._remove(self._followed.boutons.query(f"site == {site} and time == {time}"))
        self._append("moving a bouton", "add", [self._spot(time, to_um)], {})

    def on_first(self, time: int, at_um: float) -> float:
        return float(self._followed.warps[time].to_first(at_um))

    def exclude(self, start_um: float, stop_um: float) -> None:
        """Positions are along the first trace, here and in :meth:`include`."""
        stretch = self._spot(0, start_um), self._spot(0, stop_um)
        self._append("excluding a stretch", "exclude", [stretch], {})

    def include(self, at_um: float) -> bool:
        """Take back the excluded stretches at a position, if there are any."""
        stretches = self._editor.axon(self._name).exclude
        ends = [sorted(self._along(end)[1] for end in stretch) for stretch in stretches]
        kept = [s for s, (a, b) in zip(stretches, ends, strict=True) if not a <= at_um <= b]
        first = self._followed.axons[0].profile
        by_rule = (
            first.stretches(first.steep)
            + first.proposed * self._editor.plan.settings.exclude_crossings
        )
        is_out = not is_included(first, self._followed.axons[0].included, np.array(at_um))
        if len(kept) < len(stretches):
            self._editor.change_axon("including a stretch", self._name, exclude=tuple(kept))
        elif is_out and any(own[0] <= at_um <= own[1] for own in by_rule):
            self.keep(at_um)
        else:
            return False
        return True

    def keep(self, at_um: float) -> None:
        self._append("keeping a stretch", "keep", [self._spot(0, at_um)], {})

    def mark_terminaux(self, time: int, point_um: np.ndarray) -> None:
        """Or take back the mark that is there."""

        def is_there(spot: Spot) -> bool:
            own, at_um = self._timeline.place(spot) or (-1, point_um)
            return own == time and bool(np.hypot(*(at_um - point_um)[1:]) < _SAME_MARK_UM)

        marks = self._editor.axon(self._name).terminaux
        others = tuple(filterfalse(is_there, marks))
        new = (self._timeline.spot(time, point_um),) if others == marks else ()
        self._editor.change_axon("a terminaux bouton", self._name, terminaux=(*others, *new))

    def join(self, kind: str, peaks: list[tuple[int, float]]) -> None:
        """``kind`` is "pins" or "links"."""
        pair = tuple(self._spot(*at) for at in peaks)
        self._append("matching boutons", kind, [pair], self._without(peaks, ["apart"]))

    def part(self, peak: tuple[int, float]) -> None:
        others = self._without([peak], ("pins", "links", "apart"))
        self._append("parting boutons", "apart", [self._spot(*peak)], others)

    def pinned(self) -> list[tuple[int, float]]:
        spots = [self._along(end) for pin in self._editor.axon(self._name).pins for end in pin]
        return [(time, at_um) for time, at_um in spots if time >= 0]
