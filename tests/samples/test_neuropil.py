import numpy as np
from scipy import ndimage

from napari_stereology import samples


def test_the_seed_decides_the_sample():
    a, b, c = (samples.neuropil(shape=(16, 128, 128), seed=seed).image for seed in (1, 1, 2))
    assert np.array_equal(a, b)
    assert not np.array_equal(a, c)


def test_the_truth_matches_the_image(neuropil):
    table, labels = neuropil.synapses, neuropil.labels
    assert set(table["class"]) == {"asymmetric", "symmetric"}
    assert labels[table.z, table.y, table.x].tolist() == np.unique(labels)[1:].tolist()
    assert neuropil.image[labels > 0].mean() < 0.7 * neuropil.image.mean()
    boxes = ndimage.find_objects(labels)
    profiles = [max(ndimage.label(s)[1] for s in labels[boxes[n - 1]] == n) for n in table.index]
    assert np.mean(np.array(profiles)[table.perforated] > 1) > 0.5
