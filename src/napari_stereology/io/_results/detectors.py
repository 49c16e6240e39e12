"""A detector as a ZIP archive of JSON and raw numbers. The format is in docs/formats.md."""

import json
import zipfile
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..._blocks.arrays import as_triple
from ..._common.errors import StereologyError
from ...segmentation import Detector, Membranes
from ...segmentation._classifier import Trees
from ...segmentation._features import FEATURES
from ...segmentation._forest import Forest
from ...segmentation._network import Network
from ...segmentation._reduced import Look
from .._files.archive import open_archive, read_json, read_member
from .._files.atomic import replacing
from .._files.kinds import DETECTOR
from .._files.reading import check_version, reading

DETECTOR_FORMATS = "Detector (*.detector)"
_FORMAT, _VERSION, _INDEX = "napari-stereology detector", 1, "detector.json"
_MEMBRANES = "napari-stereology membranes"
_COUNTS = ("examples", "stacks", "seed")
_SHARES = ("least", "likely", "outline")
_SIZES = ("pixel_um", "volume_um3", "unease")
_TYPES = {"int32": "<i4", "float32": "<f4"}


def write_detector(path: str | PathLike[str], detector: Detector) -> None:
    """Save what :func:`segmentation.train` has learnt."""
    DETECTOR.check_replaceable(path)
    with replacing(path) as partial:
        partial.write_bytes(packed_detector(detector))


def packed_detector(detector: Detector) -> bytes:
    index: dict[str, Any] = {"format": _FORMAT, "version": _VERSION, "learner": detector.learner}
    index |= {n: getattr(detector, n) for n in (*_COUNTS, *_SHARES, *_SIZES, "spacing", "sides_um")}
    index |= vars(detector.look)
    if isinstance(model := detector.model, Trees):
        arrays, index["gate_least"] = {"gate": model.gate, **vars(model.forest)}, model.least
    else:
        arrays, index["reads_sideways"] = dict(model.weights), model.reads_sideways
    return _packed(index, arrays)


def packed_membranes(membranes: Membranes) -> bytes:
    index: dict[str, Any] = {"format": _MEMBRANES, "version": _VERSION}
    index |= {"pixel_um": membranes.pixel_um, "median": membranes.median}
    if isinstance(model := membranes.model, Forest):
        return _packed(index | {"learner": "trees"}, vars(model))
    index |= {"learner": "network", "reads_sideways": model.reads_sideways}
    return _packed(index, dict(model.weights))


def _packed(index: dict[str, Any], arrays: dict[str, np.ndarray]) -> bytes:
    index["arrays"] = {name: [own.dtype.name, own.shape] for name, own in arrays.items()}
    members = {_INDEX: json.dumps(index, indent=1, default=np.generic.item).encode()}
    members |= {name: own.astype(_TYPES[own.dtype.name]).tobytes() for name, own in arrays.items()}
    with zipfile.ZipFile(file := BytesIO(), "w") as archive:
        for name, content in members.items():
            # Without the time of day, so that the same detector gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def read_detector(path: str | PathLike[str]) -> Detector:
    """Load what :func:`write_detector` saved. Nothing in the file is run."""
    with reading(path := Path(path)), path.open("rb") as file:
        if file.read(2) != b"PK":
            raise _no_detector(path)
    return unpacked_detector(path, None)


def _no_detector(path: Path) -> StereologyError:
    return StereologyError(f"{path.name} is not a detector. Choose a .detector file.")


def unpacked_detector(path: Path, source: BinaryIO | None) -> Detector:
    with open_archive(path, source, most_bytes=2**27) as archive:
        index, arrays = _unpacked(archive, path)
        numbers: dict[str, Any] = {name: int(index[name]) for name in _COUNTS}
        numbers |= {name: float(index[name]) for name in (*_SHARES, *_SIZES)}
        numbers |= {name: as_triple(index[name]) for name in ("spacing", "sides_um")}
        look = Look(float(index["median"]), tuple(map(float, index["grain"])))
        model = _trees(index, arrays) if index["learner"] == "trees" else _network(index, arrays)
        return _checked(Detector(model=model, look=look, **numbers))


def unpacked_membranes(path: Path, source: BinaryIO) -> Membranes:
    with open_archive(path, source, most_bytes=2**27) as archive:
        index, arrays = _unpacked(archive, path)
        model = _forest(arrays) if index["learner"] == "trees" else _network(index, arrays)
        pixel_um, median = float(index["pixel_um"]), float(index["median"])
        _check_form(0 < pixel_um < 1e12 and 0.01 < median < 1)
        return Membranes(model, pixel_um, median)


def _unpacked(archive: zipfile.ZipFile, path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    if _INDEX not in archive.NameToInfo:
        raise _no_detector(path)
    index = read_json(archive, _INDEX, path)
    check_version(index["version"], _VERSION, path)
    arrays = {
        name: np.frombuffer(read_member(archive, name, path), _TYPES[kind])
        .astype(kind)
        .reshape(shape)
        for name, (kind, shape) in index["arrays"].items()
    }
    return index, arrays


def _trees(index: dict[str, Any], arrays: dict[str, np.ndarray]) -> Trees:
    gate = arrays.pop("gate")
    _check_form(gate.shape == (FEATURES,))
    return Trees(gate, float(index["gate_least"]), _forest(arrays))


def _forest(arrays: dict[str, np.ndarray]) -> Forest:
    forest = Forest(**arrays)
    _check_form(forest.is_sound(FEATURES))
    return forest


def _network(index: dict[str, Any], arrays: dict[str, np.ndarray]) -> Network:
    network = Network(arrays, bool(index["reads_sideways"]))
    _check_form(network.is_sound())
    return network


def _check_form(is_sound: bool) -> None:
    if not is_sound:
        raise ValueError("what it has learnt has the wrong form")


def _checked(detector: Detector) -> Detector:
    shares = np.array([detector.look.median, *(getattr(detector, name) for name in _SHARES)])
    sizes = np.array(
        [*detector.spacing, *detector.sides_um, detector.pixel_um, detector.volume_um3]
    )
    is_possible = np.all((shares > 0.01) & (shares < 1)) and np.all((sizes > 0) & (sizes < 1e12))
    if not is_possible or len(detector.look.grain) != 4:
        raise ValueError("its settings are impossible")
    return detector
