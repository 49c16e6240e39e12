"""``napari-stereology demo`` and ``napari-stereology view``"""

import argparse
from typing import Any

from ._shared import warn


def add_parser(commands: Any) -> None:
    demo = commands.add_parser("demo", help="click and count the sample, and compare with truth")
    demo.set_defaults(run=run)
    view = commands.add_parser("view", help="open napari with the docks")
    view.add_argument("stack", nargs="?", help="a TIFF or a folder (default: the sample)")
    view.set_defaults(run=open_viewer)


def run(options: argparse.Namespace) -> None:
    import numpy as np

    from .. import counting, samples, segmentation

    sample = samples.neuropil()
    spacing = sample.spacing
    grown = np.zeros_like(sample.labels)
    for label, *click in sample.synapses[["z", "y", "x"]].itertuples():
        if not grown[tuple(click)]:
            region = segmentation.grow(sample.image, click, spacing=spacing, occupied=grown)
            grown[region.indices] = label
    tissue = counting.tissue_box(sample.image, spacing=spacing)
    brick = counting.default_brick(grown.shape, spacing=spacing, tissue=tissue)
    result = counting.count(grown, brick, spacing=spacing)
    print(f"Synthetic neuropil (seed {sample.seed}), one click on each of its synapses.")
    print(f"Density: {result}")
    print(f"Truth:   {counting.count(sample.labels, brick, spacing=spacing)}")
    warn(result.warnings)


def open_viewer(options: argparse.Namespace) -> None:
    from ..widgets._launch import launch

    launch(options.stack)
