"""SNT's and Neurolucida's traces, as the nodes of an SWC file."""

import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._files.foreign import library, unsupported
from .._files.limits import MOST_BYTES
from .._files.reading import damaged, reading
from .._files.text import parse_xml, read_bytes, read_text

#: id, type, x, y, z, radius and parent.
Node: TypeAlias = tuple[int, int, float, float, float, float, int]
SKELETON_SUFFIXES = (".traces", ".asc")
_TYPES = {"axon": 2, "dendrite": 3, "apical": 4, "apical dendrite": 4}


def is_neurolucida_xml(path: Path) -> bool:
    with reading(path), path.open("rb") as file:
        return path.suffix.lower() == ".xml" and b"<mbf" in file.read(4096)


def read_skeleton(path: Path) -> tuple[list[Node], str]:
    """The nodes, and their unit."""
    with reading(path):
        if path.suffix.lower() == ".traces":
            return _snt(path)
        if path.suffix.lower() == ".asc":
            return list(_asc(path)), "µm"
        nodes: list[Node] = []
        for tree in parse_xml(read_bytes(path), path).iterfind("{*}tree"):
            _add_branch(nodes, tree, -1, _TYPES.get(tree.get("type", "").lower(), 0))
        return nodes, "µm"


def _snt(path: Path) -> tuple[list[Node], str]:
    if (raw := read_bytes(path)).startswith(b"\x1f\x8b"):
        raw = (stream := zlib.decompressobj(wbits=31)).decompress(raw, MOST_BYTES)
        if not stream.eof:
            raise damaged(path, "its data ends too soon, or never")
    if (spacing := (root := parse_xml(raw, path)).find("samplespacing")) is None:
        raise unsupported(path, "not from SNT", "Export it as SWC.")
    paths = {own.get("id"): own for own in root.iterfind("path")}
    nodes: list[Node] = []
    ranges = {}
    for name, own in paths.items():
        if own.get("fittedversionof") is None:
            shown = paths[own.get("fitted")] if own.get("usefitted") == "true" else own
            first = len(nodes)
            for n, point in enumerate(shown.iterfind("point"), first):
                x, y, z = (_coordinate(point, axis, spacing) for axis in "xyz")
                kind, radius = int(own.get("swctype", 0)), float(point.get("r", "nan"))
                nodes.append((n, kind, x, y, z, radius, n - 1 if n > first else -1))
            ranges[name] = range(first, len(nodes))
    for name, own in ranges.items():
        on = paths[name].get("startson")
        if own and (others := ranges.get(paths[on].get("fittedversionof", on) if on else None)):
            nodes[own[0]] = _joined(nodes[own[0]], [nodes[n] for n in others], paths[name])
    return nodes, spacing.get("units", "")


def _coordinate(point: Any, axis: str, spacing: Any) -> float:
    """Early files have voxels alone."""
    return float(point.get(f"{axis}d") or float(point.get(axis)) * float(spacing.get(axis)))


def _joined(first: Node, others: list[Node], path: Any) -> Node:
    """A branch hangs on the node of its parent that is nearest to where it says that it starts."""
    stated = [path.get(f"start{axis}") for axis in "xyz"]
    start = np.array(stated if all(stated) else first[2:5], float)
    return (*first[:6], min(others, key=lambda node: float(np.linalg.norm(node[2:5] - start)))[0])


def _add_branch(nodes: list[Node], branch: Any, parent: int, kind: int) -> None:
    for item in branch:
        if item.tag.endswith("point"):
            x, y, z = (float(item.get(axis)) for axis in "xyz")
            nodes.append((len(nodes), kind, x, y, z, float(item.get("d", "nan")) / 2, parent))
            parent = len(nodes) - 1
        elif item.tag.endswith("branch"):
            _add_branch(nodes, item, parent, kind)


def _asc(path: Path) -> Iterator[Node]:
    """The trees alone. MorphIO starts each branch with a copy of its fork."""
    morphio, text = library("morphio", path), read_text(path)
    try:
        cell = morphio.Morphology(text, "asc", warning_handler=morphio.WarningHandlerCollector())
    except morphio.MorphioError as error:
        why = " ".join(re.sub(r"\x1b\[[\d;]*m|\$STRING\$", "", str(error)).split())[:200]
        what = f"not Neurolucida's text of one cell ({why})"
        raise unsupported(path, what, "Export it as XML or SWC.") from error
    lasts: dict[int, int] = {}
    count = 0
    for section in cell.iter():
        parent = -1 if section.is_root else lasts[section.parent.id]
        points = np.column_stack([section.points, section.diameters / 2])
        points = points if section.is_root else points[1:]
        for x, y, z, radius in points.astype(str).astype(float).tolist():
            yield count, int(section.type), x, y, z, radius, parent
            parent, count = count, count + 1
        lasts[section.id] = parent
