import numpy as np
import pytest

from napari_stereology import StereologyError
from napari_stereology.calibration import pixel_size, section_thickness


def test_pixel_size_is_unbiased_and_its_error_is_honest():
    rng, truth, found = np.random.default_rng(0), np.array((0.004, 0.005)), []
    for _ in range(600):
        angles, lengths = 0.3 + np.pi / 2 * np.arange(10), 0.463 * rng.integers(2, 9, 10)
        lines = lengths[:, None] * np.column_stack([np.sin(angles), np.cos(angles)]) / truth
        estimates = pixel_size(lines + rng.normal(0, 2, lines.shape), lengths)
        found.append([(e.value_um, e.error_um) for e in estimates])
    values, errors = np.moveaxis(found, 2, 0)
    assert values.mean(axis=0) == pytest.approx(truth, rel=5e-4)
    assert np.sqrt((errors**2).mean(axis=0)) == pytest.approx(values.std(axis=0), rel=0.15)


@pytest.mark.parametrize("lines", [[(0, 90), (1, 180)], [(90, 90), (90, -90)]])
def test_lines_that_cannot_tell_the_axes_apart(lines):
    with pytest.raises(StereologyError, match="height from width"):
        pixel_size(lines, [1, 2])


def test_thickness_is_the_mean_of_ratios():
    estimate = section_thickness([0.2, 0.255], [5, 4.25])
    assert (estimate.value_um, estimate.error_um) == pytest.approx((0.05, 0.01))
    assert str(section_thickness([0.2], [4])) == "50 nm"
