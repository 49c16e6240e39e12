"""Boutons as CSV or xlsx, and their figures."""

import re
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from ..._common.errors import StereologyError
from ...boutons import Noise, Survey
from ...boutons._sizes import ZYX
from ...calibration._spacing import NO_SHRINKAGE
from .._tables.points import read_points
from .._tables.write import write_tables
from .counts import settings_table

_PROFILE_STRIDE = 4


def write_boutons(
    path: str | PathLike[str],
    survey: Survey,
    *,
    spacing: Sequence[float],
    before: int = 0,
    after: int = -1,
    repeats: Any = None,
    noise: Noise | None = None,
    seed: int = 0,
    shrinkage: Sequence[float] = NO_SHRINKAGE,
    settings: Mapping[str, Any] | None = None,
    more: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """Write a survey and all that it rests on. The column ``record`` says what each row is.

    ``before``, ``after``, ``repeats`` and ``seed`` are as for ``boutons.turnover``. Rates are
    also given for each time against the first and the previous. ``more`` are further tables.
    """
    before, after = before % survey.times, after % survey.times
    recorded = {"alpha": survey.alpha, "threshold": survey.threshold, "seed": seed}
    if survey.times > 1:
        recorded |= {"before": before, "after": after}
    parts = {
        "density": survey.by_time(),
        "warning": pd.DataFrame({"name": list(survey.warnings)}),
        "setting": settings_table(
            "Gala et al. 2017", spacing, shrinkage, recorded | dict(settings or {})
        ),
        "axon": survey.by_axon(),
    }
    if survey.times > 1:
        parts["rate"] = _rates(survey, (before, after), repeats, seed)
        parts["change"] = survey.changes(before, after)
    if noise is not None:
        estimate = dict(zip(("value", "low", "high"), (noise.alpha, *noise.interval), strict=True))
        parts["noise"] = pd.DataFrame([{"name": "alpha", **estimate}])
        parts["agreement"] = noise.agreement.rename_axis("name").reset_index()
        tests = {"normal": noise.checks.p_normal, "proportional": noise.checks.p_proportional}
        parts["noise test"] = pd.DataFrame(tests.items(), columns=["name", "p"])
        parts |= {"bias": noise.checks.bias.reset_index(), "variance": noise.checks.variance}
    parts |= more or {}
    parts["threshold"] = survey.by_threshold(before=before, after=after)
    parts["bouton"] = survey.boutons
    parts["profile"] = _profiles(survey)
    write_tables(path, parts)


def write_sizes_form(path: str | PathLike[str], survey: Survey, time: int) -> None:
    """The peaks of one time, with empty columns for what is measured in EM."""
    peaks = survey.boutons.query(f"time == {time} and origin != 'filled'")
    form = peaks[["axon", "time", *ZYX, "weight"]].round(2).assign(volume_um3=None, area_um2=None)
    write_tables(path, {"sizes": form})


def read_sizes(path: str | PathLike[str]) -> pd.DataFrame:
    try:
        return read_points(path)
    except StereologyError as error:
        # Its remedy may name an argument, of which there is none here.
        cause = re.split(r"(?<=\.) (?=Give (?:unit|spacing|the decimal)|Head them)", str(error))[0]
        raise StereologyError(
            f"{cause} The table needs the columns z_um, y_um and x_um, as the blank one has."
        ) from None


def _rates(survey: Survey, chosen: tuple[int, int], repeats: Any, seed: int) -> pd.DataFrame:
    pairs = [chosen, *((a, b) for b in range(1, survey.times) for a in (0, b - 1))]
    tables = [
        survey.turnover(before=a, after=b, repeats=repeats, seed=seed)
        .rename_axis("name")
        .reset_index()
        .assign(before=a, after=b)
        for a, b in dict.fromkeys(pairs)
        if survey.has_boutons(a)
    ]
    return pd.concat(tables) if tables else pd.DataFrame()


def _profiles(survey: Survey) -> pd.DataFrame:
    tables = [
        pd.DataFrame(axon.profile.nodes_um, columns=["z_um", "y_um", "x_um"]).assign(
            axon=name,
            time=time,
            position_um=axon.profile.position_um,
            weight=axon.log / followed.units[time],
            included=axon.included,
        )[::_PROFILE_STRIDE]
        for name, followed in survey.axons.items()
        for time, axon in enumerate(followed.axons)
    ]
    return pd.concat(tables)
