"""Sound files in formats that are not read here, or that need a library which is not installed."""

import importlib
import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from pathlib import Path
from typing import Any

from ..._common.errors import StereologyError
from .reading import reading

_BY_FIJI = "Open it in Fiji with Bio-Formats, and save it as TIFF."
#: Of NRRD, Amira, MetaImage and an OME companion.
_TEXT_HEADER = rb"NRRD|#\s*(Amira|Avizo)|(?s:.*)(NDims|DimSize|ObjectType)\s*=|(?s:.*)<(\?xml|OME)"
#: How a file starts, what it then is, and how to get at it.
_FORMATS = {
    rb"II\x97\x01": ("a microscope's TIA series", _BY_FIJI),
    rb"OLYMPUSRAWFORMAT": ("an Olympus OIR stack", _BY_FIJI),
    rb".?V3 MBF": ("a binary Neurolucida file", "Save it from Neurolucida as ASC or XML."),
    rb"MATLAB [57]": ("a MATLAB file", "Save its array as TIFF, or its table as CSV."),
    rb"\x89HDF": ("an HDF5 file", "If it holds a stack, end its name in .h5."),
    rb"IMODV1": ("an IMOD model", "End its name in .mod, and open it as labels or points."),
    rb"II[*+]\0|MM\0[*+]": ("a TIFF image", "End its name in .tif, and open it as a stack."),
    rb"\x89PNG|\xff\xd8\xff": ("a picture", "Open the folder of all sections."),
    rb"%PDF": ("a PDF document", "Export the data itself, a table as CSV."),
    rb"PK\x03\x04|\x1f\x8b\x08|7z\xbc\xaf|Rar!|BZh\d1AY": ("an archive", "Unpack it first."),
}


def check_not_foreign(path: Path, start: bytes | None = None) -> None:
    """For a file that is not what its reader expects, before it is called damaged."""
    if start is None:
        with reading(path), path.open("rb") as file:
            start = file.read(32)
    for signature, (what, remedy) in _FORMATS.items():
        if re.match(signature, start, re.S):
            raise unsupported(path, what, remedy)


def check_not_text(path: Path) -> None:
    """Other programs use the endings of stacks for their notes and scripts."""
    with reading(path), path.open("rb") as file:
        start = file.read(1024)
    if start.startswith((BOM_UTF16_LE, BOM_UTF16_BE)):
        start = start.decode("utf-16", "replace").encode()
    is_text = len(start) >= 16 and not re.search(rb"[\0-\x08\x0e-\x1f]", start)
    if is_text and not re.match(_TEXT_HEADER, start):
        check_not_foreign(path, start)
        raise StereologyError(f"{path.name} is text, and not a stack. Open the stack's own file.")


def unsupported(path: Path, what: str, remedy: str = _BY_FIJI) -> StereologyError:
    return StereologyError(f"{path.name} is {what}, which is not supported here. {remedy}")


def library(name: str, path: Path) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise StereologyError(
            f"{path.name} needs the library {name.partition('.')[0]}. Install it with: "
            'pip install "napari-stereology[formats]"'
        ) from error
