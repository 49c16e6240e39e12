"""Changes of boutons in words, and as the study takes them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._blocks.arrays import Progress
from ..._common.errors import StereologyError
from ..._common.finding import Finding, Measure
from ..._common.intervals import Z
from ...boutons import Noise, _plots
from ...boutons._chances import ALPHA
from ...boutons._crossing import alpha_at_most
from .._work.work import Work
from . import bouton_figures as figures
from .bouton_findings import method_of
from .boutons import Surveyed, is_asked, surveyed
from .time_series import series_of

TITLE = "Bouton turnover"
BY_DAY, SURVIVAL = "Changes by day", "Survival"
#: The units of a measure's span, and the fact that says how often stacks were taken.
DAYS, STEPS, EVERY = "days", "steps", "days between stacks"


def turnover_words(result: Surveyed, rates: pd.DataFrame) -> tuple[str, str]:
    row, called, (span, unit) = rates.loc["turnover"], rates["called"], _span(result)
    days = f" ({span:.3g} days)" if unit == DAYS else ""
    certain = (
        f"Between times {result.before} and {result.after}{days}, {called['added']} were surely "
        f"added and {called['eliminated']} eliminated, of {rates['boutons'].iloc[0]:.1f} boutons."
    )
    if np.isnan(row["corrected"]):
        return f"Turnover {row['rate']:.1%} certain", certain
    corrected = rates["corrected"]
    return (
        f"Turnover {row['corrected']:.1%}, and {row['rate']:.1%} certain",
        f"95% interval {row['corrected_low']:.1%} to {row['corrected_high']:.1%}, allowing for "
        f"noise: {corrected['added']:.1%} added, {corrected['eliminated']:.1%} lost. {certain}",
    )


def daily_words(daily: pd.DataFrame) -> tuple[str, str]:
    row = daily.loc["turnover"]
    return (
        f"Turnover {row['rate']:.2%} a day",
        f"95% interval {row['low']:.2%} to {row['high']:.2%}, allowing for noise, and for boutons "
        "that came and went between stacks.",
    )


def chance_words(result: Surveyed) -> str:
    if result.plan.control is None:
        return "Until you use repeats (see Noise), shuffling mixes in true changes."
    return "Shuffled weights are those of your repeated stacks."


def noise_words(noise: Noise) -> dict[str, str]:
    """A sentence for each of ``NOISE_PLOTS`` that has a test."""
    checks, (_, bias, normality, variance) = noise.checks, figures.NOISE_PLOTS
    shifts = [
        f"{n.ratio - 1:+.0%} ({n.low - 1:+.0%} to {n.high - 1:+.0%})"
        for n in checks.bias.itertuples()
    ]
    words = dict.fromkeys((bias, normality, variance), "Too few boutons for a test.")
    if shifts:
        words[bias] = f"Repeats differ from the first by {', '.join(shifts)}."
    if not np.isnan(checks.p_normal):
        words[normality] = f"That differences are normal: p = {checks.p_normal:.2g}."
    if not np.isnan(checks.p_proportional):
        words[variance] = f"That one α fits all weights: p = {checks.p_proportional:.2g}."
    return words


def alpha_words(result: Surveyed) -> str:
    """Why the correction for noise may be off, if there is a reason."""
    alpha, noise = result.survey.alpha, result.noise
    if isinstance(noise, Noise) and not noise.interval[0] <= alpha <= noise.interval[1]:
        return f"The repeats give α = {noise.alpha:.2g}, not {alpha:.2g}. Use that, under Noise."
    if (own := alpha_at_most(result.survey.weights, alpha)) < alpha:
        return (
            f"These stacks vary less than α = {alpha:.2g} allows, so {own:.2g} corrects for noise."
        )
    if alpha == ALPHA and not isinstance(noise, Noise):
        return (
            "α is that of the paper's microscope. If yours is noisier, corrected rates are too "
            "high. Estimate α from repeated stacks."
        )
    return ""


def finding(work: Work, progress: Progress | None) -> Finding | None:
    if not is_asked(work) or len(series_of(work).frames) < 2:
        return None
    if isinstance(rates := (result := surveyed(work, progress)).rates, str):
        raise StereologyError(rates)
    return work.memory(_finding, result, rates)


def _span(result: Surveyed) -> tuple[float, str]:
    if isinstance(days := result.days, str):
        return float(result.after - result.before), STEPS
    return float(days[result.after] - days[result.before]), DAYS


def _finding(result: Surveyed, rates: pd.DataFrame) -> Finding:
    survey, words = result.survey, [". ".join(turnover_words(result, rates))]
    tables = {"Rates": rates.reset_index(), "Sites": survey.changes(result.before, result.after)}
    drawings = {"Rates": figures.single(_plots.draw_rates, rates)}
    warnings, facts = [*survey.warnings, alpha_words(result)], {}
    if isinstance(noise := result.noise, Noise):
        tables["Agreement of repeats"] = noise.agreement.reset_index()
        tables["Bias between repeats"] = noise.checks.bias.reset_index()
        tables["Variance against weight"] = noise.checks.variance
        drawings |= figures.noise_drawings(noise)
        words += [f"Repeated stacks give α = {noise.alpha:.3g}.", *noise_words(noise).values()]
        warnings += noise.warnings
    if isinstance(over := result.over_days, str):
        warnings.append(over)
    else:
        tables |= {"Rates per day": over.daily.reset_index(), BY_DAY: over.changes}
        tables[SURVIVAL] = over.survival
        drawings[BY_DAY] = figures.by_day_drawing(over.changes)
        drawings[SURVIVAL] = figures.single(_plots.draw_survival, over.survival)
        words.insert(1, ". ".join(daily_words(over.daily)))
        facts[EVERY] = over.step_days
    measures, warned = tuple(_measures(result, rates)), tuple(filter(None, warnings))
    content = measures, tables, figures.as_files(drawings), warned
    return Finding(TITLE, " ".join(words), _method(result), *content, facts=facts)


def _name(event: str) -> str:
    return "Bouton turnover" if event == "turnover" else f"Boutons {event}"


def _estimate(quantity: str, unit: str, values: Any, span: Any = None) -> Measure:
    """``values`` are the estimate, its limits, and the two sums that it is the ratio of."""
    value, low, high, count, size = values
    error = (high - low) / (2 * Z)
    return Measure(quantity, unit, value, (low, high), count, size, error=error, span=span)


def _measures(result: Surveyed, rates: pd.DataFrame) -> Iterator[Measure]:
    span = _span(result)
    for n in rates.itertuples():
        counted = n.rate, (n.low, n.high), n.called, n.boutons
        yield Measure(_name(n.Index), "per bouton", *counted, span=span)
    for event, *values in rates.filter(like="corrected").dropna().itertuples():
        yield _estimate(f"{_name(event)}, corrected for noise", "per bouton", values, span)
    if isinstance(over := result.over_days, str):
        return
    for event, *values in over.daily[["rate", "low", "high", "count", "exposure"]].itertuples():
        unit = "per µm and day" if event.endswith("µm") else "per bouton and day"
        yield _estimate(f"{_name(event)} per day", unit, values)


def _method(result: Surveyed) -> str:
    plan, (span, unit) = result.plan, _span(result)
    corrected = sum(
        len(getattr(axon, kind)) for axon in plan.axons for kind in ("pins", "links", "apart")
    )
    apart = f", {span:.3g} days apart" if unit == DAYS else ""
    shuffled = "this series, true changes included" if plan.control is None else "repeated stacks"
    daily = (
        ""
        if isinstance(result.over_days, str)
        else f" Stacks were taken on days {', '.join(f'{day:.3g}' for day in result.days)}. Rates "
        "per day are from successive stacks, for a constant chance of elimination."
    )
    return (
        f"{method_of(result)} Stacks were registered to the first, and boutons matched along the "
        f"axon, with {corrected} corrections by hand. A missing peak took the profile's value. "
        "Later stacks were brought to the scale of the first by the shaft's brightness at the same "
        "places. Events with a probability above 0.95 were counted between times "
        f"{result.before} and {result.after}{apart}, per "
        "bouton at the former, with Poisson intervals. Turnover is additions and eliminations over "
        f"the boutons of both times. Chance levels come from shuffling the weights of {shuffled}, "
        f"and from simulated noise (seed {plan.settings.seed}). Corrected rates count all "
        "crossings of the threshold, less those that the noise model expects of unchanged sites."
        f"{daily}"
    )
