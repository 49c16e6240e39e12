"""Move a rough trace onto the axon's centre."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from .._blocks.arrays import Progress, nearest_voxels
from .._common.lines import arc_lengths, points_at
from ._volume import GRID_UM, Volume, resampled

# In voxels of GRID_UM.
_NODE_DISTANCE, _WINDOW = 4, 8
#: How far a drawn trace may move, and one that registration has laid on the axon already.
DRAWN, CARRIED = np.array([5, 8, 8]), np.array([1.5, 3, 3])
# A supple line ends on either side of a bright spot, by chance. So a stiff one goes first.
_STIFF, _SUPPLE, _SUPPLE_TRAVEL = 0.02, 0.001, np.array([2, 4, 4])
# How near a line comes to a bouton beside it depends on where its nodes happen to fall.
_PHASES = 3
_LEVELLING_UM = 1.5
# A node feels only its near neighbours, so a long trace is refined in overlapping pieces.
_PIECE_NODES, _OVERLAP_NODES = 100, 8


def refine(
    volume: Volume, trace_um: np.ndarray, progress: Progress, travel: np.ndarray = DRAWN
) -> np.ndarray:
    """Nodes on the ridge of brightness nearest to the trace."""
    nodes = volume.clipped(resampled(trace_um / GRID_UM, _NODE_DISTANCE) * GRID_UM)
    stiff = _climbed(volume, nodes, _STIFF, travel, progress)
    along, near = arc_lengths(stiff / GRID_UM), np.minimum(travel, _SUPPLE_TRAVEL)
    fine = np.linspace(0, along[-1], (len(stiff) - 1) * _PHASES + 1)
    is_inner = np.abs(fine - along[-1] / 2) < (along[-1] - _NODE_DISTANCE) / 2
    lines = []
    for phase in range(_PHASES):
        at = np.r_[0, fine[phase::_PHASES][is_inner[phase::_PHASES]], along[-1]]
        supple = _climbed(volume, points_at(at, along, stiff), _SUPPLE, near, progress)
        lines.append(points_at(fine, at, supple))
    return np.mean(lines, axis=0)


def along_axon(line_um: np.ndarray) -> np.ndarray:
    """The distance to each node, without jitter in z, which the optics cannot resolve."""
    along = arc_lengths(line_um)
    even = np.linspace(0, along[-1], max(round(along[-1] / GRID_UM[2]), 2))
    # Mirrored through its ends, a line keeps its slope there.
    z = np.pad(np.interp(even, along, line_um[:, 0]), len(even), "reflect", reflect_type="odd")
    z = ndimage.gaussian_filter1d(z, _LEVELLING_UM / max(even[1], 0.01))[len(even) : -len(even)]
    return arc_lengths(np.column_stack([np.interp(along, even, z), line_um[:, 1:]]))


def _climbed(
    volume: Volume,
    nodes_um: np.ndarray,
    stiffness: float,
    travel: np.ndarray,
    progress: Progress,
) -> np.ndarray:
    voxels = volume.voxels(nodes_um)
    cuts = np.linspace(0, len(voxels), -(-len(voxels) // _PIECE_NODES) + 1).astype(int)
    pieces = []
    for start, stop in pairwise(cuts):
        progress(start, len(voxels))
        first = max(start - _OVERLAP_NODES, 0)
        moved = _climbed_piece(volume, voxels[first : stop + _OVERLAP_NODES], stiffness, travel)
        pieces.append(moved[start - first : stop - first])
    return volume.um(np.concatenate(pieces))


def _climbed_piece(
    volume: Volume, voxels: np.ndarray, stiffness: float, travel: np.ndarray
) -> np.ndarray:
    from ._ridge import climb

    low, high = volume.around(voxels, volume.reach((_WINDOW + travel) * GRID_UM))
    block = volume.block(low, high)
    if np.isnan(block).all():
        return voxels
    block = np.nan_to_num(block - np.nanmedian(block[:, ::3, ::3]))
    # By the axon's own brightness: a cell body elsewhere in the stack must not slow the climb.
    near = volume.reach(3 * GRID_UM)
    brightest = max(
        block[tuple(map(slice, np.maximum(at - near, 0), at + near + 1))].max()
        for at in nearest_voxels(voxels) - low
    )
    if brightest <= 0:
        return voxels
    voxel = np.where(volume.shape > 1, volume.spacing / GRID_UM, 1.0)
    nodes = (voxels - low) * voxel
    bounds = np.maximum(nodes - travel, 0), np.minimum(nodes + travel, (high - low - 1) * voxel)
    climb(block / brightest, voxel, volume.reach(_WINDOW * GRID_UM), nodes, *bounds, stiffness)
    return nodes / voxel + low
