"""Remake the pictures in docs/ from the samples. Run it with the test environment's Python."""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import napari
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))

import walks  # noqa: E402
from driver import Driver  # noqa: E402

PICTURES = ROOT / "docs" / "pictures"


def first_study(user: Driver, folder: Path) -> Iterator[str]:
    steps = walks.sections_to_report(user, folder, walks.synthetic_sections, (40, 7, 7))
    return (name for name in steps if name in ("aligning", "reviewing", "spatial"))


def counting(user: Driver, _: Path) -> Iterator[str]:
    walks.open_all_docks(user)
    image, truth = user.viewer.open_sample(walks.PLUGIN, "neuropil")
    dock, truth.visible = user.dock("Counting brick"), True
    user.choose(dock.inputs.labels, truth.name)
    dock.session.go_to_section(image, len(image.data) // 2)
    user.viewer.reset_view()
    user.settle()
    yield "counting"


def dendrite(user: Driver, _: Path) -> Iterator[str]:
    dock = walks.open_all_docks(user)[3]
    user.viewer.open_sample(walks.PLUGIN, "spiny_dendrite")[0].visible = False
    user.dock("Dendrite per length")
    user.press(dock.adding.from_object)
    user.tab(dock.tabs, "Origins")
    user.choose(dock.origins.synapses, "Synapses")
    user.press(dock.origins.assign)
    user.tab(dock.tabs, "Dendrite")
    user.viewer.dims.ndisplay = 3
    user.viewer.reset_view()
    yield "dendrite"


def turnover(user: Driver, folder: Path) -> Iterator[str]:
    return (name for name in walks.time_lapse_to_turnover(user, folder) if name == "turnover")


def study(user: Driver, _: Path) -> Iterator[str]:
    dock = walks.open_all_docks(user)[-1]
    user.viewer.open_sample(walks.PLUGIN, "example_study")
    user.sees(lambda: len(dock.open_study.study.samples) > 1)
    user.settle()
    yield "study"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for scene in (first_study, counting, dendrite, turnover, study):
            if scene.__name__ not in (sys.argv[1:] or [scene.__name__]):
                continue
            os.environ["NAPARI_STEREOLOGY_AUTOSAVE"] = str(Path(scratch, scene.__name__))
            user = Driver(napari.Viewer())
            for name in scene(user, Path(scratch)):
                user.shoot(path := PICTURES / f"{name}.png")
                Image.open(path).convert("RGB").save(path, optimize=True)
            user.viewer.close()
