"""Points in their window, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import StereologyError, first_few
from ..objects._classes import UNCLASSIFIED, lineage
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
        if n < _FEW:
            found.append(f"With {n} points, only a very strong pattern can be told from chance.")
        spans = np.ptp(self.points, axis=0) / self.window.sides
        # The chance that uniform points span so little. A mask may rightly fill one end.
        is_short = (n * spans ** (n - 1) - (n - 1) * spans**n < 1e-5) & (spans < 0.95)
        if self.window.mask is None and is_short.any():
            found.append(
                f"The points span only {spans.min():.0%} of the box in {'zyx'[spans.argmin()]}. "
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
) -> Pattern:
    """Check points, and keep those in the window.

    Parameters
    ----------
    points : (n, 3) µm, or a DataFrame with z_um, y_um and x_um
    box : Brick, (start, stop) or Window
    classes, diameters_um : one for each point, optional
    only : str, optional
        Keep this class, and those nested in it.
    """
    where, places = window(box), _coordinates(points)
    names = None if classes is None else class_names(_one_each(classes, places, "classes"))
    sizes = None if diameters_um is None else _one_each(diameters_um, places, "diameters")
    wanted = np.ones(len(places), bool) if only is None else of_class(names, only)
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


def as_patterns(patterns: Pattern | Sequence[Pattern]) -> list[Pattern]:
    found = [patterns] if isinstance(patterns, Pattern) else list(patterns)
    if not found or not all(isinstance(one, Pattern) for one in found):
        raise StereologyError("Give one or more samples, each made by spatial.pattern().")
    return found


def moved(found: Pattern, points: np.ndarray) -> Pattern:
    """Other points in the same window, as from a simulation."""
    return replace(found, points=points)


def class_names(classes: Any) -> np.ndarray:
    codes, names = pd.factorize(np.asarray(classes, object))
    texts = [str(name).strip() or UNCLASSIFIED for name in names]
    return np.array([*texts, UNCLASSIFIED], object)[codes]


def of_class(names: np.ndarray | None, name: str) -> np.ndarray:
    present = [] if names is None else sorted(pd.unique(names))
    members = [own for own in present if name in lineage(own)]
    if not members:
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
