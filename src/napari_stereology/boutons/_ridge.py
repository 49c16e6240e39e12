"""Gradient ascent of a stiff line on a Laplacian of Gaussian. Lengths are in reference voxels."""

import numpy as np

from .._blocks.kernels import kernel

_RADIUS, _NODES_PER_VOXEL = 3.0, 0.25
_RATE, _MOST_STEPS, _SETTLED = 10.0, 500, 2e-4


@kernel(fastmath=True)
def _pull(
    block: np.ndarray,
    voxel: np.ndarray,
    reach: np.ndarray,
    node: np.ndarray,
    factors: np.ndarray,
    rows: np.ndarray,
) -> tuple[float, float, float]:
    """The gradient of the filter's response at a node.

    The kernel is f·g·g + g·f·g + g·g·f over the three axes, so it is summed an axis at a time.
    ``factors`` is room for g, f and their derivatives, and ``rows`` for the sums over z.
    """
    low, size = np.empty(3, np.int64), np.empty(3, np.int64)
    for axis in range(3):
        centre = int(node[axis] / voxel[axis] + 0.5)
        low[axis] = max(centre - reach[axis], 0)
        size[axis] = min(centre + reach[axis] + 1, block.shape[axis]) - low[axis]
        for i in range(size[axis]):
            d = (node[axis] - (low[axis] + i) * voxel[axis]) / _RADIUS
            g = np.exp(-d * d)
            factors[axis, 0, i] = g
            factors[axis, 1, i] = g * (1 - 2 * d * d) / 3
            factors[axis, 2, i] = -2 * d * g / _RADIUS
            factors[axis, 3, i] = -2 * d * g * (3 - 2 * d * d) / (3 * _RADIUS)
    along_z = along_y = along_x = 0.0
    for x in range(size[2]):
        rows[0, x] = rows[1, x] = 0
    for z in range(size[0]):
        gz, fz, dgz, dfz = factors[0, 0, z], factors[0, 1, z], factors[0, 2, z], factors[0, 3, z]
        for y in range(size[1]):
            gy, fy = factors[1, 0, y], factors[1, 1, y]
            dgy, dfy = factors[1, 2, y], factors[1, 3, y]
            row = block[low[0] + z, low[1] + y, low[2] :]
            with_g = with_f = np.float32(0)
            both, mixed = gz * gy, fz * gy + gz * fy
            for x in range(size[2]):
                with_g += row[x] * factors[2, 0, x]
                with_f += row[x] * factors[2, 1, x]
                rows[0, x] += row[x] * mixed
                rows[1, x] += row[x] * both
            along_z += (dfz * gy + dgz * fy) * with_g + dgz * gy * with_f
            along_y += (fz * dgy + gz * dfy) * with_g + gz * dgy * with_f
    for x in range(size[2]):
        along_x += rows[0, x] * factors[2, 2, x] + rows[1, x] * factors[2, 3, x]
    return along_z, along_y, along_x


@kernel()
def climb(
    block: np.ndarray,
    voxel: np.ndarray,
    reach: np.ndarray,
    nodes: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
    stiffness: float,
) -> None:
    """Move ``nodes`` in place, across the line only, and within their bounds."""
    n, width = len(nodes), 2 * max(reach[0], reach[1], reach[2]) + 1
    factors, rows = np.empty((3, 4, width), np.float32), np.empty((2, width), np.float32)
    scale = voxel[0] * voxel[1] * voxel[2] / (_NODES_PER_VOXEL * np.pi**1.5 * _RADIUS**3)
    moves, rates, force = np.zeros((n, 3)), np.full(n, _RATE), np.empty(3)
    for _ in range(_MOST_STEPS):
        largest = 0.0
        for k in range(n):
            before, after = nodes[max(k - 1, 0)], nodes[min(k + 1, n - 1)]
            pull = _pull(block, voxel, reach, nodes[k], factors, rows)
            lengthwise, chord = 0.0, 1e-12
            for a in range(3):
                bend = before[a] + after[a] - 2 * nodes[k, a]
                force[a] = scale * pull[a] + 2 * stiffness * _NODES_PER_VOXEL * bend
                lengthwise += force[a] * (after[a] - before[a])
                chord += (after[a] - before[a]) ** 2
            strength, onward = 0.0, 0.0
            for a in range(3):
                force[a] -= lengthwise / chord * (after[a] - before[a])
                strength += force[a] ** 2
                onward += force[a] * moves[k, a]
            # A node on a bright bouton would otherwise overshoot for ever.
            rates[k] = rates[k] / 2 if onward < 0 else min(rates[k] * 1.1, _RATE)
            for a in range(3):
                moves[k, a] = force[a] * min(rates[k], 1 / (np.sqrt(strength) + 1e-12))
        for k in range(n):
            for a in range(3):
                moved = min(max(nodes[k, a] + moves[k, a], lowest[k, a]), highest[k, a])
                largest = max(largest, abs(moved - nodes[k, a]))
                nodes[k, a] = moved
        if largest < _SETTLED:
            return
