"""A count as CSV or xlsx: results, settings, bricks, warnings and objects."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ... import __version__
from ...calibration._spacing import NO_SHRINKAGE
from ...counting import Audit, AuditedCount, Count
from ...objects._projection import size_warnings
from .._tables.write import write_tables


def write_count(
    path: str | PathLike[str],
    result: Count,
    *,
    objects: pd.DataFrame | None = None,
    shrinkage: Sequence[float] = NO_SHRINKAGE,
    settings: Mapping[str, Any] | None = None,
) -> None:
    """Write a count and all that it rests on.

    In CSV the column ``record`` says what each row is. An .xlsx has a sheet for each kind.

    Parameters
    ----------
    objects : DataFrame by label, optional
        More columns for the objects, such as those of ``objects.measure``.
    shrinkage : (z, y, x)
        For the record: the factors that the count's spacing is already corrected for.
    settings : mapping, optional
        More names and values to record.
    """
    of_sizes = () if objects is None else size_warnings(objects, result.spacing)
    parts = {
        "result": _results(result),
        "warning": pd.DataFrame({"name": [*result.warnings, *of_sizes]}),
        "setting": settings_table(result.method, result.spacing, shrinkage, settings or {}),
        "brick": bricks_table(result),
        "object": _objects(result, objects),
    }
    write_tables(path, parts)


def write_audit(
    path: str | PathLike[str],
    audit: Audit,
    result: AuditedCount,
    *,
    spacing: Sequence[float] | None = None,
    shrinkage: Sequence[float] = NO_SHRINKAGE,
    by_class: pd.DataFrame | None = None,
) -> None:
    """Write an audited count like :func:`write_count`, with each tile's count and correction.

    ``spacing`` is as for ``Audit.estimate``. ``by_class`` has further rows of results, by class.
    """
    spacing = audit.automatic.spacing if spacing is None else spacing
    scale, tiles = np.divide(spacing, audit.automatic.spacing), bricks_table(audit.automatic)
    tiles["reference_volume_um3"] *= scale.prod()
    for axis, factor in zip("zyx", scale, strict=True):
        tiles[[f"start_{axis}_um", f"stop_{axis}_um"]] *= factor
    tiles["correction"] = pd.Series(result.corrections, audit.sampled)
    values = ["all", result.count, result.volume_um3, result.density_per_um3, *result.interval]
    names = ("automatic_count", "miss_rate", "false_rate", "advice", "methods")
    settings = {"seed": audit.seed} | {name: getattr(result, name) for name in names}
    results = pd.DataFrame([values], columns=_results(audit.automatic).columns.drop("class"))
    if by_class is not None and len(by_class):
        classes = by_class.reset_index().assign(
            name="class", reference_volume_um3=result.volume_um3
        )
        results = pd.concat([results, classes], ignore_index=True)
    parts = {
        "result": results,
        "warning": pd.DataFrame({"name": list(result.warnings)}),
        "setting": settings_table("audited", spacing, shrinkage, settings),
        "tile": tiles,
    }
    write_tables(path, parts)


def settings_table(
    method: str, spacing: Sequence[float], shrinkage: Sequence[float], more: Mapping[str, Any]
) -> pd.DataFrame:
    recorded = {
        "napari_stereology_version": __version__,
        "method": method,
        **{f"spacing_{a}_um": side for a, side in zip("zyx", spacing, strict=True)},
        **{f"shrinkage_{a}": factor for a, factor in zip("zyx", shrinkage, strict=True)},
        **more,
    }
    return pd.DataFrame({"name": list(recorded), "value": list(recorded.values())})


def _results(result: Count) -> pd.DataFrame:
    everything = [result.count, result.density_per_um3, *result.interval]
    table = pd.DataFrame([everything, *result.by_class.to_numpy()], columns=result.by_class.columns)
    table.insert(0, "name", ["all"] + ["class"] * len(result.by_class))
    table.insert(1, "class", [None, *result.by_class.index])
    table.insert(3, "reference_volume_um3", result.volume_um3)
    return table


def bricks_table(result: Count) -> pd.DataFrame:
    table = result.by_brick.rename(columns={"volume_um3": "reference_volume_um3"})
    table["name"] = range(1, len(table) + 1)
    for field, column in (
        ("start", "start_{}_um"),
        ("stop", "stop_{}_um"),
        ("exclude", "exclude_{}"),
    ):
        for i, axis in enumerate("zyx"):
            table[column.format(axis)] = [getattr(brick, field)[i] for brick in result.bricks]
    return table


def _objects(result: Count, objects: pd.DataFrame | None) -> pd.DataFrame:
    table = pd.concat([result.classes, result.weights], axis=1)
    if objects is not None:
        table = table.join(objects.drop(columns=["class", "weight"], errors="ignore"))
    return table.reset_index()


def with_features(measures: pd.DataFrame, features: pd.DataFrame | None) -> pd.DataFrame:
    """Measures with each object's class, name and review state in front."""
    if features is None:
        return measures
    own = features.drop(columns=measures.columns, errors="ignore")
    return pd.concat([own.reindex(measures.index), measures], axis=1)


def with_origin(measures: pd.DataFrame, origin_um: Sequence[float]) -> pd.DataFrame:
    """With positions where the file has them, and the first voxel's if that is not at 0."""
    table = measures.copy()
    for axis, origin in zip("zyx", origin_um if any(origin_um) else (), strict=False):
        table[[f"{axis}_um", f"{axis}_min_um", f"{axis}_max_um"]] += origin
        table[f"origin_{axis}_um"] = origin
    return table


def origin_settings(origin_um: Sequence[float]) -> dict[str, float]:
    """Positions in a count are from the first voxel. These say where that lies."""
    return {
        f"origin_{a}_um": float(n) for a, n in zip("zyx", origin_um, strict=True) if any(origin_um)
    }
