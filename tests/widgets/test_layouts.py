"""However a laboratory lays out its files, those that come together are sorted by sample."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from napari.layers import Image, Labels, Points

from napari_stereology.study._work.notes import SourceFile
from napari_stereology.widgets._bridge.batches import by_sample
from napari_stereology.widgets._bridge.layers import annotate

TISSUES = [
    "m1 m2 m3 m10",
    "WT/m1 WT/m2 KO/m1 KO/m2",
    "WT_1 WT_2 KO_1 KO_2",
    "control/1 control/2 treated/1 treated/2",
    "control/CA1 control/CA3 treated/CA1 treated/CA3",
    "mouse_1/block_1 mouse_1/block_2 mouse_2/block_1 mouse_2/block_2",
    "mouse_1_site_1 mouse_1_site_2 mouse_2_site_1 mouse_2_site_2",
    "m1_s1 m1_s2 m2_s1 m2_s2",
    "1_1 1_2 2_1 2_2",
    "01 02 03 12",
    "left right upper lower",
    "WT/left WT/right KO/left KO/right",
    "2024-01-02/m1 2024-02-01/m1 2024-02-01/m2 2024-01-01/m2",
    "m1_V1 m1_V2 m2_V1 m2_V2",
]
FORMS = [
    ("{}", "{}_synapses"),
    ("{}/raw", "{}/labels"),
    ("{}/volume", "{}/synapses"),
    ("{}/volume", "{}/annotation"),
    ("{}_aligned", "{}_synapses"),
    ("{}_aligned", "{}_gt_v3"),
    ("{}_aligned", "{}_manual_synapses"),
    ("{}/scan_8nm", "{}/traced_20240312"),
    ("scans/{}_aligned", "traced/{}_gt"),
    ("{}/images/volume", "{}/labels/gt"),
]
ORDERS = [(0, 4, 1, 5, 2, 6, 3, 7), (4, 0, 5, 1, 6, 2, 7, 3), range(8), (7, 5, 2, 0, 4, 3, 1, 6)]


@pytest.fixture(scope="module")
def layers():
    """Four stacks of one shape, and as many labels and tables."""
    data = np.zeros((2, 4, 4), np.uint8)
    kinds = (lambda: Image(data), lambda: Labels(data), lambda: Points(ndim=3))
    return [make() for make in kinds for _ in range(4)]


def sorted_as(layers, names, order):
    for layer, name in zip(layers, names, strict=True):
        annotate(layer, file=SourceFile(Path(f"/disk2/2024/{name}.tif").absolute()))
    batches = by_sample([layers[n] for n in order])
    return sorted([layers.index(layer) for layer in batch] for batch in batches)


@pytest.mark.parametrize("tissues", TISSUES)
def test_each_stack_gets_its_own_labels(layers, tissues):
    for forms, order in product(FORMS, ORDERS):
        names = [form.format(tissue) for form in forms for tissue in tissues.split()]
        assert sorted_as(layers[:8], names, order) == [[n, n + 4] for n in range(4)], names


@pytest.mark.parametrize("tissues", TISSUES)
def test_labels_whose_stack_is_missing_are_a_sample(layers, tissues):
    for forms, order, missing in product(FORMS, ORDERS, (0, 3)):
        names = [form.format(tissue) for form in forms for tissue in tissues.split()]
        found = sorted_as(layers[:8], names, [n for n in order if n != missing])
        assert found == sorted([n, n + 4][n == missing :] for n in range(4)), (names, order)


@pytest.mark.parametrize("forms", FORMS)
def test_labels_go_with_a_channel_of_their_own_sample(layers, forms):
    stacks = [f"{forms[0].format(n)}_ch{c}" for n in ("WT/left", "KO/left") for c in (1, 2)]
    names = [*stacks, *(forms[1].format(n) for n in ("WT/left", "KO/left"))]
    found = sorted_as(layers[:6], names, (4, 0, 1, 5, 2, 3))
    assert found == [[0, 4], [1], [2, 5], [3]]


@pytest.mark.parametrize(
    "forms",
    [
        ("vol{:02}", "gt{:02}"),
        ("image{}", "points_{:03}"),
        ("CA1_m{}", "labels{}"),
        ("day2/vol{}", "labels/gt{}"),
        ("mouse{}/ch1", "gt{}"),
    ],
)
@pytest.mark.parametrize("first", [4, 8])
def test_labels_and_tables_go_by_a_number_alone(layers, forms, first):
    names = [form.format(n) for form in forms for n in (1, 2, 10, 12)]
    for order in ORDERS:
        found = sorted_as([*layers[:4], *layers[first:][:4]], names, order)
        assert found == [[n, n + 4] for n in range(4)]
