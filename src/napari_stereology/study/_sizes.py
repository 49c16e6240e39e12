"""Distributions of size, for each sample and pooled."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..objects._classes import ATTRIBUTES, spelt
from ._analyses.sizes import OBJECTS, SIZES, by_class, quantile
from ._cautions import is_half_reviewed
from ._pooling import names_of
from ._study import Study

_NAMES = ["group", "animal", "sample"]
_NUMBERS = ["objects", "mean", "sd", "lower_quartile", "median", "upper_quartile", "mu", "sigma"]


def counted_objects(study: Study) -> pd.DataFrame:
    """A row for each counted object of each sample whose review is finished."""
    names, parts = names_of(study)[_NAMES].to_dict("records"), []
    for sample, words in zip(study.samples, names, strict=True):
        if "sizes" in sample.reported and not is_half_reviewed(sample):
            table = sample.reported["sizes"].tables.get(OBJECTS, pd.DataFrame())
            if len(table):
                parts.append(table.reset_index().assign(**words))
    if not parts:
        return pd.DataFrame(columns=[*_NAMES, "weight", "class", *ATTRIBUTES])
    rows, spellings = pd.concat(parts, ignore_index=True), dict[str, str]()
    return rows.assign(**{"class": [spelt(name, spellings) for name in rows["class"]]})


def sizes(study: Study) -> pd.DataFrame:
    """Means, quartiles and log-normal fits by class: of each sample, animal and group, and of all.

    ``mu`` and ``sigma`` are the mean and SD of the logarithm, in the row's unit. Objects are pooled
    here with their weights in the count. To compare groups, use :func:`pool`.
    """
    found = [
        (*SIZES[column], kind, *row)
        for kind, own in _kinds(counted_objects(study))
        for column in SIZES
        if column in own
        for row in _at_each_level(own[own[column] > 0], column)
    ]
    return pd.DataFrame(found, columns=["size", "unit", "class", "of", *_NAMES, *_NUMBERS])


def _kinds(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    yield from ((name or "all", own) for name, own in by_class(rows))
    for column in ATTRIBUTES:
        yield from ((f"{column} {name}", own) for name, own in rows.groupby(column) if name)


def _at_each_level(rows: pd.DataFrame, column: str) -> Iterator[tuple[Any, ...]]:
    values, weights = rows[column].to_numpy(float), rows["weight"].to_numpy(float)
    for depth, level in enumerate(["study", *_NAMES] if len(rows) else []):
        keys = list(map(tuple, rows[_NAMES[:depth]].to_numpy().tolist()))
        codes, names = pd.factorize(pd.Series(keys, dtype=object))
        for n, key in enumerate(names):
            yield (
                level,
                *key,
                *[""] * (3 - depth),
                *described(values[codes == n], weights[codes == n]),
            )


def described(values: np.ndarray, weights: np.ndarray) -> tuple[float, ...]:
    """In the order of ``_NUMBERS``."""
    mean, mu = (np.average(own, weights=weights) for own in (values, np.log(values)))
    sd = float(np.cov(values, aweights=weights)) ** 0.5 if len(values) > 1 else np.nan
    sigma = np.sqrt(np.average((np.log(values) - mu) ** 2, weights=weights))
    quartiles = (quantile(values, weights, share) for share in (0.25, 0.5, 0.75))
    return weights.sum(), mean, sd, *quartiles, mu, sigma if len(values) > 1 else np.nan


def draw_distribution(axes: Any, rows: pd.DataFrame, column: str, by: str, colours: Any) -> None:
    """Histograms of each group or class, with their log-normal fits."""
    from scipy.stats import lognorm

    rows = rows[rows[column] > 0]
    top = 1.1 * rows[column].quantile(0.99)
    edges, fine = (
        np.linspace(0, top, int(np.clip(len(rows) ** 0.5, 8, 30))),
        np.linspace(0, top, 200),
    )
    for (name, own), colour in zip(rows.groupby(by, sort=False), colours, strict=False):
        values, weights = own[column].to_numpy(float), own["weight"].to_numpy(float)
        shares = np.histogram(values, edges, weights=weights / weights.sum())[0]
        axes.stairs(shares, edges, color=colour, label=f" {name or 'all'} ({weights.sum():.0f})")
        *_, mu, sigma = described(values, weights)
        if sigma > 0.01:
            axes.plot(
                fine,
                lognorm.pdf(fine, sigma, scale=np.exp(mu)) * edges[1],
                "--",
                color=colour,
                lw=1,
            )
    axes.set(xlabel="{} ({})".format(*SIZES[column]), ylabel="share of objects", xlim=(0, top))
    axes.legend()
