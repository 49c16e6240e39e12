"""What a column's heading says: which coordinate it holds, and in what unit."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...calibration._spacing import um_per_unit

VOXELS = "voxels"
_VOXEL_WORDS = {"px", "pix", "pixel", "pixels", "vox", "voxel", "voxels", "slice", "slices"}
#: Words that leave a column a position. "Size X" or "Min X" is something else.
_POSITION_WORDS = {
    *("centroid", "centroide", "center", "centre", "of", "mass", "com", "marker", "point"),
    *("position", "pos", "coord", "coords", "coordinate", "coordinates", "location", "loc"),
    *("barycenter", "barycentre"),
}
_JOINED = re.compile(rf"({'|'.join(sorted(_POSITION_WORDS))})([xyz])|([xyz])(pos|coord)")


@dataclass(frozen=True)
class Heading:
    #: "z", "y" or "x", for a position.
    axis: str | None
    #: The other words, which the three columns of one position share.
    stem: tuple[str, ...]
    #: A length, VOXELS, or None if the heading names neither.
    unit: str | None


def unit_of(word: Any) -> str | None:
    word = str(word).strip(" ()[]{}").lower()
    return VOXELS if word in _VOXEL_WORDS else word if um_per_unit(word) else None


def parse_heading(title: Any) -> Heading:
    text = unicodedata.normalize("NFKC", str(title)[:200]).lower()
    text = re.sub(r" \(column \d+\)$", "", text)  # Added to a title that occurs twice.
    # napari and scikit-image number the axes.
    if numbered := re.fullmatch(r"(axis|centroid)-([012])", text):
        return Heading("zyx"[int(numbered[2])], ("numbered", numbered[1]), None)
    words = []
    for word in re.findall(r"[^\W_]+", text):
        joined = _JOINED.fullmatch(word)
        words += [part for part in joined.groups() if part] if joined else [word]
    unit = next(filter(None, map(unit_of, words)), None)
    axes = [word for word in words if word in ("z", "y", "x")]
    stem = tuple(w for w in words if w not in axes and not unit_of(w) and w != "in")
    # Imaris says whose position it is.
    is_position = len(axes) == 1 and (_POSITION_WORDS.issuperset(stem) or stem[-1] == "position")
    return Heading(axes[0] if is_position else None, stem, unit)


def names_positions(row: Sequence[Any]) -> bool:
    return len({parse_heading(cell).axis for cell in row if isinstance(cell, str)} - {None}) > 1


def position_columns(titles: Sequence[str]) -> tuple[str | None, ...]:
    """The titles of the (z, y, x) columns, with None where there is none, or more than one."""
    groups: dict[tuple[str, ...], dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for title in titles:
        if (heading := parse_heading(title)).axis:
            groups[heading.stem][heading.axis].append(title)
    if "axis-3" in titles or "centroid-3" in titles:
        return None, None, None
    whole = [group for group in groups.values() if len(group) == 3] or list(groups.values())
    named = [g for key, g in groups.items() if "position" in key and {*key} - _POSITION_WORDS]
    whole = [group for group in whole if group not in named] or whole
    if len(whole) > 1:
        whole = [g for g in whole if all(_only_length(found) for found in g.values())]
    if len(whole) != 1:
        return None, None, None
    return tuple(
        found[0] if len(found) == 1 else _only_length(found)
        for found in (whole[0].get(axis, []) for axis in "zyx")
    )


def _only_length(titles: list[str]) -> str | None:
    """Of "x (px)" and "x (µm)", the second."""
    lengths = [title for title in titles if um_per_unit(parse_heading(title).unit)]
    return lengths[0] if len(lengths) == 1 else None
