"""One axon through a series of stacks."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._blocks.arrays import Array, Progress, no_progress
from .._common.errors import StereologyError
from .._common.lines import arc_lengths
from ._chances import ALPHA, THRESHOLD
from ._detect import Axon, dive_warnings, is_included, narrowed, offset_warnings, weigh
from ._matching import Spot, Warp, align, link
from ._profile import Offset, Profile, profile
from ._refine import CARRIED, DRAWN
from ._register import Carried, Registration, carry, register
from ._sites import site_table
from ._terminaux import without_terminaux
from ._volume import Volume

#: Tissue does not bend by so much (z, y, x) within so short a stretch.
_STRAY_UM, _BEND_UM = np.array([2.0, 1.2, 1.2]), 60
#: Ends wander by a few nodes in refinement, which is no loss.
_WANDER_UM = 0.6


@dataclass(frozen=True, eq=False)
class Course:
    """An axon's profile at each time, and how its positions relate to the first."""

    profiles: tuple[Profile, ...]
    warps: tuple[Warp, ...]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Followed:
    #: A row for each site and time, with the columns of ``Axon.boutons``. Where no peak was
    #: found, the origin is "filled". Weights are on the scale of the first stack.
    boutons: pd.DataFrame
    #: Each time point on its own, over the stretch that all of them hold.
    axons: tuple[Axon, ...]
    warps: tuple[Warp, ...]
    doubts: tuple[str, ...]
    #: For each time, the height on ``Axon.log`` that makes a weight of one.
    units: tuple[float, ...] = ()
    #: Stretches of the first trace that look like a crossing or a branch point, and still count:
    #: their start and stop in µm, and which they seem.
    proposed: tuple[tuple[float, float, str], ...] = ()
    #: The boutons that were marked as terminaux: time, z_um, y_um, x_um and position_um.
    terminaux: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*offset_warnings(self.axons), *self.doubts)

    @property
    def shaft(self) -> float:
        """The mean of ``Axon.shaft`` over time. No weight rests on it."""
        return float(np.mean([axon.shaft for axon in self.axons]))

    @property
    def weights(self) -> np.ndarray:
        """Sites by times."""
        return self.boutons["weight"].to_numpy().reshape(-1, len(self.axons))

    @property
    def detected(self) -> np.ndarray:
        """Sites by times: whether there was a peak."""
        return (self.boutons["origin"] != "filled").to_numpy().reshape(-1, len(self.axons))


def follow(
    stacks: Sequence[Array],
    trace: Any,
    *,
    spacing: Sequence[float],
    offset: Offset = 0.0,
    registrations: Sequence[Registration] | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Followed:
    """Find an axon's boutons in each stack, and match them over time.

    Parameters
    ----------
    stacks : arrays (z, y, x), or one array (time, z, y, x)
    trace : array (n, 3)
        A rough line along the axon in the first stack, in µm.
    registrations : one for each later stack, optional
        From :func:`register`. For many axons, find them once.
    **options
        Those of :func:`match`.
    """
    return match(course(stacks, trace, spacing, offset, registrations, progress), **options)


def course(
    stacks: Sequence[Array],
    trace: Any,
    spacing: Sequence[float],
    offset: Offset,
    registrations: Sequence[Registration] | None,
    progress: Progress | None,
) -> Course:
    """The first half of :func:`follow`: all that is read from the images."""
    times = stacks.shape[0] if hasattr(stacks, "shape") else len(stacks)
    report = progress or no_progress

    def measure(time: int, line: Any) -> Profile:
        def tick(*_: int) -> None:
            report(time, times)

        own: dict[str, Any] = {"progress": tick, "travel": CARRIED if time else DRAWN}
        return profile(stacks[time], line, spacing=spacing, offset=offset, **own)

    with _at(0, times):
        first = measure(0, trace)
    ends = first.position_um[[0, -1]]
    profiles, warps, warnings = [first], [Warp(ends, ends)], []
    for time in range(1, times):
        with _at(time, times):
            pair = stacks[0], stacks[time]
            rough = registrations[time - 1] if registrations else register(*pair, spacing=spacing)
            volumes = Volume(pair[0], spacing), Volume(pair[1], spacing)
            carried = carry(*volumes, first, rough)
            profiles.append(measure(time, carried.points_um))
        warps.append(_warp(carried, profiles[-1]))
        strays = _stray_warnings(first, profiles[-1], warps[-1], rough)
        warnings += [_timed(time, times, words) for words in (*carried.warnings, *strays)]
    return Course(tuple(profiles), tuple(warps), tuple(warnings))


def match(
    course: Course,
    *,
    exclude: Iterable[Sequence[float]] = (),
    add: Iterable[Spot] = (),
    remove: Iterable[Spot] = (),
    pins: Iterable[Sequence[Spot]] = (),
    links: Iterable[Sequence[Spot]] = (),
    apart: Iterable[Spot] = (),
    alpha: float = ALPHA,
    threshold: float = THRESHOLD,
    weight: str = "program",
    crossings: bool = True,
    keep: Iterable[float] = (),
    terminaux: Iterable[tuple[int, Any]] = (),
) -> Followed:
    """The second half of :func:`follow`. A spot is (time, µm along the axon at that time).

    Parameters
    ----------
    exclude : pairs of (start, stop)
        Stretches to leave out at all times, in µm along the first trace.
    add, remove : spots
        Peaks to add and remove.
    pins, links : pairs of spots
        Peaks that are one bouton. A pin is a fiducial: it moves the matches around it too.
    apart : spots
        Peaks that match no other.
    weight
        As for :func:`detect`.
    crossings : bool
        Whether stretches that look like crossings and branch points count.
    keep : µm along the first trace
        The steep stretches, crossings and branch points here count, and are not proposed.
    terminaux : pairs of a time and a point (z, y, x) in µm
        Boutons on stalks. They are listed apart, and a peak that is one of them is no site.
    """
    times, pins = len(course.profiles), list(pins)
    edits = {"add": list(add), "remove": list(remove)}
    first, keep, unshared = course.profiles[0], list(keep), _unshared(course)
    # What is steep at the first time is left out at every time, so that all share their length.
    dives, proposed = (_not_kept(n, keep) for n in (first.stretches(first.steep), first.proposed))
    stretches = [*exclude, *dives, *(() if crossings else (own[:2] for own in proposed))]
    options: Mapping[str, Any] = {"alpha": alpha, "threshold": threshold, "weight": weight}
    whole, axons = [], []
    for time, (measured, warp) in enumerate(zip(course.profiles, course.warps, strict=True)):
        own: Mapping[str, Any] = {k: [at for t, at in v if t == time] for k, v in edits.items()}
        left_out, lacking = (
            [tuple(warp.to_own(np.array(ends))) for ends in some] for some in (stretches, unshared)
        )
        with _at(time, times):
            whole.append(weigh(measured, exclude=left_out, steep=True, **options, **own))
            # Only after weighing, or what a later stack lacks would change this one's weights.
            axons.append(narrowed(whole[-1], lacking))
    positions = [axon.boutons["position_um"].to_numpy() for axon in whole]
    warps = align(course.warps, positions, [axon.amplitudes for axon in whole], pins)
    sites = link(warps, positions, [*pins, *links], apart)
    warnings = [_timed(t, times, words) for t, axon in enumerate(axons) for words in axon.doubts]
    table, units = site_table(whole, [a.included for a in axons], warps, sites, alpha, threshold)
    table, marked = without_terminaux(table, course.profiles, terminaux)
    doubts = (*course.warnings, *dive_warnings(dives), *warnings, *_lost_warnings(table, times))
    waiting = [n for n in proposed if is_included(first, axons[0].included, np.mean(n[:2]))]
    return Followed(table, tuple(axons), tuple(warps), doubts, units, tuple(waiting), marked)


def _not_kept(stretches: Iterable[Any], keep: Sequence[float]) -> list[Any]:
    return [own for own in stretches if not any(own[0] <= at_um <= own[1] for at_um in keep)]


def _stray_warnings(first: Profile, later: Profile, warp: Warp, rough: Registration) -> list[str]:
    along = np.arange(warp.first_um[0], warp.first_um[-1], 1.0)
    moves = later.points_at(warp.to_own(along)) - rough.apply(first.points_at(along))
    moves -= pd.DataFrame(moves).rolling(_BEND_UM, 1, center=True).median().to_numpy()
    if (excess := np.linalg.norm(moves / _STRAY_UM, axis=1)).max() <= 1:
        return []
    return [
        f"The trace strays by {np.linalg.norm(moves[excess.argmax()]):.1f} µm from its first "
        f"course, at {along[excess.argmax()]:.0f} µm. If it has left the axon there, exclude that."
    ]


def _lost_warnings(table: pd.DataFrame, times: int) -> Iterator[str]:
    """Large boutons last for weeks, so losing most of them points to a wrong registration."""
    is_found = (table["origin"] != "filled").to_numpy().reshape(-1, times)
    is_large = is_found & (table["probability"] > 0.99).to_numpy().reshape(-1, times)
    for time in range(1, times):
        large = np.flatnonzero(is_large[:, time - 1])
        kept = np.count_nonzero(is_found[large, time])
        if len(large) >= 3 and kept < len(large) / 2:
            words = (
                f"Only {kept} of {len(large)} large boutons were found again. Check the matches."
            )
            yield _timed(time, times, words)


def _timed(time: int, times: int, words: str) -> str:
    return f"At time {time}: {words}" if times > 1 else words


@contextmanager
def _at(time: int, times: int) -> Iterator[None]:
    try:
        yield
    except StereologyError as error:
        raise StereologyError(_timed(time, times, str(error))) from None


def _warp(carried: Carried, later: Profile) -> Warp:
    """Each carried point goes with the nearest node. Length decides where the axon loops."""
    along = arc_lengths(carried.points_um)
    nodes = KDTree(np.column_stack([later.nodes_um, 0.1 * later.position_um]))
    points = np.column_stack([carried.points_um, 0.1 * along / along[-1] * later.length_um])
    own_um = np.maximum.accumulate(later.position_um[nodes.query(points)[1]])
    own_um, first = np.unique(own_um, return_index=True)
    return Warp(own_um, carried.first_position_um[first])


def _unshared(course: Course) -> list[tuple[float, float]]:
    """The ends of the first trace that some stack lacks."""
    start = max(warp.first_um[0] for warp in course.warps)
    stop = min(warp.first_um[-1] for warp in course.warps)
    length_um = course.profiles[0].length_um
    lacking = []
    if start > _WANDER_UM:
        lacking.append((-1e9, start))
    if stop < length_um - _WANDER_UM:
        lacking.append((stop, 1e9))
    return lacking
