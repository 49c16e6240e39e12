"""Which labels are a stack's, by the names of their files."""

from pathlib import Path

import pytest

from napari_stereology.study._file_names import is_named_for, is_named_for_another, paired


@pytest.mark.parametrize(
    ("labels", "stack", "is_its"),
    [
        ("m1_synapses.tif", "m1.tif", True),
        ("m1_synapses_filled.tif", "m1.ome.tif", True),
        ("m1_labels.tif", "m1_raw.tif", True),
        ("m1/labels.tif", "m1/raw.tif", True),
        ("labels/m1.tif", "raw/m1.tif", True),
        ("synapses_m1.tif", "m1.tif", True),
        ("m1_psd.tif", "m1_raw.tif", True),
        ("m1_mitochondria.tif", "m1_raw.tif", True),
        ("synapses_m2.tif", "m1.tif", False),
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
        ("KO_m2_synapses.tif", "WT_m1.tif", True),
        ("KO_synapses.tif", "WT.tif", True),
        ("m2_psd.tif", "m1_raw.tif", True),
        ("labels/wt_left.tif", "raw/wt_right.tif", True),
        ("B/stack_synapses.tif", "A/stack.tif", True),
        ("results/m1_synapses.tif", "data/m1.tif", False),
        ("m1_synapses.tif", "m1_registered.tif", False),
        ("results/objects.tif", "data/m1.tif", False),
        ("m1_synapses.tif", "m1.tif", False),
        ("m01_synapses.tif", "m1.tif", False),
        ("m1_synapses_2.tif", "m1.tif", False),
        ("mouse2_synapses.tif", "raw.tif", False),
        ("2.tif", "1.tif", False),
    ],
)
def test_labels_that_differ_by_a_word_are_another_stack_s(labels, stack, is_another_s):
    assert is_named_for_another(Path("/2026", labels), Path("/2026", stack)) == is_another_s


@pytest.mark.parametrize(
    ("names", "samples"),
    [
        ("a a_synapses a_synapses_filled a_mitochondria", {"a": "a_synapses"}),
        ("a a_mitochondria", {"a": None}),
        ("a a_mask a_psd", {"a": "a_psd"}),
        ("a mask_a synapses_a", {"a": "synapses_a"}),
        ("a b synapses_a synapses_b", {"a": "synapses_a", "b": "synapses_b"}),
        ("synapses_a synapses_a_labels a", {"synapses_a": "synapses_a_labels", "a": None}),
        ("a_psd b_psd", {"a_psd": None, "b_psd": None}),
        ("a a_synapses_2", {"a": None, "a_synapses_2": None}),
    ],
)
def test_further_labels_of_a_stack_are_no_samples(names, samples):
    found = paired([Path(f"/study/{name}.tif") for name in names.split()], Path("/study"))
    assert {stack.stem: labels and labels.stem for stack, labels in found.items()} == samples
