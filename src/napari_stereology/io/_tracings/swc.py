"""SWC skeletons: one node on each line, as id, type, x, y, z, radius and parent."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from ..._common.errors import StereologyError, first_few
from ...calibration._spacing import check_spacing, to_um, um_per_unit
from .._files.reading import damaged
from .._files.text import read_text
from .skeletons import SKELETON_SUFFIXES, Node, is_neurolucida_xml, read_skeleton

ZYX_UM = ["z_um", "y_um", "x_um"]
# Wider than a mouse brain: such numbers are more likely nm or voxels.
_WIDEST_UM = 2e4
#: What comes before a unit, the sizes of a voxel in it, and the unit.
_STATED_UNIT = re.compile(
    r"(?:(?<![a-z])units?\W{1,5}(?:in |are )?"
    r"|\b(?:coordinates|positions|x\W{0,2}y\W{0,2}z)(?: are| given){0,2} in |\bx ?[(\[])"
    r"((?:[\d.][-\d.,ex× ]{0,40}[)\]]? ?)?)"
    r"(nm|nanomet|[uµμ]m|micro|mm\b|millimet|cm\b|centimet|m\b|met[er]{2}|[aå]ngstr|å\b|pixel|voxel)"
    r'(\w*", ?"\d)?'
)
_UM_BY_START = {
    **dict.fromkeys(("nm", "nanomet"), 1e-3),
    **dict.fromkeys(("um", "µm", "μm", "micro"), 1.0),
    **dict.fromkeys(("mm", "millimet"), 1e3),
    **dict.fromkeys(("angstr", "ångstr", "å"), 1e-4),
}
#: SNT's line, and navis's with a size for each of x, y and z.
_SNT_UNIT = re.compile(r"positions and radii in ([^\s#]+)")
_THREE_SIDES = re.compile(
    r'units\W{1,6}\[ ?(\d+\.?\d*),? +(\d+\.?\d*),? +(\d+\.?\d*) *\]\W{0,3}([^\s"\',}]+)'
)


def read_swc(
    path: str | PathLike[str], *, unit: str | None = None, spacing: Sequence[float] | None = None
) -> pd.DataFrame:
    """Read a skeleton: SWC, SNT's .traces, or Neurolucida's .asc or .xml.

    Lengths are µm, as SWC prescribes, unless the file states a unit.

    Parameters
    ----------
    unit : str, optional
        The unit of the file's numbers, such as "nm", or of ``spacing`` if that is given.
    spacing : (z, y, x), optional
        The voxel size, for a file that counts in voxels. Radii count in pixel widths.

    Returns
    -------
    DataFrame by node id
        ``z_um``, ``y_um``, ``x_um``, ``radius_um``, ``parent`` (−1 for a root) and ``type``.
        ``attrs["warnings"]`` holds any warnings.
    """
    path = Path(path)
    nodes, stated_um = _read(path)
    is_told = unit is not None or spacing is not None
    sides = (1.0,) * 3 if spacing is None else check_spacing(spacing)
    if (sides_um := to_um(sides, unit or "µm") if is_told else stated_um) is None:
        raise StereologyError(
            f"{path.name} counts in voxels, or in no known unit. Give their size, as spacing."
        )
    nodes[[*ZYX_UM, "radius_um"]] *= np.array([*sides_um, sides_um[2]])
    warnings = _root_orphans(nodes, path)
    _check_no_loop(nodes, path)
    if not is_told and (width_um := _width_um(nodes)) > _WIDEST_UM:
        warnings += (
            f"Read as µm, {path.name} is {width_um / 1000:.3g} mm wide. Check whether its numbers "
            "are nm or voxels.",
        )
    nodes.attrs["warnings"] = warnings
    return nodes


def is_doubtful(path: Path) -> bool:
    """Whether a file counts in voxels, or is too wide to be in the unit that it is read in."""
    return _read(path)[1] is None or _width_um(read_swc(path)) > _WIDEST_UM


def _width_um(nodes: pd.DataFrame) -> float:
    return float(np.ptp(nodes[ZYX_UM].to_numpy(), axis=0).max())


def _read(path: Path) -> tuple[pd.DataFrame, tuple[float, ...] | None]:
    """The nodes in the file's numbers, and those in µm along (z, y, x) if that is known."""
    if path.suffix.lower() in SKELETON_SUFFIXES or is_neurolucida_xml(path):
        rows, unit = read_skeleton(path)
        if not all(abs(value) < 1e15 for row in rows for value in row[2:5]):
            raise damaged(path, "a coordinate is not a number")
        return _nodes(rows, path), _in_um((1, 1, 1), unit)
    lines = read_text(path).split("\n")
    return _nodes(_rows(lines, path), path), _stated_um(lines)


def _in_um(sides: Sequence[float], unit: str) -> tuple[float, ...] | None:
    return to_um(sides, unit) if um_per_unit(unit) and min(sides) > 0 else None


def _stated_um(lines: list[str]) -> tuple[float, ...] | None:
    comments = " ".join(line for line in lines[:500] if line.lstrip().startswith("#"))
    comments = " ".join(comments.lower().split())
    if three := _THREE_SIDES.search(comments):
        return _in_um([float(n) for n in three.groups()[2::-1]], three[4])
    if snt := _SNT_UNIT.search(comments):
        return _in_um((1, 1, 1), snt[1])
    if (stated := _STATED_UNIT.search(comments)) is None:
        return 1.0, 1.0, 1.0
    size = stated[1].strip(" )]").replace(",", ".") or "1"
    # Nothing says in which order several sizes stand, so they are asked for.
    is_one = re.fullmatch(r"(\d+\.?\d*|\.\d+)(e-?\d\d?)?", size) and not stated[3]
    if not is_one or stated[2] not in _UM_BY_START:
        return None
    return (_UM_BY_START[stated[2]] * (float(size) or 1),) * 3


def _rows(lines: list[str], path: Path) -> list[Node]:
    rows: list[Node] = []
    for number, line in enumerate(lines, start=1):
        fields = _fields(line.partition("#")[0])
        is_heading = not rows and not any(re.match(r"[-+]?\d", field) for field in fields[:2])
        if not fields or is_heading:
            continue
        try:
            rows.append(_node(fields))
        except ValueError:
            raise StereologyError(
                f"Line {number} of {path.name} is not an SWC node: {line.strip()[:60]!r}. It needs "
                "seven numbers: id, type, x, y, z, radius and parent."
            ) from None
    return rows


def _nodes(rows: list[Node], path: Path) -> pd.DataFrame:
    if not rows:
        raise StereologyError(f"{path.name} holds no SWC nodes. Export the trace again.")
    names = ["id", "type", "x_um", "y_um", "z_um", "radius_um", "parent"]
    nodes = pd.DataFrame(rows, columns=names).set_index("id")
    if nodes.index.has_duplicates:
        twice = nodes.index[nodes.index.duplicated()].unique().tolist()
        raise StereologyError(
            f"{path.name} uses the node id {first_few(twice, 5)} more than once. "
            "Save each trace in a file of its own."
        )
    return nodes[[*ZYX_UM, "radius_um", "parent", "type"]]


def _fields(line: str) -> list[str]:
    """Commas are decimal marks where something else parts the seven fields."""
    fields = line.replace(";", " ").replace('"', " ").split()
    if len(fields) >= 7:
        return [field.rstrip(",").replace(",", ".") for field in fields]
    listed = " ".join(fields).replace(",", " ").split()
    return listed if len(fields) == 1 or not listed else fields


def _node(fields: list[str]) -> Node:
    node, kind, x, y, z, radius, parent = fields[:7]
    position = float(x), float(y), float(z)
    if not all(abs(value) < 1e15 for value in position):
        raise ValueError(position)
    thickness = np.nan if radius.upper() == "NA" else float(radius)
    return _whole(node), _whole(kind), *position, thickness, max(_whole(parent), -1)


def _whole(field: str) -> int:
    value = int(field) if field.isdigit() else float(field)
    if not abs(value) < 2**63 or value % 1:
        raise ValueError(field)
    return int(value)


def _root_orphans(nodes: pd.DataFrame, path: Path) -> tuple[str, ...]:
    """Some programs mark a root by 0. Any other absent parent means lost cable."""
    if nodes.index.min() < 0:
        raise StereologyError(f"{path.name} has negative node ids. Export the trace again.")
    absent = ~nodes["parent"].isin(nodes.index)
    orphans = nodes.index[absent & (nodes["parent"] > 0)].tolist()
    nodes.loc[absent, "parent"] = -1
    warning = (
        f"In {path.name}, the parent of node {first_few(orphans, 5)} is missing. The trace is "
        "broken there, so its length is too short."
    )
    return (warning,) if orphans else ()


def _check_no_loop(nodes: pd.DataFrame, path: Path) -> None:
    # Each round doubles the number of generations climbed. The added −1 keeps roots in place.
    above = np.append(nodes.index.get_indexer(nodes["parent"]), -1)
    for _ in range(len(above).bit_length()):
        above = above[above]
    if above.max() >= 0:
        raise StereologyError(
            f"In {path.name}, node {nodes.index[above.max()]} is its own ancestor. "
            "Give one node of that loop the parent -1."
        )


def swc_paths(nodes: pd.DataFrame) -> list[np.ndarray]:
    """The unbranched stretches of a skeleton as (n, 3) µm, each from its root or fork outwards.

    A fork belongs to every stretch that meets there, so the lengths add up to the cable's.
    """
    parents = nodes.index.get_indexer(nodes["parent"]).tolist()
    children: list[list[int]] = [[] for _ in parents]
    for node, parent in enumerate(parents):
        if parent >= 0:
            children[parent].append(node)
    points, paths = nodes[ZYX_UM].to_numpy(float), []
    for start, below in enumerate(children):
        for child in below if parents[start] < 0 or len(below) > 1 else ():
            stretch = [start, child]
            while len(children[stretch[-1]]) == 1:
                stretch.append(children[stretch[-1]][0])
            paths.append(points[stretch])
    return paths
