"""Which files are ours, what must be asked about them, and which reader makes their layers."""

import re
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

from napari.utils.notifications import show_warning

from ..._blocks.arrays import Progress
from ..._common.errors import CancelledError, StereologyError
from ...io import read_points, read_swc
from ...io._files.reading import reading
from ...io._stacks.folder import SECTION_SUFFIXES
from ...io._stacks.mrc import MRC_SUFFIXES
from ...io._stacks.read import datasets
from ...io._stacks.stack import NotAStackError
from ...io._tracings.cell_counter import is_cell_counter
from ...io._tracings.drawings import DRAWING_SUFFIXES
from ...io._tracings.skeletons import SKELETON_SUFFIXES, is_neurolucida_xml
from ...study._file_names import is_named_for
from .._bridge.layers import annotate, full_data, notes, source_file
from .by_napari import check_only_grey, has_negative_labels, napari_layers
from .stacks import stack_layers
from .viewer import open_stacks, read_aside

_POINT_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".xml")
#: Several sections or folders make one layer. Other files open side by side.
_STACKABLE = (*SECTION_SUFFIXES, "")
_NAPARI_CSV = re.compile(rb"index,(axis-0|shape-type),")
_MOST_UNASKED = 4
Paths = str | Path | list[str]


def formats(title: str, suffixes: Iterable[str]) -> str:
    """For a file dialog."""
    return f"{title} ({' '.join(f'*{suffix}' for suffix in suffixes)});;All files (*)"


def _source(paths: Paths) -> tuple[Path, dict[str, Any]]:
    """The file, or the folder and the part that lists the sections in it."""
    files = [Path(name).absolute() for name in (paths if isinstance(paths, list) else [paths])]
    if len(files) == 1:
        return files[0], {}
    if any(file.suffix.lower() not in SECTION_SUFFIXES for file in files):
        raise NotAStackError("Only TIFF, PNG or JPEG sections make a stack. Open these one by one.")
    folder = files[0].parent
    return folder, {"files": [f.name if f.parent == folder else str(f) for f in files]}


def _suffix(path: Path) -> str:
    """Traces of every kind count as SWC."""
    if path.is_dir():
        return ""
    suffix = path.suffix.lower()
    is_trace = suffix in SKELETON_SUFFIXES or (suffix == ".xml" and is_neurolucida_xml(path))
    return ".swc" if is_trace else suffix


def _start(path: Path) -> bytes:
    with reading(path), path.open("rb") as file:
        return file.read(64)


def dropped_layers(paths: str | list[str]) -> list[Any]:
    """What napari's reader hook gives: our layers, or else those of napari's own reader."""
    if isinstance(paths, list) and len(paths) > 1 and _suffix(Path(paths[0])) not in _STACKABLE:
        return [layer for path in paths for layer in dropped_layers(path)]
    try:
        _check_ours(paths)
        check_only_grey(paths)
        work = prepare(paths)
        found = [] if work is None else read_aside(work)
    except CancelledError:
        return []
    except StereologyError as error:
        # Damage is not passed on, as another reader might show half a file as if it were whole.
        if isinstance(error, NotAStackError) or has_negative_labels(paths):
            return napari_layers(paths, error)
        raise
    for message in dict.fromkeys(text for layer in found for text in advice(*layer[1:])):
        show_warning(message)
    return found


def _check_ours(paths: Paths) -> None:
    """Stacks and tables speak for themselves when they are read."""
    if "://" in str(paths):
        raise NotAStackError("This cannot be read from an address. Download it, and open the copy.")
    path = _source(paths)[0]
    suffix = _suffix(path)
    if suffix == ".csv" and _NAPARI_CSV.match(_start(path)):
        raise NotAStackError(f"{path.name} starts as napari's own tables do, but holds no layer.")
    if suffix == ".xml" and not is_cell_counter(path):
        raise StereologyError(
            f"{path.name} is not from ImageJ's Cell Counter. Choose another reader for it."
        )
    if suffix == ".seg" and not _start(path).startswith(b"PK"):
        raise StereologyError(f"{path.name} is not from ESPINA. Choose another reader for it.")


def _parts(path: Path, part: dict[str, Any]) -> list[dict[str, Any]]:
    names = [] if part else datasets(path)
    return [{"dataset": name} if name else {} for name in names] if len(names) > 1 else [part]


def file_layers(
    paths: Paths, progress: Progress | None = None, *, as_labels: bool = False
) -> list[Any]:
    """All that a file holds. What it leaves open is an error."""
    path, part = _source(paths)
    if _suffix(path) in _POINT_SUFFIXES:
        from .tables import as_points_layer

        return [as_points_layer(path, read_points(path))]
    if _suffix(path) == ".swc":
        from .traces import trace_layer

        return [trace_layer(path, read_swc(path))]
    return _layers(path, _parts(path, part), progress, as_labels)


def _layers(
    path: Path,
    parts: list[dict[str, Any]],
    progress: Progress | None,
    as_labels: bool,
    namesakes: Collection[tuple[int, ...]] = (),
) -> list[Any]:
    """One dataset that cannot be shown must not keep the others shut."""
    found, problems = [], []
    for part in parts:
        try:
            found += stack_layers(path, part, progress, as_labels, namesakes)
        except StereologyError as error:
            problems.append(error)
    if not found:
        raise problems[0]
    found.sort(key=lambda layer: layer[2] == "labels")  # Under their image they would not show.
    left_out = (f"Left out: {why}" for why in problems)
    annotate(found[0][1], warnings=(*notes(found[0][1]).warnings, *left_out))
    return found


def prepare(
    paths: Paths, parent: Any = None, *, as_labels: bool = False
) -> Callable[[Progress | None], list[Any]] | None:
    """Ask what must be asked. Gives the rest of the work, for any thread, or None on Cancel."""
    path, part = _source(paths)
    if _suffix(path) in (*_POINT_SUFFIXES, ".swc"):
        from .tables import by_section, points_layer
        from .traces import asked_trace_layer

        layer = (asked_trace_layer if _suffix(path) == ".swc" else points_layer)(path, parent)
        if layer is None:
            return None
        shown = by_section(*layer[:2]) if layer[2] == "points" else layer
        return lambda _: [shown]
    if _suffix(path) in DRAWING_SUFFIXES:
        from .drawings import drawing_work

        return drawing_work(path)
    if _suffix(path) == ".seg":
        part = {"frames": [stack.data.shape[-3:] for stack in open_stacks()]}
    parts = _parts(path, part)
    if len(parts) > (1 if as_labels else _MOST_UNASKED):
        from .questions import Choosing, answered

        names = {one.get("dataset", path.name): n for n, one in enumerate(parts)}
        intro = "This file holds several stacks. Choose the one to open."
        chosen = answered(lambda: Choosing(parent, path.name, intro, names))
        if chosen is None:
            return None
        parts = [parts[chosen]]
    files = ((source_file(n), tuple(full_data(n).shape)) for n in open_stacks())
    namesakes = [shape for file, shape in files if file and is_named_for(path, file.path)]
    return lambda progress: _layers(path, parts, progress, as_labels, namesakes)


def advice(options: dict[str, Any], kind: str) -> list[str]:
    """What a user must hear about a layer that was just opened."""
    own = notes(options)
    messages = list(own.warnings)
    if (sides := own.unitless) and own.file:
        sizes = " × ".join(f"{side:.6g}" for side in sides)
        name = own.file.path.name
        hint = " ESPINA works in nm." if name.lower().endswith((".seg", ".segmha")) else ""
        messages.append(
            f"{name} gives its voxel size as {sizes} (z, y, x), without a unit.{hint} "
            "Choose the unit under Voxel size in a Stereology dock, and press Apply."
        )
    if own.file and own.file.path.suffix.lower() in MRC_SUFFIXES:
        messages.append(
            "An MRC shows as in IMOD and Fiji, with its first row at the bottom. Stacks from a "
            "script, or saved outside a study with version 0.1, may lie mirrored on it."
        )
    if kind == "shapes":
        messages.append("Paths that cross sections show only in the 3D view.")
    return messages
