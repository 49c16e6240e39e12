"""Simulated studies, in which animals differ and stacks differ within them."""

import numpy as np
import pandas as pd
from scipy import special

from napari_stereology import study

DENSITY, SHARE, VOLUME_UM3 = 1.0, 0.12, 100.0
CV_ANIMALS, CV_STACKS = 0.2, 0.12
LAYERS = {"L2": 1.0, "L4": 1.3, "L5": 0.8}


def scatter(rng, cv, size):
    """Log-normal factors with a mean of 1."""
    sigma = np.sqrt(np.log1p(cv**2))
    return rng.lognormal(-(sigma**2) / 2, sigma, size)


def cohort(
    repeats,
    animals,
    *,
    seed=0,
    stacks=3,
    change=0,
    layers=None,
    lost=0,
    paired=False,
    density=DENSITY,
):
    """Each of ``repeats`` quantities is a study of its own. So are as many proportions.

    ``layers`` gives each level's factor, within animals. A share ``lost`` of the stacks is missing.
    """
    rng, samples, known = np.random.default_rng(seed), [], {}
    for g, n in enumerate(animals):
        for animal in (f"{'' if paired else g}-{k}" for k in range(n)):
            new = scatter(rng, CV_ANIMALS, repeats), rng.normal(0, 0.3, repeats)
            own, tilt = known.setdefault(animal, new)
            for level, factor in [*(layers or {"": 1}).items()] * stacks:
                rates = density * own * factor * (1 + change * g) * scatter(rng, CV_STACKS, repeats)
                counts = rng.poisson(rates * VOLUME_UM3)
                hits = rng.binomial(counts, special.expit(special.logit(SHARE) + tilt))
                kept = np.flatnonzero(rng.random(repeats) >= lost)
                measures = [_ratio(f"d{k}", "per µm³", counts[k], VOLUME_UM3) for k in kept]
                if density == DENSITY and not layers:
                    measures += [_ratio(f"p{k}", "proportion", hits[k], counts[k]) for k in kept]
                findings = {"count": study.Finding("", "", "", tuple(measures))}
                samples.append(
                    study.Sample("", animal, f"G{g}", findings, factors={"layer": level})
                )
    return study.Study(tuple(samples), paired=paired)


def _ratio(name, unit, count, size):
    return study.Measure(name, unit, count / size, None, count, size)


def true_share():
    tilts, weights = np.polynomial.hermite_e.hermegauss(20)
    return weights @ special.expit(special.logit(SHARE) + 0.3 * tilts) / weights.sum()


def of(table, letter):
    return table[table["quantity"].str.startswith(letter)]


def covered(table, truth):
    return ((table["low"] <= truth) & (truth <= table["high"])).mean()


def rejected(table, column="p"):
    return (table[column] <= 0.05).mean()


def two_groups(repeats, animals, **how):
    pooled = study.pool(cohort(repeats, animals, **how))
    tests, found = pooled.comparisons, {}
    for letter, name, truth in (
        ("d", "density", how.get("density", DENSITY)),
        ("p", "proportion", true_share()),
    ):
        if len(own := of(tests, letter)):
            found[f"t-test of a {name}"] = rejected(own)
            found[f"rank test of a {name}"] = rejected(own, "p_rank")
            found[f"interval of a group's {name}"] = covered(of(pooled.groups, letter), truth)
            found[f"interval of a difference in {name}"] = covered(own, 0)
    if len(own):
        found["chi-square on pooled counts"] = rejected(own, "p_chi_square")
    return found


def mixed(repeats, animals, layers, **how):
    """Only the groups, and their interaction, are sure to be null."""
    effects = study.pool(cohort(repeats, animals, layers=layers, stacks=1, **how)).effects
    found = {f"mixed model, {name}": rejected(own) for name, own in effects.groupby("effect")}
    return pd.Series(found).drop(["mixed model, layer"] * (len(set(layers.values())) > 1)).to_dict()


def by_age(repeats):
    """A second factor between animals."""
    whole = cohort(repeats, (7, 6), density=1.01)
    for n, sample in enumerate(whole.samples):
        whole = whole.changed(n, factors={"age": f"P{int(sample.animal[-1]) % 2}"})
    effects = study.pool(whole).effects
    return {f"mixed model, {name}": rejected(own) for name, own in effects.groupby("effect")}


def power(repeats, animals, stacks, change):
    """As stated from a large pilot study, and as found."""
    pilot = study.pool(cohort(1, (150, 150), seed=1, density=1.01)).variation("d0")
    tests = study.pool(cohort(repeats, (animals,) * 2, stacks=stacks, change=change, density=1.01))
    return pilot.power(change, animals=animals, stacks=stacks), rejected(tests.comparisons)
