"""Changes and survival of boutons against days, pooled with the animal as the unit."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from .._common.figures import error_bars
from .._common.intervals import share_interval
from ..boutons._chances import EVENTS
from ..boutons._crossing import stands_out
from ..boutons._days import like_spans
from ._analyses.bouton_findings import SITES
from ._analyses.turnover import BY_DAY, SURVIVAL
from ._pooling import names_of
from ._statistics.pairs import MEANS, group_mean
from ._study import Study

#: By cohort, the name of its curve.
_BY_COHORT = {"first": "survival of first boutons", "new": "survival of new boutons"}
_SUMS = ["count", "size", "by_chance", "noise"]


def bouton_curves(study: Study) -> pd.DataFrame:
    """For each curve, group and day: the mean over animals, with its 95% interval.

    The curves are the certain events since the first stack, as in Figure 6 of Gala et al., with
    their ``chance`` level from noise, and the survival of first and of new boutons. An animal's
    samples pool as sum over sum, on days that lie within a tenth of each other. Survival
    is sum over sum for a group too, with an interval from the scatter between its animals.
    """
    changes, survival = (_tables(study, "turnover", name) for name in (BY_DAY, SURVIVAL))
    columns, rows = ["curve", "group", "day", *MEANS, "chance"], []
    if changes.empty:
        return pd.DataFrame(columns=columns)
    changes = changes[changes["event"].isin(EVENTS)].eval("by_chance = noise * boutons")
    parts = [changes.rename(columns={"event": "curve", "called": "count", "boutons": "size"})]
    if len(survival):
        named = survival.rename(columns={"left": "count", "boutons": "size"})
        parts.append(named.assign(curve=survival["cohort"].map(_BY_COHORT)))
    for curve, own in pd.concat(parts).query("animal != ''").groupby("curve", sort=False):
        sums = own.assign(day=like_spans(own["day"])).groupby(["group", "day", "animal"])[_SUMS]
        for key, animals in sums.sum(min_count=1).groupby(["group", "day"]):
            if curve in EVENTS:
                means = group_mean(animals.eval("value = count / size"), "per bouton")
                rows.append((curve, *key, *means, (animals["by_chance"] / animals["size"]).mean()))
            elif stands_out(*animals[["size", "noise"]].sum()):
                rows.append((curve, *key, *_pooled_share(animals), np.nan))
    return pd.DataFrame(rows, columns=columns)


def _pooled_share(animals: pd.DataFrame) -> tuple[float, ...]:
    """As ``group_mean``, but sum over sum: one animal may have too few new boutons for a share."""
    count, size, n = animals["count"], animals["size"], len(animals)
    share = count.sum() / size.sum()
    kept = float(np.clip(share, 0, 1))
    if n < 2:
        return n, kept, np.nan, np.nan, np.nan
    sd = (count - share * size).std() / size.mean()
    half, least = stdtrit(n - 1, 0.975) * sd / np.sqrt(n), share_interval(kept, size.sum())
    return n, kept, sd, max(min(kept - half, least[0]), 0), min(max(kept + half, least[1]), 1)


def first_weights(study: Study) -> pd.DataFrame:
    """Each site at its sample's first time, as for a distribution of sizes."""
    sites = _tables(study, "boutons", SITES)
    if sites.empty:
        return sites
    return sites.query("time == 0 and origin != 'filled'")[["group", "weight"]]


def _tables(study: Study, kind: str, caption: str) -> pd.DataFrame:
    names = names_of(study)[["group", "animal"]].to_dict("records")
    found = [
        sample.reported[kind].tables[caption].assign(**words)
        for sample, words in zip(study.samples, names, strict=True)
        if kind in sample.reported and len(sample.reported[kind].tables.get(caption, ()))
    ]
    return pd.concat(found, ignore_index=True) if found else pd.DataFrame()


def draw_curve(axes: Any, rows: pd.DataFrame, colours: dict[str, str]) -> None:
    """One curve of :func:`bouton_curves`, for each group."""
    curve = rows["curve"].iloc[0]
    for group, own in rows.groupby("group", sort=False):
        mean, low, high, chance = (
            100 * own[n].astype(float) for n in ("mean", "low", "high", "chance")
        )
        errors = error_bars(mean, low, high)
        look = {"color": colours[group], "lw": 1}
        axes.errorbar(
            own["day"], mean, errors, marker="o", ms=3, label=f" {group or 'all'}", **look
        )
        axes.plot(own["day"], chance, "--", **look)
    label = (
        f"{curve.capitalize()}, %"
        if curve in _BY_COHORT.values()
        else f"{curve.capitalize()}, % of first boutons"
    )
    axes.set(xlabel="Days", ylabel=label, ylim=(0, None))
    axes.legend()


def draw_weights(axes: Any, rows: pd.DataFrame, colours: dict[str, str]) -> None:
    edges: Iterable[float] = [n / 2 for n in range(2 * int(rows["weight"].quantile(0.99)) + 3)]
    for group, own in rows.groupby("group", sort=False):
        look = {
            "histtype": "step",
            "color": colours[group],
            "label": f" {group or 'all'} ({len(own)})",
        }
        axes.hist(own["weight"], edges, weights=[1 / len(own)] * len(own), **look)
    axes.set(xlabel="Weight", ylabel="Share of peaks")
    axes.legend()
