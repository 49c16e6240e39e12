"""The Feret diameter and the smallest enclosing sphere, over voxel centres."""

import numpy as np

from .._blocks.kernels import kernel, or_interpreted


@or_interpreted
@kernel()
def diameters(rows: np.ndarray, offsets: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """(Feret, enclosing) in µm for the objects that ``offsets`` delimits."""
    result = np.empty((len(offsets) - 1, 2))
    for i in range(len(result)):
        points = _corners(rows[offsets[i] : offsets[i + 1]], spacing)
        centre, radius = _enclosing_sphere(points)
        result[i, 0] = _longest_distance(points, centre)
        result[i, 1] = max(2 * radius, result[i, 0])
    return result


@kernel()
def _corners(rows: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The corners of each section's convex hull, in µm from the first voxel.

    No other voxel can be farthest from anything, and unlike a 3D hull these exist for flat objects.
    """
    kept = np.empty((2 * len(rows), 3), np.int64)
    n = 0
    for outward in (-1, 1):
        chain = n
        for i in range(len(rows)):
            z, y = rows[i, 0], rows[i, 1]
            x = rows[i, 2] if outward < 0 else rows[i, 3] - 1
            beside = i + outward
            if 0 <= beside < len(rows) and rows[beside, 0] == z and rows[beside, 1] == y:
                continue
            if n > chain and kept[n - 1, 0] != z:
                chain = n
            while n - chain >= 2:
                y0, x0, y1, x1 = kept[n - 2, 1], kept[n - 2, 2], kept[n - 1, 1], kept[n - 1, 2]
                if outward * ((x1 - x0) * (y - y0) - (x - x0) * (y1 - y0)) > 0:
                    break
                n -= 1
            kept[n, 0], kept[n, 1], kept[n, 2] = z, y, x
            n += 1
    points = np.empty((n, 3))
    for i in range(n):
        for axis in range(3):
            points[i, axis] = (kept[i, axis] - rows[0, axis]) * spacing[axis]
    return points


@kernel(inline="always")
def _squared(a: np.ndarray, b: np.ndarray) -> float:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2


@kernel()
def _farthest(points: np.ndarray, centre: np.ndarray) -> tuple[int, float]:
    index, largest = 0, 0.0
    for i in range(len(points)):
        squared = _squared(points[i], centre)
        if squared > largest:
            index, largest = i, squared
    return index, np.sqrt(largest)


@kernel()
def _longest_distance(points: np.ndarray, centre: np.ndarray) -> float:
    radius = _farthest(points, centre)[1]
    longest = 0.0
    for i in range(len(points)):
        # A point this near the centre cannot be an end of a longer line.
        if np.sqrt(_squared(points[i], centre)) + radius > longest:
            longest = max(longest, _farthest(points, points[i])[1])
    return longest


@kernel()
def _enclosing_sphere(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Add the farthest point to at most four that hold the sphere, until none is outside."""
    support, centre, radius = points[:1].copy(), points[0].copy(), 0.0
    while True:
        outside, distance = _farthest(points, centre)
        if distance <= radius * (1 + 1e-10):
            return centre, radius
        before = radius
        support, centre, radius = _sphere_with(support, points[outside])
        if radius <= before:  # Rounding has stopped the progress.
            return centre, _farthest(points, centre)[1]


@kernel()
def _sphere_with(support: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The smallest sphere through ``new`` that holds ``support``, and the points on it."""
    best, best_centre, best_radius = support, new.copy(), np.inf
    chosen = np.empty((5, 3))
    for subset in range(1, min(2 ** len(support), 15)):
        n = 0
        for i in range(len(support) + 1):
            if i == len(support) or subset >> i & 1:
                for axis in range(3):
                    chosen[n, axis] = new[axis] if i == len(support) else support[i, axis]
                n += 1
        centre = _equidistant(chosen[:n])
        radius = max(_farthest(support, centre)[1], np.sqrt(_squared(new, centre)))
        if radius < best_radius:
            best, best_centre, best_radius = chosen[:n].copy(), centre, radius
    return best, best_centre, best_radius


@kernel()
def _equidistant(points: np.ndarray) -> np.ndarray:
    """The centre of the smallest sphere through all points, by Gram-Schmidt on their offsets."""
    centre, basis = points[0].copy(), np.zeros((len(points), 3))
    for i in range(1, len(points)):
        direction = points[i] - points[0]
        for j in range(1, i):
            direction -= (direction * basis[j]).sum() * basis[j]
        length = np.sqrt((direction * direction).sum())
        if length > 1e-9 * np.sqrt(_squared(points[i], points[0])):
            gap = _squared(points[i], centre) - _squared(points[0], centre)
            for axis in range(3):
                basis[i, axis] = direction[axis] / length
                centre[axis] += basis[i, axis] * gap / (2 * length)
    return centre
