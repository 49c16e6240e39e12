"""napari's reader and writer hooks. Its own lose the voxel size and the classes."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .._arrays import Progress


def get_reader(path: str | list[str]) -> Any:
    """A reader for grey 3D stacks. Other images are left to other readers."""
    from .._errors import StereologyError
    from ..io._stack import NotAStackError

    try:
        _open(path)
    except NotAStackError:
        return None
    except StereologyError:
        pass  # Reading raises it again. Another reader might show half a file as if it were whole.
    return _read_and_warn


def _open(path: str | list[str]) -> Any:
    from ..io import read_stack
    from ..io._folder import read_files

    if isinstance(path, list) and len(path) > 1:
        return read_files([Path(name) for name in path])
    return read_stack(path[0] if isinstance(path, list) else path)


def _read_and_warn(path: str | list[str]) -> list[Any]:
    from napari.utils.notifications import show_warning

    from ._model.layers import NOTES

    found = read_layers(path)
    for warning in found[0][1]["metadata"][NOTES]["warnings"]:
        show_warning(warning)
    return found


def read_layers(
    path: str | list[str], progress: "Progress | None" = None, *, as_labels: bool = False
) -> list[Any]:
    from ._model.layers import NOTES, editable_copy
    from ._model.objects import as_features

    stack = _open(path)
    source = Path(path[0]).parent if isinstance(path, list) else Path(path)
    notes: dict[str, Any] = {
        "shrinkage": stack.shrinkage,
        "known_um": stack.known_um,
        "warnings": stack.warnings,
    }
    notes["file"] = str(source.absolute())
    options: dict[str, Any] = {
        "name": source.absolute().stem.removesuffix(".ome"),
        "metadata": {NOTES: notes},
    }
    if stack.spacing is not None:
        options |= {"scale": stack.spacing, "units": ("um",) * 3}
    if stack.objects is None and not as_labels:
        return [(stack.data, options | {"contrast_limits": grey_range(stack.data)}, "image")]
    options |= {
        "features": None if stack.objects is None else as_features(stack.objects),
        "opacity": 0.6,
    }
    return [(editable_copy(stack.data, progress), options, "labels")]


def grey_range(data: Any) -> tuple[float, float]:
    """Contrast limits from the middle section alone."""
    import numpy as np

    if data.dtype == np.uint8:
        return 0, 255
    section = np.asarray(data[len(data) // 2], float)
    section = section[np.isfinite(section)]
    low, high = (section.min(), section.max()) if section.size else (0, 1)
    return low, high if high > low else low + 1


def write_labels(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    from napari.layers import Labels

    from ._model.saving import labels_saver

    kept = ("scale", "units", "features", "metadata", "multiscale", "name")
    labels_saver(Labels(data, **{key: meta[key] for key in kept if key in meta}), path)(None)
    return [path]
