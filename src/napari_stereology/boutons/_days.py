"""When each stack was taken, and which spans of time are alike."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from .._common.errors import StereologyError

#: Spans that differ by no more than this share are taken as one.
_ALIKE = 0.1
#: Stacks that lie this close are repeats, in which nothing has changed.
REPEAT_DAYS = 2 / 24
# A spreadsheet's number for a date is below this, and a date without its dashes above.
_MOST_DAYS = 1e5
_DATE = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"


def split_days(text: str) -> list[str]:
    """The days or dates in a typed list."""
    return re.findall(rf"{_DATE}(?![^\s,;])|[^\s,;]+", text)


def as_days(times: Iterable[Any], count: int) -> np.ndarray:
    """Days after the first of ``count`` stacks, from numbers of days or from dates."""
    given = _times(split_days(times) if isinstance(times, str) else times)
    if len(given) != count:
        raise StereologyError(
            f"{len(given)} days are given for {count} time points. Give one for each, such as "
            "0, 4, 8.5."
        )
    steps = [own - given[0] for own in given]
    days = np.array([n / timedelta(1) if isinstance(n, timedelta) else n for n in steps], float)
    if np.any(falls := np.diff(days) < 0):
        raise StereologyError(
            f"Time {falls.argmax() + 1} is dated before time {falls.argmax()}. Correct the days, "
            "or put the stacks in order."
        )
    return days


def in_order(times: Mapping[str, str]) -> list[str]:
    """The keys, from the earliest day or date to the latest."""
    found = dict(zip(times, _times(times.values()), strict=True))
    return sorted(found, key=found.__getitem__)


def _times(given: Iterable[Any]) -> list[Any]:
    times = list(map(_time, given))
    if len({isinstance(own, datetime) for own in times}) > 1:
        raise StereologyError("Days and dates are mixed. Give all as days, or all as dates.")
    return times


def _time(given: Any) -> Any:
    text = str(given).strip()
    try:
        if re.match(_DATE, text) or re.fullmatch(r"(19|20)\d{6}", text):
            return datetime.fromisoformat(text).replace(tzinfo=None)
        if abs(day := float(text)) < _MOST_DAYS:
            return day
    except ValueError:
        pass
    raise StereologyError(
        f"{text!r} is no day. Give a number of days, or a date as year-month-day: 2025-03-31."
    )


def by_visit(days: np.ndarray) -> np.ndarray:
    """In a series over days, repeats take the time of the first of them."""
    visits = days.copy()
    if days[-1] < 1:
        return visits
    for n in range(1, len(days)):
        visits[n] = visits[n - 1] if days[n] - visits[n - 1] <= REPEAT_DAYS else days[n]
    return visits


def like_spans(spans: Sequence[float] | np.ndarray) -> np.ndarray:
    """Each span as the mean of those within a tenth of each other, to three digits."""
    spans, alike = np.asarray(spans, float), np.full(len(spans), np.nan)
    for shortest in np.unique(spans):
        if (own := np.isnan(alike) & (spans <= shortest * (1 + _ALIKE))).any():
            alike[own] = float(f"{spans[own].mean():.3g}")
    return alike
