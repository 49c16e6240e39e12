import numpy as np
import pytest
from scipy import ndimage

from napari_stereology.counting import Brick, default_brick, tissue_box

SPACING = (0.05, 0.01, 0.01)


@pytest.mark.parametrize("fill", [0, 128, 255, np.nan])
def test_the_default_brick_holds_no_empty_border(fill):
    rng = np.random.default_rng(0)
    tissue = np.ones((12, 160, 200), bool)
    for z in range(12):
        turned = ndimage.rotate(tissue[z], z - 6, reshape=False, order=0)
        tissue[z] = ndimage.shift(turned, (2 * z, -3 * z), order=0)
    tissue[-1] = False
    image = np.where(tissue, rng.integers(0, 256, tissue.shape), fill)
    box = tissue_box(image, spacing=SPACING)
    brick = default_brick(image.shape, spacing=SPACING, tissue=box)
    low, high = (np.ceil(np.divide(end, SPACING)).astype(int) for end in (box.start, box.stop))
    held = tissue[tuple(map(slice, low, high))]
    assert held.all()
    assert held[0].size > 0.8 * tissue[:-1].all(axis=0).sum()
    assert np.all(np.greater(brick.start, box.start) & np.less(brick.stop, box.stop))


def test_real_tissue_without_borders_is_kept_whole(vnc):
    image, _, spacing = vnc
    whole = Brick.from_voxels((0, 0, 0), image.shape, spacing=spacing)
    assert tissue_box(image, spacing=spacing) == whole
