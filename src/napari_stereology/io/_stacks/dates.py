"""When the stacks in a file were taken."""

import logging
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from .._files.foreign import library
from .._files.system import is_file
from .._files.text import parse_xml

_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600, "hour": 3600}
_SECONDS |= {"hours": 3600, "d": 86400, "day": 86400, "days": 86400}
# Stacks that are joined in Fiji keep the frame interval of the first, which is not theirs.
_LEAST_STEP_S = 600
_JULIAN_1970 = 2440587.5

_Times = Sequence[datetime | float]


def stated_times(path: Path, dataset: str | None, count: int) -> tuple[str, ...]:
    """A date, or a number of days, for each of ``count`` time points. Empty if it does not say.

    What a person has put in the name holds over what a program wrote, perhaps on converting it.
    """
    try:
        found = (count == 1 and _in_name(path)) or _reader(path)(path, dataset, count)
    except Exception:  # The voxels are sound, and the days can be typed.
        logging.getLogger(__name__).debug("No dates in %s", path, exc_info=True)
        return ()
    words = (
        n.isoformat(timespec="minutes").removesuffix("T00:00")
        if isinstance(n, datetime)
        else f"{n:g}"
        for n in found
    )
    return tuple(words) if len(found) == count else ()


def _in_name(path: Path) -> _Times:
    """Of a name with two, such as a birth and a session, neither is taken."""
    dates = re.findall(r"(?<!\d)(20\d\d)([-_]?)(0[1-9]|1[0-2])\2([0-3]\d)(?!\d)", path.name)
    days = re.findall(r"(?<![a-z])day[ _]?(\d+)(?![.,]?\d)", path.name, re.IGNORECASE)
    if len(days) == 1:
        return [float(days[0])]
    return [datetime(int(n[0]), int(n[2]), int(n[3])) for n in dates if len(dates) == 1]


def _reader(path: Path) -> Callable[[Path, str | None, int], _Times]:
    readers = {".tif": _tiff, ".tiff": _tiff, ".czi": _czi, ".lif": _lif, ".nd2": _nd2}
    return readers.get(path.suffix.lower(), _prairie)


def _spaced(start: datetime | None, seconds: Any) -> _Times:
    seconds = np.asarray(seconds, float)
    if len(seconds) > 1 and not np.diff(seconds).max() >= _LEAST_STEP_S:
        return []
    if start is None:
        return (seconds / 86400).tolist() if len(seconds) > 1 else []
    return [start.replace(tzinfo=None) + timedelta(seconds=own) for own in seconds]


def _tiff(path: Path, _: str | None, count: int) -> _Times:
    with tifffile.TiffFile(path) as file:
        if file.is_ome:
            return _ome(parse_xml(file.ome_metadata.encode(), path).find("{*}Image"), count)
        if imagej := file.imagej_metadata:
            step_s = imagej.get("finterval", 0) * _SECONDS[imagej.get("tunit", "sec").lower()]
            return _spaced(None, np.arange(count) * step_s)
        return _scanimage(file.pages.first.description)


def _ome(image: Any, count: int) -> _Times:
    def seconds(element: Any, name: str) -> float:
        return float(element.get(name, 0)) * _SECONDS[element.get(f"{name}Unit", "s")]

    date, pixels = image.findtext("{*}AcquisitionDate"), image.find("{*}Pixels")
    planes = pixels.findall("{*}Plane[@DeltaT]")
    starts = {int(plane.get("TheT")): seconds(plane, "DeltaT") for plane in reversed(planes)}
    steps = [starts.get(n, n * seconds(pixels, "TimeIncrement")) for n in range(count)]
    return _spaced(datetime.fromisoformat(date.strip()) if date else None, steps)


def _scanimage(description: str) -> _Times:
    if epoch := re.search(r"epoch = \[(.*?)\]", description):
        year, month, day, hour, minute = map(int, re.findall(r"[\d.]+", epoch[1])[:5])
        return [datetime(year, month, day, hour, minute)]
    found = re.findall(r"triggerTimeString='(\d+/\d+/\d{4} \d+:\d+)", description)
    return [datetime.strptime(own, "%m/%d/%Y %H:%M") for own in found[:1]]


def _prairie(folder: Path, *_: Any) -> _Times:
    """Only with AM or PM is it sure that the month comes first."""
    if not is_file(path := folder / f"{folder.name}.xml"):
        return []
    with path.open("rb") as file:
        found = re.findall(rb'<PVScan [^>]*date="([\d/]+ [\d:]+ [AP]M)"', file.read(2**12))
    return [datetime.strptime(own.decode(), "%m/%d/%Y %I:%M:%S %p") for own in found]


def _czi(path: Path, *_: Any) -> _Times:
    with library("pylibCZIrw.czi", path).open_czi(str(path)) as file:
        image = file.metadata["ImageDocument"]["Metadata"]["Information"]["Image"]
    return _spaced(datetime.fromisoformat(image["AcquisitionDateAndTime"]), [0])


def _lif(path: Path, dataset: str | None, _: int) -> _Times:
    with library("liffile", path).LifFile(path) as file:
        stacks = [n for n in file.images if {"Z", "T"} & {*n.sizes}]
        (image,) = (n for n in stacks if dataset is None or dataset.split(" tile ")[0] == n.path)
        return [image.timestamps.min().astype("datetime64[s]").item()]


def _nd2(path: Path, *_: Any) -> _Times:
    with library("nd2", path).ND2File(path) as file:
        day = file.frame_metadata(0).channels[0].time.absoluteJulianDayNumber
    return [datetime(1970, 1, 1) + timedelta(day - _JULIAN_1970)] if day > _JULIAN_1970 else []
