"""PyReconstruct's ``.jser``: one JSON document, in its current layout or its old one."""

import glob
import json
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ..._common.errors import StereologyError, first_few
from ...alignment._transform import IDENTITY, affine, apply
from .._files.foreign import check_not_foreign
from .._files.reading import reading
from .._files.system import UnreadableError, is_folder
from .._files.text import read_bytes
from .reconstruct_frame import Section, Trace, find_picture, signed_area
from .reconstruct_series import Series
from .reconstruct_xml import checked, picture_places, positive, with_blanks

_UNALIGNED = "no-alignment"


def read_jser(path: Path) -> Series:
    with reading(path):
        raw = read_bytes(path)
        check_not_foreign(path, raw[:32])
        series, records = _layout(json.loads(raw))
        folders = _image_folders(path.parent, PureWindowsPath(series.get("src_dir") or ""))
    sections, read, failed = [], {}, {}
    for number, record in records.items():
        try:
            with reading(path):
                sections.append(_section(record, number, series, folders))
                read[number] = record
        except UnreadableError:
            raise
        except StereologyError as error:
            failed[number] = str(error)
    if not sections:
        raise StereologyError(next(iter(failed.values()), f"{path.name} holds no section."))
    numbers = sorted(records)
    gaps = [str(a + 1) for a, b in pairwise(numbers) if b - a > 1]
    notes = [f"Section {first_few(gaps, 5)} is missing, and adds no height."] if gaps else []
    with reading(path):
        shown, measured = _z_points(series, read, notes)
        notes += _otherwise_aligned(series, sections, shown, measured)
    return Series(path, with_blanks(sections, failed, notes), shown, False, tuple(notes), measured)


def _image_folders(home: Path, stated: PureWindowsPath) -> list[Path]:
    """Also a folder of the stated name, if just one lies two folders down."""
    if not stated.name:
        return [home]
    deeper = list(home.glob(f"*/{glob.escape(stated.name)}"))
    found = [home, *picture_places(home, stated)]
    if len(deeper) == 1:
        found += deeper
    return [
        n for folder in dict.fromkeys(found) for n in (folder, folder / "scale_1") if is_folder(n)
    ]


def _layout(document: dict[str, Any]) -> tuple[dict[str, Any], dict[int, Any]]:
    if "sections" in document:
        listed = enumerate(document["sections"])
        return document["series"], {n: record for n, record in listed if record is not None}
    by_suffix = {key.rpartition(".")[2]: value for key, value in document.items()}
    return by_suffix["ser"], {int(k): record for k, record in by_suffix.items() if k.isdecimal()}


def _forwards(record: dict[str, Any], series: dict[str, Any], own: str | None = None) -> np.ndarray:
    """From stored (x, y) to aligned: the opposite of Reconstruct's direction.

    An alignment of a trace's ``own`` that has been deleted gives way to the active one.
    """
    is_there = own == _UNALIGNED or own in record.get("tforms", ())
    if (name := own if is_there else series.get("alignment", "default")) == _UNALIGNED:
        return IDENTITY
    matrix = checked(record["tforms"][name], 3)
    return affine(matrix[:, :2], matrix[:, 2])


def _own_alignment(series: dict[str, Any], kind: str, name: str) -> str | None:
    return ((series.get(f"{kind}_attrs") or {}).get(name) or {}).get("alignment")


def _section(record: Any, number: int, series: dict[str, Any], folders: list[Path]) -> Section:
    section = Section(number, positive(record["thickness"], "thickness"))
    matrix = np.linalg.inv((forwards := _forwards(record, series))[:, 1:3])
    if record.get("src"):
        source = PureWindowsPath(record["src"])
        places = [place for folder in folders for place in picture_places(folder, source)]
        backwards = affine(matrix, -matrix @ forwards[:, 0])
        section.pictures.append(
            find_picture(places, positive(record["mag"], "pixel size"), backwards)
        )
    for name, traces in record.get("contours", {}).items():
        own = _forwards(record, series, _own_alignment(series, "obj", _tidy(name)))
        for stored, closed, negative in map(_unpacked, traces):
            if len(stored) > 1:
                shown, measured = (checked(apply(t, stored), 2) for t in (forwards, own))
                area = abs(signed_area(measured)) * (-1 if negative else 1) if closed else 0
                section.traces.append(Trace(_tidy(name), shown, closed, area, measured))
    return section


def _unpacked(trace: Any) -> tuple[np.ndarray, bool, bool]:
    if isinstance(trace, dict):
        x, y, closed, negative = trace["x"], trace["y"], trace["closed"], trace.get("negative")
    else:
        has_name = isinstance(trace[0], str)
        x, y, _, closed, negative, *_ = trace[1:] if has_name else trace
    return checked(np.transpose([x, y]), 2), bool(closed), bool(negative)


def _tidy(name: str) -> str:
    """As PyReconstruct shows it."""
    return "_".join(name.split()).replace(",", "_")


def _z_points(
    series: dict[str, Any], sections: dict[int, Any], notes: list[str]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """In the active alignment, and each in its own."""
    ztraces = series.get("ztraces") or {}
    records = ztraces.items() if isinstance(ztraces, dict) else ((n["name"], n) for n in ztraces)
    shown: dict[str, np.ndarray] = {}
    measured: dict[str, np.ndarray] = {}
    for name, record in records:
        stored = checked(record["points"], 3)
        if any(number not in sections for number in stored[:, 2]):
            notes.append(f"The z-trace {name} lies on a missing section and is left out.")
            continue
        for found, own in ((shown, None), (measured, _own_alignment(series, "ztrace", name))):
            found[str(name)] = stored.copy()
            for point in found[str(name)]:
                point[:2] = apply(_forwards(sections[point[2]], series, own), point[None, :2])[0]
    return shown, measured


def _otherwise_aligned(
    series: dict[str, Any],
    sections: list[Section],
    shown: dict[str, np.ndarray],
    measured: dict[str, np.ndarray],
) -> list[str]:
    traces = [(t.name, t.points, t.measured) for section in sections for t in section.traces]
    traces += [(name, shown[name], measured[name]) for name in shown]
    names = sorted({name for name, a, b in traces if not np.allclose(a, b, rtol=0, atol=1e-3)})
    warning = (
        f"PyReconstruct measures {first_few(names, 5)} in an alignment of their own, and so do the "
        f"traced sizes here. Layers and paths lie in the active one, {series.get('alignment')!r}, "
        "and measure otherwise. For the same numbers, make theirs the active one and save again."
    )
    return [warning] if names else []
