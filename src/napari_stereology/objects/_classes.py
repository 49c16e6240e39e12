"""Classes and review states."""

import pandas as pd

ASYMMETRIC = "asymmetric"
SYMMETRIC = "symmetric"
UNCLASSIFIED = "unclassified"
MACULAR, PERFORATED, HORSESHOE, FRAGMENTED = "macular", "perforated", "horseshoe", "fragmented"
#: Columns that are independent of the class and of each other, and the values of each.
ATTRIBUTES = {
    "target": ("spine", "shaft", "other"),
    "shape": (MACULAR, PERFORATED, HORSESHOE, FRAGMENTED),
}
#: A column with the target that the Dendrite dock gave, which that may therefore replace.
ASSIGNED_TARGET = "assigned_target"
#: Values of the column "review". An object that a person made has none.
PROPOSED, ACCEPTED, REJECTED, JOINED = "proposed", "accepted", "rejected", "joined"
#: Values of the column "outline", beside PROPOSED.
CLICKED, DRAWN, IMPORTED, UNRECORDED = "clicked", "drawn", "imported", "unrecorded"
_OUTLINED = {
    CLICKED: "grown from a click",
    PROPOSED: "proposed by a search",
    DRAWN: "drawn by hand",
    IMPORTED: "imported",
    UNRECORDED: "made in a way that was not recorded",
}


def lineage(name: str) -> list[str]:
    """A nested class and those above it: "asymmetric/spine" is also "asymmetric"."""
    parts = name.split("/")
    return ["/".join(parts[:n]) for n in range(1, len(parts) + 1) if parts[0] or n > 1]


def plain(name: str) -> str:
    """What two spellings of one name have in common."""
    return "/".join(" ".join(part.split()) for part in name.casefold().split("/"))


def spelt(name: str, spellings: dict[str, str]) -> str:
    """Each level as it was first spelt."""
    known = ""
    for part in name.split("/"):
        longer = f"{known}/{part.strip()}" if known else part.strip()
        known = spellings.setdefault(plain(longer), longer)
    return known


def attribute(table: pd.DataFrame, labels: pd.Index, name: str) -> pd.Series:
    """Each object's target or shape, or "". A class such as "asymmetric/spine" gives it too."""
    own = table.reindex(labels, columns=[name, "class"]).astype(object).fillna("")
    words = (
        [plain(str(given)), *plain(str(kind)).split("/")] for given, kind in own.to_numpy().tolist()
    )
    found = [next((n for n in each if n in ATTRIBUTES[name]), "") for each in words]
    return pd.Series(found, labels, object, name)


def unreviewed(table: pd.DataFrame | None) -> list[int]:
    """The proposals that no one has looked at, in a table by label."""
    if table is None or "review" not in table:
        return []
    return table.index[table["review"].isin([PROPOSED])].tolist()


def outlines(table: pd.DataFrame, labels: pd.Index, otherwise: str) -> pd.Series:
    """How each object was outlined. Earlier releases kept no record, other than of a review."""
    own = table.reindex(labels, columns=["outline", "review"])
    unknown = own["review"].isin([PROPOSED, ACCEPTED]).map({True: PROPOSED, False: otherwise})
    return own["outline"].astype(object).where(own["outline"].isin(list(_OUTLINED)), unknown)


def outlines_text(ways: pd.Series, is_mended: bool) -> str:
    """For the methods, which samples share, and so without numbers."""
    used = [words for way, words in _OUTLINED.items() if way in set(ways)]
    if not used:
        return ""
    listed = f"{', '.join(used[:-1])} or {used[-1]}" if len(used) > 1 else used[0]
    mended = ", and some were mended by hand" if is_mended else ""
    return f"Outlines were {listed}{mended}. "
