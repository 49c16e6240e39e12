"""Where an image's voxels come from, so that a study need not hold them."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import StereologyError
from .._files import reopen

#: An image that comes from no file is put into the study, up to this size.
MOST_HELD_BYTES = 2**29


def full_size(data: Any) -> Any:
    return data if hasattr(data, "dtype") and not hasattr(data, "shapes") else data[0]


def fingerprint(data: Any) -> int:
    """Of the middle of the middle section. It tells another stack of the same shape."""
    full = full_size(data)
    window = [slice(max(n // 2 - 128, 0), n // 2 + 128) for n in full.shape[-2:]]
    return zlib.crc32(
        np.asarray(full[(*(n // 2 for n in full.shape[:-2]), *window)], "<f8").tobytes()
    )


def read_image(path: Path, part: Any) -> Any:
    if part != "series":
        return reopen(path, part)
    from ...io import read_reconstruct

    if (image := read_reconstruct(path).image()) is None:
        raise StereologyError(f"The images of {path.name} are not beside it.")
    return image


def source_of(data: Any, file: str | None, part: Any) -> dict[str, Any]:
    """A file, if it really holds this image: even a cropped copy of a layer keeps its notes."""
    full = full_size(data)
    source = {"shape": tuple(full.shape), "dtype": np.dtype(full.dtype).str}
    if file is not None:
        try:
            found = read_image(Path(file), part)
            if tuple(full_size(found).shape) == source["shape"]:
                own = fingerprint(data)
                if fingerprint(found) == own:
                    return source | {"file": Path(file), "part": part, "fingerprint": own}
        except (StereologyError, OSError):
            # A drive that is unplugged for now must not cost the way back to the image.
            if hasattr(full, "dask"):
                return source | {"file": Path(file), "part": part, "fingerprint": None}
    if np.prod(full.shape, dtype=float) * np.dtype(full.dtype).itemsize <= MOST_HELD_BYTES:
        return source | {"voxels": np.asarray(full)}
    return source | {"file": None, "part": None, "fingerprint": None}


def stand_in(source: dict[str, Any]) -> np.ndarray:
    """Black, and without memory, for an image that cannot be found."""
    return np.broadcast_to(np.zeros((), source["dtype"]), source["shape"])


def image_from(source: dict[str, Any], file: Path, warn: Callable[[str], object]) -> Any:
    data = read_image(file, source["part"])
    if tuple(full_size(data).shape) != source["shape"]:
        raise StereologyError(f"{file.name} has another size than the image that was worked on.")
    if source["fingerprint"] not in (None, fingerprint(data)):
        warn("The image's grey levels differ from those that were saved. It may be another stack.")
    return data
