"""A small stack with objects, and what tests of whole samples do to it."""

from dataclasses import replace

import numpy as np

from napari_stereology.widgets._bridge.aligning import SectionSeries

SPACING, SHAPE = (0.05, 0.02, 0.02), (16, 120, 120)
PLACED = {"scale": SPACING, "units": "um"}


def tissue(count=120, seed=0):
    rng, labels = np.random.default_rng(seed), np.zeros(SHAPE, np.uint16)
    for n, (z, y, x) in enumerate(rng.integers(1, (14, 116, 116), (count, 3)), start=1):
        labels[z : z + 2, y : y + 3, x : x + 3] = n
    return rng.integers(100, 200, SHAPE, np.uint8) - np.uint8(60) * (labels > 0), labels


def densities(user):
    table = user.dock("Study").pooled.samples.query("quantity == 'Density'")
    return {(row.sample, row.animal, row.group): row.value for row in table.itertuples()}


def name_sample(user, **words):
    open_study = user.dock("Study").open_study
    open_study.edit(open_study.study.changed(open_study.study.current, **words))


def choose_space(user, brick, **choices):
    user.tab(brick.tabs, "Brick")
    brick.options.masks.set_open(True)
    for part, name in choices.items():
        control = brick.options.space[part]
        user.press(control) if part == "borders" else user.choose(control, name)


def shift(user, pixels, **frame):
    """Align by moving every section to the right."""
    dock = user.dock("Alignment")
    fit = SectionSeries(dock.session).alignment
    transforms = fit.transforms.copy()
    transforms[:, 1, 0] = -pixels
    dock.show_alignment("Aligning", lambda _: replace(fit, transforms=transforms, **frame))
    user.settle()
