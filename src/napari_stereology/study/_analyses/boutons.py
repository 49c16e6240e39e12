"""From a time series and the work on it to its boutons, their changes and their noise."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._blocks.arrays import Array, Progress, Triple, in_threads, no_progress
from ..._common.errors import StereologyError
from ...boutons import Followed, Noise, Registration, Related, Survey, noise, register, relate
from ...boutons._days import REPEAT_DAYS, as_days, by_visit
from ...boutons._follow import Course, course, match
from ...boutons._sizes import ZYX, size_columns
from .._work.memory import Keyed, Memory
from .._work.tracings import PAIRS, SINGLES, Axons, AxonTrace, Spot
from .._work.work import Work
from .time_series import Timeline, plan_of, series_of

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class OverDays:
    daily: pd.DataFrame
    changes: pd.DataFrame
    survival: pd.DataFrame
    #: The mean time from one visit to the next.
    step_days: float


@dataclass(frozen=True, eq=False)
class Surveyed:
    timeline: Timeline
    shrinkage: Triple
    is_plane: bool
    plan: Axons
    survey: Survey
    boutons: pd.DataFrame
    by_time: pd.DataFrame
    by_axon: pd.DataFrame
    by_threshold: pd.DataFrame
    before: int
    after: int
    #: The time points that are repeats, as chosen or as their days show.
    repeats: slice | None
    #: Like ``by_time``, for the times at which they were sought.
    terminaux: pd.DataFrame
    #: Each of these is the reason why not, where it cannot be had.
    rates: pd.DataFrame | str
    noise: Noise | str
    days: Any
    over_days: OverDays | str
    related: Related | str


def is_asked(work: Work) -> bool:
    return work.axons is not None and bool(work.axons[1].axons) and work.axons[1].wanted


def check_asked(plan: Axons) -> None:
    if not plan.axons:
        raise StereologyError("Press Trace and click along an axon, or load traces.")
    if not plan.wanted:
        raise StereologyError("Press Find boutons when the axons are traced.")


def surveyed(work: Work, progress: Progress | None = None) -> Surveyed:
    series, plan = series_of(work), plan_of(work)
    check_asked(plan)
    inputs = series.stacks(work), series.timeline, series.images[0].notes.shrinkage, plan
    return work.memory(_surveyed, *inputs, memory=work.memory, progress=progress or no_progress)


def _surveyed(
    stacks: list[Keyed[Array]],
    timeline: Timeline,
    shrinkage: Triple,
    plan: Axons,
    memory: Memory,
    progress: Progress,
) -> Surveyed:
    survey, shape = _survey(stacks, timeline, plan, memory, progress), stacks[0].value.shape
    before, after = (min(n, survey.times - 1) % survey.times for n in (plan.before, plan.after))
    days = _or_reason(partial(_days, timeline, plan))
    repeats = _repeats(plan, days)
    return Surveyed(
        *(timeline, shrinkage, len(shape) == 2 or shape[0] == 1, plan, survey),
        *(survey.boutons, survey.by_time(), survey.by_axon()),
        survey.by_threshold(before=before, after=after),
        before,
        after,
        repeats,
        survey.terminaux(_sought(timeline, plan)),
        _or_reason(partial(_rates, survey, plan, before, after)),
        _or_reason(partial(_noise, survey, plan, repeats)),
        days,
        days if isinstance(days, str) else _or_reason(partial(_over_days, survey, plan, days)),
        _or_reason(partial(_related, survey, timeline, plan)),
    )


def exported_tables(result: Surveyed) -> dict[str, pd.DataFrame]:
    """What an export has besides the survey itself, by the kind of its rows."""
    tables = {"terminaux": result.terminaux}
    if not isinstance(over := result.over_days, str):
        tables["day"] = pd.DataFrame({"time": range(len(result.days)), "day": result.days})
        tables["rate per day"] = over.daily.rename_axis("name").reset_index()
        tables["change by day"] = over.changes.rename(columns={"event": "name"})
        tables["survival"] = over.survival.rename(columns={"cohort": "name"})
    if isinstance(related := result.related, Related):
        tables["fit to EM"] = related.fits.rename_axis("name").reset_index()
        tables["size in EM"] = related.boutons
    return {kind: table for kind, table in tables.items() if len(table)}


def _or_reason(work: Callable[[], T]) -> T | str:
    try:
        return work()
    except StereologyError as error:
        return str(error)


def _rates(survey: Survey, plan: Axons, before: int, after: int) -> pd.DataFrame:
    if survey.times > 1 and before >= after:
        raise StereologyError("Choose an earlier time point first, and a later one second.")
    return survey.turnover(
        before=before, after=after, repeats=plan.control, seed=plan.settings.seed
    )


def _days(timeline: Timeline, plan: Axons) -> np.ndarray:
    if not all(times := timeline.times(plan)):
        raise StereologyError(
            "Rates per day and survival need each time point's day or date. Enter these as Days."
        )
    return as_days(times, len(times))


def _over_days(survey: Survey, plan: Axons, days: np.ndarray) -> OverDays:
    days = _with_repeats_as_one(days, plan.repeats)
    return OverDays(
        survey.daily_rates(days),
        survey.changes_by_day(days, repeats=plan.control, seed=plan.settings.seed),
        survey.survival(days),
        float(np.diff(np.unique(by_visit(days))).mean()),
    )


def _with_repeats_as_one(days: np.ndarray, chosen: tuple[int, int] | None) -> np.ndarray:
    """A person may choose repeats that lie further apart than ``by_visit`` allows."""
    if chosen is None:
        return days
    own = days[_chosen_repeats(chosen)]
    is_one_day = len(own) > 0 and np.ptp(own) < 1
    return np.where(np.isin(days, own), own[0], days) if is_one_day else days


def _sought(timeline: Timeline, plan: Axons) -> list[int]:
    marked = {(spot.stack, spot.index) for axon in plan.axons for spot in axon.terminaux}
    return [time for time, frame in enumerate(timeline.frames) if frame in {*marked, *plan.sought}]


def with_sizes(plan: Axons, timeline: Timeline, time: int, table: pd.DataFrame) -> Axons:
    """``table`` has sizes from EM, at places in µm in the stack of ``time``, or of its own time."""
    headed = [
        n for n in table.columns if re.fullmatch(r"time([ _]?point)?", str(n).strip().lower())
    ]
    own = table[headed[0]].unique() if headed else [time]
    if len(own) != 1 or own[0] not in range(len(timeline.frames)):
        raise StereologyError(
            f"The column 'time' must hold one of the {len(timeline.frames)} times, counted from 0."
        )
    sizes = table[size_columns(table)].astype(float)
    sizes[list("zyx")] = table[ZYX].to_numpy() / timeline.spacing
    return replace(plan, sizes=sizes, sizes_at=timeline.frames[int(own[0])])


def _related(survey: Survey, timeline: Timeline, plan: Axons) -> Related:
    if plan.sizes is None:
        raise StereologyError(
            "Load a table of volumes or areas from EM, to relate them to weights."
        )
    if plan.sizes_at not in timeline.frames:
        raise StereologyError(
            "The stack of the sizes from EM has left the series. Load them again."
        )
    places = dict(zip(ZYX, (plan.sizes[list("zyx")].to_numpy() * timeline.spacing).T, strict=True))
    peaks = survey.boutons.query(f"time == {timeline.frames.index(plan.sizes_at)}")
    return relate(peaks[peaks["origin"] != "filled"], plan.sizes.assign(**places))


def _chosen_repeats(ends: tuple[int, int]) -> slice:
    return slice(min(ends), max(ends) + 1)


def _repeats(plan: Axons, days: np.ndarray | str) -> slice | None:
    if plan.repeats is not None:
        return _chosen_repeats(plan.repeats)
    if isinstance(days, str) or not (is_near := np.diff(days) <= REPEAT_DAYS).any():
        return None
    first = int(is_near.argmax())
    return slice(first, int(np.searchsorted(days, days[first] + REPEAT_DAYS, "right")))


def _noise(survey: Survey, plan: Axons, times: slice | None) -> Noise:
    if times is None:
        raise StereologyError(
            "Choose time points that were imaged within an hour or so, and press Estimate."
        )
    return noise(survey.weights[:, times], survey.detected[:, times], seed=plan.settings.seed)


def _survey(
    stacks: list[Keyed[Array]], timeline: Timeline, plan: Axons, memory: Memory, progress: Progress
) -> Survey:
    """What is read from the stacks is kept, so that a correction reads nothing again."""
    outcomes: list[Followed | str] = []
    registrations: list[Registration] = []

    def tick(*_: int) -> None:
        progress(len(registrations) + len(outcomes), len(stacks) - 1 + len(plan.axons))

    def follow(axon: AxonTrace) -> Followed | str:
        inputs = stacks, axon.trace * timeline.spacing, timeline.spacing, offset, registrations
        if isinstance(found := memory(_course, *inputs, many=True, progress=tick), str):
            return found
        return _or_reason(partial(_matched, timeline, found, axon, plan))

    offset = plan.settings.offset_in_use
    for time in range(1, len(stacks)):
        inputs = stacks[0], stacks[time], timeline.spacing, _landmarks(timeline, plan, time)
        registrations.append(memory(_registration, *inputs, many=True, progress=tick))
    for outcome in in_threads(follow, plan.axons):
        outcomes.append(outcome)
        tick()
    by_name = dict(zip((axon.name for axon in plan.axons), outcomes, strict=True))
    return Survey(
        {name: found for name, found in by_name.items() if isinstance(found, Followed)},
        {name: found for name, found in by_name.items() if isinstance(found, str)},
        plan.settings.alpha,
        plan.settings.threshold,
    )


def _course(
    stacks: list[Keyed[Array]],
    trace_um: np.ndarray,
    spacing: Triple,
    offset: Any,
    registrations: list[Registration],
    progress: Progress,
) -> Course | str:
    images = [stack.value for stack in stacks]
    return _or_reason(partial(course, images, trace_um, spacing, offset, registrations, progress))


def _landmarks(timeline: Timeline, plan: Axons, time: int) -> np.ndarray:
    pairs = [[timeline.place(end) for end in pair] for pair in plan.landmarks]
    return np.array([(a[1], b[1]) for a, b in pairs if a and b and (a[0], b[0]) == (0, time)])


def _registration(
    first: Keyed[Array],
    later: Keyed[Array],
    spacing: Triple,
    landmarks: np.ndarray,
    progress: Progress,
) -> Registration:
    stacks = first.value, later.value
    return register(*stacks, spacing=spacing, landmarks=landmarks, progress=progress)


def _matched(timeline: Timeline, found: Course, axon: AxonTrace, plan: Axons) -> Followed:
    def along(spot: Spot) -> tuple[int, float] | None:
        place = timeline.place(spot)
        return place and (place[0], found.profiles[place[0]].locate(place[1]))

    edits: dict[str, Any] = {}
    for kind in SINGLES:
        edits[kind] = list(filter(None, map(along, getattr(axon, kind))))
    for kind in PAIRS:
        edits[kind] = [ends for pair in getattr(axon, kind) if all(ends := list(map(along, pair)))]
    edits["exclude"] = [(start, stop) for (_, start), (_, stop) in edits["exclude"]]
    edits["keep"] = [at_um for _, at_um in filter(None, map(along, axon.keep))]
    edits["terminaux"] = list(filter(None, map(timeline.place, axon.terminaux)))
    options = {name: getattr(plan.settings, name) for name in ("alpha", "threshold", "weight")}
    return match(found, **edits, **options, crossings=not plan.settings.exclude_crossings)
