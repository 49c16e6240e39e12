"""Global rank envelope tests, ordered by extreme rank length (Myllymäki and others, 2017)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._blocks.arrays import Progress, in_threads
from .._common.errors import StereologyError
from ._functions import CORRECTIONS, Estimator, check_choice
from ._models import NULLS, Model, check_whole, generator
from ._pattern import Pattern, as_patterns, lattice_text, pattern
from ._wording import verdict

COMBINED = "GFL"
_POINTS_PER_BATCH = 20_000
# With fewer points the time goes to Python, and threads only wait for each other.
_FEWEST_TO_SHARE = 500


@dataclass(frozen=True, eq=False)
class EnvelopeTest:
    """``str()`` gives the result as a sentence.

    Attributes
    ----------
    r, observed, expected, low, high : arrays
        The distances in µm, the data's curve, the simulations' mean, and the envelope. Where any
        curve is undefined, the last three are NaN and the distance takes no part in the test.
    functions : array of str
        The function at each r. A combined test has its curves end to end.
    departure : array of int
        1 where a significant curve lies above the envelope, -1 below it, and otherwise 0.
    """

    p_value: float
    r: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    low: np.ndarray
    high: np.ndarray
    functions: np.ndarray
    departure: np.ndarray
    null: str
    simulations: int
    seed: int
    alpha: float
    warnings: tuple[str, ...] = ()

    @property
    def rejects(self) -> bool:
        return self.p_value <= self.alpha

    @property
    def table(self) -> pd.DataFrame:
        curves = ("observed", "expected", "low", "high", "departure")
        columns = {name: getattr(self, name) for name in curves}
        return pd.DataFrame({"function": self.functions, "r_um": self.r, **columns})

    def __str__(self) -> str:
        return verdict(self.table, self.null, self.p_value, self.rejects)


def rank_test(
    curves: np.ndarray, r: np.ndarray, functions: np.ndarray, null: str, seed: int, alpha: float
) -> EnvelopeTest:
    """The first of the curves is the observed one."""
    from scipy.stats import rankdata

    count, is_defined = len(curves), np.isfinite(curves).all(axis=0)
    used = curves[:, is_defined]
    if not np.any(used != used[0]):
        raise StereologyError(
            "The curves are undefined or all alike at these distances, so there is nothing to "
            "test. Choose another range, or no edge correction."
        )
    ranks = rankdata(used, axis=0)
    extremes = np.minimum(ranks, count + 1 - ranks)
    # Big-endian bytes sort as the numbers do, so each curve's ranks compare as one word.
    words = np.ascontiguousarray(2 * np.sort(extremes, axis=1), ">u4").view(f"S{4 * len(used.T)}")
    p_values = np.searchsorted(np.sort(words.ravel()), words.ravel(), side="right") / count
    usual = used[p_values > alpha]
    expected, low, high = np.full((3, len(r)), np.nan)
    expected[is_defined] = used[1:].mean(axis=0)
    low[is_defined], high[is_defined] = usual.min(axis=0), usual.max(axis=0)
    departure = (curves[0] > high).astype(int) - (curves[0] < low)
    if p_values[0] <= alpha and not departure.any():
        # A curve can be significant by running along the envelope's edge.
        departure[is_defined] = (extremes[0] == extremes[0].min()) * np.sign(
            2 * ranks[0] - count - 1
        )
    few = f"{count - 1} simulations cannot give a p-value of {alpha:g} or less. Use 999."
    results = (float(p_values[0]), r, curves[0], expected, low, high, functions, departure)
    warnings = (few,) if count * alpha < 1 else ()
    return EnvelopeTest(*results, null, count - 1, seed, alpha, warnings)


def repeat(
    work: Callable[[np.random.Generator], Any],
    rounds: int,
    seed: int,
    points: int,
    progress: Progress | None,
) -> np.ndarray:
    """``work(rng)`` many times, in batches that are short enough to cancel."""
    check_whole(rounds, 1, "The number of simulations")
    size = min(max(_POINTS_PER_BATCH // points, 1), 25)
    batches = [range(first, min(first + size, rounds)) for first in range(0, rounds, size)]

    def run(batch: range) -> list[Any]:
        return [work(generator(seed, k)) for k in batch]

    results: list[Any] = []
    for done in in_threads(run, batches) if points >= _FEWEST_TO_SHARE else map(run, batches):
        results += done
        if progress is not None:
            progress(len(results), rounds)
    return np.array(results)


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise StereologyError(f"The level alpha must lie between 0 and 1, not {alpha}.")


def estimators_for_test(
    function: str, correction: str | None, r: Any, patterns: Sequence[Pattern]
) -> list[Estimator]:
    """Data and simulations share the edge's bias, and correcting G or F for it costs power."""
    check_choice(function, [*CORRECTIONS, COMBINED], "function")
    if function == COMBINED and correction not in (None, "none"):
        raise StereologyError("The combined test takes its usual corrections, or 'none'.")
    return [
        Estimator.of(name, correction or ("none" if name in ("G", "F") else None), r, patterns)
        for name in (list(function) if function == COMBINED else [function])
    ]


def simulated_curves(
    patterns: Sequence[Pattern],
    models: Sequence[Model],
    estimators: Sequence[Estimator],
    rounds: int,
    seed: int,
    progress: Progress | None,
) -> np.ndarray:
    """The observed curve and then the simulated ones, each pooled over the samples."""

    def curve(samples: Sequence[Pattern]) -> np.ndarray:
        return np.concatenate([estimator.pooled(samples) for estimator in estimators])

    def one_round(rng: np.random.Generator) -> np.ndarray:
        return curve([model.imitate(p, rng) for p, model in zip(patterns, models, strict=True)])

    observed = curve(patterns)
    return np.vstack([observed, repeat(one_round, rounds, seed, sum(map(len, patterns)), progress)])


def lattice_note(patterns: Sequence[Pattern]) -> tuple[str, ...]:
    found = lattice_text(patterns)
    return (f"{found} The simulated points were put on the same planes.",) if found else ()


def pooled_test(
    patterns: Pattern | Sequence[Pattern],
    *,
    null: str = "csr",
    function: str = "G",
    simulations: int = 999,
    seed: int = 0,
    sizes: str = "lognormal",
    rule: str = "keep",
    correction: str | None = None,
    r: Any = None,
    alpha: float = 0.05,
    progress: Progress | None = None,
) -> EnvelopeTest:
    """One :func:`envelope_test` over several samples, each simulated with its own diameters."""
    samples = as_patterns(patterns, 5)
    check_alpha(alpha)
    check_choice(null, NULLS, "null model")
    # A lone sphere has nothing to overlap.
    models = [Model.of(null if len(p) > 1 else "csr", p.diameters_um, sizes, rule) for p in samples]
    estimators = estimators_for_test(function, correction, r, samples)
    curves = simulated_curves(samples, models, estimators, simulations, seed, progress)
    distances = np.concatenate([estimator.r for estimator in estimators])
    functions = np.concatenate([[e.function] * len(e.r) for e in estimators])
    test = rank_test(curves, distances, functions, NULLS[null], seed, alpha)
    found_warnings = [*lattice_note(samples), *(w for found in samples for w in found.warnings)]
    found_warnings += [*(w for model in models for w in model.warnings), *test.warnings]
    return replace(test, warnings=tuple(dict.fromkeys(found_warnings)))


def envelope_test(
    points: Any,
    box: Any,
    *,
    null: str = "csr",
    function: str = "G",
    simulations: int = 999,
    seed: int = 0,
    diameters_um: Any = None,
    sizes: str = "lognormal",
    rule: str = "keep",
    correction: str | None = None,
    r: Any = None,
    alpha: float = 0.05,
    progress: Progress | None = None,
) -> EnvelopeTest:
    """Test points against a null model, at all distances at once.

    If coordinates are whole planes or pixels, so are the simulated ones, and ``warnings`` says so.

    Parameters
    ----------
    points : (n, 3) µm
    box : Brick, (start, stop) or Window
    null, sizes, rule
        As for :func:`simulate`.
    function : "G", "F", "K", "L", "pcf", or "GFL" for three together
    diameters_um : array
        For "rsa": one for each point, or any other sample of diameters.
    correction : str, optional
        By default none for G and F, and translation for the others.
    r : array or float, optional
        The distances, or the largest. Choose them before you see the curves.
    """
    is_one_each = diameters_um is not None and np.shape(diameters_um) == np.shape(points)[:1]
    found = pattern(points, box, diameters_um=diameters_um if is_one_each else None)
    test = pooled_test(
        found if is_one_each else replace(found, diameters_um=diameters_um),
        null=null,
        function=function,
        simulations=simulations,
        seed=seed,
        sizes=sizes,
        rule=rule,
        correction=correction,
        r=r,
        alpha=alpha,
        progress=progress,
    )
    return replace(test, warnings=found.left_out + test.warnings)
