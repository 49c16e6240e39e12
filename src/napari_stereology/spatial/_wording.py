"""A test's result in plain words."""

import numpy as np
import pandas as pd

# What a curve above the envelope means, and what one below it does.
_USUAL = ("clustered", "regular")
_MEANINGS = {
    "F": ("regular", "clustered"),
    "cross K": ("intermingled", "segregated"),
    "K difference": ("segregated", "intermingled"),
}
# F also tells where in the box points lie, which is all that it says if G leans the other way.
_F_AGAINST_G = {1: "central", -1: "uneven"}
# A gap of at most so many distances does not end a stretch.
_GAP = 6


def p_text(p_value: float) -> str:
    return f"p = {p_value:.3g}"


def leanings(curves: pd.DataFrame) -> dict[str, list[str]]:
    """For each kind of departure in a test's table, nearest first, the curves that show it."""
    found = []
    for function, curve in curves.groupby("function", sort=False):
        name = "the pair correlation" if function == "pcf" else function
        meanings, r = _MEANINGS.get(function, _USUAL), curve["r_um"].to_numpy()
        for sign, side, meaning in zip((1, -1), ("high", "low"), meanings, strict=True):
            if len(places := np.flatnonzero(curve["departure"] == sign)):
                if function == "F" and sign * _excess_of_g(curves, 2 * r[places[-1]]) > 0:
                    meaning = _F_AGAINST_G[sign]
                found.append((r[places[0]], meaning, f"{name} is too {side} {_where(r, places)}"))
    kinds = dict.fromkeys(meaning for _, meaning, _ in sorted(found))
    return {kind: [words for _, own, words in found if own == kind] for kind in kinds}


def _excess_of_g(curves: pd.DataFrame, reach_um: float) -> float:
    """Only neighbours within twice a distance of F share any of the space that they cover."""
    near = curves[(curves["function"] == "G") & (curves["r_um"] <= reach_um)]
    return float((near["observed"] - near["expected"]).sum())


def _where(r: np.ndarray, places: np.ndarray) -> str:
    stretches = np.split(places, np.flatnonzero(np.diff(places) > _GAP + 1) + 1)
    ends = (
        dict.fromkeys(f"{r[n]:.2g}" if r[n] < 10 else f"{r[n]:.0f}" for n in s[[0, -1]])
        for s in stretches
    )
    is_broken = any(np.any(np.diff(stretch) > 1) for stretch in stretches)
    return f"{'in parts of' if is_broken else 'at'} {' and '.join(map('–'.join, ends))} µm"


def verdict(curves: pd.DataFrame, null: str, p_value: float, rejects: bool) -> str:
    if not rejects:
        tested_um = curves["r_um"][curves["low"].notna()].max()
        return (
            f"No departure from {null} was found up to {tested_um:.3g} µm ({p_text(p_value)}). "
            "That does not prove the model: a departure that stays within the envelope would go "
            "unnoticed."
        )
    sentences = [
        f"They are {'also ' if n else ''}more {kind} than expected: {', '.join(clauses)}."
        for n, (kind, clauses) in enumerate(leanings(curves).items())
    ]
    return " ".join([f"The points depart from {null} ({p_text(p_value)}).", *sentences])
