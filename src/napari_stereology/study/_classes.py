"""Results by class, made comparable between samples. What was not scored is missing, not zero."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

from .._common.finding import Measure
from .._common.intervals import gamma_interval
from ..dendrites._count import ORIGINS, SYNAPSES
from ..dendrites._types import SHAFT
from ..objects._classes import plain
from ._analyses.count import DENSITY
from ._analyses.sizes import SORTED, proportion

#: One sample's, by quantity.
Measures = dict[str, Measure]
#: So many objects show how a sample was scored. A class of which half as many are due is missed.
_TELLING = 10
_MOST_FOR_RATIOS = 3
_ORIGINS, _ON_SHAFTS, _SYNAPSES = (f"Per length: {kind}" for kind in (ORIGINS, SHAFT, SYNAPSES))


@dataclass
class Comparable:
    measures: list[Measures]
    #: Positions of samples: with results by class that are left out, and that are a little low.
    unscored: dict[int, None] = field(default_factory=dict)
    partly: dict[int, None] = field(default_factory=dict)
    #: Of those whose origins lack the shaft synapses that others have, and are left out.
    spines_alone: list[int] = field(default_factory=list)


def comparable(
    samples: Sequence[Sequence[Measure]], groups: Sequence[str], unassigned: Sequence[int]
) -> Comparable:
    """``unassigned``: the positions of samples on whose dendrites no synapse was looked for."""
    spellings: dict[str, str] = {}
    uses = Counter(measure.quantity for own in samples for measure in own)
    for quantity in sorted(uses, key=lambda n: (n.count("/"), -uses[n], n.swapcase())):
        _spelt(quantity, spellings)
    found = Comparable([_respelt(own, spellings) for own in samples])
    parts: dict[str, Measures] = defaultdict(dict)
    for own in found.measures:
        for measure in own.values():
            if measure.part_of:
                parts[_whole(measure, own)].setdefault(measure.quantity, measure)
    unassigned = sorted({*unassigned, *_without_shaft_synapses(found.measures, groups)})
    for whole in sorted(parts, key=len):
        _settle(found, whole, parts[whole])
    for n in unassigned if _ON_SHAFTS in uses else ():
        found.spines_alone.append(n)
        own = found.measures[n]
        found.measures[n] = {k: own[k] for k in own if not k.startswith((_ON_SHAFTS, _ORIGINS))}
    return found


def _without_shaft_synapses(samples: list[Measures], groups: Sequence[str]) -> Iterator[int]:
    """The positions of those that have none marked, where others' share would give several.

    The others are those of its own group, if any there have some: it may truly have fewer.
    """
    marked = [n for n, own in enumerate(samples) if _ON_SHAFTS in own and _ORIGINS in own]
    for n, own in enumerate(samples):
        if _ORIGINS not in own or _ON_SHAFTS in own or _SYNAPSES in own or own[_ORIGINS].unsorted:
            continue
        others = [samples[k] for k in [k for k in marked if groups[k] == groups[n]] or marked]
        on_shafts = sum(other[_ON_SHAFTS].count or 0 for other in others)
        origins = sum(other[_ORIGINS].count or 0 for other in others)
        if on_shafts * (own[_ORIGINS].count or 0) >= _TELLING / 2 * max(origins, 1):
            yield n


def _spelt(quantity: str, spellings: dict[str, str]) -> str:
    """For "Density: asymmetric/Spine", the study's usual spelling of that."""
    kind, colon, name = quantity.partition(": ")
    outer, slash, inner = name.rpartition("/")
    start = (_spelt(f"{kind}: {outer}", spellings) if outer else kind + colon) + slash
    return spellings.setdefault(start + plain(inner), start + inner.strip())


def _respelt(measures: Sequence[Measure], spellings: dict[str, str]) -> Measures:
    found: Measures = {}
    for measure in measures:
        quantity, whole = (_spelt(name, spellings) for name in (measure.quantity, measure.part_of))
        own = replace(measure, quantity=quantity, part_of=whole)
        twin = found.get(own.quantity)
        found[own.quantity] = _sum(twin, own) if twin and own.part_of else own
    return found


def _sum(a: Measure, b: Measure) -> Measure:
    count, size = (a.count or 0) + (b.count or 0), a.size or 1
    error = None if a.error is None or b.error is None else (a.error**2 + b.error**2) ** 0.5
    low, high = gamma_interval(max(count, 0), (error * size) ** 2 if error else count)
    interval = a.interval and (low / size, high / size)
    return replace(a, value=a.value + b.value, count=count, interval=interval, error=error)


def _whole(measure: Measure, own: Measures) -> str:
    outer = measure.quantity.rpartition("/")[0]
    return outer if outer in own else measure.part_of


@dataclass(frozen=True)
class _Scoring:
    """How one sample's count of something is divided."""

    total: float
    counts: dict[str, float]
    unsorted: float

    @classmethod
    def of(cls, whole: Measure, own: Measures, parts: Measures) -> "_Scoring":
        total, counts = whole.count or 0, {n: own[n].count or 0 for n in parts if n in own}
        left = total - sum(counts.values()) if whole.part_of else whole.unsorted
        return cls(total, counts, left if left > 1e-6 * total else 0)

    @property
    def is_whole(self) -> bool:
        return self.unsorted <= (1 - SORTED + 1e-9) * self.total or self.total <= 0


def _settle(found: Comparable, whole: str, parts: Measures) -> None:
    scorings = {
        n: _Scoring.of(own[whole], own, parts)
        for n, own in enumerate(found.measures)
        if whole in own and own[whole].size
    }
    everyone = list(scorings.values())
    is_exhaustive = _is_exhaustive(everyone)
    scored = {n: own for n, own in scorings.items() if _is_scored(own, everyone, is_exhaustive)}
    for n in (n for n in scorings if n not in scored):
        found.unscored[n], inner = None, tuple(f"{name}/" for name in parts)
        own = found.measures[n]
        found.measures[n] = {name: own[name] for name in own if not f"{name}/".startswith(inner)}
    parts = {name: parts[name] for own in scored.values() for name in own.counts}
    for n, scoring in scored.items() if parts else ():
        own = found.measures[n]
        if is_exhaustive and scoring.unsorted:
            found.partly[n] = None
        own |= {name: _zero(like, own[whole]) for name, like in parts.items() if name not in own}
        # The only class of all that are classed would have a share of 1.
        has_shares = len(parts) > 1 or not is_exhaustive
        if whole.partition(": ")[0] == DENSITY and has_shares:
            total = scoring.total - scoring.unsorted if is_exhaustive else scoring.total
            own |= {m.quantity: m for m in _shares([own[name] for name in sorted(parts)], total)}


def _is_exhaustive(scorings: list[_Scoring]) -> bool:
    """Whether all objects are meant to have one of the classes, and not only special ones."""
    totals = [own.total for own in scorings if own.counts and own.is_whole]
    return max(totals, default=0) >= _TELLING or sum(totals) >= 0.2 * sum(n.total for n in scorings)


def _is_scored(own: _Scoring, everyone: list[_Scoring], is_exhaustive: bool) -> bool:
    if _has_own_words(own, everyone):
        return False
    if is_exhaustive or own.counts:
        return own.is_whole or not is_exhaustive
    marked = [other for other in everyone if other.counts]
    share = sum(sum(n.counts.values()) for n in marked) / (sum(n.total for n in marked) or 1)
    return share * own.total < _TELLING / 2


def _has_own_words(own: _Scoring, everyone: list[_Scoring]) -> bool:
    """Whether a large class of it never meets a commoner one, as "spines" never meets "spine"."""
    homes: dict[str, set[int]] = defaultdict(set)
    for n, other in enumerate(everyone):
        for name in other.counts:
            homes[name].add(n)
    large = {name for n in everyone for name, count in n.counts.items() if count >= _TELLING / 2}
    ranked = sorted(large, key=lambda name: (-len(homes[name]), min(homes[name]), name))
    return any(
        name in own.counts and not homes[name] & homes[commoner]
        for commoner, name in combinations(ranked, 2)
    )


def _zero(like: Measure, whole: Measure) -> Measure:
    assert whole.size
    interval = (0.0, gamma_interval(0, 0)[1] / whole.size) if like.unit.startswith("per ") else None
    nothing: dict = dict.fromkeys(("value", "count", "unsorted", "error"), 0)
    return replace(like, interval=interval, size=whole.size, **nothing)


def _shares(parts: list[Measure], total: float) -> Iterator[Measure]:
    counts = {own.quantity.partition(": ")[2]: own.count or 0 for own in parts}
    if total <= 0 or "" in counts:
        return
    yield from (proportion(f"Proportion: {name}", count, total) for name, count in counts.items())
    for a, b in combinations(counts, 2) if len(counts) <= _MOST_FOR_RATIOS else ():
        # A sample without a ratio of its own still adds to its animal's.
        value = counts[a] / counts[b] if counts[b] > 0 else float("nan")
        yield Measure(f"Ratio: {a} to {b}", "ratio", value, None, counts[a], counts[b])
