"""Resample a section through a transform, evaluating the polynomial in place."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from .._blocks.arrays import core_count, in_threads
from .._blocks.kernels import kernel

_PIXELS_PER_THREAD = 2**20


def render(
    section: np.ndarray, transform: np.ndarray, shape: Sequence[int], *, nearest: bool = False
) -> np.ndarray:
    """The section in the aligned frame, in its own type. Beyond its edges lie zeros."""
    source = np.ascontiguousarray(section).view()
    source.flags.writeable = False
    result = np.zeros(shape, section.dtype)
    coefficients, rounds = np.array(transform, float), section.dtype.kind in "iu"
    parts = min(max(result.size // _PIXELS_PER_THREAD, 1), 4 * core_count())
    edges = np.linspace(0, shape[0], parts + 1).astype(int)

    def fill(part: int) -> None:
        if nearest:
            _nearest(source, coefficients, result, edges[part], edges[part + 1])
        else:
            _bilinear(source, coefficients, result, edges[part], edges[part + 1], rounds)

    if parts == 1:
        fill(0)
    else:
        list(in_threads(fill, range(parts)))
    return result


def resample(
    section: np.ndarray,
    locate: Callable[[np.ndarray], np.ndarray],
    shape: Sequence[int],
    *,
    nearest: bool = False,
) -> np.ndarray:
    """As :func:`render` but slower, for any map of points (n, 2). NaN gives zero."""

    def band(points: np.ndarray) -> np.ndarray:
        raw, values = locate(points), np.zeros(len(points), section.dtype)
        inside = np.all((raw >= -0.5) & (raw < np.array(section.shape) - 0.5), axis=1)
        if nearest:
            values[inside] = section[tuple((raw[inside] + 0.5).astype(int).T)]
        else:
            values[inside] = ndimage.map_coordinates(section, raw[inside].T, None, 1, "nearest")
        return values

    return over_frame(band, shape)


def over_frame(values_at: Callable[[np.ndarray], np.ndarray], shape: Sequence[int]) -> np.ndarray:
    """A function of points (n, 2) at every pixel, a band of rows at a time."""
    rows = max(_PIXELS_PER_THREAD // 8 // shape[1], 1)

    def band(first: int) -> np.ndarray:
        size = min(rows, shape[0] - first), shape[1]
        return values_at(np.indices(size, float).reshape(2, -1).T + np.array([first, 0]))

    return np.concatenate(list(in_threads(band, range(0, shape[0], rows)))).reshape(shape)


@kernel(inline="always")
def _along_row(c: np.ndarray, y: int) -> tuple[float, float, float]:
    return c[0] + c[1] * y + c[4] * y * y, c[2] + c[3] * y, c[5]


@kernel()
def _nearest(
    source: np.ndarray, transform: np.ndarray, result: np.ndarray, first: int, stop: int
) -> None:
    height, width = source.shape
    for y in range(first, stop):
        (v0, v1, v2), (u0, u1, u2) = _along_row(transform[0], y), _along_row(transform[1], y)
        for x in range(result.shape[1]):
            v, u = v0 + x * (v1 + x * v2) + 0.5, u0 + x * (u1 + x * u2) + 0.5
            if 0 <= v < height and 0 <= u < width:
                result[y, x] = source[int(v), int(u)]


@kernel(fastmath={"contract"})
def _bilinear(
    source: np.ndarray,
    transform: np.ndarray,
    result: np.ndarray,
    first: int,
    stop: int,
    rounds: bool,
) -> None:
    height, width = source.shape
    flat, n = source.ravel(), result.shape[1]
    right, down = np.uint64(width > 1), np.uint64(width if height > 1 else 0)
    corner, dy, dx = np.empty(n, np.int64), np.empty(n), np.empty(n)
    for y in range(first, stop):
        (v0, v1, v2), (u0, u1, u2) = _along_row(transform[0], y), _along_row(transform[1], y)
        # Positions first, in a loop without look-ups, which compiles to vector code.
        for x in range(n):
            v, u = v0 + x * (v1 + x * v2), u0 + x * (u1 + x * u2)
            inside = (v >= -0.5) & (v < height - 0.5) & (u >= -0.5) & (u < width - 0.5)
            v, u = min(max(v, 0.0), height - 1.0), min(max(u, 0.0), width - 1.0)
            i, j = min(np.floor(v), max(height - 2.0, 0.0)), min(np.floor(u), max(width - 2.0, 0.0))
            corner[x] = np.int64(i * width + j) if inside else -1
            dy[x], dx[x] = v - i, u - j
        row = result[y]
        for x in range(n):
            if corner[x] >= 0:
                k = np.uint64(corner[x])
                a, b = float(flat[k]), float(flat[k + down])
                top = a + dx[x] * (float(flat[k + right]) - a)
                bottom = b + dx[x] * (float(flat[k + down + right]) - b)
                value = top + dy[x] * (bottom - top)
                row[x] = np.rint(value) if rounds else value
