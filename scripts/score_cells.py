"""Print the scores of docs/tracing.md. Run it with the test environment's Python."""

import sys
from pathlib import Path

import numpy as np

from napari_stereology import segmentation

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))

import cells  # noqa: E402

DATA = ROOT.parent / "shared" / "data"


def show(name: str, scores: list[float]) -> None:
    print(f"{name}: median {np.median(scores):.2f}, mean {np.mean(scores):.2f}, of {len(scores)}")


if __name__ == "__main__":
    fly = cells.read(DATA, "flyem/test_raw.tif", "flyem/test_neurons.tif")
    show("flyem, in 3D", cells.in_3d(*fly, cells.FLYEM))
    vnc, membranes = cells.read(DATA, "vnc/raw", "vnc/membranes")
    show("vnc, profiles", cells.profiles(vnc, membranes == 0, cells.VNC, (12, 17)))
    image, labels = cells.read(DATA, "cortex/cortex_raw.tif", "cortex/cortex_neurites.tif")
    show("cortex, between outlines", cells.between(labels[15:]))
    show("  with the image", cells.between(labels[15:], image[15:]))
    traced = labels * (np.arange(len(labels)) < 8)[:, None, None]
    for learner in (None, "trees", "network"):
        learnt = learner and segmentation.learn_membranes(
            image, traced, spacing=cells.CORTEX, learner=learner
        )
        show(
            f"cortex, profiles, {learner}",
            cells.profiles(image, labels, cells.CORTEX, (18, 23, 28), membranes=learnt),
        )
        show(
            "  followed",
            cells.in_3d(image[15:], labels[15:], cells.CORTEX, 3, 8000, membranes=learnt),
        )
