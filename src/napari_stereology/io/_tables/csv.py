"""CSV files that spreadsheets open as they are meant."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from .._files.atomic import replacing


def write_csv(path: str | PathLike[str], table: pd.DataFrame) -> None:
    """Write a table without its index. The byte-order mark tells Excel that it is UTF-8."""
    safe = table.astype(object).map(_as_text).rename(columns=_as_text)
    separator = "\t" if Path(path).suffix.lower() == ".tsv" else ","
    with replacing(path) as partial:
        safe.to_csv(partial, sep=separator, index=False, encoding="utf-8-sig")


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a name such as =1+1 as a formula."""
    is_risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{value}" if is_risky else value
