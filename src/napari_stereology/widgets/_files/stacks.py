"""Stacks in files as Image and Labels layers."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from ..._blocks.arrays import Progress
from ...io import Stack
from ...io._files.limits import check_limit
from ...io._stacks.axes import length, pick
from ...io._stacks.dates import stated_times
from ...io._stacks.labels import label_runs
from ...study._file_names import is_named_as_labels
from ...study._work.images import (
    fingerprint,
    grey_range,
    layer_data,
    looks_like_labels,
    may_be_labels,
    open_part,
)
from ...study._work.layers import as_features
from ...study._work.notes import SourceFile
from .._bridge.layers import annotate, doubt_kind, noted, notes
from .._bridge.tracker import tracked_labels

_CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")
_MOST_CHANNELS = 256


def stack_layers(
    path: Path,
    part: dict[str, Any],
    progress: Progress | None,
    as_labels: bool,
    namesakes: Collection[tuple[int, ...]] = (),
) -> list[Any]:
    """One layer for each channel. Time points stay together, as a first axis.

    ``namesakes`` are the shapes of the open stacks that the file is named for.
    """
    stack = open_part(path, part)
    if "frames" in part:
        part = {"frames": [list(stack.data.shape)]}
    channels = length(stack, "C")
    if channels == 1:
        stack = pick(stack, "C", 0, path)
        is_expected = tuple(stack.data.shape) in namesakes or is_named_as_labels(path)
        as_labels = as_labels or (
            "channel" not in part and looks_like_labels(stack, is_expected=is_expected)
        )
        return [_layer(stack, path, part, progress, as_labels)]
    check_limit(path, channels, _MOST_CHANNELS, "channels")
    found = [
        _layer(pick(stack, "C", n, path), path, part | {"channel": n}, progress, as_labels)
        for n in range(channels)
    ]
    for _, options, kind in found[1:]:
        if kind == "image":
            annotate(options, channel_of=notes(found[0][1]).id)
    return found


def _layer(
    stack: Stack, path: Path, part: dict[str, Any], progress: Progress | None, as_labels: bool
) -> Any:
    options = _options(stack, path, part)
    if stack.objects is None and not as_labels:
        options["contrast_limits"] = grey_range(stack.data)
        annotate(options, times=stated_times(path, part.get("dataset"), length(stack, "T")))
        if "channel" in part:
            colour = _CHANNEL_COLOURS[part["channel"] % len(_CHANNEL_COLOURS)]
            options |= {"colormap": colour, "blending": "additive"}
        elif may_be_labels(stack):
            doubt_kind(options)
        return layer_data(stack), options, "image"
    options["opacity"] = 0.6
    if stack.objects is not None:
        options["features"] = as_features(stack.objects)
    # Labels with a pyramid are too large to go through now. The dock can copy them on request.
    stays_lazy = stack.data.dtype.kind in "iu" and (stack.levels or stack.data.ndim > 3)
    if stays_lazy:
        return layer_data(stack), options, "labels"
    runs, mended = label_runs(stack, progress)
    annotate(options, warnings=stack.warnings + mended)
    return tracked_labels(runs), options | {"multiscale": False}, "labels"


def _options(stack: Stack, path: Path, part: dict[str, Any]) -> dict[str, Any]:
    own = noted(
        shrinkage=stack.shrinkage,
        known_um=stack.known_um,
        unitless=stack.unitless if stack.spacing is None else None,
        warnings=stack.warnings,
        file=SourceFile(path, part or None, fingerprint(stack.data)),
    )
    channel = f"channel {part['channel'] + 1}" if "channel" in part else None
    words = (path.stem.removesuffix(".ome").removesuffix(".nii"), part.get("dataset"), channel)
    times = stack.data.ndim - 3
    options = own | {
        "name": " ".join(filter(None, words)),
        "multiscale": bool(stack.levels),
        "translate": (0,) * times + tuple(np.multiply(stack.origin_voxels, stack.spacing or 1)),
    }
    if stack.spacing is not None:
        options["scale"] = (1,) * times + stack.spacing
        options["units"] = ("pixel",) * times + ("um",) * 3
    return options
