"""What the kernels of a click do, without a compiler. It serves while they are first compiled."""

import heapq
from typing import Any

import numpy as np
from scipy import ndimage

#: How a flood ends, or that it goes on.
MORE, WHOLE, FULL, AT_SIDE = range(4)


def untouched(*shape: int) -> np.ndarray:
    return np.empty(shape, np.float32)


def fill_patch(patches: Any, *_: int) -> None:
    """It fills them all."""
    if patches.is_done.all():
        return
    blurred = patches.raw.astype(np.float32)
    sides = zip(patches.corner, patches.blurred.shape, patches.weights, strict=True)
    for axis, (start, length, weights) in enumerate(sides):
        blurred = ndimage.correlate1d(blurred, weights, axis, mode="nearest")
        blurred = blurred.take(range(start, start + length), axis)
    patches.blurred[:], patches.is_done[:] = blurred, True


def sampled(patches: Any, step: int) -> np.ndarray:
    fill_patch(patches)
    return patches.blurred[:, ::step, ::step].reshape(len(patches.blurred), -1)


def tally(
    raw: np.ndarray, start: np.ndarray, stop: np.ndarray, own: float, background: float
) -> tuple[int, int]:
    greys = raw[tuple(map(slice, start, stop, (1, 2, 2)))].astype(np.float32)
    shares = (greys - np.float32(own)) / np.float32(background - own)
    like_object = int(np.sum(shares <= np.float32(0.35)))
    return like_object, int(np.sum(shares < np.float32(0.65))) - like_object


def flood(
    patches: Any,
    grey: np.ndarray,
    is_done: np.ndarray,
    sign: np.float32,
    walls: np.ndarray,
    start: int,
    level: float,
    top: float,
    most: int,
    steps: np.ndarray,
    open_sides: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, int]:
    if not is_done.all():
        fill_patch(patches)
    greys, lacking = (sign * grey).ravel().data, _lacking_faces(grey.shape).data
    cutting = int(open_sides @ (1 << np.arange(6)))
    faces = [(1 << n, step, n % 3 > 0) for n, step in enumerate(steps.tolist())]
    is_wall, is_met, is_taken = walls.data, bytearray(len(walls)), bytearray(len(walls))
    order, above, levels, edges = [start], list[tuple[float, int]](), [], []
    ending, outline, step_sum = WHOLE, 0, 0.0
    for n, i in enumerate(order):
        if n == most or lacking[i] & cutting:
            ending = FULL if n == most else AT_SIDE
            break
        is_met[i] = is_taken[i] = True
        for bit, step, is_in_plane in faces:
            if lacking[i] & bit or is_wall[j := i + step]:
                continue
            if is_in_plane:
                step_sum += greys[j] - greys[i]
                outline += -1 if is_taken[j] else 1
            if not is_met[j]:
                is_met[j] = True
                if greys[j] <= level:
                    order.append(j)
                elif greys[j] <= top:
                    heapq.heappush(above, (greys[j], j))
        levels.append(level)
        edges.append(step_sum / max(outline, 1))
        if n + 1 == len(order) and above:
            level, lowest = heapq.heappop(above)
            order.append(lowest)
    taken = np.array(order[: len(levels)], np.int64)
    return taken, np.array(levels), np.array(edges, np.float32), level, ending


def _lacking_faces(shape: tuple[int, ...]) -> np.ndarray:
    """A bit for each face with no voxel beyond it: the low z, y and x, then the high ones."""
    bits = np.zeros(shape, np.uint8)
    for face in range(6):
        bits.swapaxes(0, face % 3)[-(face // 3)] |= 1 << face
    return bits.ravel()
