"""A mask's pieces as objects. The voxel size decides which are joined across lost sections."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from .._blocks.arrays import Triple
from .._common.errors import StereologyError, first_few
from ..objects import Runs
from ..objects._classes import UNCLASSIFIED
from ..objects._gaps import (
    bridging_note,
    cutting_sections,
    filled_across,
    owners_across,
    without_sections,
)
from ..objects._pieces import split_pieces
from ..objects._runs import joined, renumbered
from ..objects._splitting import split_objects
from ..segmentation._lost import blank_sections
from ._work.layers import as_features
from ._work.notes import Notes
from ._work.work import Work

_SPLIT = "The labels were a mask. Each connected piece has been taken as one object."


def split_mask(mask: Runs, notes: Notes, work: Work, spacing: Triple) -> tuple[Runs, Notes]:
    runs, bridged = split_objects(mask, spacing, _blank(work))
    warnings = (*notes.warnings, _SPLIT, *bridged)
    return runs, replace(notes, warnings=warnings, split_at_um=spacing, gaps=_filled(mask, runs))


def with_pieces_joined(work: Work) -> Work:
    """As the voxel size now is. What has been noted of a piece holds for its object."""
    objects = work.objects
    if objects is None or not objects.notes.split_at_um or objects.notes.audit:
        return work
    notes, spacing = objects.notes, objects.spacing_um
    if np.allclose(notes.split_at_um, spacing, rtol=1e-6, atol=0):
        return work
    pieces, table = _parted(work.runs(objects), objects.table, notes.gaps)
    lost = [*_blank(work), *cutting_sections(pieces, spacing)]
    owners = owners_across(pieces, lost, spacing)
    runs = filled_across(renumbered(pieces, owners), lost)
    table, conflicts = _joined_rows(table, owners.astype(int))
    kept = (own for own in notes.warnings if own not in bridging_note(notes.gaps))
    warnings = tuple(dict.fromkeys([*kept, *bridging_note(set(lost)), *conflicts]))
    notes = replace(notes, split_at_um=spacing, gaps=_filled(pieces, runs), warnings=warnings)
    return work.with_layer(replace(objects, runs=runs, features=as_features(table), notes=notes))


def _blank(work: Work) -> list[int]:
    with suppress(StereologyError):
        image = work.need_image()
        return list(blank_sections(work.pixels(image).value, image.spacing_um))
    return []


def _filled(before: Runs, after: Runs) -> tuple[int, ...]:
    return tuple(np.setdiff1d(after.rows[:, 0], before.rows[:, 0]).tolist())


def _parted(runs: Runs, table: pd.DataFrame, gaps: tuple[int, ...]) -> tuple[Runs, pd.DataFrame]:
    """Objects in pieces again where gaps were filled, and a row for each. Mended ones stay."""
    is_mended = table.reindex(columns=["mended"])["mended"].isin([True])
    spanning = pd.Index(runs.value_per_run[np.isin(runs.rows[:, 0], gaps)].astype(int)).unique()
    spanning = spanning.difference(table.index[is_mended])
    parts = [runs.only(runs.labels.difference(spanning))]
    sources = dict(zip(parts[0].labels, parts[0].labels, strict=True))
    free = int(runs.values.max(initial=0)) + 1
    for label in spanning:
        pieces = split_pieces(without_sections(runs.only([label]), gaps))
        numbers = [label, *range(free, free + len(pieces.values))][: len(pieces.values)]
        parts.append(renumbered(pieces, numbers))
        sources |= dict.fromkeys(numbers, label)
        free += len(numbers)
    whole = joined(runs.shape, parts)
    return whole, table.reindex([sources[n] for n in whole.labels]).set_axis(whole.labels)


def _joined_rows(table: pd.DataFrame, owners: np.ndarray) -> tuple[pd.DataFrame, list[str]]:
    """A row for each object, and a warning if its pieces disagree."""
    if "class" not in table:
        return table.groupby(owners).first().dropna(how="all"), []
    groups = table.assign(**{"class": table["class"].mask(table["class"] == UNCLASSIFIED)})
    groups = groups.groupby(owners)
    mixed = [label for label, count in groups["class"].nunique().items() if count > 1]
    warning = f"Pieces of different classes were joined. Check objects {first_few(mixed, 8)}."
    return groups.first().dropna(how="all"), [warning] if mixed else []
