"""Changes against time: rates per day, the paper's Figure 6, and survival."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._common.errors import StereologyError
from ._chances import ALPHA, THRESHOLD
from ._crossing import LEAST_BOUTONS, Scores, stands_out
from ._days import as_days, by_visit, like_spans
from ._turnover import checked_weights, turnovers

#: If more than this share goes between two stacks, it cannot be told how soon.
_MOST_LOST = 0.95
_LEAST_DAYS = 0.2


def daily_rates(
    weights: Any,
    days: Iterable[Any],
    *,
    length_um: float | None = None,
    axons: Any = None,
    alpha: float = ALPHA,
    threshold: float = THRESHOLD,
) -> pd.DataFrame:
    """Additions, eliminations and turnover per day, corrected for noise, from successive stacks.

    A bouton is taken to have the same chance to go on any day. That allows for those that come
    and go between two stacks, so that the rates do not depend on how often these were taken.

    Parameters
    ----------
    weights : array of sites by times
    days : a number of days, or a date, for each time
    length_um : float, optional
        The length of the axons, for rates per µm.
    axons : a name for each site, optional
        Intervals widen where axons differ beyond chance.

    Returns
    -------
    DataFrame by event: added, eliminated, turnover, added per µm, eliminated per µm
        ``rate`` is ``count`` over ``exposure``, which is in bouton-days or µm-days, or 0 if that is
        negative. ``low`` and ``high`` are its 95% interval.
    """
    scores, times = _scored(weights, days, alpha, threshold, axons)
    if times[-1] < _LEAST_DAYS:
        raise StereologyError("All stacks lie within a few hours, so there is no rate per day.")
    steps = np.flatnonzero(np.diff(times) > 0).tolist()
    was, is_now = (np.array([scores.present(n + k) for n in steps]) for k in (0, 1))
    come, gone = (np.sum([f(n, n + 1) for n in steps], 0) for f in (scores.come, scores.gone))
    at_risk, leverage = _days_at_risk(was.sum(axis=1), np.diff(times)[steps], gone.sum())
    before, both = at_risk @ was, at_risk @ (was + is_now)
    parts = {
        "added": (come, before, before.sum()),
        "eliminated": (gone, before, before.sum()),
        "turnover": (come + gone, both, both.sum()),
    }
    if length_um is not None:
        um_days = length_um * at_risk.sum()
        parts |= {f"{n} per µm": (*parts[n][:2], um_days) for n in ("added", "eliminated")}
    rows = {}
    for event, (events, boutons, exposure) in parts.items():
        rate = max(events.sum(), 0) / exposure
        ends = np.divide(scores.interval(events, boutons), exposure)
        ends = np.maximum(rate + (ends - rate) * leverage, 0)
        rows[event] = events.sum(), exposure, rate, *ends
    columns = ["count", "exposure", "rate", "low", "high"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("event")


def _scored(
    weights: Any, days: Iterable[Any], alpha: float, threshold: float, axons: Any
) -> tuple[Scores, np.ndarray]:
    weights = checked_weights(weights)
    return Scores(weights, alpha, threshold, axons), by_visit(as_days(days, weights.shape[1]))


def _days_at_risk(boutons: np.ndarray, spans: np.ndarray, lost: float) -> tuple[np.ndarray, float]:
    """For each span, how long a bouton that is there at its start stays, on average.

    Also the factor on a rate's error that comes of this depending on the count. Half of it is
    offset, as a bouton can be lost but once and counts scatter less than Poisson's.
    """
    from scipy.optimize import brentq

    boutons = np.maximum(boutons, 0)
    if boutons.sum() < LEAST_BOUTONS or lost > _MOST_LOST * boutons.sum():
        raise StereologyError(
            "Hardly a bouton lasts from one stack to the next, so there is no rate per day. Check "
            "the matches, or trace more axons."
        )
    if lost < 1e-6:
        return spans, 1.0
    hazard = brentq(lambda k: lost + boutons @ np.expm1(-k * spans), 0, 10 / spans.min())
    days = -np.expm1(-hazard * spans) / hazard
    return days, (1 + boutons @ days / (boutons @ (spans * np.exp(-hazard * spans)))) / 2


def changes_by_day(weights: Any, days: Iterable[Any], **options: Any) -> pd.DataFrame:
    """The rows of :func:`turnover` for each later ``time`` against the first, with its ``day``."""
    times = by_visit(as_days(days, checked_weights(weights).shape[1]))
    later = range(1, len(times))
    tables, keys = turnovers(weights, later, **options), [(n, times[n]) for n in later]
    return pd.concat(list(tables), keys=keys, names=["time", "day"]).reset_index()


def survival(
    weights: Any,
    days: Iterable[Any],
    *,
    axons: Any = None,
    alpha: float = ALPHA,
    threshold: float = THRESHOLD,
) -> pd.DataFrame:
    """The share of boutons that is there at later stacks, corrected for noise.

    The arguments are as for :func:`daily_rates`.

    Returns
    -------
    DataFrame
        The ``cohort`` "first" is the boutons of the first stack. "new" is those that one stack
        has and the one before it lacks, with ``day`` counted from when each was first seen.
        ``survival`` is ``left`` over ``boutons``, kept from 0 to 1, and ``low`` and ``high`` are
        its 95% interval. These are NaN for a cohort that noise alone might give: ``noise`` is the
        variance that it adds to ``boutons``. Pool the sums of all, as large ones alone are biased.
    """
    scores, times = _scored(weights, days, alpha, threshold, axons)
    visits = np.flatnonzero(np.diff(times, prepend=-1) > 0).tolist()
    rows = [("first", times[n], scores.present(0), scores.gone(0, n)) for n in visits[1:]]
    pairs = [(n, later) for n in visits[1:] for later in visits if later > n]
    ages = like_spans([times[later] - times[n] for n, later in pairs])
    for age in np.unique(ages):
        own = [pair for pair, its in zip(pairs, ages, strict=True) if its == age]
        new = np.sum([scores.come(n - 1, n) for n, _ in own], 0)
        lost = np.sum([scores.come_and_gone(n - 1, n, later) for n, later in own], 0)
        rows.append(("new", age, new, lost))
    found = [(cohort, day, *_surviving(scores, *own)) for cohort, day, *own in rows]
    return pd.DataFrame(
        found, columns=["cohort", "day", "boutons", "left", "survival", "low", "high", "noise"]
    )


def _surviving(scores: Scores, boutons: np.ndarray, lost: np.ndarray) -> tuple[float, ...]:
    left, noise = boutons - lost, boutons @ (boutons - 1)
    if not stands_out(boutons.sum(), noise):
        return boutons.sum(), left.sum(), np.nan, np.nan, np.nan, noise
    share = np.clip(left.sum() / boutons.sum(), 0, 1)
    return boutons.sum(), left.sum(), share, *scores.share_interval(left, boutons), noise
