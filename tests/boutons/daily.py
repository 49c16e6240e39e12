"""Weights of boutons that come and go at a known rate. scripts/validate.py uses them too."""

import numpy as np
import pandas as pd

from napari_stereology import boutons, study

#: The logarithm's mean and SD for the reference program's peaks on five real axons.
REAL = (0.30, 0.85)
SCHEDULES = {
    "every 4 days": np.arange(0, 25, 4.0),
    "every 12 days": np.arange(0, 25, 12.0),
    "daily": np.arange(7.0),
    "uneven": np.array([0, 1, 3, 7, 14, 21.0]),
}


def lognormal(count, rng):
    return rng.lognormal(*REAL, count)


def axons(rate, days, rng, *, sites=300, count=8, alpha=0.24, draw=lognormal, spread=0.0):
    """Measured weights, each site's axon, and the true weights.

    A bouton goes at ``rate`` per day, and as many come at sites of their own. ``spread`` is the
    rate's CV between axons.
    """
    parts = []
    for own in rate * (rng.gamma(spread**-2, spread**2, count) if spread else np.ones(count)):
        first = draw(sites // count, rng)
        new = draw(rng.poisson(len(first) * own * days[-1]), rng)
        weights = np.r_[first, new := new[new > 2]]
        born = np.r_[np.full(len(first), 0), rng.uniform(0, days[-1], len(new))]
        ends = born + np.where(weights > 2, rng.exponential(1 / max(own, 1e-12), len(born)), np.inf)
        parts.append(weights[:, None] * ((born[:, None] <= days) & (days < ends[:, None])))
    true = np.concatenate(parts)
    measured = np.maximum(rng.normal(true, np.sqrt(alpha * true / 2)), 0)
    return measured, np.repeat(range(count), list(map(len, parts))), true


def scored(repeats, rate, days, seed=100, **options):
    """The bias and coverage of turnover per day, and of survival."""
    rng, rates, curves = np.random.default_rng(seed), [], []
    for _ in range(repeats):
        weights, names, _ = axons(rate, days, rng, **options)
        rates.append(boutons.daily_rates(weights, days, axons=names).loc["turnover"])
        curves.append(boutons.survival(weights, days, axons=names))
    rates, curves = pd.DataFrame(rates), pd.concat(curves, ignore_index=True)
    found = {
        "bias": (rates["count"] / rates["exposure"]).mean() / rate - 1,
        "coverage": _covered(rates, rate),
    }
    for cohort, own in curves.groupby("cohort"):
        true = np.exp(-rate * own["day"])
        found[f"{cohort} bias"] = own["left"].sum() / (true * own["boutons"]).sum() - 1
        found[f"{cohort} shown"] = (is_shown := own["survival"].notna()).mean()
        found[f"{cohort} coverage"] = _covered(own[is_shown], true[is_shown])
    return found


def _covered(table, true):
    return ((table["low"] <= true) & (true <= table["high"])).mean()


def sample_of(weights, days, name, group):
    """With the measure that the analysis of turnover gives."""
    own = boutons.daily_rates(weights, days).loc["turnover"]
    counted = own["rate"], None, own["count"], own["exposure"]
    measure = study.Measure("Bouton turnover per day", "per bouton and day", *counted)
    return study.Sample(name, name, group, {"turnover": study.Finding("", "", "", (measure,))})


def two_groups(repeats, seed, rate=0.02, often="every 4 days", animals=5):
    """The same biology, with a CV of 0.2 between animals, imaged 7 times and 3 times."""
    rng, groups, tests = np.random.default_rng(seed), [], []
    for _ in range(repeats):
        samples = [
            sample_of(axons(own, SCHEDULES[name], rng)[0], SCHEDULES[name], f"{name} {n}", name)
            for name in (often, "every 12 days")
            for n, own in enumerate(rate * rng.gamma(25, 1 / 25, animals))
        ]
        pooled = study.pool(study.Study(tuple(samples)))
        groups.append(pooled.groups)
        tests.append(pooled.comparisons["p"].item() < 0.05)
    groups = pd.concat(groups)
    means = groups.groupby("group")["mean"].mean() / rate - 1
    return {**means, "coverage": _covered(groups, rate), "rejected": np.mean(tests)}


def over_one_span(rng, sites=200_000):
    """The true, certain and corrected turnover between two stacks, as boutons jump or drift."""
    jumps = axons(-np.log(0.8), np.array([0, 1]), rng, sites=sites)[2]
    logs = rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], sites)
    rows = {}
    for name, true in (("jump", jumps), ("drift", np.exp(REAL[0] + REAL[1] * logs))):
        measured = np.maximum(rng.normal(true, np.sqrt(0.12 * true)), 0)
        parts = pd.DataFrame(
            boutons.turnover(own).loc["turnover"]
            for own in np.array_split(rng.permutation(measured), sites // 1000)
        )
        rows[name] = (
            np.diff(true > 2).sum() / (true > 2).sum(),
            *parts[["rate", "corrected"]].mean(),
        )
    return pd.DataFrame(rows, ["true", "certain", "corrected"]).T
