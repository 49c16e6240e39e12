"""Small studies as files."""

import numpy as np
import pandas as pd

from napari_stereology import io

SPACING = (0.05, 0.01, 0.01)
SHAPE = (20, 120, 120)
#: The default brick leaves 15% on each side.
BRICK_UM3 = 14 * 84 * 84 * np.prod(SPACING)


def write_sample(folder, name, count, *, spacing=SPACING, classes=("asymmetric", "symmetric")):
    """``count`` blocks in the brick, of 32 voxels and of 64 in turn, and a large one outside it."""
    labels, rng = np.zeros(SHAPE, np.uint16), np.random.default_rng(count)
    for n, (z, y, x) in enumerate(rng.permutation(list(np.ndindex(3, 5, 5)))[:count], 1):
        y, x = 22 + 15 * y + rng.integers(5), 22 + 15 * x + rng.integers(5)
        labels[4 + 4 * z : 6 + 4 * z, y : y + 4, x : x + (4 if n % 2 else 8)] = n
    labels[5:15, 2:12, 2:12] = 99
    kinds = pd.DataFrame(
        {"class": np.resize(classes, count)}, pd.RangeIndex(1, count + 1, name="label")
    )
    image = rng.integers(150, 200, SHAPE) - 100 * (labels > 0)
    io.write_stack(folder / f"{name}.tif", image.astype(np.uint8), spacing=spacing)
    io.write_stack(folder / f"{name}_labels.tif", labels, spacing=spacing, objects=kinds)
    return {"name": name, "stack": f"{name}.tif", "labels": f"{name}_labels.tif"}


def write_table(folder, counts=(10, 14, 20, 26), **options):
    rows = [
        write_sample(folder, f"{'WT' if n < 2 else 'KO'}_m{n}", count, **options)
        | {"animal": f"m{n}", "group": "WT" if n < 2 else "KO"}
        for n, count in enumerate(counts)
    ]
    pd.DataFrame(rows).to_csv(folder / "samples.csv", index=False)
    return folder / "samples.csv"


def cut_twelve(folder, image, labels):
    """Four animals with three stacks each. Gives each one's true labels."""
    truths = {}
    for row, column in np.ndindex(3, 4):
        name = f"{'WT' if column < 2 else 'KO'}_m{column + 1}_s{row + 1}"
        box = np.s_[:, 340 * row : 340 * row + 340, 256 * column : 256 * column + 256]
        io.write_stack(folder / f"{name}.tif", image[box], spacing=None)
        truths[name] = labels[box]
    return truths
