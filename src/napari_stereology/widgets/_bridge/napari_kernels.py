"""napari compiles its own kernels in the window's thread, at the first labels and shapes."""

from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes
from napari.settings import get_settings
from napari.utils import colormap_backend, triangulation_backend


def use_napari_s_kernels() -> None:
    """Not in a thread beside a viewer: some are parallel, and two calls at once may abort."""
    from .colours import colour_table

    labels = np.ones((2, 8, 8), np.uint32)
    Labels(labels, colormap=colour_table({}))
    Labels(labels)
    Shapes()
    corners = np.array([[0, 0, 0], [0, 0, 2], [0, 2, 2], [0, 2, 0]], float)
    for shape in (corners, corners[:, 1:]):
        Shapes([shape] * 3, shape_type=["rectangle", "polygon", "path"])


def without_napari_s_kernels() -> ExitStack:
    """napari takes its plain code for them, until the result is closed."""
    get_settings()  # The first call sets the backends.
    undo = ExitStack()
    colours, triangles = colormap_backend, triangulation_backend
    undo.callback(colours.set_backend, colours.set_backend(colours.ColormapBackend.pure_python))
    plain = triangles.TriangulationBackend.pure_python
    undo.callback(triangles.set_backend, triangles.set_backend(plain))
    # No backend covers these. If a later napari has moved them, that costs only the wait.
    with suppress(ImportError, AttributeError):
        from napari.layers.shapes import _accelerated_triangulate_dispatch as dispatch
        from napari.layers.shapes import _accelerated_triangulate_python as python
        from napari.layers.shapes._shapes_models import _polygon_base, shape

        _swap(undo, dispatch, "UNIVERSAL_CACHE_WARMUP", True)
        _swap(undo, _polygon_base, "create_box_from_bounding", python.create_box_from_bounding_py)
        for module in (_polygon_base, shape):
            _swap(undo, module, "remove_path_duplicates", python.remove_path_duplicates_py)
    return undo


def _swap(undo: ExitStack, module: Any, name: str, value: Any) -> None:
    undo.callback(setattr, module, name, getattr(module, name))
    setattr(module, name, value)
