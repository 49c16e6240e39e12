"""A blur of only those patches that a flood reaches, which are a small share of its window."""

from typing import NamedTuple

import numpy as np

from .._blocks.kernels import kernel, or_meanwhile
from . import _uncompiled

#: A patch is 2**5 pixels on a side, in one section.
SHIFT = 5
_SIDE = 2**SHIFT


class Patches(NamedTuple):
    #: The window with a halo, as uint8 or float32.
    raw: np.ndarray
    #: Where the window starts in that.
    corner: tuple[int, int, int]
    #: The blur's weights for each axis.
    weights: tuple[np.ndarray, np.ndarray, np.ndarray]
    #: Blurred within each section, the halo's too, and which patches of that are done.
    planes: np.ndarray
    has_plane: np.ndarray
    #: The blurred window, and which patches of it are done.
    blurred: np.ndarray
    is_done: np.ndarray


def unfilled(
    raw: np.ndarray,
    corner: tuple[int, ...],
    shape: tuple[int, ...],
    weights: tuple[np.ndarray, ...],
) -> Patches:
    (z, y, x), (wz, wy, wx) = corner, weights
    grid = [-(-n // _SIDE) for n in shape[1:]]
    untouched = or_meanwhile(_untouched, _uncompiled.untouched)
    planes = (
        untouched(len(raw) if len(wz) > 1 else 0, *shape[1:]),
        np.zeros((len(raw), *grid), bool),
    )
    blurred = untouched(*shape), np.zeros((shape[0], *grid), bool)
    return Patches(raw, (z, y, x), (wz, wy, wx), *planes, *blurred)


@kernel()
def _untouched(depth: int, height: int, width: int) -> np.ndarray:
    """numpy would ask for huge pages, and clearing those takes longer than the flood."""
    return np.empty((depth, height, width), np.float32)


@kernel(fastmath={"contract"})
def fill_patch(patches: Patches, z: int, row: int, column: int) -> None:
    """Blur the patch in a row and column of patches."""
    wz, y0, x0 = patches.weights[0], row * _SIDE, column * _SIDE
    planes, blurred = patches.planes, patches.blurred
    y1, x1 = min(y0 + _SIDE, blurred.shape[1]), min(x0 + _SIDE, blurred.shape[2])
    patches.is_done[z, row, column] = True
    if len(wz) == 1:
        _in_plane(patches, z + patches.corner[0], y0, y1, x0, x1, blurred[z])
        return
    for k in range(len(wz)):
        near = min(max(z + patches.corner[0] + k - len(wz) // 2, 0), len(planes) - 1)
        if not patches.has_plane[near, row, column]:
            patches.has_plane[near, row, column] = True
            _in_plane(patches, near, y0, y1, x0, x1, planes[near])
        weight = wz[k]
        for y in range(y0, y1):
            for x in range(np.uint64(x0), np.uint64(x1)):
                total = blurred[z, y, x] if k else np.float32(0)
                blurred[z, y, x] = total + weight * planes[near, y, x]


@kernel(fastmath={"contract"})
def _in_plane(patches: Patches, z: int, y0: int, y1: int, x0: int, x1: int, to: np.ndarray) -> None:
    section, (_, wy, wx) = patches.raw[z], patches.weights
    ry, rx = len(wy) // 2, len(wx) // 2
    height, width = y1 - y0 + 2 * ry, x1 - x0 + 2 * rx
    # The patch and its halo as one line, so that each weight is one long loop of vector code.
    line = np.empty(height * width, np.float32)
    top, left = y0 + patches.corner[1] - ry, x0 + patches.corner[2] - rx
    is_inside = 0 <= left <= section.shape[1] - width
    # Unsigned indices need no check for negative ones, and unlike slices no counting of references.
    for y in range(height):
        row = np.uint64(min(max(top + y, 0), len(section) - 1))
        for x in range(width):
            column = left + x if is_inside else min(max(left + x, 0), section.shape[1] - 1)
            line[np.uint64(y * width + x)] = section[row, np.uint64(column)]
    line = _along(_along(line, wy, width), wx, 1)
    for y in range(y1 - y0):
        for x in range(x1 - x0):
            to[np.uint64(y0 + y), np.uint64(x0 + x)] = line[np.uint64(y * width + x)]


@kernel(inline="always")
def _copy_from(source: np.ndarray, first: int, target: np.ndarray) -> None:
    """Beyond its ends, ``source`` repeats them."""
    if 0 <= first <= len(source) - len(target):
        part = source[first:]
        for x in range(len(target)):
            target[x] = part[x]
    else:
        for x in range(len(target)):
            target[x] = source[min(max(first + x, 0), len(source) - 1)]


@kernel(fastmath={"contract"})
def _along(line: np.ndarray, weights: np.ndarray, stride: int) -> np.ndarray:
    """Convolved with symmetric weights that lie ``stride`` apart, where all of them fit."""
    radius = len(weights) // 2
    if radius == 0:
        return line
    total = np.empty(len(line) - 2 * radius * stride, np.float32)
    middle, weight = line[radius * stride :], weights[radius]
    for i in range(len(total)):
        total[i] = weight * middle[i]
    for k in range(radius):
        before, after, weight = line[k * stride :], line[(2 * radius - k) * stride :], weights[k]
        for i in range(len(total)):
            total[i] += weight * (before[i] + after[i])
    return total


@kernel(fastmath=True)
def sampled(patches: Patches, step: int) -> np.ndarray:
    """The blurred window at every ``step``-th row and column."""
    raw, (wz, wy, wx), (cz, cy, cx) = patches.raw, patches.weights, patches.corner
    depth, height, width = patches.blurred.shape
    rows, columns, ry, rx = -(-height // step), -(-width // step), len(wy) // 2, len(wx) // 2
    planes = np.empty((len(raw), rows * columns), np.float32)
    total, line = np.empty(raw.shape[2], np.float32), np.empty(width + 2 * rx, np.float32)
    for z in range(len(raw)):
        for row in range(rows):
            y = cy + row * step
            for x in range(len(total)):
                total[x] = wy[ry] * np.float32(raw[z, y, x])
            for k in range(1, ry + 1):
                up, down, weight = max(y - k, 0), min(y + k, raw.shape[1] - 1), wy[ry + k]
                for x in range(len(total)):
                    total[x] += weight * (np.float32(raw[z, up, x]) + np.float32(raw[z, down, x]))
            _copy_from(total, cx - rx, line)
            for column in range(columns):
                value = np.float32(0)
                for k in range(len(wx)):
                    value += wx[k] * line[np.uint64(column * step + k)]
                planes[z, row * columns + column] = value
    result = np.zeros((depth, rows * columns), np.float32)
    for z in range(depth):
        for k in range(len(wz)):
            near, weight = min(max(z + cz + k - len(wz) // 2, 0), len(raw) - 1), wz[k]
            for i in range(rows * columns):
                result[z, i] += weight * planes[near, i]
    return result
