"""Which labels are a stack's, by the names of their files."""

from pathlib import Path

import pytest

from napari_stereology.study._folders import is_named_for, is_named_for_another


@pytest.mark.parametrize(
    ("labels", "stack", "is_its"),
    [
        ("m1_synapses.tif", "m1.tif", True),
        ("m1_synapses_filled.tif", "m1.ome.tif", True),
        ("m1_labels.tif", "m1_raw.tif", True),
        ("m1/labels.tif", "m1/raw.tif", True),
        ("labels/m1.tif", "raw/m1.tif", True),
        ("m2/labels.tif", "m1/raw.tif", False),
        ("m12_synapses.tif", "m1.tif", False),
        ("m1_2_synapses.tif", "m1.tif", False),
        ("m1.tif", "m1.tif", False),
    ],
)
def test_labels_are_named_for_their_stack_alone(labels, stack, is_its):
    assert is_named_for(Path("/synapses", labels), Path("/synapses", stack)) == is_its


@pytest.mark.parametrize(
    ("labels", "stack", "is_another_s"),
    [
        ("m2_synapses.tif", "m1.tif", True),
        ("m2/labels.tif", "m1/raw.tif", True),
        ("m1_synapses.tif", "m1.tif", False),
        ("m01_synapses.tif", "m1.tif", False),
        ("m1_synapses_2.tif", "m1.tif", False),
        ("mouse2_synapses.tif", "raw.tif", False),
        ("2.tif", "1.tif", False),
    ],
)
def test_labels_that_differ_by_a_number_are_another_stack_s(labels, stack, is_another_s):
    assert is_named_for_another(Path("/2026", labels), Path("/2026", stack)) == is_another_s
