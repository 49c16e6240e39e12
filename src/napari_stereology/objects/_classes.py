"""Classes and review states."""

import pandas as pd

ASYMMETRIC = "asymmetric"
SYMMETRIC = "symmetric"
UNCLASSIFIED = "unclassified"
#: Values of the column "review". An object that a person made has none.
PROPOSED, ACCEPTED = "proposed", "accepted"


def lineage(name: str) -> list[str]:
    """A nested class and those above it: "asymmetric/spine" is also "asymmetric"."""
    parts = name.split("/")
    return ["/".join(parts[:n]) for n in range(1, len(parts) + 1) if parts[0] or n > 1]


def unreviewed(table: pd.DataFrame | None) -> list[int]:
    """The proposals that no one has looked at, in a table by label."""
    if table is None or "review" not in table:
        return []
    return table.index[table["review"].isin([PROPOSED])].tolist()
