"""Scores for a search, shared by the tests and the benchmark."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist


def draw_examples(truth, seed, count=10):
    chosen = np.random.default_rng(seed).choice(np.unique(truth)[1:], count, replace=False)
    return np.where(np.isin(truth, chosen), truth, 0)


def matched(found, truth, examples):
    """The true objects, other than the examples, that are matched one to one at IoU ≥ 0.1."""
    either = (found > 0) | (truth > 0)
    shared = np.zeros((int(found.max()) + 1, truth.max() + 1))
    np.add.at(shared, (found[either], truth[either]), 1)
    union = shared.sum(axis=1, keepdims=True) + shared.sum(axis=0) - shared
    rest = np.setdiff1d(truth[either], examples[either])
    close = (shared / np.maximum(union, 1) >= 0.1)[1:, rest]
    rows, columns = linear_sum_assignment(close, maximize=True)
    return rest[columns[close[rows, columns]]], len(rest)


def f1(found, truth, examples):
    found = np.where(examples > 0, 0, found)
    hits, wanted = matched(found, truth, examples)
    return 2 * len(hits) / (wanted + len(np.unique(found[found > 0])))


def origin_f1(found, truth, within_um=0.3):
    """F1 of points that are paired one to one."""
    gaps = cdist(found, truth)
    return 2 * np.sum(gaps[linear_sum_assignment(gaps > within_um)] <= within_um) / sum(gaps.shape)
