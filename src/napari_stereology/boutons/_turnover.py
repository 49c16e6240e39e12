"""How many boutons come, go, grow and shrink, and how many would seem to by chance."""

from collections.abc import Iterable, Iterator
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from .._common.errors import StereologyError
from .._common.intervals import gamma_interval
from ._chances import ALPHA, EVENTS, THRESHOLD, event_chances, probability
from ._crossing import LEAST_BOUTONS, Scores

#: An event is called when its probability is above this.
CERTAINTY = 0.95
_NOISE_DRAWS = 200
_CORRECTED = ["corrected", *(f"corrected_{n}" for n in ("low", "high", "count", "boutons"))]


def turnover(
    weights: Any,
    *,
    before: int = 0,
    after: int = -1,
    repeats: Any = None,
    alpha: float = ALPHA,
    threshold: float = THRESHOLD,
    seed: int = 0,
    axons: Any = None,
) -> pd.DataFrame:
    """The rates of change between two times, from ``weights`` of sites by times.

    Returns
    -------
    DataFrame by event: added, eliminated, potentiated, depressed, turnover
        ``called`` counts events with a probability above 0.95, and ``expected`` sums all the
        probabilities. ``rate`` is ``called`` over ``boutons``, those at the earlier time; for
        turnover it is additions and eliminations over the boutons of both times. ``low`` and
        ``high`` are its 95% Poisson interval.

        ``shuffled`` is the rate when each site's weights are shuffled over time, as the mean of
        all shuffles. It is the chance level if they are those of ``repeats``, stacks with no true
        change; without these, true changes are shuffled too. ``noise`` is the rate that α alone
        gives, by simulation.

        ``corrected`` estimates the true rate of additions, eliminations and turnover: it counts
        the unsure events too, less those that noise makes. It is ``corrected_count`` over
        ``corrected_boutons``, or 0 if that is negative. Its interval, ``corrected_low`` to
        ``corrected_high``, allows for differences between ``axons``, a name for each site.
    """
    (table,) = turnovers(
        weights,
        [after],
        before=before,
        repeats=repeats,
        alpha=alpha,
        threshold=threshold,
        seed=seed,
        axons=axons,
    )
    return table


def turnovers(
    weights: Any,
    later: Iterable[int],
    *,
    before: int = 0,
    repeats: Any = None,
    alpha: float = ALPHA,
    threshold: float = THRESHOLD,
    seed: int = 0,
    axons: Any = None,
) -> Iterator[pd.DataFrame]:
    """:func:`turnover` up to each ``later`` time. These share the shuffles and the scores."""
    weights = checked_weights(weights)
    if probability(weights[:, before], alpha=alpha, threshold=threshold).sum() < LEAST_BOUTONS:
        raise StereologyError(
            "There are no boutons at the earlier time, so there are no rates. Trace more axons."
        )
    control = weights if repeats is None else checked_weights(repeats)
    a, b = np.transpose(list(permutations(range(control.shape[1]), 2)))
    shuffled = called_rates(control[:, a], control[:, b], alpha, threshold)
    scores = Scores(weights, alpha, threshold, axons)
    for after in later:
        first, last = weights[:, before], weights[:, after]
        by_noise = _rates_of_noise((first + last) / 2, alpha, threshold, seed)
        table = _certain(first, last, alpha, threshold).assign(shuffled=shuffled, noise=by_noise)
        yield table.join(_corrected(scores, before, after))


def _certain(first: np.ndarray, last: np.ndarray, alpha: float, threshold: float) -> pd.DataFrame:
    called, boutons = _tally(first, last, alpha, threshold)
    expected = event_chances(first, last, alpha, threshold).sum(axis=1)
    low, high = np.transpose([gamma_interval(n, n) for n in called]) / boutons
    # Only additions can outnumber the boutons that they are a share of.
    high[1:] = np.minimum(high, np.maximum(called / boutons, 1))[1:]
    columns = {
        "called": called,
        "expected": np.r_[expected, expected[:2].sum()],
        "boutons": boutons,
        "rate": called / boutons,
        "low": low,
        "high": high,
    }
    return pd.DataFrame(columns, pd.Index([*EVENTS, "turnover"], name="event"))


def _corrected(scores: Scores, before: int, after: int) -> pd.DataFrame:
    was, come, gone = scores.present(before), scores.come(before, after), scores.gone(before, after)
    both, rows = was + scores.present(after), {}
    if was.sum() >= LEAST_BOUTONS:
        for event, events, boutons, ends in (
            ("added", come, was, np.divide(scores.interval(come, was), was.sum())),
            ("eliminated", gone, was, scores.share_interval(gone, was)),
            ("turnover", come + gone, both, scores.share_interval(come + gone, both)),
        ):
            rate = np.clip(events.sum() / boutons.sum(), *ends)
            rows[event] = rate, *ends, events.sum(), boutons.sum()
    return pd.DataFrame.from_dict(rows, "index", float, _CORRECTED)


def checked_weights(weights: Any) -> np.ndarray:
    weights = np.asarray(weights, float)
    if weights.ndim != 2 or weights.shape[1] < 2 or not np.isfinite(weights).all():
        raise StereologyError(
            "This needs a weight for each site at two or more time points. Choose a time series."
        )
    return weights


def _rates_of_noise(true: np.ndarray, alpha: float, threshold: float, seed: int) -> np.ndarray:
    errors = np.random.default_rng(seed).normal(size=(2, _NOISE_DRAWS, len(true)))
    first, second = true + errors * np.sqrt(alpha * np.maximum(true, 0) / 2)
    return called_rates(first, second, alpha, threshold)


def _tally(
    before: np.ndarray, after: np.ndarray, alpha: float, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """The events called, and the boutons that each is a share of."""
    chances = event_chances(before.ravel(), after.ravel(), alpha, threshold)
    called = (chances > CERTAINTY).sum(axis=1)
    was, is_now = (probability(w, alpha=alpha, threshold=threshold).sum() for w in (before, after))
    return np.r_[called, called[:2].sum()], np.array([was] * len(EVENTS) + [was + is_now])


def called_rates(
    before: np.ndarray, after: np.ndarray, alpha: float, threshold: float
) -> np.ndarray:
    called, boutons = _tally(before, after, alpha, threshold)
    return called / np.maximum(boutons, 1e-12)
