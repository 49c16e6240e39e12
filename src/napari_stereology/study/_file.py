"""The study file: a ZIP archive of ``study.json``, and each sample's results and layers."""

import hashlib
import json
import os
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, fields
from io import BytesIO
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import pandas as pd

from .. import __version__
from .._blocks.arrays import as_triple
from .._common.errors import StereologyError
from .._common.finding import Finding, Measure
from ..io._files.archive import open_archive, read_json, read_member
from ..io._files.atomic import real_path, replacing
from ..io._files.limits import MOST_BYTES, check_limit
from ..io._files.reading import check_version
from ..io._results.detectors import (
    packed_detector,
    packed_membranes,
    unpacked_detector,
    unpacked_membranes,
)
from ._packing import pack, unpack
from ._records import RESULTS
from ._study import LastRun, Sample, Source, Study
from ._version_1 import migrated
from ._work.images import is_remote
from ._work.protocol import Protocol

T = TypeVar("T")

SUFFIX, BACKUP = ".stereology", ".bak"
_FORMAT, _VERSION, _INDEX = "napari-stereology study", 2, "study.json"
_DETECTOR, _MEMBRANES = "detector.zip", "membranes.zip"
_WORDS = ("name", "animal", "group", "code")
#: Most samples have not changed since the last save.
_packed: "WeakKeyDictionary[Sample, bytes]" = WeakKeyDictionary()


def write_study(path: str | PathLike[str], study: Study, *, backup: str = BACKUP) -> None:
    """Save a study. Until the new file is whole, any earlier one stays as it was.

    That one is then kept under its name plus ``backup``, unless this is empty.
    """
    home = _home(Path(path))
    index = {"format": _FORMAT, "version": _VERSION, "written_by": __version__}
    index |= {"paired": study.paired, "blind": study.blind, "current": study.current}
    index["protocol"] = study.protocol and asdict(study.protocol)
    index["samples"] = [_entry(sample, home) for sample in study.samples]
    with replacing(path, backup=backup) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr(_INDEX, json.dumps(index, indent=1))
        if study.detector is not None:
            archive.writestr(_DETECTOR, packed_detector(study.detector))
        if study.membranes is not None:
            archive.writestr(_MEMBRANES, packed_membranes(study.membranes))
        for n, sample in enumerate(study.samples):
            if sample not in _packed:
                _packed[sample] = pack(dict(sample.findings), RESULTS)
            archive.writestr(f"{n}/results.zip", _packed[sample])
            if sample.work is not None:
                _check_size(sample)
                archive.writestr(f"{n}/layers.zip", sample.work)


def _home(path: Path) -> Path:
    """Paths are relative to the study itself, and not to a link that leads to it."""
    return (real_path(path) if path.is_symlink() else path.absolute()).parent


def _check_size(sample: Sample) -> None:
    if len(sample.work or b"") > MOST_BYTES:
        raise StereologyError(
            f"The layers of {sample.name} take over {MOST_BYTES >> 20} MiB, too much for a study. "
            "Save large images as files of their own, and open them from there."
        )


def _entry(sample: Sample, home: Path) -> dict[str, Any]:
    entry = {key: getattr(sample, key) for key in _WORDS}
    entry |= {"left_out": list(sample.left_out), "files": [_place(n, home) for n in sample.files]}
    entry |= {
        "factors": dict(sample.factors),
        "last_run": sample.last_run and asdict(sample.last_run),
    }
    if sample.source is not None:
        files = {role: _place(file, home) for role, file in sample.source.files.items()}
        entry["source"] = vars(sample.source) | {"files": files}
    return entry


def _place(file: Path, home: Path) -> dict[str, str | None]:
    return {"relative": _relative(file, home), "absolute": str(file.absolute())}


def _relative(file: Path, home: Path) -> str | None:
    try:
        return Path(os.path.relpath(file, home)).as_posix()
    except ValueError:  # It lies on another drive.
        return None


def stamp(path: Path) -> str | None:
    """Changes with what a study's file holds, but not when it is copied. None if there is none."""
    try:
        with zipfile.ZipFile(path) as archive:
            sums = [(own.filename, own.CRC, own.file_size) for own in archive.infolist()]
    except FileNotFoundError:
        return None
    except (OSError, zipfile.BadZipFile, ValueError, NotImplementedError):
        return "unreadable"
    return hashlib.sha256(repr(sums).encode()).hexdigest()


def read_study(path: str | PathLike[str]) -> Study:
    """Open a study. Raw images are not read, and nothing in the file is run or unpacked to disk."""
    file = Path(path).absolute()
    if file.is_dir():
        raise StereologyError(
            f"{file.name} is a folder. Make a study of its stacks first: with 'study new', or with "
            "Add in the Study dock."
        )
    with open_archive(file) as archive:
        index = read_json(archive, _INDEX, file)
        if index.get("format") != _FORMAT:
            raise StereologyError(f"{file.name} is not a study. Choose a {SUFFIX} file.")
        check_version(index["version"], _VERSION, file)
        # These are stored as they are. Packing them again would multiply what they can unpack to.
        inner = sum(own.file_size for own in archive.infolist() if own.filename.endswith(".zip"))
        check_limit(file, inner, 2**16 + 2 * file.stat().st_size, "bytes of samples")
        samples = tuple(_sample(archive, n, own, file) for n, own in enumerate(index["samples"]))
        if index["version"] == 1:
            samples = tuple(_of_version_1(sample, file) for sample in samples)
        current = min(max(int(index["current"]), 0), max(len(samples) - 1, 0))
        flags = bool(index["paired"]), bool(index["blind"])
        protocol = index.get("protocol") and _protocol(index["protocol"])
        detector = _learnt(unpacked_detector, archive, _DETECTOR, file)
        membranes = _learnt(unpacked_membranes, archive, _MEMBRANES, file)
        return Study(samples, *flags, current, detector, protocol, membranes)


def _protocol(saved: dict[str, Any]) -> Protocol:
    return Protocol(**{own.name: saved[own.name] for own in fields(Protocol) if own.name in saved})


def _learnt(
    unpacked: Callable[[Path, BytesIO], T], archive: zipfile.ZipFile, member: str, file: Path
) -> T | None:
    """It can be learnt again, and must not keep the tracing shut."""
    with suppress(StereologyError):
        return unpacked(file, BytesIO(read_member(archive, member, file)))
    return None


def _sample(archive: zipfile.ZipFile, n: int, entry: dict[str, Any], file: Path) -> Sample:
    findings = unpack(read_member(archive, f"{n}/results.zip", file), RESULTS, file)
    if not all(map(_is_sound, findings.values())):
        raise ValueError("a result has the wrong form")
    has_work = f"{n}/layers.zip" in archive.NameToInfo
    source, last = entry.get("source"), entry.get("last_run")
    return Sample(
        factors={str(name): str(level) for name, level in entry.get("factors", {}).items()},
        source=source and _source(source, file),
        last_run=last and LastRun(**last | {"protocol": _protocol(last["protocol"])}),
        findings=findings,
        left_out=tuple(map(str, entry["left_out"])),
        files=tuple(_found(own, file) for own in entry["files"]),
        work=read_member(archive, f"{n}/layers.zip", file) if has_work else None,
        **{key: str(entry[key]) for key in _WORDS},
    )


def _source(saved: dict[str, Any], file: Path) -> Source:
    files = {str(role): _found(own, file) for role, own in saved["files"].items()}
    channel = None if saved["channel"] is None else int(saved["channel"])
    return Source(files, as_triple(saved["spacing_um"]), channel, str(saved.get("days", "")))


def _of_version_1(sample: Sample, file: Path) -> Sample:
    if sample.work is None:
        return sample
    try:
        return sample.with_work(migrated(sample.work, sample.files, sample.findings, file))
    except StereologyError:
        return sample  # It is kept as it is, and the others can be worked on.


def _is_sound(finding: Any) -> bool:
    return (
        isinstance(finding, Finding)
        and all(
            isinstance(n, Measure) and isinstance(n.value, int | float) for n in finding.measures
        )
        and all(isinstance(n, pd.DataFrame) for n in finding.tables.values())
        and all(isinstance(n, bytes) for n in finding.figures.values())
    )


def _found(own: dict[str, str], file: Path) -> Path:
    """Beside the study as before, or else where it was: a study may be moved without its images."""
    relative, absolute = own["relative"], own["absolute"]
    if relative is not None and not PureWindowsPath(relative).anchor:
        beside = Path(os.path.normpath(_home(file) / relative))
        if beside.exists() or is_remote(absolute, file) or not Path(absolute).exists():
            return beside
    # A study from a stranger must not make this computer call on a server.
    return (
        file.parent / PureWindowsPath(absolute).name
        if is_remote(absolute, file)
        else Path(absolute)
    )
