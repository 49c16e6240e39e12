"""Which labels are a stack's, by the names of their files."""

from pathlib import Path

import pytest

from napari_stereology.study._file_names import are_called_alike, is_named_for, is_named_for_another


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
        ("m1_synapses_left.tif", "m1_left.tif", True),
        ("m1_Object Identities.h5", "m1_raw.tif", True),
        ("Objects map of m1.tif", "m1.tif", True),
        ("M1labels.tif", "m1raw.tif", True),
        ("results/m1_synapses-1.tif", "data/m1.tif", True),
        ("m1_synapses_left.tif", "m1_right.tif", False),
        ("KO_m1_synapses.tif", "m1.tif", False),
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
        ("young_m1_synapses.tif", "old_m1.tif", True),
        ("m1_S1_synapses.tif", "m1_V1.tif", True),
        ("synapses_v2.tif", "m1.tif", False),
        ("m1_dendrite_a_synapses.tif", "m1_dendrite_b.tif", True),
    ],
)
def test_labels_that_differ_by_a_word_are_another_stack_s(labels, stack, is_another_s):
    assert is_named_for_another(Path("/2026", labels), Path("/2026", stack)) == is_another_s


@pytest.mark.parametrize(
    ("folders", "are_alike"),
    [("auto proofread", True), ("mito synapses", False), ("mito dendrites", False), ("a a", False)],
)
def test_files_of_one_name_are_told_apart_by_the_kind_in_their_folder(folders, are_alike):
    assert are_called_alike(*(Path("/", n, "m1.tif") for n in folders.split())) == are_alike
    assert are_called_alike(*(Path("/", n, "m1_psd.tif") for n in ("proofread", "segmentation")))
