"""While the kernels are first compiled, what stands in for them gives the same numbers."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from shapes import SPACING, seeds, tangles

from napari_stereology._blocks.kernels import being_compiled
from napari_stereology.counting._rules import METHODS, brick_weights
from napari_stereology.objects import measure, scan
from napari_stereology.objects._drawing import as_labels
from napari_stereology.objects._pieces import split_pieces


def results(labels):
    runs, box = scan(labels), tuple(slice(n // 4, 3 * n // 4) for n in labels.shape)
    weights = [brick_weights(runs, box, ("low", "high", "low"), method) for method in METHODS]
    exact = runs.rows, runs.values, runs.boxes, split_pieces(runs).rows, as_labels(runs)[:], weights
    # An axis is arbitrary where two moments are equal.
    return exact, measure(runs, spacing=SPACING).filter(regex="^(?!axis)")


def assert_the_same_uncompiled(labels):
    exact, table = results(labels)
    with mock.patch.object(being_compiled, "is_set", return_value=True):
        plain, plain_table = results(labels)
    np.testing.assert_equal(plain, exact)
    pd.testing.assert_frame_equal(plain_table, table, rtol=1e-9, atol=1e-12)


@given(seeds)
@settings(max_examples=10)
def test_tangles(seed):
    assert_the_same_uncompiled(tangles(seed))


@pytest.mark.parametrize("value", [0, 2**40])
def test_an_empty_and_a_full_stack(value):
    assert_the_same_uncompiled(np.full((4, 5, 6), value, np.uint64))


def test_real_synapses(vnc):
    assert_the_same_uncompiled(np.asarray(vnc[1][:8]))
