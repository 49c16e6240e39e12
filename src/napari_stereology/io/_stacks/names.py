"""What the names of section files say: their order, their channels, and their gaps."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..._common.errors import first_few
from .stack import side_um

#: Texts and numbers in turn.
Key: TypeAlias = list[Any]
_CHANNEL = re.compile(
    r"(?<![a-z])(?:(?:channel|chan|ch)[_ -]?(?:\d{1,3}|[a-d])|w\d[a-z][a-z\d]*|[cw]\d{1,3}"
    r"|red|green|blue|dapi|e?[cgry]fp|cy[357]|fitc|tritc|mcherry|tdtomato"
    r"|b?se2?|bsd|esb|inlens|etd|tld)(?![a-z\d])|c\d{1,3}(?=[zt]\d)"
)
_WAVELENGTH = re.compile(
    r"(?<![\d.=z])(?<!z[_ ])(?<!depth)(?<!depth[_ ])(?:[3-9]\d\d|1[0-3]\d\d)[_ ]?nm(?![a-z])"
)
#: It may be a decimal point, or stand for a plane or a position.
_POINT = re.compile(r"((?:z|depth)[=_]?-?\d+)p(\d+)(_?[uµn]m)?")
_DEPTH = re.compile(r"(?<![a-z])(?:z|depth)[=_ ]?(-?\d+(?:\.\d+)?)[_ ]?(um|µm|nm)(?![a-z])")
_PLAIN_SIGN = r"(?<==)-|(?<![^_( ])-(?=\d+\.\d|\d+_?[uµn]m)"
_MOST_CHANNELS, _MOST_SKIPPED = 8, 5


def natural_key(path: Path) -> Key:
    """Sorts 2 before 10."""
    return _key(path.stem.casefold(), r"\d+")


def _stem(path: Path) -> str:
    """With its depth written plainly: no plus sign, and a decimal point for a comma."""
    stem = re.sub(r"(?<![^z=_( ])\+(?=\d)", "", path.stem.casefold())
    return re.sub(r"(z[=_]?-?\d+),(?=\d)", r"\1.", stem)


def _stems(paths: Sequence[Path]) -> list[str]:
    """A p is a point before a unit, or where 05 stands beside 1, as no counter has it."""
    stems = [_stem(path) for path in paths]
    found = [own for stem in stems for own in _POINT.findall(stem)]
    shortest = min((len(tail) for _, tail, _ in found), default=0)
    if any(unit or (tail[0] == "0" and len(tail) > shortest) for _, tail, unit in found):
        return [_POINT.sub(r"\1.\2\3", stem) for stem in stems]
    return stems


def _key(stem: str, number: str) -> Key:
    parts = re.split(f"({number})", stem)
    return [(float if "." in n else int)(n) if i % 2 else n for i, n in enumerate(parts)]


def name_keys(paths: Sequence[Path], first_rules: bool = False) -> dict[Path, Key]:
    """With decimals and signs read as such, where the names as a whole show them to be that."""
    if first_rules:
        return {path: natural_key(path) for path in paths}
    stems = _stems(paths)
    number = r"\d+(?:\.\d+)?" if _has_decimals(stems) else r"\d+"
    # A dash parts words, unless the names differ in having it.
    around = [{re.sub(f"{sign}{number}", "#", n) for n in stems} for sign in ("", "(?<!\\d)-?")]
    sign = r"(?<!\d)-" if len(around[1]) < len(around[0]) else _PLAIN_SIGN
    return {path: _key(n, f"(?:{sign})?{number}") for path, n in zip(paths, stems, strict=True)}


def _has_decimals(stems: list[str]) -> bool:
    """In the numbers that vary. 1.9 may also come before 1.10."""
    found = [set(re.findall(r"(=?)-?(\d+)\.(\d+)(_?[uµn]m)?", stem)) for stem in stems]
    if not (varying := set.union(*found) - set.intersection(*found)):
        return False
    tails = [tail for _, _, tail, _ in varying]
    if any(mark or unit for mark, _, _, unit in varying) or len(set(map(len, tails))) == 1:
        return True
    if any(tail[0] == "0" and len(tail) > min(map(len, tails)) for tail in tails):
        return True
    # A counter goes through 10, which as a decimal would be written 1.
    steps, has_ten = np.diff(sorted(map(int, tails))), any(n[1:].endswith("0") for n in tails)
    return bool(np.median(steps) != 1 or (steps.max() > _MOST_SKIPPED and not has_ten))


def pattern(path: Path, key: Key, *, any_channel: bool = False) -> tuple[str, ...]:
    """What the sections of one series share."""
    texts = "#".join(key[::2])
    if any_channel:
        texts = re.sub(r"-?\d+(\.\d+)?", "#", _CHANNEL.sub("", _stem(path)))
    kind = "tif" if path.suffix.lower() in (".tif", ".tiff", ".btf", ".tf8") else "picture"
    return texts, kind


def by_channel(files: Sequence[Path]) -> list[list[Path]]:
    """Each channel's sections, in the order given. Their names must be the same but for that."""
    named = _by(_CHANNEL, files)
    return named if len(named) > 1 else _by(_WAVELENGTH, files)


def _by(mark: re.Pattern[str], files: Sequence[Path]) -> list[list[Path]]:
    tokens = [mark.findall(path.stem.casefold()) for path in files]
    varying = [own for own in zip(*tokens, strict=False) if len(set(own)) > 1]
    if len(varying) != 1 or len(names := sorted(set(varying[0]))) > _MOST_CHANNELS:
        return [list(files)]
    groups = [[f for f, own in zip(files, varying[0], strict=True) if own == n] for n in names]
    rests = {frozenset(mark.sub("", n.stem.casefold()) for n in group) for group in groups}
    return groups if len(rests) == 1 and len(groups) < len(files) else [list(files)]


def thickness_um(files: Sequence[Path]) -> float | None:
    """From names that give a depth with its unit, as Atlas's do. Milling is a little uneven."""
    found = [_DEPTH.search(stem) for stem in _stems(files)]
    if len(files) < 2 or len(stated := [n for n in found if n]) < len(files):
        return None
    steps = np.abs(np.diff([float(n[1]) for n in stated]))
    is_even = len({n[2] for n in stated}) == 1 and np.ptp(steps) < 0.8 * np.median(steps)
    return side_um(f"{steps.mean():.6g}", stated[0][2]) if is_even else None


def gaps(files: Sequence[Path], keys: dict[Path, Key]) -> tuple[str, ...]:
    numbers = [keys[path][1::2] for path in files]
    if len({len(n) for n in numbers}) > 1:
        return ()
    counters = [column for column in zip(*numbers, strict=True) if len(set(column)) > 1]
    if sum(len(set(column)) < len(files) for column in counters) == len(counters) > 1:
        return (
            f"Several numbers vary in the names, as in {files[0].name} and {files[-1].name}. If "
            "they count channels, tiles or time points, give each stack a folder of its own.",
        )
    if not counters:
        return ()
    # Beside the section number, a name may hold a time or a depth that also grows.
    counter = min(counters, key=lambda c: (len(set(c)) < len(c), _is_depth(c), abs(c[-1] - c[0])))
    steps = [round(b - a, 9) for a, b in pairwise(counter)]
    usual = Counter(sorted(steps)).most_common(1)[0][0]
    slack = 0.4 * abs(usual) if _is_depth(counter) else 0
    after = [path.name for path, n in zip(files, steps, strict=False) if abs(n - usual) > slack]
    warning = (
        f"The section numbers have a gap or a repeat after {first_few(after, 5)}. A missing "
        "section makes the volume too small: put a blank image in its place."
    )
    return (warning,) if after else ()


def _is_depth(numbers: Sequence[float]) -> bool:
    return any(isinstance(n, float) for n in numbers)
