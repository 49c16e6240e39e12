"""Points in their window, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._common.errors import StereologyError, first_few
from ..objects._classes import UNCLASSIFIED, lineage
from ._lattice import Lattice, find_lattice
from ._window import Window, window

AXES = ["z_um", "y_um", "x_um"]
_FEW = 30


@dataclass(frozen=True, eq=False)
class Pattern:
    """From :func:`pattern`.

    Attributes
    ----------
    points : (n, 3) µm
        Those in the window, with their ``rows`` in the input, ``classes`` and ``diameters_um``.
    outside, masked : int
        How many were left out, as they lie outside the box or in the mask.
    """

    points: np.ndarray
    window: Window
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    classes: np.ndarray | None = None
    diameters_um: np.ndarray | None = None
    outside: int = 0
    masked: int = 0

    def __len__(self) -> int:
        return len(self.points)

    @property
    def density_per_um3(self) -> float:
        return len(self) / self.window.volume_um3

    @cached_property
    def lattice(self) -> Lattice | None:
        """The planes or pixels that the coordinates keep to, if any. Internal."""
        return find_lattice(self.points, self.window)

    @property
    def left_out(self) -> tuple[str, ...]:
        places = {"outside the box": self.outside, "in the mask": self.masked}
        return tuple(
            f"1 point lies {place} and was left out."
            if count == 1
            else f"{count:,} points lie {place} and were left out."
            for place, count in places.items()
            if count
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt any result on these points."""
        n, found = len(self), []
        if n < 2:
            return (" ".join(["The box holds no pair of points.", *self.left_out]),)
        if n < _FEW:
            found.append(f"With {n} points, only a very strong pattern can be told from chance.")
        steps_um = 0 if self.lattice is None else self.lattice.steps_um
        spans = np.minimum((np.ptp(self.points, axis=0) + 2 * steps_um) / self.window.sides, 1)
        # The chance that uniform points span so little. A mask may rightly fill one end.
        is_short = (n * spans ** (n - 1) - (n - 1) * spans**n < 1e-5) & (spans < 0.95)
        if self.window.mask is None and is_short.any():
            axis = spans.argmin()
            span = np.ptp(self.points[:, axis]) / self.window.sides[axis]
            found.append(
                f"The points span only {span:.0%} of the box in {'zyx'[axis]}. "
                "Space that was not searched looks like clustering, so check the box."
            )
        return tuple(found)

    def __str__(self) -> str:
        size = f"{len(self):,} points in {self.window.volume_um3:.4g} µm³"
        return " ".join([f"{size}, or {self.density_per_um3:.3g} per µm³.", *self.left_out])


def pattern(
    points: Any,
    box: Any,
    *,
    classes: Any = None,
    diameters_um: Any = None,
    only: str | None = None,
    for_pooling: bool = False,
) -> Pattern:
    """Check points, and keep those in the window.

    Parameters
    ----------
    points : (n, 3) µm, or a DataFrame with z_um, y_um and x_um
    box : Brick, (start, stop) or Window
    classes, diameters_um : one for each point, optional
    only : str, optional
        Keep this class, and those nested in it.
    for_pooling : bool
        Accept one point or none. Leaving such samples out of a pool would bias G and F.
    """
    where, places = window(box), _coordinates(points)
    names = None if classes is None else class_names(_one_each(classes, places, "classes"))
    sizes = None if diameters_um is None else _one_each(diameters_um, places, "diameters")
    wanted = np.ones(len(places), bool)
    if only is not None:
        wanted = of_class(names, only, may_lack=for_pooling)
    in_box = wanted & where.in_box(places)
    rows = np.flatnonzero(in_box & where.is_free(places))
    boxed = np.count_nonzero(in_box)
    found = Pattern(
        places if len(rows) == len(places) else places[rows],
        where,
        rows,
        None if names is None else names[rows],
        None if sizes is None else sizes[rows].astype(float),
        int(np.count_nonzero(wanted) - boxed),
        int(boxed - len(rows)),
    )
    # Many points that all miss the box are a mistake of units or axes.
    if not for_pooling or (not len(found) and found.outside >= _FEW):
        need_points(found, 2)
    _check_distinct(found)
    return found


def need_points(found: Pattern, least: int) -> None:
    if len(found) < least:
        raise StereologyError(
            " ".join(
                [
                    f"Too few points: the box holds {len(found)}, and this needs at least {least}.",
                    *found.left_out,
                    "Add points, or check that they and the box are both in µm, as z, y, x.",
                ]
            )
        )


def as_patterns(patterns: Pattern | Sequence[Pattern], least: int = 2) -> list[Pattern]:
    """Samples with at least so many points between them, and a pair in one."""
    found = [patterns] if isinstance(patterns, Pattern) else list(patterns)
    if not found or not all(isinstance(one, Pattern) for one in found):
        raise StereologyError("Give one or more samples, each made by spatial.pattern().")
    fullest = max(found, key=len)
    need_points(fullest, least if sum(map(len, found)) < least else 2)
    return found


def lattice_text(patterns: Sequence[Pattern]) -> str:
    """Empty if all coordinates are continuous."""
    own = [str(found.lattice) for found in patterns if found.lattice is not None]
    whose = "" if len(own) == len(patterns) else f" of {len(own)} of {len(patterns)} samples"
    kinds = list(dict.fromkeys(own))
    listed = "; ".join([*kinds[:3], "and others"] if len(kinds) > 3 else kinds)
    return f"The coordinates{whose} lie on a lattice ({listed})." if own else ""


def moved(found: Pattern, points: np.ndarray) -> Pattern:
    """Other points in the same window, as from a simulation."""
    return replace(found, points=points)


def class_names(classes: Any) -> np.ndarray:
    codes, names = pd.factorize(np.asarray(classes, object))
    texts = [str(name).strip() or UNCLASSIFIED for name in names]
    return np.array([*texts, UNCLASSIFIED], object)[codes]


def of_class(names: np.ndarray | None, name: str, *, may_lack: bool = False) -> np.ndarray:
    present = [] if names is None else sorted(pd.unique(names))
    members = [own for own in present if name in lineage(own)]
    # A sample in which nothing is classed says nothing of a class.
    if not members and not (may_lack and names is not None and present != [UNCLASSIFIED]):
        others = f"The classes are {first_few(present, 8)}." if present else "They have no classes."
        raise StereologyError(f"No point has the class {name!r}. {others}")
    return pd.Series(names).isin(members).to_numpy()


def _one_each(values: Any, places: np.ndarray, what: str) -> np.ndarray:
    if np.shape(values) != (len(places),):
        raise StereologyError(
            f"There are {len(places)} points but {np.size(values)} {what}. Give one for each point."
        )
    return np.asarray(values, object if what == "classes" else None)


def _coordinates(points: Any) -> np.ndarray:
    try:
        places = np.ascontiguousarray(
            points[AXES] if isinstance(points, pd.DataFrame) else points, float
        )
    except (KeyError, TypeError, ValueError):
        raise StereologyError(
            "Points must be numbers, as an array (n, 3) or a table with z_um, y_um and x_um."
        ) from None
    if places.size and (places.ndim != 2 or places.shape[1] != 3):
        raise StereologyError(f"Points need the shape (n, 3), as z, y, x, not {places.shape}.")
    if not np.isfinite(places).all():
        rows = np.flatnonzero(~np.isfinite(places).all(axis=1)) + 1
        raise StereologyError(
            f"A coordinate is missing (NaN) or infinite in point {first_few(rows.tolist(), 5)}, "
            "counting from 1. Fill it in, or remove the point."
        )
    return places.reshape(-1, 3)


def _check_distinct(found: Pattern) -> None:
    z, y, x = found.points.T
    # Sorting one number for each point is far quicker than sorting rows, and mostly settles it.
    if np.diff(np.sort(z + np.pi * y + np.e * x)).all():
        return
    is_repeat = pd.DataFrame(found.points).duplicated().to_numpy()
    if is_repeat.any():
        rows = (found.rows[is_repeat] + 1).tolist()
        raise StereologyError(
            f"There are duplicates: point {first_few(rows, 5)}, counting from 1, lies exactly on "
            "an earlier one. An object entered twice looks like a cluster, so remove the repeats."
        )
