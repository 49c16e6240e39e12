"""Origins and synapses per length, in a segment with one inclusion and one exclusion end."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._common.errors import StereologyError, first_few
from .._common.intervals import count_interval
from ..objects._classes import UNCLASSIFIED, lineage
from ._path import as_points, check_path, length, locate, point_at
from ._types import LONE_SYNAPSE, SHAFT, SPINE

ORIGINS, SYNAPSES = "origins", "synapses"
#: Further than a thick shaft's radius, and further than even the heads of spines reach.
DOUBTFUL_UM, FAR_UM = 2.0, 5.0


@dataclass(frozen=True, eq=False)
class LengthCount:
    """A count on one segment, or on several pooled.

    Attributes
    ----------
    count, length_um, density_per_um
        Of all origins.
    interval
        95%, of the density.
    by_type : DataFrame
        count, density_per_um, low_per_um and high_per_um of each type of origin and of synapse.
    by_dendrite : DataFrame
        length_um, and the count of each type.
    origins : DataFrame
        For each origin: dendrite, type, z_um, y_um, x_um, along_um, distance_um and counted.
    """

    by_type: pd.DataFrame
    by_dendrite: pd.DataFrame
    origins: pd.DataFrame
    #: What each counted origin adds to each row of ``by_type``. Internal.
    tallies: pd.DataFrame
    warnings: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return int(self.by_type.loc[ORIGINS, "count"])

    @property
    def length_um(self) -> float:
        return float(self.by_dendrite["length_um"].sum())

    @property
    def density_per_um(self) -> float:
        return self.count / self.length_um

    @property
    def interval(self) -> tuple[float, float]:
        low, high = self.by_type.loc[ORIGINS, ["low_per_um", "high_per_um"]]
        return float(low), float(high)

    def __str__(self) -> str:
        low, high = self.interval
        return (
            f"{self.density_per_um:.3g} origins per µm (95% interval {low:.3g} to {high:.3g}): "
            f"{self.count} on {self.length_um:.4g} µm"
        )


def per_length(
    centreline: Any,
    origins: Any,
    *,
    start_um: float = 0.0,
    stop_um: float | None = None,
    types: Sequence[str] | None = None,
    synapses: pd.DataFrame | None = None,
    name: str = "dendrite",
    far_um: float = FAR_UM,
) -> LengthCount:
    """Count the origins from ``start_um`` along a centreline up to, but not at, ``stop_um``.

    Parameters
    ----------
    centreline, origins : (n, 3), in µm
        The centreline is measured as it is given. Pass a tracing through ``smooth_path`` first.
    types : for each origin, optional
        Such as "spine/thin", "filopodium" or "shaft synapse/symmetric". The default is "spine".
    synapses : DataFrame, optional
        A row for each origin and a column for each class: how many synapses the spine bears.
        A shaft synapse is one synapse in itself.
    far_um
        Origins so far from the centreline are left out. Beyond 2 µm there is a warning.
    """
    path = check_path(centreline, f"path of {name}")
    start_um, stop_um = _check_ends(start_um, stop_um, length(path), name)
    table = place_origins(path, origins, types, name)
    is_far = table["distance_um"] >= far_um
    # Rounding must not move an origin that lies on an end to its other side.
    along, first, stop = (np.round(n, 9) for n in (table["along_um"], start_um, stop_um))
    table["counted"] = (along >= first) & (along < stop) & ~is_far
    is_doubtful = table["counted"] & (table["distance_um"] > DOUBTFUL_UM)
    warnings = _far(table[is_far], name, "and is left out")
    warnings += _far(table[is_doubtful], name, "but is counted")
    return counted(table, synapses, name, stop_um - start_um, warnings)


def _far(origins: pd.DataFrame, name: str, outcome: str) -> tuple[str, ...]:
    items = [f"{n + 1} ({gap:.3g} µm)" for n, gap in origins["distance_um"].items()]
    warning = (
        f"Origin {first_few(items, 5)} of {name} lies far from the path {outcome}. "
        "Move it to the shaft, or give it to its own dendrite."
    )
    return (warning,) if items else ()


def _check_ends(start: float, stop: float | None, total: float, name: str) -> tuple[float, float]:
    stop = total if stop is None else stop
    if not start < stop:
        raise StereologyError(
            f"The segment of {name} from {start:.4g} to {stop:.4g} µm has no length. "
            "Its stop must lie beyond its start."
        )
    # A length that was rounded, or taken along the curve and not its chords, may be a little more.
    if start < -1e-3 * total or stop > 1.001 * total:
        raise StereologyError(
            f"The segment from {start:.4g} to {stop:.4g} µm leaves the path of {name}, which is "
            f"{total:.4g} µm long. Move its ends onto the path."
        )
    return start, stop


def place_origins(
    path: np.ndarray, origins: Any, types: Sequence[str] | None, name: str
) -> pd.DataFrame:
    points = as_points(origins, f"origins of {name}")
    types = [SPINE] * len(points) if types is None else list(types)
    if len(types) != len(points):
        raise StereologyError(f"{name} has {len(points)} origins but {len(types)} types.")
    along = locate(path, points)[0]
    table = pd.DataFrame(points, columns=["z_um", "y_um", "x_um"])
    table.insert(0, "type", [kind if isinstance(kind, str) and kind else SPINE for kind in types])
    table.insert(0, "dendrite", name)
    distance = np.linalg.norm(points - point_at(path, along), axis=1)
    return table.assign(along_um=along, distance_um=distance)


def counted(
    origins: pd.DataFrame,
    synapses: pd.DataFrame | None,
    name: str,
    length_um: float,
    warnings: tuple[str, ...],
) -> LengthCount:
    borne = _check_synapses(synapses, len(origins), name)
    rows = [_tally(origins["type"].iat[n], borne[n]) for n in np.flatnonzero(origins["counted"])]
    # A type that is marked only outside the segment has a count of zero, which is a result too.
    seen = {
        key for kind, own in zip(origins["type"], borne, strict=True) for key in _tally(kind, own)
    }
    tallies = pd.DataFrame(rows, [name] * len(rows), sorted({ORIGINS, *seen}), float)
    return _summed(tallies.fillna(0), pd.Series({name: length_um}), origins, warnings)


def _check_synapses(synapses: pd.DataFrame | None, origins: int, name: str) -> list[dict[str, int]]:
    if synapses is None or not len(synapses.columns):
        return [{}] * origins
    if len(synapses) != origins:
        raise StereologyError(f"Give the number of synapses for each origin of {name}.")
    cells = synapses.astype(object)
    cells = cells.where(cells.notna() & cells.ne(""), 0)
    numbers = cells.apply(pd.to_numeric, errors="coerce").astype(float)
    if (is_bad := ~((numbers >= 0) & (numbers % 1 == 0))).any(axis=None):
        row, column = np.argwhere(is_bad)[0]
        raise StereologyError(
            f"Origin {row + 1} of {name} has '{cells.iat[row, column]}' {cells.columns[column]} "
            "synapses. Give a whole number, or leave the cell empty for none."
        )
    return numbers.astype(int).to_dict("records")


def _tally(kind: str, synapses: Mapping[str, int]) -> dict[str, float]:
    tally: dict[str, float] = {}
    if kind != LONE_SYNAPSE:
        tally = dict.fromkeys([ORIGINS, *lineage(kind)], 1)
    top, _, rest = kind.partition("/")
    if top == SHAFT:
        synapses = {rest or UNCLASSIFIED: 1}
    for name, number in synapses.items():
        for key in lineage(f"{SYNAPSES}/{name}".removesuffix(f"/{UNCLASSIFIED}")) if number else ():
            tally[key] = tally.get(key, 0) + number
    return tally


def _summed(
    tallies: pd.DataFrame, lengths: pd.Series, origins: pd.DataFrame, warnings: tuple[str, ...]
) -> LengthCount:
    order = sorted(tallies, key=lambda key: (key != ORIGINS, key.startswith(SYNAPSES), key))
    counts = tallies[order].groupby(level=0).sum().reindex(lengths.index, fill_value=0).astype(int)
    sizes, rows = lengths.to_numpy(float), []
    for key in order:
        # The synapses of one spine come and go together, which widens their interval.
        ends = count_interval(tallies[key].to_numpy(), counts[key].to_numpy(), sizes, whole=True)
        rows.append((counts[key].sum(), *np.divide((counts[key].sum(), *ends), sizes.sum())))
    columns = ["count", "density_per_um", "low_per_um", "high_per_um"]
    by_type = pd.DataFrame(rows, pd.Index(order, name="type"), columns)
    by_dendrite = pd.concat([lengths.rename("length_um"), counts], axis=1).rename_axis("dendrite")
    return LengthCount(by_type, by_dendrite, origins, tallies, warnings)


def pool(
    counts: Iterable[LengthCount] | Mapping[str, LengthCount],
    *,
    classes: Mapping[str, str] | None = None,
    leave_out: Iterable[str] = (),
) -> LengthCount:
    """The sum of the counts over the sum of the lengths.

    The intervals widen where dendrites differ by more than chance. ``classes`` gives each
    dendrite's class by its name, and those of the classes in ``leave_out`` are not pooled.
    """
    unwanted = {leave_out} if isinstance(leave_out, str) else set(leave_out)
    lengths: dict[str, float] = {}
    warnings: list[str] = []
    tallies, origins, left = [], [], []
    named = counts.items() if isinstance(counts, Mapping) else ((None, n) for n in counts)
    for key, part in named:
        for own, length_um in part.by_dendrite["length_um"].items():
            name = own if key is None else key
            if (classes or {}).get(name) in unwanted:
                left.append(str(name))
                continue
            name = f"{name} ({len(lengths) + 1})" if name in lengths else name
            lengths[name] = length_um
            tallies.append(part.tallies[part.tallies.index == own].rename({own: name}))
            origins.append(part.origins[part.origins["dendrite"] == own].assign(dendrite=name))
            warnings += part.warnings
    if not lengths:
        raise StereologyError("There is no dendrite to pool. Add one, or leave out fewer classes.")
    if left:
        warnings.append(f"Left out as {', '.join(sorted(unwanted))}: {first_few(left, 8)}.")
    warnings += _unsearched(tallies, list(lengths))
    whole, table = pd.concat(tallies).fillna(0), pd.concat(origins, ignore_index=True)
    return _summed(whole, pd.Series(lengths), table, tuple(dict.fromkeys(warnings)))


def _unsearched(tallies: list[pd.DataFrame], names: list[str]) -> list[str]:
    """A dendrite whose synapses no one has marked would lower their density without a sign."""
    bare = [str(n) for n, own in zip(names, tallies, strict=True) if SYNAPSES not in own]
    if not 0 < len(bare) < len(names):
        return []
    return [
        f"No synapse is marked on {first_few(bare, 5)}, yet the length counts toward "
        "synapses per µm."
    ]
