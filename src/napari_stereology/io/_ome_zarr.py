"""OME-Zarr images. Version 0.4 is written, as the most widely read; 0.5 opens too."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array, Progress, in_threads, read
from .._errors import StereologyError
from ..calibration._spacing import check_spacing
from ._atomic import replacing
from ._notes import parse_notes
from ._stack import NotAStackError, Stack, reading, side_um

_NOTES = "napari_stereology"


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def read_ome_zarr(path: Path) -> Stack:
    """The finest level."""
    import dask.array as da
    import zarr

    with reading(path):
        group: Any = zarr.open(path, mode="r")
        attributes = dict(group.attrs)
        images = attributes.get("ome", attributes).get("multiscales")
        if not images or not isinstance(images[0].get("axes", [""])[0], dict):
            raise NotAStackError(f"{path.name} is not an OME-Zarr image of version 0.4 or later.")
        axes, finest = images[0]["axes"], images[0]["datasets"][0]
        data = da.from_zarr(group[finest["path"]])
        if [axis["name"] for axis in axes[-3:]] != list("zyx") or data.size != np.prod(
            data.shape[-3:]
        ):
            raise NotAStackError(f"{path.name} is not one channel of a (z, y, x) stack.")
        steps = finest["coordinateTransformations"] + images[0].get("coordinateTransformations", [])
        scale = np.prod([step["scale"][-3:] for step in steps if step["type"] == "scale"], axis=0)
        sides = tuple(
            side_um(s, axis.get("unit")) for s, axis in zip(scale, axes[-3:], strict=True)
        )
        return Stack(
            data[(0,) * (data.ndim - 3)], sides, (), *parse_notes(attributes.get(_NOTES), path)
        )


def write_ome_zarr(
    path: Path, data: Array, spacing: Sequence[float] | None, notes: str, progress: Progress | None
) -> None:
    import zarr

    if path.is_dir() and any(path.iterdir()) and not is_zarr(path):
        raise StereologyError(f"The folder {path.name} holds other files. Choose another name.")
    unit = {} if spacing is None else {"unit": "micrometer"}
    scale = {"type": "scale", "scale": [1.0] * 3 if spacing is None else check_spacing(spacing)}
    image = {
        "version": "0.4",
        "axes": [{"name": axis, "type": "space", **unit} for axis in "zyx"],
        "datasets": [{"path": "0", "coordinateTransformations": [scale]}],
    }
    with replacing(path) as partial:
        group = zarr.open_group(partial, mode="w", zarr_format=2)
        group.attrs.update({"multiscales": [image], _NOTES: notes})
        level = group.create_array(
            "0",
            shape=data.shape,
            dtype=read(data, np.s_[:1, :1, :1]).dtype,
            chunks=(1, 1024, 1024),
            chunk_key_encoding={"name": "v2", "separator": "/"},
        )
        for z, section in enumerate(
            in_threads(lambda z: read(data, z), range(data.shape[0]), progress)
        ):
            level[z] = section
