"""A result replaces only a file of its own kind, so that a slip in a name destroys nothing."""

import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from ..._common.errors import StereologyError
from .atomic import is_special, real_path
from .reading import reading
from .system import is_file


@dataclass(frozen=True)
class Kind:
    name: str
    #: Endings that tell the kind. Under any other, a file's first bytes must match ``start``.
    suffixes: tuple[str, ...]
    start: bytes

    def check_replaceable(self, path: str | PathLike[str]) -> None:
        if is_special(Path(path)):
            raise StereologyError(f"{path} is a pipe or a device. Name a file for the result.")
        target = real_path(path)
        if target.suffix.lower() in self.suffixes or not is_file(target):
            return
        with reading(target), target.open("rb") as file:
            start = file.read(2**12)
        # Scripts reserve a name with an empty file.
        if start and not re.match(self.start, start):
            raise StereologyError(
                f"{target.name} is not {self.name}, and the result would replace it. "
                "Choose another name."
            )


# Our CSV has a byte-order mark. Editors also put one before JSON, XML, SWC and MetaImage headers.
TABLE = Kind(
    "a table", (".csv", ".tsv", ".xlsx"), rb"\xef\xbb\xbf(?!\s*[#<{\[]|\s*\d+[ \t]+\d|\w+ *=)"
)
TRANSFORMS = Kind(
    "a file of transforms", (), rb'(?s).{0,3}\{.*"format"\s*:\s*"napari-stereology alignment"'
)
# Both programs take these marks away when they save, so what was traced on is never replaced.
OUTLINES = Kind(
    "an untouched export of outlines",
    (),
    rb'(?s)\{"written_by": "napari-stereology"|IMODV1\.2napari-stereology.{199}\0{4}',
)
DETECTOR = Kind("a detector", (), rb"(?s)PK.{28}detector\.json")
FIGURE = Kind("a figure", (".svg", ".pdf", ".png"), rb"(?s)%PDF|\x89PNG|<.*<svg")
STACK = Kind(
    "a stack",
    (".tif", ".tiff", ".btf", ".tf8", ".mha", ".mhd"),
    rb"II[*+]\0|MM\0[*+]|ObjectType = Image",
)
