"""Transforms as versioned JSON. The format is in docs/formats.md."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..._common.errors import StereologyError
from ...alignment import Alignment
from ...alignment._fold import Fold
from ...alignment._transform import folds
from .._files.atomic import replacing
from .._files.kinds import TRANSFORMS
from .._files.reading import check_version, damaged, reading
from .._files.text import read_bytes

_FORMAT, _VERSION = "napari-stereology alignment", 2
_WHOLE = ("shape", "source_shapes", "even_brightness", "remove_curtains", "remarks")
_FOLD_PARTS = ("outline", "side", "fields")


def write_alignment(path: str | PathLike[str], alignment: Alignment) -> None:
    """Save an alignment, with its order of sections, its folds, locks and flags."""
    TRANSFORMS.check_replaceable(path)
    sections = [
        {
            "source": alignment.sources[z],
            "y": alignment.transforms[z, 0].tolist(),
            "x": alignment.transforms[z, 1].tolist(),
            "quality": float(alignment.quality[z]),
            "suspect": alignment.reasons.get(z),
            "locked": z in alignment.locked,
            "fold": _fold_tree(alignment.folds[z]) if z in alignment.folds else None,
        }
        for z in range(len(alignment))
    ]
    head = {"format": _FORMAT, "version": _VERSION, "model": alignment.model}
    head |= {name: getattr(alignment, name) for name in _WHOLE}
    text = json.dumps(head | {"sections": sections}, indent=1)
    with replacing(path) as partial:
        partial.write_text(text + "\n", encoding="utf-8")


def read_alignment(path: str | PathLike[str]) -> Alignment:
    """Load what :func:`write_alignment` saved."""
    path = Path(path)
    with reading(path):
        saved = json.loads(read_bytes(path))
        if not isinstance(saved, dict) or saved.get("format") != _FORMAT:
            raise StereologyError(f"{path.name} is not a file of transforms from this plugin.")
        check_version(saved["version"], _VERSION, path)
        return _alignment(_from_version_1(saved) if saved["version"] == 1 else saved, path)


def _from_version_1(saved: dict[str, Any]) -> dict[str, Any]:
    sections = [own | {"source": z, "fold": None} for z, own in enumerate(saved["sections"])]
    added = {"even_brightness": False, "remove_curtains": False, "remarks": []}
    return saved | added | {"source_shapes": [s["shape"] for s in sections], "sections": sections}


def _alignment(saved: dict[str, Any], path: Path) -> Alignment:
    sections, shape = saved["sections"], _shape(saved["shape"])
    transforms = np.array([(s["y"], s["x"]) for s in sections], float)
    if transforms.shape[1:] != (2, 6) or not np.isfinite(transforms).all():
        raise damaged(path, "each section needs six numbers for y and six for x")
    shapes = tuple(map(_shape, saved["source_shapes"]))
    sources = tuple(int(s["source"]) for s in sections)
    if len(set(sources)) < len(sources) or not 0 <= max(sources) < len(shapes):
        raise damaged(path, "each section needs a raw section of its own")
    if folded := [z for z, transform in enumerate(transforms) if folds(transform, shape)]:
        raise damaged(path, f"the transform of section {folded[0]} folds the image")
    return Alignment(
        transforms,
        shapes,
        shape,
        str(saved["model"]),
        np.array([s["quality"] for s in sections], float),
        {z: str(s["suspect"]) for z, s in enumerate(sections) if s["suspect"]},
        frozenset(z for z, s in enumerate(sections) if s["locked"]),
        sources,
        {z: _fold(s["fold"], shapes[sources[z]]) for z, s in enumerate(sections) if s["fold"]},
        bool(saved["even_brightness"]),
        bool(saved["remove_curtains"]),
        tuple(map(str, saved["remarks"])),
    )


def _fold_tree(fold: Fold) -> dict[str, Any]:
    return {name: getattr(fold, name).tolist() for name in _FOLD_PARTS}


def _fold(tree: dict[str, Any], shape: tuple[int, int]) -> Fold:
    return Fold(shape, *(np.array(tree[name], float) for name in _FOLD_PARTS))


def _shape(sides: list[int]) -> tuple[int, int]:
    height, width = (int(side) for side in sides)
    if min(height, width) < 1:
        raise ValueError(f"{sides} is no image size")
    return height, width
