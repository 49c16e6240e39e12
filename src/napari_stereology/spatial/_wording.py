"""A test's result in plain words."""

from itertools import groupby

import pandas as pd

from .._errors import first_few

# What a curve above the envelope means, and what one below it does.
_PAIRS = ("more pairs than expected (clustering)", "fewer pairs than expected (regularity)")
_MEANINGS = {
    "G": (
        "more points have a neighbour this near than expected (clustering)",
        "fewer points have a neighbour this near than expected (regularity)",
    ),
    "F": (
        "there is less empty space than expected (regularity)",
        "there is more empty space than expected (clustering)",
    ),
    "K": tuple(f"this distance holds {words}" for words in _PAIRS),
    "L": tuple(f"this distance holds {words}" for words in _PAIRS),
    "pcf": tuple(f"there are {words}" for words in _PAIRS),
    "cross K": (
        "the two classes lie together more than expected",
        "the two classes lie together less than expected",
    ),
    "K difference": (
        "the first class keeps to its own kind more than expected",
        "the first class keeps to its own kind less than expected",
    ),
}


def p_text(p_value: float) -> str:
    return f"p = {p_value:.3g}"


def verdict(curves: pd.DataFrame, null: str, p_value: float, rejects: bool) -> str:
    """``curves`` is the table of an envelope test."""
    if not rejects:
        tested_um = curves["r_um"][curves["low"].notna()].max()
        return (
            f"No departure from {null} was found up to {tested_um:.3g} µm ({p_text(p_value)}). "
            "That does not prove the model: a departure that stays within the envelope would go "
            "unnoticed."
        )
    sentences = [f"The points depart from {null} ({p_text(p_value)})."]
    for function, curve in curves.groupby("function", sort=False):
        for sign, side, meaning in zip((1, -1), ("high", "low"), _MEANINGS[function], strict=True):
            if spans := _spans(curve, sign):
                name = "The pair correlation" if function == "pcf" else function
                sentences.append(
                    f"{name[0].upper()}{name[1:]} is too {side} at {first_few(spans, 3)}: "
                    f"{meaning}."
                )
    return " ".join(sentences)


def _spans(curve: pd.DataFrame, sign: int) -> list[str]:
    spans = []
    for value, run in groupby(zip(curve["departure"], curve["r_um"], strict=True), lambda p: p[0]):
        if value == sign:
            texts = [f"{r:.3g}" for _, r in run]
            spans.append(f"{' to '.join(dict.fromkeys([texts[0], texts[-1]]))} µm")
    return spans
