"""napari's reader and writer hooks. Its own lose the voxel size and the classes.

napari imports this for every file that it is offered, so all else is imported on use.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .._arrays import Progress


def get_reader(path: str | list[str]) -> Any:
    """A reader for stacks, segmentations, traces and coordinates. Others' files are declined."""
    from .._errors import StereologyError
    from ..io._stack import NotAStackError
    from ._opening import is_ours

    try:
        return _read_and_warn if is_ours(path) else None
    except NotAStackError:
        return None
    except StereologyError:
        # Reading raises it again. Another reader might show half a file as if it were whole.
        return _read_and_warn


def _read_and_warn(path: str | list[str]) -> list[Any]:
    from napari.utils.notifications import show_warning

    from ._opening import advice, prepare

    work = prepare(path)
    found = [] if work is None else work(None)
    for message in dict.fromkeys(text for layer in found for text in advice(*layer[1:])):
        show_warning(message)
    # This is how a reader tells napari that there is nothing to add, and no error.
    return found or [(None,)]


def read_layers(
    path: str | list[str], progress: "Progress | None" = None, *, as_labels: bool = False
) -> list[Any]:
    """LayerData for all that a file holds, without any dialog."""
    from ._opening import file_layers

    return file_layers(path, progress, as_labels=as_labels)


def reopen(path: str | Path, part: dict[str, Any] | None = None) -> Any:
    """The data of the layer that has these notes ``file`` and ``part``, lazily, without a dialog.

    A multiscale image gives a list of levels.
    """
    from ._stacks import layer_data, open_part

    return layer_data(open_part(Path(path).absolute(), part or {}))


def grey_range(data: Any) -> tuple[float, float]:
    """Contrast limits from the middle of the middle section alone."""
    import numpy as np

    if data.dtype == np.uint8:
        return 0, 255
    window = [slice(max(n // 2 - 2048, 0), n // 2 + 2048) for n in data.shape[-2:]]
    section = np.asarray(data[(*(n // 2 for n in data.shape[:-2]), *window)], float)
    section = section[np.isfinite(section)]
    low, high = (section.min(), section.max()) if section.size else (0, 1)
    return low, high if high > low else low + 1


def write_labels(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    from ._model.saving import labels_saver

    labels_saver(_layer(data, meta, "labels", "features"), path)(None)
    return [path]


def write_image(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    from ._model.saving import stack_saver

    stack_saver(_layer(data, meta, "image", "rgb", "contrast_limits"), path)(None)
    return [path]


def _layer(data: Any, meta: dict[str, Any], kind: str, *more: str) -> Any:
    from napari.layers import Layer

    placing = ("scale", "translate", "units", "rotate", "shear", "affine")
    kept = (*placing, "metadata", "multiscale", "name", *more)
    return Layer.create(data, {key: meta[key] for key in kept if key in meta}, kind)
