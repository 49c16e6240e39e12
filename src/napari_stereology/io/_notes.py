"""What this package saves with a stack, beyond its format's own metadata."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from .._arrays import Triple
from ..calibration._spacing import NO_SHRINKAGE, check_spacing
from ._stack import check_version

NOTES_VERSION = 1
_NOTES_KEY = "napari_stereology"


def notes_text(shrinkage: Triple, objects: pd.DataFrame | None) -> str:
    """JSON. The format is in docs/formats.md."""
    notes: dict[str, Any] = {_NOTES_KEY: NOTES_VERSION, "shrinkage": list(shrinkage)}
    if objects is not None:
        table = objects.astype(object).where(objects.notna(), None)
        notes["objects"] = {"label": objects.index.tolist()} | table.to_dict("list")
    return json.dumps(notes, default=str)


def parse_notes(text: str | None, path: Path) -> tuple[Triple, pd.DataFrame | None]:
    """The shrinkage and the table of objects, if this package wrote the text."""
    if text is None or not text.startswith(f'{{"{_NOTES_KEY}"'):
        return NO_SHRINKAGE, None
    notes = json.loads(text)
    check_version(notes[_NOTES_KEY], NOTES_VERSION, path)
    objects = pd.DataFrame(notes["objects"]).set_index("label") if "objects" in notes else None
    return check_spacing(notes["shrinkage"]), objects
