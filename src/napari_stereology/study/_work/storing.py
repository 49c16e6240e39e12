"""Work as a study keeps it: labels as runs, and images as the files that hold them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._blocks.arrays import Progress, sliced, stored_behind
from ..._common.errors import StereologyError
from ...objects import Runs, scan
from .images import MOST_HELD_BYTES, file_that_holds, version_of
from .layers import Image, Labels, Layer, full_size
from .matching import with_match_noted
from .memory import Keyed
from .notes import SourceFile
from .work import Work


def reread(work: Work, progress: Progress) -> Work:
    """With all labels read from their voxels, in case an edit went unnoticed."""
    read = (_reread(work, n, progress) if isinstance(n, Labels) else n for n in work.layers)
    return replace(work, layers=tuple(read))


def _reread(work: Work, labels: Labels, progress: Progress) -> Labels:
    if labels.data is None:
        return labels
    data = full_size(labels.data)
    try:
        if hasattr(data, "dask"):
            runs = work.memory(_scanned, Keyed(data.name, data), many=True, progress=progress)
        else:
            runs = _scanned(Keyed(None, data), progress)
    except StereologyError as error:
        if hasattr(data, "dask") and labels.runs is not None:
            return labels
        return replace(labels, runs=None, measures=None, problem=str(error))
    return replace(labels, runs=runs, measures=None, problem="")


def _scanned(voxels: Keyed[Any], progress: Progress) -> Runs:
    import dask.array as da

    data = voxels.value
    if data.ndim != 3:
        data = data if isinstance(data, np.ndarray) else da.asarray(data)
        data = data.reshape(-1, *data.shape[-2:])
    return scan(data, progress=progress)


def stored(work: Work, progress: Progress) -> tuple[Work, tuple[str, ...]]:
    """Work that has been reread, without what can be found again. Also what is lost by that."""
    work = with_match_noted(work)
    found = [_stored(work, progress, layer) for layer in work.layers]
    return replace(work, layers=tuple(n for n, _ in found)), tuple(why for _, why in found if why)


def _stored(work: Work, progress: Progress, layer: Layer) -> tuple[Layer, str]:
    if not isinstance(layer, Image | Labels) or layer.data is None:
        return layer, ""
    bare, full, notes = replace(layer, data=None), full_size(layer.data), layer.notes
    if isinstance(layer, Labels) and layer.runs is not None:
        return bare, ""
    if isinstance(layer, Image):
        # A recipe serves only while the layer shows just what it made.
        if stored_behind(layer.data) is not None and work.find(Image, notes.made_from):
            return bare, ""
        if (file := _file_of(work, layer, progress)) is not None:
            return replace(bare, notes=replace(notes, file=file, aligned_from="")), ""
    try:
        sliced(full, (slice(0, 1),) * len(layer.shape))
        if np.prod(layer.shape, dtype=float) * np.dtype(layer.dtype).itemsize <= MOST_HELD_BYTES:
            return replace(layer, data=np.array(full)), ""
    except (StereologyError, OSError) as error:
        # A drive that is unplugged for now must not cost the way back to the image.
        return bare, (
            f"{layer.name!r} can no longer be read: {error} The study names its file, and holds "
            "no change that was made to its voxels."
        )
    lost = replace(notes, file=None, aligned_from="", prepared=None)
    return replace(bare, notes=lost), (
        f"{layer.name!r} is in no file that the study can read, and is too large to be held in "
        "it. Save it as OME-TIFF or OME-Zarr, as the study will ask for it."
    )


def _file_of(work: Work, image: Image, progress: Progress) -> SourceFile | None:
    if (file := image.notes.file) is None:
        return None
    full = full_size(image.data)
    # Nothing tells whether an array on disk, such as a zarr, has been written to.
    if (version := version_of(full)) is None or not file.path.exists():
        return file_that_holds(full, file, progress)
    written = file.path.stat().st_mtime_ns
    key = Keyed((image.id, version, file.path, file.part, written), (full, file))
    return work.memory(_holding, key, many=True, progress=progress)


def _holding(inputs: Keyed[tuple[Any, SourceFile]], progress: Progress) -> SourceFile | None:
    return file_that_holds(*inputs.value, progress)
