"""Errors, and wording that messages share."""

from collections.abc import Sequence


class StereologyError(ValueError):
    """A problem that the user can mend. The message names the cause and the remedy."""


def first_few(items: Sequence[object], most: int) -> str:
    """A list for a message, such as "1, 2 and 7 more"."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


class CancelledError(StereologyError):
    def __init__(self) -> None:
        super().__init__("Cancelled.")
