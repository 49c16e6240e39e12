"""The classes that a study holds. Their names, and those of their fields, are part of the format.

A field that is added needs a default, which earlier files then get.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._common.finding import Finding, Measure
from ..alignment import Alignment
from ..alignment._fold import Fold
from ..counting import Brick, Design, PointGrid
from ..io._files.limits import MOST_CHUNKED_PIXELS, MOST_SECTIONS
from ..io._files.reading import reading
from ..objects import Runs
from ._analyses.preparation import Standing
from ._packing import Record, pack, unpack
from ._work import bricks, layers, notes, settings, tracings
from ._work.notes import SourceFile
from ._work.work import Work


def _runs(shape: Any, values: np.ndarray, offsets: np.ndarray, rows: np.ndarray) -> Runs:
    """Kernels trust these numbers, and would read outside their arrays if they were wrong."""
    depth, height, width = (int(n) for n in shape)
    z, y, first, stop = rows.T
    is_sound = (
        0 < depth <= MOST_SECTIONS
        and 0 < height * width <= MOST_CHUNKED_PIXELS
        and (rows.dtype, values.dtype, offsets.dtype.kind) == (np.int32, np.uint64, "i")
        and (len(offsets), offsets[0], offsets[-1]) == (len(values) + 1, 0, len(rows))
        and np.all(np.diff(offsets) > 0)
        and np.all(values[1:] > values[:-1])
        and np.all(rows >= 0)
        and np.all((z < depth) & (y < height) & (first < stop) & (stop <= width))
    )
    if not is_sound:
        raise ValueError("its labels do not fit their stack")
    return Runs((depth, height, width), values, offsets, rows)


def _record(kind: type, build: Any = None, *, without: Sequence[str] = ()) -> Record:
    names = [own.name for own in fields(kind) if own.name not in without]
    return Record(kind.__name__, kind, names, build)


RESULTS = tuple(map(_record, (Finding, Measure, Standing)))
#: What the science makes, which every version of the format has.
SCIENCE = (_record(Runs, _runs), *map(_record, (Alignment, Fold, Brick, Design, PointGrid)))
WORK = (
    *SCIENCE,
    _record(Work, without=["memory"]),
    _record(layers.Image, without=["version"]),
    _record(layers.Labels, without=["version", "problem", "measures"]),
    *map(_record, (layers.Placement, layers.Points, layers.Shapes, layers.OtherLayer)),
    *map(_record, (notes.Notes, notes.Preparation, bricks.BrickPlan, bricks.AuditPlan)),
    *map(_record, (settings.ReferenceSpace, settings.CountSettings, settings.SpatialSettings)),
    *map(_record, (settings.PerLengthSettings, settings.BoutonSettings)),
    *map(_record, (tracings.Marks, tracings.CavalieriPoints, tracings.SegmentedShaft)),
    *map(_record, (tracings.DendriteSegment, tracings.DendritePaths, tracings.DendriteOrigins)),
    *map(_record, (tracings.Spot, tracings.AxonTrace, tracings.Axons)),
)


def _file_record(files: list[Path]) -> Record:
    """A path is kept as its position in the sample's list, where it is found again if it moves."""

    def split(file: SourceFile) -> list[Any]:
        if file.path not in files:
            files.append(file.path)
        return list((vars(file) | {"path": files.index(file.path)}).values())

    def build(path: int, first_rules: bool = True, **others: Any) -> SourceFile:
        return SourceFile(files[path], first_rules=first_rules, **others)

    return replace(_record(SourceFile, build), split=split)


def pack_work(work: Work) -> tuple[bytes, tuple[Path, ...]]:
    files: list[Path] = []
    return pack(work, (*WORK, _file_record(files))), tuple(files)


def unpack_work(packed: bytes, files: Sequence[Path], path: Path) -> Work:
    """``path`` is the file that messages name."""
    work = unpack(packed, (*WORK, _file_record(list(files))), path)
    with reading(path):
        if not all(isinstance(n.notes, notes.Notes) for n in work.layers):
            raise ValueError("its work has the wrong form")
    return work
