import os

import numpy as np
import pytest
from napari.components import ViewerModel
from stack_files import file_limit, noise, write

from napari_stereology import StereologyError
from napari_stereology.widgets._files.stacks import stack_layers


def opened(path):
    """napari's own slicing and cache, without a canvas to draw 1,100 times."""
    viewer, (data, options, _) = ViewerModel(), stack_layers(path, {}, None, False)[0]
    return viewer, viewer.add_image(data, **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain.tif", "tif"])
def test_a_long_stack_scrolls_to_its_end_with_few_files(tmp_path, kind):
    path = write(tmp_path / kind, truth := noise(1100, 8, 8))
    with file_limit(256):
        viewer, layer = opened(path)
        for z, section in enumerate(truth):
            viewer.dims.set_current_step(0, z)
            assert np.array_equal(layer._slice.image.raw, section)


def test_napari_outlives_a_stack_that_is_cut(tmp_path):
    viewer, layer = opened(path := write(tmp_path / "plain.tif", truth := noise(9, 100, 100)))
    viewer.dims.set_current_step(0, 7)
    os.truncate(path, 0)
    assert np.array_equal(layer._slice.image.raw, truth[7])
    with pytest.raises(StereologyError, match="changed on disk"):
        viewer.dims.set_current_step(0, 8)
