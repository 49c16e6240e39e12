"""Remake the pictures in docs/ from the samples. Run it with the test environment's Python."""

import sys
from pathlib import Path

import napari

from napari_stereology import samples

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))

from driver import Driver  # noqa: E402

PICTURES = ROOT / "docs" / "pictures"


def counting(user: Driver) -> None:
    stack, truth = user.viewer.open_sample("napari-stereology", "neuropil")
    user.dock("Seeded segmentation")
    user.viewer.reset_view()
    for _, kind, _, *click in samples.neuropil().synapses.itertuples():
        user.click(stack, click)
        user.key("8" if kind == "asymmetric" else "9")
    user.dock("Counting brick")
    busiest = 8 + (truth.data[8:36] > 0).sum(axis=(1, 2)).argmax()
    user.viewer.dims.set_current_step(0, busiest)
    user.shoot(PICTURES / "counting.png")


def aligning(user: Driver) -> None:
    user.viewer.open_sample("napari-stereology", "unaligned")
    dock = user.dock("Alignment")
    user.viewer.reset_view()
    user.press(dock.automatic.run)
    user.shoot(PICTURES / "aligning.png")


if __name__ == "__main__":
    PICTURES.mkdir(exist_ok=True)
    for scene in (counting, aligning):
        viewer = napari.Viewer()
        scene(Driver(viewer))
        viewer.close()
