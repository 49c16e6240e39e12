"""Reconstruct's own files: ``name.ser``, and ``name.<number>`` for each section."""

import re
from contextlib import suppress
from itertools import pairwise
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ..._blocks.arrays import Progress
from ..._common.errors import StereologyError, first_few
from ...alignment._transform import IDENTITY, apply_inverse
from ...calibration._spacing import um_per_unit
from .._files.foreign import check_not_foreign
from .._files.limits import MOST_NESTING
from .._files.reading import reading
from .._files.system import UnreadableError
from .._files.text import read_bytes, xml_root
from .reconstruct_frame import Section, Trace, find_picture, signed_area
from .reconstruct_series import Series

#: A metre. No trace lies so far out, and the arithmetic is safe below it.
FURTHEST_UM = 1e6
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def read_ser(path: Path, unit: str | None, progress: Progress | None) -> Series:
    notes: list[str] = []
    with reading(path):
        root = _parse(path, "Series")
        scale = _scale(path, unit or root.get("units"))
        z_points = _z_points(root, scale, notes)
        usual = root.get("defaultThickness")
        files = _section_files(path)
    if 0 in files:
        notes += _left_on_zero(files.pop(0), usual, scale)
    sections, failed = [], {}
    for done, (number, file) in enumerate(files.items()):
        try:
            with reading(file):
                sections.append(_section(file, number, usual, scale, notes))
        except UnreadableError:
            raise
        except StereologyError as error:
            failed[number] = str(error)
        if progress is not None:
            progress(done + 1, len(files))
    if not sections:
        why = next(iter(failed.values()), f"Put {path.stem}.1 and the others in the same folder.")
        raise StereologyError(f"No section of {path.name} could be read. {why}")
    notes += _gaps(path, list(files))
    mid = root.get("zMidSection") == "true"
    return Series(path, with_blanks(sections, failed, notes), z_points, mid, tuple(notes))


def with_blanks(sections: list[Section], failed: dict[int, str], notes: list[str]) -> list[Section]:
    """A section that cannot be read was still cut, so it keeps its place."""
    usual = float(np.median([section.thickness for section in sections]))
    notes += [f"{why} Section {n} is left blank." for n, why in list(failed.items())[:10]]
    if len(failed) > 10:
        notes.append(f"{len(failed) - 10} more sections are damaged and left blank.")
    lacking = [(n.number, p.fault) for n in sections for p in n.pictures if p.source is None]
    if absent := list(dict.fromkeys(number for number, fault in lacking if not fault)):
        notes.append(f"The image of section {first_few(absent, 5)} is not beside the series.")
    if faults := {number: fault for number, fault in lacking if fault}:
        first = next(iter(faults.values()))
        notes.append(f"The image of section {first_few(list(faults), 5)} is left out. {first}")
    return sorted([*sections, *(Section(n, usual) for n in failed)], key=lambda n: n.number)


def _parse(path: Path, tag: str) -> Any:
    raw = read_bytes(path)
    check_not_foreign(path, raw[:32])
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    # Reconstruct writes names and comments as they were typed.
    text = _BARE_AMPERSAND.sub("&amp;", _CONTROL.sub(" ", text))
    root = xml_root(text.lstrip(), path)
    if root.tag != tag:
        raise ValueError(f"it holds no {tag}")
    return root


def _scale(path: Path, unit: str | None) -> float:
    if not (scale := um_per_unit(unit)):
        raise StereologyError(
            f"{path.name} gives its unit as {unit!r}. Set the series' units in Reconstruct, or "
            "pass unit='um' or unit='nm'."
        )
    return scale


def _section_files(path: Path) -> dict[int, Path]:
    pattern = re.compile(rf"{re.escape(path.stem)}\.([0-9]{{1,9}})", re.IGNORECASE)
    found = {
        int(m[1]): file for file in path.parent.iterdir() if (m := pattern.fullmatch(file.name))
    }
    return {number: found[number] for number in sorted(found)}


def _left_on_zero(path: Path, usual: str | None, scale: float) -> list[str]:
    """Reconstruct keeps its calibration there, but a series from PyReconstruct may have tissue."""
    with suppress(StereologyError), reading(path):
        if names := sorted(
            {n.name for n in _section(path, 0, usual, scale, []).traces if n.closed}
        ):
            return [
                f"The closed traces of section 0 ({first_few(names, 5)}) are left out, as "
                "Reconstruct keeps its calibration there. If they are tissue, open the series as "
                "a .jser, or number its sections from 1."
            ]
    return []


def _gaps(path: Path, numbers: list[int]) -> list[str]:
    gaps = [
        f"{path.stem}.{a + 1}" + (f" to .{b - 1}" if b - a > 2 else "")
        for a, b in pairwise(numbers)
        if b - a > 1
    ]
    warning = (
        f"The section file {first_few(gaps, 5)} is missing. As in Reconstruct it adds no height, "
        "so lengths and volumes across the gap are too small."
    )
    return [warning] if gaps else []


def checked(numbers: Any, columns: int) -> np.ndarray:
    rows = np.array(numbers, float).reshape(-1, columns)
    if not np.all(np.abs(rows) < FURTHEST_UM * 1000):
        raise ValueError("a coordinate is not a number")
    return rows


def positive(text: Any, what: str) -> float:
    if text is None or not 1 / FURTHEST_UM < float(text) < FURTHEST_UM:
        raise ValueError(f"its {what} is {text}")
    return float(text)


def _numbers(text: str, columns: int) -> np.ndarray:
    return checked(text.replace(",", " ").split(), columns)


def _z_points(root: Any, scale: float, notes: list[str]) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = {}
    for trace in root.iter("ZContour"):
        name = trace.get("name", "")
        try:
            points = _numbers(trace.get("points", ""), 3) * (scale, scale, 1)
        except ValueError:
            notes.append(f"The z-trace {name} is damaged and left out.")
            continue
        found[f"{name} ({len(found) + 1})" if name in found else name] = points
    return found


def _transform(element: Any, scale: float) -> np.ndarray:
    """From aligned (x, y) to stored, in µm. Its terms are in the order that ``alignment`` uses."""
    dim = int(element.get("dim", 6))
    if dim == 0:
        return IDENTITY
    given = np.concatenate([_numbers(element.get(name, ""), 6) for name in ("xcoef", "ycoef")])
    used = np.arange(6) < (3 if dim == 2 else dim)
    return np.where(used, given, IDENTITY) * scale ** np.array([1.0, 0, 0, -1, -1, -1])


def _section(path: Path, number: int, usual: str | None, scale: float, notes: list[str]) -> Section:
    root = _parse(path, "Section")
    section = Section(number, positive(root.get("thickness", usual), "thickness") * scale)
    lost = []
    for group in root.iter("Transform"):
        transform = _transform(group, scale)
        is_regular = abs(np.linalg.det(transform[:, 1:3])) > 1e-12
        if (image := group.find("Image")) is not None:
            source = PureWindowsPath(image.get("src", ""))
            places = picture_places(path.parent, source) if is_regular else []
            pixel_um = positive(image.get("mag"), "pixel size") * scale
            section.pictures.append(find_picture(places, pixel_um, transform))
            continue
        for contour in group.iter("Contour"):
            name, points = contour.get("name", ""), _numbers(contour.get("points", ""), 2) * scale
            if not len(points):
                continue
            if not is_regular or not np.all(
                np.abs(points := apply_inverse(transform, points)) < FURTHEST_UM
            ):
                lost.append(name)
                continue
            closed = contour.get("closed", "true") != "false"
            area = signed_area(points) if closed else 0
            section.traces.append(Trace(name, points, closed, area, points))
    if lost:
        notes.append(
            f"In {path.name}, the transform of {first_few(lost, 5)} cannot be inverted, so these "
            "traces are left out."
        )
    return section


def picture_places(folder: Path, source: PureWindowsPath) -> list[Path]:
    """Where the series says, or beside it, or under any end of the path that it gives.

    Another machine's drive or server is not tried.
    """
    steps = source.parts[1:] if source.anchor else source.parts
    ends = [folder.joinpath(*steps[n:]) for n in range(len(steps) - 1)[-MOST_NESTING:]]
    as_stated = [] if source.anchor else ends[:1]
    return [*as_stated, folder / source.name, *ends]
