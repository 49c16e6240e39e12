"""Where each sample stands, as the dock and the shell list it."""

import pandas as pd

from ._study import Sample, Study, measures_of


def in_order(whole: Study) -> list[int]:
    """The order in which samples were added would give a blind study's groups away."""
    codes = [sample.code for sample in whole.samples]
    return sorted(range(len(codes)), key=codes.__getitem__ if whole.blind else None)


def overview(whole: Study, quantity: str) -> pd.DataFrame:
    """By position in the study: names, the state, and the value of one quantity."""
    order = in_order(whole)
    titles = [
        "Sample",
        *([] if whole.blind else ["Animal", "Group", *whole.factors]),
        "State",
        quantity,
    ]
    rows = [
        [*_words(sample, whole), sample.state, _value(sample, quantity)]
        for sample in map(whole.samples.__getitem__, order)
    ]
    return pd.DataFrame(rows, order, titles)


def _words(sample: Sample, whole: Study) -> list[str]:
    levels = (sample.factors.get(name, "") for name in whole.factors)
    return [sample.code] if whole.blind else [sample.name, sample.animal, sample.group, *levels]


def _value(sample: Sample, quantity: str) -> float:
    return next(
        (own.value for own in measures_of(sample) if own.quantity == quantity), float("nan")
    )


def next_to_review(whole: Study) -> int | None:
    """The first after the current one that needs it, going round."""
    order = in_order(whole)
    at = order.index(whole.current)
    others = order[at + 1 :] + order[:at]
    return next(
        (n for n in others if (own := whole.samples[n].standing) and own.needs_review), None
    )
